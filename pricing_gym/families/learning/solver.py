"""What the solvers of the store and of the chain share."""

from abc import abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.rows import Layout
from pricing_gym.core.solver import Rule, shared
from pricing_gym.families.learning.kernel import State
from pricing_gym.families.learning.known_rate import KnownRate
from pricing_gym.families.learning.observers import BeliefObserver
from pricing_gym.families.learning.optimum import Optimum
from pricing_gym.families.learning.parameters import LearningParameters
from pricing_gym.families.price_search import PriceSolver

if TYPE_CHECKING:
    from pricing_gym.families.learning.problem import LearningProblem

#: A policy is asked twice about one state in this many, to see what its prices depend on.
PROBE_SPACING = 97


def time_blind(rule: Rule) -> Rule:
    """Wrap a rule so that it raises if its prices depend on the discount factor, an observation's
    last entry.
    """

    def checked(observations: Array) -> Array:
        probes = observations[::PROBE_SPACING]
        later = probes.copy()
        later[:, -1] = 0.5
        if not np.array_equal(rule(later), rule(probes)):
            raise ValueError(
                "this policy's prices depend on the discount factor, so it has no exact value "
                "here; use evaluate"
            )
        return rule(observations)

    return checked


class LearningSolver(PriceSolver):
    problem: "LearningProblem"
    market: LearningParameters
    observer: BeliefObserver
    state_layout: Layout[State]
    accuracy = 1e-5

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

    def value(self, state: Array) -> Array:
        public = self.problem.true_statistics(state)
        stock = self.problem.stock(state)
        belief = self.table.belief_in(public)
        return self.table.value(stock, belief) * public.discount

    def advantage(self, before: Array, actions: Array, after: Array) -> Array:
        prices, stops = self.actions.decode(actions)
        return self.table.advantage(
            self.problem.true_statistics(before), prices, stops, self.problem.true_statistics(after)
        )

    def optimal_values(self, observations: Array) -> Array:
        stock, belief = self.problem.true_belief(observations)
        discount = observations[:, -1] if self.market.discounts_reward else 1.0
        return self.table.accurate_value(stock, belief) * discount * stock.any(1)

    def policy_value(self, rule: Rule) -> float:
        self.problem.require_same_exposure()
        checked = time_blind(rule) if self.market.discounts_reward else rule

        def decide(stock: Array, sales: Array, exposure: Array) -> tuple[Array, Array]:
            belief = self.observer.model.belief(sales, exposure)
            return self.actions.decode(checked(self.observer.observe(stock, belief)))

        return self.table.policy_value(decide, self.observer.model.exposure_units)
