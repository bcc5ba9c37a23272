"""A finite problem's optimum, and each step's advantage."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.solver import Rule, Solver, shared
from pricing_gym.families.finite import values
from pricing_gym.families.finite.actions import ListActions
from pricing_gym.families.finite.observer import FiniteObserver, Situation
from pricing_gym.families.finite.parameters import FiniteParameters
from pricing_gym.families.finite.table import OutcomeTable

if TYPE_CHECKING:
    from pricing_gym.families.finite.problem import FiniteProblem

#: An advantage within this share of the optimum is the rounding of a linear solution.
_ROUNDING = 1e-11


class FiniteSolver(Solver):
    problem: "FiniteProblem"
    market: FiniteParameters
    actions: ListActions
    observer: FiniteObserver

    @property
    def table(self) -> OutcomeTable:
        return self.market.finite.table

    @shared
    def optimum(self) -> Array:
        """V, shaped (periods + 1, states), before the context is drawn."""
        return values.optimal_values(self.table)

    @shared
    def best_fixed_action(self) -> int:
        return int(values.held_values(self.table, self.market.finite.start).argmax())

    def bounds(self) -> dict[str, Callable[[], float]]:
        return {"optimum": lambda: float(self.optimum[0, self.market.finite.start])}

    def start_value(self) -> float:
        if (optimum := self.reference()) <= 0:
            raise ValueError(
                f"the best policy earns {optimum:.6g}, so a score cannot be a share of it; add a "
                "constant to the rewards, or use bound and expected_value, which are in money"
            )
        return optimum

    def situation(self, state: Array) -> Situation:
        time, number, context = (
            row.astype(np.int64) for row in self.state_layout.view(state).public
        )
        return Situation(time * bool(self.table.periods), number, context)

    def _values_at(self, at: Situation) -> Array:
        """Return V once the context has been drawn."""
        if self.table.contexts == 1:
            return self.optimum[at.period, at.state]
        return values.best_actions(self.table, self.optimum, at)[1]

    def value(self, state: Array) -> Array:
        return self._values_at(self.situation(state))

    def advantage(self, before: Array, actions: Array, after: Array) -> Array:
        at = self.situation(before)
        gaps = values.action_values(self.table, self.optimum, at, self.actions.numbers(actions))
        gaps -= self._values_at(at)
        return np.where(abs(gaps) > _ROUNDING * abs(self.reference()), gaps, 0.0)

    def optimal_values(self, observations: Array) -> Array:
        at = self.observer.read(observations)
        is_over = (at.period == self.table.periods) & (self.table.periods > 0)
        return np.where(is_over, 0.0, self._values_at(at))

    def policy_value(self, rule: Rule) -> float:
        def choose(at: Situation) -> Array:
            return self.actions.numbers(rule(self.observer.observe(at)))

        return float(values.rule_values(self.table, choose)[self.market.finite.start])
