"""One store, with one product or several versions."""

from collections import deque
from collections.abc import Callable

import numpy as np

from pricing_gym.checks import Array
from pricing_gym.problems.store import Store
from pricing_gym.solvers.base import shared
from pricing_gym.solvers.constant_price import best_of, best_price, held_values
from pricing_gym.solvers.known_rate import known_rate_levels
from pricing_gym.solvers.learning import LearningSolver
from pricing_gym.solvers.pooled import Pooled


class Solver(LearningSolver):
    problem: Store

    def bounds(self) -> dict[str, Callable[[], float]]:
        return {"optimum": lambda: self.pooled.optimum(), "clairvoyant": lambda: self.clairvoyant}

    def _pool(self) -> Pooled:
        return Pooled(self.problem, self.problem.prior, np.ones(1), keeps_costs=False)

    @shared
    def nodes(self) -> tuple[Array, Array]:
        return self.problem.prior.nodes()

    @shared
    def clairvoyant(self) -> float:
        rates, weights = self.nodes
        (values,) = deque(known_rate_levels(self.problem, rates, self.problem.stopping), maxlen=1)
        return float(weights @ values)

    def _constant_values(self, prices: Array) -> Array:
        rates, weights = self.nodes
        return held_values(self.problem, self.problem.units, prices, rates) @ weights

    def constant_value(self, prices: Array) -> float:
        return float(self._constant_values(prices[None])[0])

    def best_constant_prices(self) -> Array:
        demand, actions = self.problem.demand, self.problem.actions
        if not demand.prices(np.zeros(1)).any():
            return np.array([best_price(self._constant_values, actions)])
        # The best prices of versions share one markup.
        markups = np.linspace(0, actions.high, 400)

        def values(offers: Array) -> Array:
            return self._constant_values(actions.nearest(demand.prices(offers)))

        return demand.prices(np.array(best_of(values, markups, refine=True)))
