"""One store, with one product or several versions."""

from collections import deque

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.solver import shared
from pricing_gym.families.learning.constant_price import held_values
from pricing_gym.families.learning.known_rate import known_rate_levels
from pricing_gym.families.learning.pooled import Pooled
from pricing_gym.families.learning.solver import LearningSolver
from pricing_gym.families.price_search import best_price
from pricing_gym.families.store.parameters import StoreParameters
from pricing_gym.market.demand import Versions
from pricing_gym.numerics.search import best_of


class StoreSolver(LearningSolver):
    market: StoreParameters

    def _pool(self) -> Pooled:
        return Pooled(self.market, self.market.prior, np.ones(1), keeps_costs=False)

    @shared
    def nodes(self) -> tuple[Array, Array]:
        return self.market.prior.nodes()

    def _solve_clairvoyant(self) -> float:
        rates, weights = self.nodes
        (values,) = deque(known_rate_levels(self.market, rates, self.market.stopping), maxlen=1)
        return float(weights @ values)

    def _constant_values(self, prices: Array) -> Array:
        rates, weights = self.nodes
        return held_values(self.market, self.market.units, prices, rates) @ weights

    def constant_value(self, prices: Array) -> float:
        return float(self._constant_values(prices[None])[0])

    def best_constant_prices(self) -> Array:
        demand, actions = self.market.demand, self.actions
        if not isinstance(demand, Versions):
            return np.array([best_price(self._constant_values, actions)])
        # The best prices of versions share one markup.
        markups = np.linspace(0, actions.high, 400)

        def values(offers: Array) -> Array:
            return self._constant_values(actions.nearest(demand.prices(offers)))

        return demand.prices(np.array(best_of(values, markups, refine=True)))
