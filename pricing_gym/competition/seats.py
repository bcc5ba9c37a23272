"""A policy in one seller's place."""

import os
from typing import Any, NamedTuple

from pricing_gym.agents.tabulation import (
    NotTabulable,
    actor_of,
    is_sure_to_follow_table,
    seller_view,
    tabulate,
)
from pricing_gym.baselines.base import Random
from pricing_gym.core import Array, checks
from pricing_gym.evaluation.policies import Actor
from pricing_gym.families.competition.problem import NOT_STRATEGIES, GameProblem


class Seat(NamedTuple):
    """Has a strategy or, where no table can hold the policy, its actor and the reason.

    It has both a strategy and an actor where the policy may have a memory that has not shown yet.
    """

    strategy: Array | None = None
    actor: Actor | None = None
    reason: str = ""

    @classmethod
    def of(cls, policy: Any, game: GameProblem, seller: int, deterministic: bool = True) -> "Seat":
        if isinstance(policy, str):
            if policy == "random":
                policy = Random(seller_view(game, seller))
            elif policy in NOT_STRATEGIES:
                raise ValueError(f"{policy} cannot play here: {NOT_STRATEGIES[policy]}")
            elif policy in game.strategy_names or not os.path.exists(policy):
                names = [*game.strategy_names, "random"]
                checks.choice("a policy that is no saved agent's path", policy, names)
                return cls(game.strategy(policy, seller))
        actor = actor_of(policy, game, seller, deterministic)
        try:
            strategy = tabulate(actor, game, seller)
        except NotTabulable as reason:
            return cls(actor=actor, reason=str(reason))
        return cls(strategy, None if is_sure_to_follow_table(actor) else actor)


def seat_all(policies: Any, game: GameProblem, deterministic: bool = True) -> list[Seat]:
    if not (isinstance(policies, list | tuple) and len(policies) == game.players):
        allowed = f"a list with a name or a policy for each of the {game.players} sellers"
        raise checks.refusal("policies", allowed, policies)
    game.check_size()
    return [Seat.of(policy, game, seller, deterministic) for seller, policy in enumerate(policies)]
