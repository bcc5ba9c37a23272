"""What the solvers of the store and of the chain share."""

from abc import abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.rows import Layout
from pricing_gym.core.solver import Rule, shared
from pricing_gym.families.learning.kernel import Public, State
from pricing_gym.families.learning.known_rate import KnownRate
from pricing_gym.families.learning.observers import BeliefObserver
from pricing_gym.families.learning.optimum import Optimum
from pricing_gym.families.learning.parameters import LearningParameters
from pricing_gym.families.price_search import PriceSolver

if TYPE_CHECKING:
    from pricing_gym.families.learning.problem import LearningProblem

#: A policy is asked twice about one state in this many, to see what its prices depend on.
PROBE_SPACING = 97


class LearningSolver(PriceSolver):
    problem: "LearningProblem"
    market: LearningParameters
    observer: BeliefObserver
    state_layout: Layout[State]

    def bounds(self) -> dict[str, Callable[[], float]]:
        return {"optimum": lambda: self.table.optimum(), "clairvoyant": lambda: self.clairvoyant}

    @shared
    def known_rate(self) -> KnownRate:
        return KnownRate(self.market)

    @shared
    def table(self) -> Optimum:
        return self._new_table()

    @shared
    def clairvoyant(self) -> float:
        """The expected revenue of a seller who knows the arrival rates."""
        return self._solve_clairvoyant()

    @abstractmethod
    def _new_table(self) -> Optimum: ...

    @abstractmethod
    def _solve_clairvoyant(self) -> float: ...

    def _known(self, state: Array) -> Public:
        """What a seller who is told the truth would make of the episode so far."""
        rows = self.state_layout.view(state)
        if self.problem.buys_otherwise:
            return rows.public._replace(exposure=rows.hidden.true_exposure)
        return rows.public

    def value(self, state: Array) -> Array:
        public = self._known(state)
        stock, belief = self.problem.stock(state), self.table.belief_in(public)
        return self.table.value(stock, belief) * public.discount

    def advantage(self, before: Array, actions: Array, after: Array) -> Array:
        prices, stops = self.actions.decode(actions)
        return self.table.advantage(self._known(before), prices, stops, self._known(after))

    def policy_value(self, rule: Rule) -> float:
        if self.problem.buys_otherwise:
            raise ValueError(
                "a policy's exact value is computed under a wrong prior, but not under wrong "
                "demand or routing, where the seller's exposure is not the market's; use evaluate"
            )

        def time_blind(observations: Array) -> Array:
            probes = observations[::PROBE_SPACING]
            later = probes.copy()
            later[:, -1] = 0.5
            if not np.array_equal(rule(later), rule(probes)):
                raise ValueError(
                    "this policy's prices depend on the discount factor, so it has no exact "
                    "value here; use evaluate"
                )
            return rule(observations)

        checked = time_blind if self.market.discounts_reward else rule

        def decide(stock: Array, sales: Array, exposure: Array) -> tuple[Array, Array]:
            belief = self.observer.model.belief(sales, exposure)
            return self.actions.decode(checked(self.observer.observe(stock, belief)))

        return self.table.policy_value(decide, self.observer.model.exposure_units)
