"""Baselines against rivals. Each looks its action up in a strategy."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from pricing_gym.baselines.base import (
    Baseline,
    Baselines,
    FixedPrice,
    Random,
    baselines_of,
    require,
)
from pricing_gym.core import Array
from pricing_gym.families.competition.problem import GameProblem
from pricing_gym.families.competition.repeated import values as repeated
from pricing_gym.families.competition.repeated.problem import RepeatedPricing
from pricing_gym.families.competition.season import strategies as season
from pricing_gym.families.competition.season.problem import CompetingSeason
from pricing_gym.market.streams import Draws


class NamedStrategy(Baseline):
    """Seller 0's part in one of the strategies that rivals can play."""

    problem: GameProblem

    def __init__(self, name: str, problem: GameProblem) -> None:
        super().__init__(problem)
        self.name = name
        reads_stocks = self.name in (*season.READ_STOCKS, "best_response")
        require(not (reads_stocks and problem.hides_state), "it reads the rivals' hidden stocks")
        try:
            problem.check_rival(self.name)
        except ValueError as reason:
            require(False, str(reason))

    @cached_property
    def strategy(self) -> Array:
        return self.problem.strategy(self.name, 0)

    def act(self, observations: Array, memory: Array, draws: Draws) -> Array:
        actions = self.problem.look_up_observed(self.strategy, observations)
        return actions.astype(np.int64) if self.actions.choices else actions[:, None]

    def closed_form(self, problem: Any) -> float | None:
        if (
            not isinstance(problem, CompetingSeason)
            or problem.model.arguments != self.model.arguments
        ):
            return None
        return float(problem.revenues([self.strategy, *problem.rival_strategies()])[0])


class BestResponse(NamedStrategy):
    """The optimal policy against these rivals."""

    solver: Any

    def __init__(self, problem: GameProblem) -> None:
        super().__init__("best_response", problem)

    @cached_property
    def strategy(self) -> Array:
        return self.solver.best_response.strategy


def _named(names: tuple[str, ...]) -> Baselines:
    return {name: partial(NamedStrategy, name) for name in names}


_OF_THE_SEASON = _named(season.NAMES)
_OF_THE_REPEATED_GAME = _named(repeated.NAMES[::-1])


@baselines_of.register
def _season(problem: CompetingSeason) -> Baselines:
    others: Baselines = {"fixed_price": FixedPrice, "random": Random}
    return {"best_response": BestResponse, **_OF_THE_SEASON, **others}


@baselines_of.register
def _repeated(problem: RepeatedPricing) -> Baselines:
    return {"best_response": BestResponse, **_OF_THE_REPEATED_GAME, "random": Random}
