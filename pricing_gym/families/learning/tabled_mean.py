"""The mean of Σₖ cₖ · (1 − exp(−scaleₖ · rate)), for a rate that is a sum of Gammas, from a table.

It needs log(1 + unit · scaleₖ) for each Gamma's unit and all k. The scales are evenly spaced in the
logarithm, so those numbers stand side by side in a table of log(1 + eˣ). It keeps six digits.
"""

import math

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.jit import kernel, summing
from pricing_gym.market.beliefs import Belief
from pricing_gym.market.elementary import expm1

#: The table has a row for each of this many offsets between one scale and the next.
_OFFSETS = 256
#: Below this, log(1 + x) is x.
_LINEAR = 1e-8


@summing
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total


@kernel
def _fill(
    table: Array,
    step: float,
    shapes: Array,
    places: Array,
    shifts: Array,
    stock: Array,
    coefficients: Array,
    terms: Array,
    result: Array,
) -> None:
    """Fill `result`, shaped (lanes, stores), with the means, by interpolation in the table.

    A Gamma's column in the table is its segment's entry in `places` plus its store's in `shifts`.
    """
    for lane in range(len(stock)):
        for store in range(len(shifts)):
            terms[:] = 0.0
            for j in range(shifts.shape[1]):
                shape = shapes[lane, j]
                place = places[lane, j] + shifts[store, j]
                if place < 0:  # There the logarithms are proportional to the unit.
                    shape = shape * math.exp(place * step)
                    place = 0.0
                column = min(int(place), table.shape[1] - len(terms))
                offset = min((place - column) * _OFFSETS, _OFFSETS - 1e-9)
                lower, upper = table[int(offset), column:], table[int(offset) + 1, column:]
                upper_part = shape * (offset - int(offset))
                lower_part = shape - upper_part
                for k in range(len(terms)):
                    terms[k] += lower_part * lower[k] + upper_part * upper[k]
            for k in range(len(terms)):
                terms[k] = -expm1(-terms[k])
            level_coefficients = coefficients[stock[lane, store]]
            result[lane, store] = level_coefficients[0] + _dot(level_coefficients[1:], terms)


class TabledMean:
    def __init__(self, scales: Array, coefficients: Array) -> None:
        """Build the table.

        `coefficients` has a row for each stock level: a constant, and then the cₖ.
        """
        self._coefficients = coefficients
        self._scales = len(scales)
        self._step = math.log(scales[1] / scales[0])
        # No belief's unit exceeds 1 / scales[0], so this covers them all.
        self._least_unit = _LINEAR / scales[-1]
        columns = len(scales) + math.ceil(-math.log(self._least_unit * scales[0]) / self._step)
        powers = np.add.outer(np.linspace(0, 1, _OFFSETS + 1), np.arange(columns)) * self._step
        self._table = np.log1p(self._least_unit * scales[0] * np.exp(powers))

    def __call__(self, stock: Array, belief: Belief) -> Array:
        shapes = np.add(belief.sales, [prior.shapes[0] for prior in belief.priors], order="C")
        rates = np.add(belief.exposure, [prior.rates[0] for prior in belief.priors], order="C")
        places = np.log(rates * self._least_unit) / -self._step
        with np.errstate(divide="ignore"):
            shifts = np.log(belief.routing, order="C") / self._step
        result = np.empty(stock.shape)
        terms = np.empty(self._scales)
        known = shapes, places, shifts, np.ascontiguousarray(stock)
        _fill(self._table, self._step, *known, self._coefficients, terms, result)
        return result
