"""The store, versions and chains: a value for each store, and the decay balancing price for it.

Time is counted in mean lifetimes 1/α. With stopping, the value is that of going on, and the policy
stops where that falls to the payment.
"""

import math

import numpy as np
from numpy.random import Generator

from pricing_gym.agents.value_models.base import ValueModel, Values, value_model
from pricing_gym.core import Array
from pricing_gym.families.learning.observers import BeliefObserver
from pricing_gym.families.learning.parameters import LearningParameters
from pricing_gym.families.learning.problem import LearningProblem
from pricing_gym.market.beliefs import Belief

#: How long a target holds its prices, in units of the time over which the belief moves.
_HOLD = 0.5
#: Gauss's two-point rule on [0, 1], for the time of a sale within that hold.
SALE_TIMES = (0.5 - 12**-0.5, 0.5 + 12**-0.5)
#: Exploration multiplies values by lognormal noise of this spread.
_NOISE = 0.3
#: It carries out only this share of stops, so that the states beyond them are still seen.
_STOP_SHARE = 0.15
#: Brings log(1 + customers per unit) to about 1 in a busy market.
_LOG_PACE_UNIT = 4


@value_model.register(LearningProblem)
class StoresModel(ValueModel):
    model: LearningParameters
    observer: BeliefObserver

    def _describe(self, stock: Array, belief: Belief) -> tuple[Array, Array]:
        model = self.model
        units = np.maximum(stock, 1)
        shown = self.observer.observe(stock, belief)
        if model.discounts_reward:  # The value from now on does not depend on the discount so far.
            shown = shown[:, :-1]
        pace = belief.mean / units  # Expected customers for each unit.
        # In a slow market every customer brings the best profit, and in a busy one the price rises
        # with the logarithm of the pace. This formula has both limits.
        guess = math.e * model.demand.profit(0.0) * units * np.log1p(pace / math.e)
        chance_of_payment = 1 if model.stopping else pace / (1 + pace)
        guess += model.payment(stock, belief.mean) * chance_of_payment
        features = [shown, 1 / units, np.log1p(pace) / _LOG_PACE_UNIT, 1 / (1 + pace)]
        return np.concatenate(features, axis=1), guess * (stock > 0)

    def describe(self, observations: Array) -> tuple[Array, Array]:
        return self._describe(*self.observer.read(observations))

    def _worth(self, stock: Array, belief: Belief, values: Values) -> tuple[Array, Array]:
        """The value of each store, and whether it is the payment."""
        model = self.model
        going_on = values(*self._describe(stock, belief))
        payment = model.payment(stock, belief.mean)
        # No store beats an endless stock. Without this cap, errors in rare states can run away.
        going_on = np.minimum(going_on, belief.mean * model.demand.profit(0.0) + payment)
        paid = (stock == 0) | (model.stopping & (going_on <= payment))
        return np.where(paid, payment, going_on), paid[:, 0]

    def act(self, observations: Array, values: Values, explore: Generator | None) -> Array:
        stock, belief = self.observer.read(observations)
        worth, stops = self._worth(stock, belief, values)
        if explore:
            worth *= explore.lognormal(0, _NOISE, worth.shape)
            stops &= explore.random(len(stops)) < _STOP_SHARE
        offers = self.model.demand.balanced(worth / belief.mean)
        return self.model.encode(offers, stops & self.model.stopping)

    def targets(self, observations: Array, values: Values, generator: Generator) -> Array:
        """S(h) · V(h) + ∫₀ʰ S(t) · (revenue rate + Σ sale rate · V after that sale) dt.

        Prices are held for the time h, and S(t) is the discounted chance of no sale until t.
        """
        model = self.model
        routing = self.model.routing
        stock, belief = self.observer.read(observations)
        offers = model.demand.balanced(self._worth(stock, belief, values)[0] / belief.mean)
        prices = model.actions.nearest(model.demand.prices(offers))
        chances, revenues = (part * (stock > 0) for part in model.outcome(prices))
        exposure_speeds = chances @ routing
        belief_speed = (exposure_speeds * sum(belief.segment_moments)).sum(1, keepdims=True)
        hold = _HOLD / (1 + belief_speed)

        def without_sale(time: Array) -> tuple[Belief, Array]:
            """The belief at this time, and S."""
            later = belief.moved(exposure=exposure_speeds * time)
            return later, np.exp(later.log_evidence - belief.log_evidence - time)

        later, survival = without_sale(hold)
        target = survival * self._worth(stock, later, values)[0]
        # A kind of sale is a store and a segment that visits it.
        stores, segments = np.nonzero(routing)
        sold = np.eye(len(routing), dtype=int)[stores]
        counted = np.eye(routing.shape[1])[segments]
        stock_after = np.maximum(stock[:, None] - sold, 0).reshape(-1, len(routing))
        buying = chances[:, stores] * routing[stores, segments]
        for share in SALE_TIMES:
            later, survival = without_sale(share * hold)
            sales = (later.sales[:, None] + counted).reshape(len(stock_after), -1)
            belief_after = model.belief(sales, np.repeat(later.exposure, len(stores), axis=0))
            worth = self._worth(stock_after, belief_after, values)[0]
            sale_rates = buying * later.segment_moments[0][:, segments]
            after_sales = (sale_rates[..., None] * worth.reshape(*buying.shape, -1)).sum(1)
            target += survival * hold / 2 * (later.mean * revenues + after_sales)
        return target
