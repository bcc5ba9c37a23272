"""Several actor-critics that learn in the same games, each from its own lanes alone."""

import time
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from pricing_gym.agents.actor_critic import loop
from pricing_gym.agents.actor_critic.agent import ActorCriticAgent
from pricing_gym.agents.actor_critic.model import Model
from pricing_gym.agents.actor_critic.rollout import Collector, Rollout
from pricing_gym.agents.actor_critic.update import Learner
from pricing_gym.agents.agent import plain_torch
from pricing_gym.core.memory import reuse_freed_arrays
from pricing_gym.evaluation.generators import global_generators


class _Team(Model):
    """Acts as one model, in which member i has every n-th lane from lane i.

    The members share nothing but the scales of observations and rewards.
    """

    def __init__(self, members: list[Model]) -> None:
        torch.nn.Module.__init__(self)
        self._members = members
        self.sums = members[0].sums
        self.distribution = members[0].distribution
        for model in (self, *members):
            for name in ("centre", "spread", "reward_unit"):
                setattr(model, name, getattr(members[0], name))

    def step(
        self, scaled: Tensor, log_sums: Tensor, is_first: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        count = len(self._members)
        parts = [
            member.step(scaled[place::count], log_sums[place::count], is_first[place::count])
            for place, member in enumerate(self._members)
        ]
        outputs, values, sums = (
            torch.stack(each, 1).flatten(0, 1) for each in zip(*parts, strict=True)
        )
        return outputs, values, sums


def learn_together(
    agents: list[ActorCriticAgent],
    make_envs: Callable[[int], Any],
    sellers: int,
    steps: int,
    on_progress: Callable[[], None],
) -> None:
    """Train one agent as every seller, or one for each, over `steps` periods in all.

    `make_envs(games)` makes a vector environment with a lane for each seller, game by game.
    """
    recipe = agents[0].recipe
    games = recipe.lanes(steps)
    seed = agents[0].first_seed
    reuse_freed_arrays()
    with plain_torch(), global_generators(seed):
        team = _Team([agent.network for agent in agents])
        collector = Collector(
            make_envs(games), None, team, agents[0].lane_seeds(games * sellers), sellers
        )
        learners = [Learner(agent.network, recipe, steps) for agent in agents]
        start = time.perf_counter()

        def update(rollout: Rollout, exploration: float, rate_share: float) -> None:
            for place, learner in enumerate(learners):
                own = rollout.of_lanes(slice(place, None, len(agents)))
                learner.update(own, exploration, rate_share)

        def advance(count: int) -> None:
            for agent in agents:
                agent.steps += count * games
                agent.seconds = time.perf_counter() - start
            on_progress()

        loop.train(collector, update, recipe, steps // games, advance, sets_scales=True)
