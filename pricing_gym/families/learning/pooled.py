"""The Bayesian optimum for stores that share one hidden rate. One store is the usual case.

The number of sales follows from the stock, which leaves one equation in the exposure for each
stock vector. They are solved from the empty shelf up, each backwards from the largest exposure.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.progress import track
from pricing_gym.families.bellman import optimal_level
from pricing_gym.families.learning.optimum import Decide, Earning, Optimum
from pricing_gym.families.learning.parameters import LearningParameters
from pricing_gym.market.beliefs import Belief
from pricing_gym.market.priors import MAX_EXPOSURE, Prior
from pricing_gym.numerics.grid import Grid, points_for
from pricing_gym.numerics.sweep import Equation, equation, solve_linear


class Pooled(Optimum):
    """The optimum of stores that share one stream of customers, with `shares[i]` for store i."""

    def __init__(
        self, market: LearningParameters, prior: Prior, shares: Array, keeps_costs: bool
    ) -> None:
        super().__init__(market)
        # A lone store needs no table of costs: its price follows from its value.
        self._keeps_costs = keeps_costs
        self.prior = prior
        self.shares = shares
        self.grid, self._stored = self._fine_grid().thinned()

    def _fine_grid(self, unit: float = math.inf) -> Grid:
        unit = min(unit, self.prior.exposure_unit)
        return Grid(unit, MAX_EXPOSURE, points_for(self.count), backwards=True)

    def _solve(
        self, label: str, grid: Grid, level: Callable[[int, Array, Array, Equation, Array], Array]
    ) -> Array:
        """Fill a table by `level(index, stock, means, equation, values after a sale)`."""
        table = np.empty((self.count, grid.size))
        for index in track(range(self.count), label):
            stock = index // self.strides % self.sizes
            means, _ = self.prior.moments(self.units - stock.sum(), grid.points)
            if index == 0:
                table[0] = self.market.payment(0, means)
            else:
                terms = equation(1 / means, jump=grid.density / means, step=grid.step)
                after = table[index - self.strides[stock > 0]]
                table[index] = level(index, stock, means, terms, after)
        return table

    @cached_property
    def _optimum(self) -> tuple[Array, Array]:
        """The tables of the value, and of what a sale gives up: `kept` in `bellman`."""
        market = self.market
        grid = self._fine_grid()
        kept = np.zeros((self.count if self._keeps_costs else 1, grid.size))

        def level(index: int, stock: Array, means: Array, terms: Equation, after: Array) -> Array:
            floor = market.payment(stock.sum(), means) if market.stopping else None
            values, kept[index % len(kept)] = optimal_level(
                market.demand.curve, terms, after, self.shares[stock > 0], floor
            )
            return values

        values = self._solve("solving for the optimum", grid, level)
        return np.ascontiguousarray(values[:, self._stored]), kept[:, self._stored].copy()

    def optimum(self) -> float:
        return float(self._optimum[0][-1, -1])

    def value(self, stock: Array, belief: Belief) -> Array:
        return self.grid.interpolate(self._optimum[0], stock @ self.strides, belief.exposure[:, 0])

    def costs(self, stock: Array, belief: Belief) -> Array:
        (values, kept) = self._optimum
        index = (stock @ self.strides)[:, None]
        exposure = belief.exposure[:, :1]
        after = self.grid.interpolate(values, index - self.strides * (stock > 0), exposure)
        return self.grid.interpolate(kept, index, exposure) - after

    def policy_value(self, decide: Decide, exposure_units: list[float]) -> float:
        market = self.market
        grid = self._fine_grid(min(exposure_units))
        segments = len(market.priors)
        exposure = np.repeat(grid.points[:, None], segments, 1)

        def level(index: int, stock: Array, means: Array, terms: Equation, after: Array) -> Array:
            sales = np.zeros_like(exposure)
            sales[:, 0] = self.units - stock.sum()
            stocks = np.tile(stock, (grid.size, 1))
            prices, stops = decide(stocks, sales, exposure)
            chances, revenues = (part[:, stock > 0] for part in market.outcome(prices))
            shares = self.shares[stock > 0]
            income = (revenues + chances * after.T) @ shares
            stop_values = np.where(stops, market.payment(stock.sum(), means), -1.0)
            return solve_linear(terms, chances @ shares, income, stop_values)

        return float(self._solve("solving for the policy's value", grid, level)[-1, -1])

    def _earning(self, stock: Array, belief: Belief, prices: Array) -> Earning:
        values = self._optimum[0]
        index = stock @ self.strides
        sales = self.units - stock.sum(1)
        levels = np.column_stack([index, index[:, None] - self.strides * (stock > 0)])
        flows, revenues = (part * self.shares * (stock > 0) for part in self.market.outcome(prices))
        revenue = revenues.sum(1)

        def earning(rows: Array, exposure: Array) -> tuple[Array, Array]:
            found = self.grid.interpolate(values, levels.take(rows, 0), exposure[:, :1])
            here = found[:, 0]
            there = found[:, 1:]
            gain = revenue[rows] + np.vecdot(flows.take(rows, 0), there - here[:, None])
            return self.prior.moments(sales[rows], exposure[:, 0])[0] * gain, here

        return earning

    def _change(self, start: Belief, end: Belief) -> Array:
        sales = start.sales.sum(1)
        first = start.exposure[:, 0]
        last = end.exposure[:, 0]
        mean, last_mean = (self.prior.moments(sales, exposure)[0] for exposure in (first, last))
        change = (last - first) * np.maximum(1 / (self.grid.unit + first), mean / 4)
        return np.maximum(change, np.log(mean / last_mean))
