"""The training loop: collect a rollout, learn from it, and repeat."""

from collections.abc import Callable

from pricing_gym.agents.actor_critic.recipe import ActorCriticRecipe
from pricing_gym.agents.actor_critic.rollout import Collector, Rollout

#: The warm-up takes at most this share of the steps.
_WARM_UP_SHARE = 0.1
#: The learning rate rises over this many rollouts, and falls linearly to zero.
_RAMP = 10


def train(
    collector: Collector,
    update: Callable[[Rollout, float, float], None],
    recipe: ActorCriticRecipe,
    steps: int,
    advance: Callable[[int], None],
    sets_scales: bool,
) -> None:
    """Take `steps` in each lane, and tell `advance` of those that have just been taken."""
    first, last = recipe.exploration
    taken = collector.warm_up(int(_WARM_UP_SHARE * steps), first, recipe.gamma, sets_scales)
    advance(taken)
    steps_left = steps - taken
    rounds = -(-steps_left // recipe.rollout)
    for done in range(rounds):
        length = min(recipe.rollout, steps_left - done * recipe.rollout)
        exploration = first * (last / first) ** (done / rounds)
        rollout = collector.collect(length, exploration, recipe)
        update(rollout, exploration, min((done + 1) / _RAMP, 1) * (1 - done / rounds))
        advance(length)
