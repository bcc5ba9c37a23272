"""The actor-critic's recipe, which follows from the spaces and the budget. It needs no torch."""

from dataclasses import dataclass, replace
from typing import Any

from gymnasium import spaces

from pricing_gym.agents.adapters import adapter_for
from pricing_gym.agents.recipe import OUTSIDE_GAMMA, OUTSIDE_STEPS, Recipe
from pricing_gym.envs.settings import Setting

#: Up to this many steps, a run needs normal noise throughout to find a distant best price.
_FEW_STEPS = 500_000
_MOST_SPEED_UP = 2.5


@dataclass(frozen=True, kw_only=True)
class ActorCriticRecipe(Recipe):
    """The defaults are those for continuous actions and few steps."""

    steps: int = 10_000_000
    gamma: float = 1.0
    layers: tuple[int, ...] = (64, 64)
    #: The steps of each lane in a rollout, and the gradient steps that are taken on it.
    rollout: int = 64
    minibatches: int = 4
    #: These two hold from `full_budget` steps on. A smaller run has fewer lanes, and learns faster.
    most_lanes: int = 256
    learning_rate: float = 8e-3
    full_budget: int = 10_000_000
    #: False makes the optimiser plain Adam.
    whitens: bool = True
    #: Whether errors count relative to a state's value. Else rare large markets swamp the rest.
    relative_errors: bool = True
    actor_lambda: float = 0.7
    critic_lambda: float = 0.9
    #: The actor's outputs are scaled, and its loss weighted, beside the critic's.
    actor_scale: float = 0.08
    actor_weight: float = 1.5
    #: It starts from low prices, and not stopping: a price that never sells teaches nothing.
    first_action: float = -0.4
    #: The most of its steps that go to finding the useful range of prices. With 0, it takes all.
    search_share: float = 0.0
    #: At first and at last: the noise's spread in half-ranges, or a choice's entropy bonus.
    exploration: tuple[float, float] = (0.5, 0.06)
    #: Below this spread the noise is fine: plus or minus the spread, and no longer normal.
    fine_noise_below: float = 0.0
    #: Fine noise shrinks with the price within this distance of the lowest one.
    low_prices: float = 0.5
    #: The memory of a history: its sums, its hidden layer and its learning rate.
    running_sums: int = 0
    memory_layer: int = 8
    memory_rate: float = 0.03
    #: The index of the discount factor in an observation, if rewards come discounted.
    discount_entry: int | None = None
    #: "self" or "independent", if it trains against other learners.
    play: str | None = None

    def lanes(self, steps: int) -> int:
        """Return how many environments a run of these steps has."""
        share = min(steps / self.full_budget, 1)
        return min(max(round(self.most_lanes * share**0.5), self.minibatches), steps)

    def first_learning_rate(self, steps: int) -> float:
        share = min(steps / self.full_budget, 1)
        return self.learning_rate * min(share**-0.2, _MOST_SPEED_UP)


def _for_actions(space: spaces.Space[Any]) -> ActorCriticRecipe:
    if isinstance(space, spaces.Box):
        return ActorCriticRecipe()
    offer_sets = ActorCriticRecipe(
        layers=(48, 48),
        rollout=32,
        most_lanes=512,
        relative_errors=False,
        learning_rate=5e-3,
        actor_lambda=0.0,
        critic_lambda=0.6,
        actor_scale=3.0,
        actor_weight=0.1,
        exploration=(0.01, 0.002),
    )
    if isinstance(space, spaces.MultiBinary):
        return offer_sets
    if space == spaces.Discrete(2):
        # What one yes or no costs shows only at the episode's end, so the critic's λ is long.
        return replace(offer_sets, critic_lambda=0.95)
    return ActorCriticRecipe(
        layers=(48, 48),
        rollout=32,
        learning_rate=6e-3,
        actor_lambda=0.6,
        actor_scale=1.0,
        actor_weight=0.3,
        exploration=(0.004, 0.0005),
    )


def _for_outside_environment(recipe: ActorCriticRecipe, is_continuous: bool) -> ActorCriticRecipe:
    recipe = replace(
        recipe,
        steps=OUTSIDE_STEPS,
        full_budget=OUTSIDE_STEPS,
        gamma=OUTSIDE_GAMMA,
        most_lanes=16,
        rollout=32,
        minibatches=2,
        actor_lambda=0.8,
        critic_lambda=0.9,
        first_action=0.0,
    )
    if not is_continuous:
        return replace(recipe, learning_rate=3e-3)
    # A best price moves little with the state, but another action may swing over its whole range.
    return replace(recipe, actor_scale=0.5, relative_errors=False, exploration=(0.6, 0.2))


def actor_critic_recipe(setting: Setting, steps: int | None) -> ActorCriticRecipe:
    space = adapter_for(setting).outputs
    is_continuous = isinstance(space, spaces.Box)
    recipe = _for_actions(space)
    if not (problem := setting.problem()):
        return _for_outside_environment(recipe, is_continuous)
    entries = list(problem.observer.entries)
    recipe = replace(
        recipe,
        gamma=problem.agent_discount,
        search_share=0.06,
        discount_entry=entries.index("discount_factor") if "discount_factor" in entries else None,
    )
    if setting.arguments.get("observation") == "history":
        # A memory learns from the variety of its own prices, so their noise stays larger.
        exploration = (0.4, 0.12) if is_continuous else recipe.exploration
        return replace(recipe, layers=(48, 48), running_sums=8, exploration=exploration)
    if not is_continuous or (steps or recipe.steps) <= _FEW_STEPS:
        return recipe
    # With more steps, and no memory to learn, fine noise lets a smaller network learn sooner. But
    # it would never try stopping again, once the actor had turned away from it.
    may_stop = getattr(problem.actions, "stopping", False)
    return replace(
        recipe,
        layers=(32, 32),
        # A step costs about the same in any number of lanes, so rollouts are wide and short.
        rollout=12,
        most_lanes=1536,
        minibatches=3,
        actor_lambda=0.5,
        critic_lambda=0.7,
        first_action=-0.3,
        exploration=(0.6, 0.11),
        fine_noise_below=0.0 if may_stop else 0.45,
    )
