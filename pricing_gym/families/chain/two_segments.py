"""The Bayesian optimum of a chain with two segments, however they are routed.

A state is a stock vector and the first segment's sales. Each has a plane of values over the two
exposures. The scheme's error is of second order, so a solution on a grid and one on every other of
its points extrapolate to a far better one.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.progress import track
from pricing_gym.families.chain.plane import Axis, sweep_optimal, sweep_policy
from pricing_gym.families.learning.optimum import Decide, Earning, Optimum
from pricing_gym.families.learning.parameters import LearningParameters
from pricing_gym.market.beliefs import Belief
from pricing_gym.market.priors import MAX_EXPOSURE
from pricing_gym.numerics.grid import Grid
from pricing_gym.numerics.sweep import equation

#: The finer grid's step in log exposure, at most.
_STEP = 0.08
#: Of 4 bytes each: a value, and a cost for each store, at every point of every state.
MAX_ENTRIES = 120_000_000
#: Fills a state's plane, given its number, its stock, the segments' sales and their axes.
Fill = Callable[[int, Array, Array, list[Axis], Array], None]


def _grids(units: list[float], thinning: int = 1) -> list[Grid]:
    halves = [math.ceil(math.log1p(MAX_EXPOSURE / unit) / (2 * _STEP)) for unit in units]
    sizes = [2 * half // thinning + 1 for half in halves]
    return [
        Grid(u, MAX_EXPOSURE, size, backwards=True) for u, size in zip(units, sizes, strict=True)
    ]


def count_entries(market: LearningParameters) -> int:
    stock = market.inventory.tolist()
    states = math.prod(units + 1 for units in stock) * (sum(stock) + 2) // 2
    return (
        states * math.prod(grid.size for grid in _grids(market.exposure_units)) * (1 + len(stock))
    )


def _extrapolate(fine: Array, coarse: Array) -> float:
    """Return the value at the start, by Richardson extrapolation from the two grids' tables."""
    return (4 * float(fine[-1, -1, -1]) - float(coarse[-1, -1, -1])) / 3


class TwoSegments(Optimum):
    def __init__(self, market: LearningParameters) -> None:
        super().__init__(market)
        self.grids = _grids(market.exposure_units)
        self._stocks = np.arange(self.count)[:, None] // self.strides % self.sizes
        splits = self.units - self._stocks.sum(1) + 1
        #: The number of each stock vector's first state, in which the first segment bought nothing.
        self._firsts = splits.cumsum() - splits
        self._vectors = np.repeat(np.arange(self.count), splits)

    def _selling(self, stock: Array) -> Array:
        return (stock > 0) & self.market.routing.any(1)

    def _solve(self, label: str, grids: list[Grid], fill: Fill) -> Array:
        market = self.market
        table = np.zeros((len(self._vectors), *(grid.size for grid in grids)), dtype=np.float32)
        plane = np.empty(table.shape[1:])  # Its differences need all the digits.
        for state in track(range(len(table)), label):
            vector = self._vectors[state]
            stock = self._stocks[vector]
            bought = state - self._firsts[vector]
            sales = np.array([bought, self.units - stock.sum() - bought])
            selling = self._selling(stock)
            if not selling.any():
                continue
            next_states = self._firsts[vector - self.strides[selling]] + bought
            axes = []
            for j, (prior, grid) in enumerate(zip(market.priors, grids, strict=True)):
                means, _ = prior.moments(sales[j], grid.points)
                terms = equation(0 * means, jump=grid.density / means, step=grid.step)
                after = table[next_states + (j == 0)]
                axes.append(Axis(terms, means, market.routing[selling, j], after))
            fill(state, stock, sales, axes, plane)
            table[state] = plane
        return table

    @cached_property
    def _optimum(self) -> tuple[float, Array, Array, Array]:
        """The optimum, the fine grid's values and costs by store, and the coarse grid's values."""
        shape = len(self._vectors), len(self.sizes), *(grid.size for grid in self.grids)
        table = np.zeros(shape, dtype=np.float32)

        def fill(state: int, stock: Array, sales: Array, axes: list[Axis], plane: Array) -> None:
            costs = np.empty(axes[0].after.shape)
            sweep_optimal(self.market.demand.curve, axes[0], axes[1], plane, costs)
            if plane.shape == shape[2:]:
                table[state, self._selling(stock)] = costs

        both = self.grids, _grids(self.market.exposure_units, 2)
        fine, coarse = (self._solve("solving for the optimum", grids, fill) for grids in both)
        return _extrapolate(fine, coarse), fine, table, coarse

    def optimum(self) -> float:
        return self._optimum[0]

    def policy_value(self, decide: Decide, exposure_units: list[float]) -> float:
        units = list(map(min, exposure_units, self.market.exposure_units))

        def solve(thinning: int) -> Array:
            grids = _grids(units, thinning)
            points = (grid.points for grid in grids)
            exposure = np.stack(np.meshgrid(*points, indexing="ij"), -1).reshape(-1, 2)

            def fill(_: int, stock: Array, sales: Array, axes: list[Axis], plane: Array) -> None:
                stocks, seen = (np.tile(row, (len(exposure), 1)) for row in (stock, sales))
                chances, revenues = (
                    part.T[self._selling(stock)].reshape(-1, *plane.shape)
                    for part in self.market.outcome(decide(stocks, seen, exposure)[0])
                )
                sweep_policy(chances, revenues, axes[0], axes[1], plane)

            return self._solve("solving for the policy's value", grids, fill)

        return _extrapolate(solve(1), solve(2))

    def _states(self, vectors: Array, bought: Array) -> Array:
        """Return the tables' state numbers.

        An observation that no episode can reach gets the nearest state.
        """
        return self._firsts[vectors] + np.minimum(
            bought, self.units - self._stocks[vectors].sum(-1)
        )

    def _interpolate(self, table: Array, planes: Array, exposure: Array) -> Array:
        """Interpolate bilinearly.

        `planes` has a row of any number of planes for each row of `exposure`.
        """
        (row, down), (column, across) = (
            grid.locate(exposure[:, [j]]) for j, grid in enumerate(self.grids)
        )
        height, width = table.shape[-2:]
        corners = (planes * height + row) * width + column
        upper, lower = (
            table.take(left) * (1 - across) + table.take(left + 1) * across
            for left in (corners, corners + width)
        )
        return upper * (1 - down) + lower * down

    def _planes(self, stock: Array, belief: Belief) -> Array:
        return self._states(stock @ self.strides, belief.sales[:, 0].astype(int))[:, None]

    def value(self, stock: Array, belief: Belief) -> Array:
        planes = self._planes(stock, belief)
        return self._interpolate(self._optimum[1], planes, belief.exposure)[:, 0]

    def accurate_value(self, stock: Array, belief: Belief) -> Array:
        """Return the optimal value, shaped (lanes,), by Richardson extrapolation of cubic splines
        on both grids.
        """
        from scipy.interpolate import (
            RectBivariateSpline,  # It is slow to import, and seldom needed.
        )

        planes = self._planes(stock, belief)[:, 0]
        values = np.empty((2, len(planes)))
        for result, table, thinning in zip(values, self._optimum[1::2], (1, 2), strict=True):
            grids = _grids(self.market.exposure_units, thinning)
            places = np.array(
                [np.add(*grid.locate(belief.exposure[:, j])) for j, grid in enumerate(grids)]
            )
            for plane in np.unique(planes):
                rows = planes == plane
                spline = RectBivariateSpline(*map(np.arange, table.shape[1:]), table[plane])
                result[rows] = spline.ev(*places[:, rows])
        return (4 * values[0] - values[1]) / 3

    def costs(self, stock: Array, belief: Belief) -> Array:
        stores = len(self.sizes)
        planes = self._planes(stock, belief) * stores + np.arange(stores)
        return self._interpolate(self._optimum[2], planes, belief.exposure)

    def _earning(self, stock: Array, belief: Belief, prices: Array) -> Earning:
        market = self.market
        stores = len(self.sizes)
        vectors = (stock @ self.strides)[:, None] - self.strides * (stock > 0)
        bought = belief.sales[:, :1].astype(int)
        after = [self._states(vectors, bought + more) for more in (1, 0)]
        planes = np.hstack([self._planes(stock, belief), *after])
        chances, revenues = (
            part[:, None] * (stock > 0)[:, None] for part in market.outcome(prices)
        )

        def earning(rows: Array, exposure: Array) -> tuple[Array, Array]:
            values = self._interpolate(self._optimum[1], planes[rows], exposure)
            changes = (values[:, 1:] - values[:, :1]).reshape(-1, 2, stores)
            gains = ((revenues[rows] + chances[rows] * changes) * market.routing.T).sum(2)
            means, _ = market.belief(belief.sales[rows], exposure).segment_moments
            return (means * gains).sum(1), values[:, 0]

        return earning

    def _change(self, start: Belief, end: Belief) -> Array:
        units = np.array([grid.unit for grid in self.grids])
        return ((end.exposure - start.exposure) / (units + start.exposure)).max(1)
