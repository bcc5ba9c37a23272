"""A store whose market is either small or large, solved for every belief at once.

The belief is then the log odds of the high rate. They fall at a steady pace with exposure, and a
sale raises them by a fixed amount, so each stock level is one sweep from low odds to high.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import special

from pricing_gym.core import Array
from pricing_gym.core.progress import track
from pricing_gym.families.bellman import optimal_level
from pricing_gym.families.learning.known_rate import known_rate_levels
from pricing_gym.families.store.parameters import StoreParameters
from pricing_gym.market.beliefs import Belief
from pricing_gym.numerics.grid import points_for
from pricing_gym.numerics.sweep import equation, solve_linear

#: At log odds beyond this, a belief is as good as certain.
_CERTAIN = 16.0


def has_two_points(market: StoreParameters) -> bool:
    return market.prior.is_points and len(set(market.prior.rates)) == len(market.prior.rates) == 2


def has_linear_bounds(market: StoreParameters) -> bool:
    """Return whether the payment is a constant that only the high rate beats."""
    low, high = np.sort(market.prior.rates) * market.demand.profit(0.0)
    return not (market.terminal_slope or market.salvage) and low < market.terminal_reward < high


class TwoPoints:
    """The values and thresholds of a store whose arrival rate is low or high, at every belief.

    Tables have a row for each stock from 0. Chances are those of the high rate.
    """

    def __init__(self, market: StoreParameters) -> None:
        self.market = market
        self.low, self.high = np.sort(market.prior.rates)
        self.chance = float(market.prior.weights[market.prior.rates.argmax()])
        self._rise = math.log(self.high / self.low)
        step = (2 * _CERTAIN + self._rise) / max(points_for(market.units), 4096)
        if self._rise > step:  # Then a sale lands on a point of the grid.
            step = self._rise / math.ceil(self._rise / step)
        self.log_odds = np.arange(-_CERTAIN - self._rise, _CERTAIN, step)
        self.chances = special.expit(self.log_odds)
        self.means = self._mean(self.chances)
        self._terms = equation(1 / self.means, jump=(self.high - self.low) / (step * self.means))

    def _mean(self, chances: Array) -> Array:
        return self.low + chances * (self.high - self.low)

    def _after_sale(self, values: Array) -> Array:
        return np.interp(self.log_odds + self._rise, self.log_odds, values)

    def _solve(self, level: Callable[[int, Array], Array]) -> Array:
        table = np.empty((self.market.units + 1, len(self.means)))
        table[0] = self.market.payment(0, self.means)
        for stock in track(range(1, len(table)), "solving for every belief"):
            table[stock] = level(stock, self._after_sale(table[stock - 1]))
        return table

    def optimum(self, stopping: bool) -> Array:
        def level(stock: int, after: Array) -> Array:
            floor = self.market.payment(stock, self.means) if stopping else None
            return optimal_level(self.market.demand.curve, self._terms, after, floor=floor)[0]

        return self._solve(level)

    def policy_values(self, prices: Callable[[Array, Belief], Array]) -> Array:
        """Return the values of a rule that never stops."""
        # The exposure that leads to each point without a sale. It is negative above the prior.
        exposure = (special.logit(self.chance) - self.log_odds[:, None]) / (self.high - self.low)
        belief = self.market.belief(0 * exposure, exposure)

        def level(stock: int, after: Array) -> Array:
            chance, revenue = self.market.outcome(prices(np.full(exposure.shape, stock), belief))
            return solve_linear(self._terms, chance[:, 0], revenue[:, 0] + chance[:, 0] * after)

        return self._solve(level)

    def at(self, values: Array, chances: Array) -> Array:
        """Interpolate one stock level's values at other chances of the high rate."""
        return np.interp(chances, self.chances, values)

    def _crossing(self, gains: Array) -> float:
        """Return the chance above which these gains are positive."""
        losing = np.flatnonzero(gains <= 0)
        if not len(losing) or losing[-1] == len(gains) - 1:
            return float(len(losing) > 0)
        pair = slice(losing[-1], losing[-1] + 2)
        return float(np.interp(0, gains[pair], self.chances[pair]))

    def break_even_chances(self) -> Array:
        """Return, for each stock from 1, the chance of the high rate at which selling it all is
        worth the payment for not starting.
        """
        rows = enumerate(self.optimum(stopping=False)[1:], 1)
        return np.array(
            [self._crossing(row - self.market.payment(x, self.means)) for x, row in rows]
        )

    def stop_chances(self) -> Array:
        """Return, for each stock from 1, the chance of the high rate below which going on for an
        instant does not pay.
        """
        market = self.market
        found = []
        for stock, row in enumerate(self.optimum(stopping=True)[:-1], 1):
            payment = market.payment(stock, self.means)
            earning = self.means * market.demand.profit(payment - self._after_sale(row))
            found.append(self._crossing(earning - payment))
        return np.array(found)

    @cached_property
    def known_high(self) -> Array:
        """The optimum at the high rate."""
        return np.concatenate(list(known_rate_levels(self.market, np.array([self.high]), False)))

    @cached_property
    def lower_thresholds(self) -> Array:
        """By stock, the chance at which posting the high rate's prices is worth the reward."""
        demand = self.market.demand
        reward = self.market.terminal_reward
        prices = demand.best(np.diff(self.known_high))
        earned = [reward]
        for price, flow in zip(prices, self.low * demand.chance(prices), strict=True):
            earned.append(flow * (price + earned[-1]) / (1 + flow))
        at_low = np.array(earned[1:])
        return np.append(0.5, (reward - at_low) / (self.known_high[1:] - at_low))

    @cached_property
    def upper_thresholds(self) -> Array:
        return np.append(0.5, self._upper_thresholds(self.known_high[:-1]))

    def _upper_thresholds(self, known_high: Array) -> Array:
        """Return the chances below which going on does not pay, if the value after a sale is linear
        up to `known_high`.
        """
        reward = self.market.terminal_reward
        below = np.zeros_like(known_high)
        above = np.ones_like(known_high)
        for _ in range(50):
            chance = (below + above) / 2
            mean = self._mean(chance)
            gain = chance * self.high / mean * (known_high - reward)
            pays = mean * self.market.demand.profit(-gain) > reward
            below = np.where(pays, below, chance)
            above = np.where(pays, chance, above)
        return above

    def _line(self, threshold: float, top: float, chances: Array | float) -> Array:
        reward = self.market.terminal_reward
        return reward + (top - reward) * np.maximum(chances - threshold, 0) / (1 - threshold)

    def linear_bounds(self, chances: Array | float) -> tuple[Array, Array]:
        """Return Araman and Caldentey's lower and upper bound (26) on the optimum with stopping, at
        full stock.
        """
        lower = self.lower_thresholds[-1]
        upper = self.upper_thresholds[-1]
        top = self.known_high[-1]
        return self._line(lower, top, chances), self._line(upper, top, chances)

    def limit_bounds(self, chances: Array | float) -> tuple[Array, Array]:
        """Return Araman and Caldentey's lower and upper bound (27), for an endless stock."""
        low, top = np.array([self.low, self.high]) * self.market.demand.profit(0.0)
        lower = (self.market.terminal_reward - low) / (top - low)
        (upper,) = self._upper_thresholds(np.array([top]))
        return self._line(lower, top, chances), self._line(upper, top, chances)
