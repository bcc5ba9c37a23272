"""The optimum J_λ(x) for a known arrival rate, and its mean under a belief."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.progress import track
from pricing_gym.families.bellman import optimal_level
from pricing_gym.families.learning.parameters import LearningParameters
from pricing_gym.families.learning.tabled_mean import TabledMean
from pricing_gym.market.beliefs import Belief
from pricing_gym.numerics.sweep import equation

#: The table's step in log λ.
_STEP = 0.02
#: Below this rate, a value is proportional to the rate.
_LINEAR_RATE = 1e-8


def known_rate_levels(market: LearningParameters, rates: Array, stopping: bool) -> Iterator[Array]:
    """Yield the known-rate optima J_λ(0), J_λ(1), … at these rates, up to the largest inventory."""
    terms = equation(1 / rates)
    values = market.payment(0, rates)
    yield values
    for stock in track(range(1, market.inventory.max() + 1), "solving for known rates"):
        floor = market.payment(stock, rates) if stopping else None
        values, _ = optimal_level(market.demand.curve, terms, values, floor=floor)
        yield values


def saturation_scales(top_rate: float) -> Array:
    """Return scales t such that sums of 1 − exp(−t λ) can fit smooth functions of λ up to
    `top_rate`.
    """
    decades = math.log10(top_rate) + 5
    return np.geomspace(0.01 / top_rate, 1000, math.ceil(7 * decades))


def fit_saturations(scales: Array, rates: Array, values: Array) -> Array:
    """Fit each row of `values` by a sum of c · (1 − exp(−scale · rate)), and return the
    coefficients c.

    Errors count relative to the last row. Such a sum's mean needs only the belief's Laplace
    transform, which has a closed form for any sum of Gammas. Quadrature would have to resolve mass
    that is spread over hundreds of decades.
    """
    basis = -np.expm1(-rates[:, None] * scales) / values[-1, :, None]
    norms = np.linalg.norm(basis, axis=0)
    return np.linalg.lstsq(basis / norms, (values / values[-1]).T, rcond=1e-10)[0].T / norms


class KnownRate:
    """J_λ(x) without stopping, tabulated over log λ."""

    def __init__(self, market: LearningParameters) -> None:
        units = int(market.inventory.sum())
        self.top_rate = max(2 * sum(prior.top_rate(units) for prior in market.priors), 10.0)
        self.is_points = market.priors[0].is_points
        self._low = math.log(market.priors[0].rates.min() / 2 if self.is_points else _LINEAR_RATE)
        self.rates = np.exp(np.arange(self._low, math.log(self.top_rate) + _STEP, _STEP))
        self._logs = np.empty((market.inventory.max() + 1, len(self.rates)))
        for stock, values in enumerate(known_rate_levels(market, self.rates, stopping=False)):
            self._logs[stock] = np.log(np.maximum(values, 1e-300))

    def value(self, stock: Array | int, rate: Array | float) -> Array:
        return self.value_and_slope(stock, rate)[0]

    def value_and_slope(self, stock: Array | int, rate: Array | float) -> tuple[Array, Array]:
        """Return J_λ(x) and its derivative in λ, by cubic interpolation of log J."""
        rate = np.maximum(rate, 1e-100)
        position = (np.log(rate) - self._low) / _STEP
        inside = np.clip(position, 0, len(self.rates) - 1)
        first = np.clip(inside.astype(int) - 1, 0, len(self.rates) - 4)
        places = stock * len(self.rates) + first
        a, b, c, d = (self._logs.take(places + offset) for offset in range(4))
        # Newton's form of the cubic: its first, second and third divided differences.
        rise = b - a
        second = (c - 2 * b + a) / 2
        third = (d - a) / 6 - (c - b) / 2
        u = inside - first
        value = np.exp(a + u * (rise + (u - 1) * (second + (u - 2) * third)))
        power = (rise + (2 * u - 1) * second + (3 * u * (u - 2) + 2) * third) / _STEP
        # Below the table, J goes on as the whole power of λ that it has there.
        value = value * np.exp(np.minimum(position, 0) * _STEP * np.rint(power))
        return value, value * power / rate

    def expected(self, stock: Array, belief: Belief) -> Array:
        """Return E[J_λ(x)], the value of a seller who is about to be told the rate, shaped (lanes,
        stores).
        """
        if self.is_points:
            return self._over_points(stock, belief)
        return self._over_gammas(self._coefficients, stock, belief, after_sale=False)

    def expected_quickly(self, stock: Array, belief: Belief) -> Array:
        """Return `expected` to about six digits, from a table. That is enough for a price."""
        if self.is_points or len(belief.priors[0].table) > 1:
            return self.expected(stock, belief)
        return self._tabled_mean(stock, belief)

    def expected_cost(self, stock: Array, belief: Belief) -> Array:
        """Return E[J_λ(x) − J_λ(x − 1)] under the belief just after a sale, for stocks x of 1 or
        more.
        """
        if self.is_points:
            after = belief.moved(sales=1)
            return self._over_points(stock, after) - self._over_points(stock - 1, after)
        return self._over_gammas(self._increments, stock - 1, belief, after_sale=True)

    def _over_points(self, stock: Array, belief: Belief) -> Array:
        prior = belief.priors[0]
        weights = prior.posterior_weights(belief.sales[:, 0], belief.exposure[:, 0])
        levels, rows = np.unique(stock[:, 0], return_inverse=True)
        return (weights * self.value(levels[:, None], prior.rates)[rows]).sum(1, keepdims=True)

    def _over_gammas(self, table: Array, stock: Array, belief: Belief, after_sale: bool) -> Array:
        result = np.empty(stock.shape)
        for store in range(stock.shape[1]):
            coefficients = table.take(stock[:, store], axis=0)
            terms = belief.saturation(store, self.scales, after_sale)
            result[:, store] = coefficients[:, 0] + np.vecdot(coefficients[:, 1:], terms)
        return result

    @cached_property
    def scales(self) -> Array:
        return saturation_scales(self.top_rate)

    @cached_property
    def _coefficients(self) -> Array:
        """The fit of J_λ by exponentials in λ, with a row for each stock level.

        A row has a constant, which is 0 unless the stock is, and then a coefficient for each scale.
        """
        table = np.zeros((len(self._logs), 1 + len(self.scales)))
        rates = self.rates[::2]
        empty = np.exp(self._logs[0, ::2])
        slope = (empty[-1] - empty[0]) / (rates[-1] - rates[0])
        table[0, 0] = empty[0] - slope * rates[0]
        table[0, 1:] = slope * fit_saturations(self.scales, rates, rates[None])[0]
        first = 1
        while first < len(table):  # Levels within a factor of two share one factorisation.
            block = slice(first, 2 * first)
            table[block, 1:] = fit_saturations(self.scales, rates, np.exp(self._logs[block, ::2]))
            first *= 2
        return table

    @cached_property
    def _tabled_mean(self) -> TabledMean:
        return TabledMean(self.scales, self._coefficients)

    @cached_property
    def _increments(self) -> Array:
        return np.diff(self._coefficients, axis=0)
