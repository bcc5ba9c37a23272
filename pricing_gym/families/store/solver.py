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
from pricing_gym.market.beliefs import Belief
from pricing_gym.market.demand import Versions
from pricing_gym.numerics.search import best_of


class StoreSolver(LearningSolver):
    market: StoreParameters

    def _new_table(self) -> Pooled:
        return Pooled(self.market, self.market.prior, np.ones(1), keeps_costs=False)

    def cost_at_floor(self, stock: Array, belief: Belief) -> Array:
        """Return the cost of giving up a unit, for a seller who would otherwise stop."""
        mean, dispersion = (part[:, 0] for part in belief.segment_moments)
        payment = self.market.payment(stock, mean + dispersion)
        return payment - self.table.value(stock[:, None] - 1, belief)

    def stops(self, stock: Array, belief: Belief) -> Array:
        """Return in which lanes it is optimal to stop, for a seller who can do so at
        any instant.
        """
        market = self.market
        mean = belief.mean[:, 0]
        payment = market.payment(stock, mean)
        at_floor = self.table.value(stock[:, None], belief) <= payment * (1 + 1e-5)
        # The value meets the payment tangentially, so the table alone would blur the threshold.
        # It is where going on for an instant stops paying.
        earning = mean * market.demand.profit(self.cost_at_floor(stock, belief))
        return at_floor & (earning <= payment)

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
        demand = self.market.demand
        actions = self.actions
        if not isinstance(demand, Versions):
            return np.array([best_price(self._constant_values, actions)])
        # The best prices of versions share one markup.
        markups = np.linspace(0, actions.high, 400)

        def values(offers: Array) -> Array:
            return self._constant_values(actions.nearest(demand.prices(offers)))

        return demand.prices(np.array(best_of(values, markups, refine=True)))
