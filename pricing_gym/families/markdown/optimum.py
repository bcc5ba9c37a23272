"""The optimum on the ladder, by backward induction over the period, rung, exposure and stock.

The table holds Q, the value of posting a rung now and acting optimally after. Q is smoother in the
exposure than its maximum V, so it is what is interpolated: by cubics, on a grid in the logarithm of
the exposure, which for each period and rung spans just the exposures that can be reached.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.jit import inlined, kernel, summing
from pricing_gym.core.progress import track
from pricing_gym.families.markdown.parameters import Terms
from pricing_gym.families.markdown.sales import add_sales_chances
from pricing_gym.market.priors import Prior

#: The grid's spacing is the finest in this range that keeps the table to about `_CHEAP_CELLS`.
_SPACINGS = (0.004, 0.04)
_CHEAP_CELLS = 3_000_000
#: The most entries of the table, each counted once for each of the prior's components.
MAX_CELLS = 120_000_000
_STENCIL = 4
Stencil = tuple[int, int, tuple[float, float, float, float]]


class ValueTable(NamedTuple):
    #: Shaped (grid points of all periods and rungs, stocks).
    values: Array
    #: A grid is even in log(unit + exposure).
    unit: float
    #: These are shaped (periods, rungs): a grid's first row in `values`, its size, start and step.
    first_rows: Array
    sizes: Array
    starts: Array
    steps: Array


@inlined
def _stencil(table: ValueTable, period: int, rung: int, exposure: float) -> Stencil:
    """Return the first of four rows to interpolate, the distance between them, and weights."""
    row = table.first_rows[period, rung]
    size = table.sizes[period, rung]
    if size == 1:
        return row, 0, (1.0, 0.0, 0.0, 0.0)
    place = (math.log(table.unit + exposure) - table.starts[period, rung]) / table.steps[
        period, rung
    ]
    place = min(max(place, 0.0), size - 1.0)
    first = min(max(int(place) - 1, 0), size - _STENCIL)
    x = place - first
    weights = (
        -(x - 1) * (x - 2) * (x - 3) / 6,
        x * (x - 2) * (x - 3) / 2,
        -x * (x - 1) * (x - 3) / 2,
        x * (x - 1) * (x - 2) / 6,
    )
    return row + first, 1, weights


@inlined
def _interpolate(table: ValueTable, stencil: Stencil, stock: int) -> float:
    row, gap, weights = stencil
    values = table.values
    # Written out, since a loop here would keep the callers' loops from compiling to SIMD.
    total = weights[0] * values[row, stock] + weights[1] * values[row + gap, stock]
    total += weights[2] * values[row + 2 * gap, stock]
    return total + weights[3] * values[row + 3 * gap, stock]


@kernel
def _fill_values(
    table: ValueTable,
    terms: Terms,
    period: int,
    rung: int,
    exposure: float,
    stocks: tuple[int, int],
    values: Array,
) -> None:
    """Fill in V at the start of a period, after posting `rung`, for a range of stocks."""
    for stock in range(stocks[0], stocks[1]):
        values[stock] = -math.inf if period < len(terms.exposures) else terms.salvage * stock
    if period < len(terms.exposures):
        for choice in range(rung * terms.markdown_only, len(terms.margins)):
            stencil = _stencil(table, period, choice, exposure)
            for stock in range(stocks[0], stocks[1]):
                values[stock] = max(values[stock], _interpolate(table, stencil, stock))


@summing
def _expectation(
    chances: Array, first: int, end: int, stock: int, margin: float, later: Array
) -> float:
    """Return the mean of the period's profit plus the later value, and clear `chances`."""
    mass = chances[stock]
    total = mass * margin * stock
    chances[stock] = 0.0
    for sales in range(first, end):
        mass += chances[sales]
        total += chances[sales] * (margin * sales + later[stock - sales])
        chances[sales] = 0.0
    return total / mass


@kernel
def _solve_period(
    table: ValueTable, terms: Terms, prior: Array, period: int, scratch: Array
) -> None:
    chances = scratch[0]
    later = scratch[1]
    for rung, margin in enumerate(terms.margins):
        added = terms.exposures[period, rung]
        for point in range(table.sizes[period, rung]):
            place = table.starts[period, rung] + point * table.steps[period, rung]
            exposure = max(math.exp(place) - table.unit, 0.0)
            _fill_values(
                table, terms, period + 1, rung, exposure + added, (1, terms.units + 1), later
            )
            row = table.values[table.first_rows[period, rung] + point]
            for stock in range(1, terms.units + 1):
                first, end = add_sales_chances(
                    prior, terms.units - stock, exposure, added, stock, chances
                )
                row[stock] = _expectation(chances, first, end, stock, margin, later)


@kernel
def _fill_rung_values(table: ValueTable, states: Array, exposures: Array, result: Array) -> None:
    for i in range(len(result)):
        period, stock, top = states[i]
        for rung in range(top, result.shape[1]):
            result[i, rung] = _interpolate(
                table, _stencil(table, period, rung, exposures[i]), stock
            )


@kernel
def _fill_lookaheads(
    table: ValueTable,
    terms: Terms,
    prior: Array,
    states: Array,
    exposures: Array,
    scratch: Array,
    result: Array,
) -> None:
    chances = scratch[0]
    later = scratch[1]
    for i, exposure in enumerate(exposures):
        period, stock, rung = states[i]
        added = terms.exposures[period, rung]
        first, end = add_sales_chances(prior, terms.units - stock, exposure, added, stock, chances)
        stocks = stock - end + 1, stock - first + 1
        _fill_values(table, terms, period + 1, rung, exposure + added, stocks, later)
        result[i] = _expectation(chances, first, end, stock, terms.margins[rung], later)


def _empty_table(terms: Terms, prior: Prior, refinement: float) -> ValueTable:
    unit = prior.exposure_unit
    so_far = np.vstack([0 * terms.margins, terms.exposures[:-1].cumsum(0)])
    starts = np.log(unit + so_far[:, :1]) + 0 * so_far
    # Under the rule of markdowns, whoever may still post a rung has posted none below it.
    spans = np.log(unit + (so_far if terms.markdown_only else so_far[:, -1:])) - starts
    if prior.is_points and len(prior.table) == 1:  # A known market has nothing to learn.
        spans *= 0
    spacing = np.clip(spans.sum() * terms.units / _CHEAP_CELLS, *_SPACINGS) / refinement
    sizes = np.where(spans > 1e-12, np.ceil(spans / spacing).astype(int) + _STENCIL, 1)
    cells = int(sizes.sum()) * (terms.units + 1)
    if cells * len(prior.table) > MAX_CELLS:
        raise ValueError(
            f"this season is too large to solve: its table has {cells:,} entries for each of the "
            f"prior's {len(prior.table)} component(s), and the limit is {MAX_CELLS:,} in all; use "
            "fewer units, periods or rungs"
        )
    first_rows = (sizes.cumsum() - sizes.ravel()).reshape(sizes.shape)
    steps = spans / np.maximum(sizes - 1, 1)
    return ValueTable(
        np.zeros((sizes.sum(), terms.units + 1)), unit, first_rows, sizes, starts, steps
    )


class MarkdownOptimum:
    """The optimal values of a season under a prior.

    Its methods take states as arrays of one length: the periods that have passed, the stock, a rung
    and the exposure so far. `refinement` divides the grid's spacing, to measure its error.
    """

    def __init__(self, terms: Terms, prior: Prior, refinement: float = 1.0) -> None:
        self.terms = terms
        self._prior = prior
        self._table = _empty_table(terms, prior, refinement)
        periods = range(len(terms.exposures) - 1, -1, -1)
        for period in track(periods, "solving the season"):
            _solve_period(self._table, terms, prior.table, period, self._scratch())

    def _scratch(self) -> Array:
        return np.zeros((2, self.terms.units + 1))

    def first_values(self) -> Array:
        """Return the value of opening the season at each rung."""
        return self._table.values[self._table.first_rows[0], -1]

    def rung_values(self, time: Array, stock: Array, rung: Array, exposure: Array) -> Array:
        """Return Q, shaped (states, rungs). It is −inf at the rungs that `rung` has ruled out."""
        terms = self.terms
        period = np.minimum(time, len(terms.exposures) - 1)
        states = np.column_stack([period, stock, rung * terms.markdown_only]).astype(np.int64)
        result = np.full((len(states), len(terms.margins)), -np.inf)
        _fill_rung_values(self._table, states, np.array(exposure, dtype=float), result)
        return result

    def values(self, time: Array, stock: Array, rung: Array, exposure: Array) -> Array:
        """Return V, which is 0 once the season is over and the salvage has been paid."""
        best = self.rung_values(time, stock, rung, exposure).max(1)
        return np.where(time < len(self.terms.exposures), best, 0.0)

    def lookaheads(self, time: Array, stock: Array, rung: Array, exposure: Array) -> Array:
        """Return the exact mean of a period's profit at `rung`, plus the table's V after it."""
        states = np.column_stack([time, stock, rung]).astype(np.int64)
        result = np.empty(len(states))
        exposure = np.array(exposure, dtype=float)
        _fill_lookaheads(
            self._table, self.terms, self._prior.table, states, exposure, self._scratch(), result
        )
        return result

    def known_market_policy(self) -> Array:
        """Return the best rung by period, last rung and stock, if the market's size is known."""
        values = self._table.values[self._table.first_rows]
        rungs = np.arange(values.shape[1])
        tops = rungs * self.terms.markdown_only
        return np.stack([top + values[:, top:].argmax(1) for top in tops], 1).astype(np.int8)
