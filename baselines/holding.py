"""The optimal policy when a price must be held until the next sale or tick.

The belief drifts during a step, and the optimal price with it. To first order, the best price to
hold is the mean of those prices, weighted by the chance of the sale at each moment.
"""

from abc import abstractmethod

import numpy as np

from pricing_gym.baselines.base import HeldOptimum
from pricing_gym.baselines.learning import LearningBaseline
from pricing_gym.core import Array
from pricing_gym.families.learning.parameters import LearningParameters
from pricing_gym.market.beliefs import Belief
from pricing_gym.market.streams import Draws

_NODES, _WEIGHTS = np.polynomial.laguerre.laggauss(4)


class Step:
    """A few moments of the step that these offers begin, for integrals over its length.

    They are Gauss–Laguerre nodes. Arrays have a row per moment and lane, with lanes together.
    """

    def __init__(
        self, model: LearningParameters, stock: Array, belief: Belief, offers: Array
    ) -> None:
        chances, _ = model.outcome(model.demand.prices(offers))
        speeds = (chances * (stock > 0)) @ model.routing
        means, dispersions = belief.segment_moments
        self.tick_rate = model.tick_rate * (1 + (speeds * dispersions).sum(1))
        # The episode's end, or the discount, has a rate of 1.
        decay = (speeds * means).sum(1) + self.tick_rate + 1
        times = _NODES[:, None] / decay
        self.stock, sales = (np.tile(part, (len(_NODES), 1)) for part in (stock, belief.sales))
        exposure = belief.exposure + times[..., None] * speeds
        self.belief = model.belief(sales, exposure.reshape(sales.shape))
        log_no_sale = self.belief.log_evidence.reshape(times.shape) - belief.log_evidence.T
        lasts = np.exp(log_no_sale + (decay - self.tick_rate - 1) * times)
        self._weights = _WEIGHTS[:, None] * lasts / decay

    def integral(self, rates: Array) -> Array:
        """Return the expected integral over the step, of rates shaped (moments × lanes,
        columns).
        """
        return (self._weights[..., None] * rates.reshape(*self._weights.shape, -1)).sum(0)


class LearningOptimum(HeldOptimum, LearningBaseline):
    @abstractmethod
    def offers_now(self, stock: Array, belief: Belief) -> Array:
        """Return the optimal offer of each store at this instant."""

    def stops(self, stock: Array, belief: Belief, offers: Array) -> Array | None:
        return None

    def act(self, observations: Array, memory: Array, draws: Draws) -> Array:
        stock, belief = self.observer.read(observations)
        offers = self.offers_now(stock, belief)
        if self.holds:
            step = Step(self.model, stock, belief, offers)
            rates = step.belief.mean
            later = self.offers_now(step.stock, step.belief)
            offers = step.integral(rates * later) / step.integral(rates)
        return self.model.encode(offers, self.stops(stock, belief, offers))
