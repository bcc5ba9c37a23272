"""What is asked of a table of the Bayesian optimum, and the score that follows from one."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from pricing_gym.core import Array
from pricing_gym.families.learning.kernel import Public
from pricing_gym.families.learning.parameters import LearningParameters
from pricing_gym.market.beliefs import Belief
from pricing_gym.numerics.quadrature import average

#: A policy: from stocks, and each segment's sales and exposure, to prices and stops.
Decide = Callable[[Array, Array, Array], tuple[Array, Array]]
#: For some rows of a batch, at these exposures: sales rate · (price + V after − V), and V.
Earning = Callable[[Array, Array], tuple[Array, Array]]


class Optimum(ABC):
    """The Bayesian optimum of one or more stores, as tables by stock vector and belief.

    Stock vectors are numbered so that a sale in store i lowers the number by `strides[i]`.
    """

    def __init__(self, market: LearningParameters) -> None:
        self.market = market
        self.sizes = market.inventory + 1
        self.count = math.prod(self.sizes.tolist())
        self.strides = np.append(np.cumprod(self.sizes[:0:-1])[::-1], 1)
        self.units = int(market.inventory.sum())

    @abstractmethod
    def optimum(self) -> float: ...

    @abstractmethod
    def value(self, stock: Array, belief: Belief) -> Array: ...

    def accurate_value(self, stock: Array, belief: Belief) -> Array:
        """Return the optimum from these states on, where that can be had more exactly than V."""
        return self.value(stock, belief)

    @abstractmethod
    def costs(self, stock: Array, belief: Belief) -> Array:
        """Return the value that each store loses by selling one unit, shaped (lanes, stores)."""

    @abstractmethod
    def policy_value(self, decide: Decide, exposure_units: list[float]) -> float:
        """Return the exact value of the rule `decide`.

        `exposure_units` is the exposure over which its own beliefs move, which may be less than the
        market's.
        """

    @abstractmethod
    def _earning(self, stock: Array, belief: Belief, prices: Array) -> Earning: ...

    @abstractmethod
    def _change(self, start: Belief, end: Belief) -> Array:
        """Return how far the rate of earning can move between two beliefs, on a log scale."""

    def belief_in(self, public: Public) -> Belief:
        return self.market.belief(public.purchases.T, public.exposure.T)

    def advantage(self, before: Public, prices: Array, stops: Array, after: Public) -> Array:
        """Return the integral over each step of sales rate · (price + V after − V) + drift − αV."""
        market = self.market
        stock = before.stock.T.astype(int)
        start = self.belief_in(before)
        gained = (after.exposure - before.exposure).T
        end = start.moved(exposure=gained)
        duration = after.time - before.time
        earning = self._earning(stock, start, prices)

        def integrand(rows: Array, fractions: Array) -> Array:
            rate, here = earning(rows, start.exposure[rows] + fractions[:, None] * gained[rows])
            if market.discounts_reward:
                return rate * before.discount[rows] * np.exp(-fractions * duration[rows])
            return rate - here

        value = self.value(stock, start)
        # The drift, and with discounted rewards −αV too, integrates exactly to V's change.
        drift = self.value(stock, end) * after.discount - value * before.discount
        change = np.maximum(self._change(start, end), duration / 2)
        held = duration * average(integrand, change) + drift
        if not market.stopping:
            return held
        payment = market.payment(stock[:, 0], start.mean[:, 0])
        return np.where(stops, (payment - value) * before.discount, held)
