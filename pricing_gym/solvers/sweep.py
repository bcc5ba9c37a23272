"""One stock level's value along a grid, given the value after a sale.

The known-rate, Bayesian and finite-horizon problems are all cases of

    decay · J + clock · D[J] = Σᵢ shareᵢ · F̄ᵢ · (priceᵢ + afterᵢ − J − learning · D[J])

where D[J] is J's change per grid step along the sweep, and i runs over the stores with stock. The
equation is stiff, so D is an implicit three-point formula: BDF2, with its last coefficient fitted
to be exact for eᶻ as well as for z. Values grow like one or the other over many decades.
"""

import math
from collections.abc import Callable

import numpy as np

from pricing_gym.checks import Array
from pricing_gym.jit import inlined, kernel
from pricing_gym.market.demand import SCALE, best_offer

DECAY, CLOCK, LEARNING = range(3)
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)


class Grid:
    """Points from 0 to `end`, evenly spaced in z = log(1 + point / unit), in sweep order."""

    def __init__(self, unit: float, end: float, levels: int, backwards: bool = False) -> None:
        # Many levels get fewer points each. With the fewest, errors are about 2e-5.
        self.size = int(np.clip(400_000 // levels, 2048, 32768))
        self.unit, self.backwards = unit, backwards
        self.step = math.log1p(end / unit) / (self.size - 1)
        self.points = unit * np.expm1(self.step * np.arange(self.size))[:: -1 if backwards else 1]
        #: Grid steps per unit of the variable, at each point.
        self.density = 1 / (self.step * (unit + self.points))
        lost = -math.expm1(-self.step)
        self.bend = (self.step - lost) / lost**2 if self.step > 1e-6 else 0.5

    def interpolate(self, table: Array, levels: Array | int, points: Array) -> Array:
        position = np.clip(np.log1p(points / self.unit) / self.step, 0, self.size - 1)
        if self.backwards:
            position = self.size - 1 - position
        left = np.minimum(position.astype(int), self.size - 2)
        share = position - left
        return table[levels, left] * (1 - share) + table[levels, left + 1] * share


@inlined
def _terms(terms: Array, bend: float, values: Array, i: int) -> tuple[float, float, float, float]:
    """With D[J] written out, the equation is own · J − carried = Σ … (… − stretch · J + shift)."""
    lead, history = 0.0, 0.0
    if i == 1:
        lead, history = 1.0, values[0]
    elif i > 1:
        lead, history = 1 + bend, (1 + 2 * bend) * values[i - 1] - bend * values[i - 2]
    clock, learning = terms[CLOCK, i], terms[LEARNING, i]
    return terms[DECAY, i] + clock * lead, clock * history, 1 + learning * lead, learning * history


@kernel
def _sweep_optimal(
    curve: Array,
    terms: Array,
    bend: float,
    shares: Array,
    after: Array,
    floor: Array,
    values: Array,
    margins: Array,
) -> None:
    cost, slope, bow, guess = 0.0, 0.0, 0.0, 0.0
    for i in range(len(values)):
        own, carried, stretch, shift = _terms(terms, bend, values, i)
        margin = (guess if i > 3 else cost) + after[0, i]
        # A parabola through earlier costs is so good a guess that one iteration mostly suffices.
        # It is made a point ahead, so that the processor can work on two points at once.
        guess = cost + 2 * slope + 3 * bow
        # Newton's method, which here is policy iteration.
        for _ in range(2000):
            flow, income = 0.0, 0.0
            for store in range(len(shares)):
                _, chance, profit = best_offer(curve, margin - after[store, i])
                flow += shares[store] * chance
                income += shares[store] * (profit + chance * margin)
            weight, previous = 1 / (own + stretch * flow), margin
            value = (carried + income + flow * shift) * weight
            margin = (stretch * (carried + income) - own * shift) * weight
            if abs(margin - previous) <= 1e-6 * curve[SCALE] + 1e-12 * abs(margin):
                break
        rise = margin - after[0, i] - cost
        cost, slope, bow = margin - after[0, i], rise, rise - slope
        values[i], margins[i] = max(value, floor[i]), margin


@kernel
def _sweep_policy(
    terms: Array, bend: float, flow: Array, income: Array, stop_values: Array, values: Array
) -> None:
    for i in range(len(values)):
        own, carried, stretch, shift = _terms(terms, bend, values, i)
        values[i] = (carried + income[i] + flow[i] * shift) / (own + stretch * flow[i])
        if stop_values[i] >= 0:
            values[i] = stop_values[i]


def equation(decay: Array, clock: Array | float = 0.0, learning: Array | float = 0.0) -> Array:
    terms = np.empty((3, len(decay)))
    terms[DECAY], terms[CLOCK], terms[LEARNING] = decay, clock, learning
    return terms


def optimal_level(
    curve: Array,
    terms: Array,
    after: Array,
    bend: float = 0.5,
    shares: Array | None = None,
    floor: Array | None = None,
) -> tuple[Array, Array]:
    """The optimal J, kept above `floor`, and J + learning · D[J].

    The latter, less the value after a sale, is the cost of giving up a unit.
    """
    after = np.ascontiguousarray(np.atleast_2d(after))
    values, margins = np.empty(after.shape[1]), np.empty(after.shape[1])
    shares = np.ones(1) if shares is None else shares
    floor = np.zeros(len(values)) if floor is None else floor
    _sweep_optimal(curve, terms, bend, shares, after, floor, values, margins)
    return values, margins


def policy_level(
    terms: Array, bend: float, flow: Array, income: Array, stop_values: Array | None = None
) -> Array:
    """A policy's J, from Σ share · F̄ and Σ share · F̄ · (price + after).

    Where `stop_values` is not negative, the policy stops and gets it.
    """
    values = np.empty(len(flow))
    stop_values = np.full_like(values, -1) if stop_values is None else stop_values
    _sweep_policy(terms, bend, flow, income, stop_values, values)
    return values


def average(function: Callable[[Array, Array], Array], change: Array) -> Array:
    """For each row, the mean of `function(rows, fractions)` over fractions from 0 to 1.

    `change` is how far the row's integrand moves, on a log scale; it sets the number of panels.
    """
    panels = np.clip(np.ceil(4 * change), 1, 4000).astype(int)
    rows = np.repeat(np.arange(len(panels)), panels)
    offsets = np.arange(len(rows)) - (panels.cumsum() - panels)[rows]
    fractions = (offsets + (_GAUSS_NODES[:, None] + 1) / 2) / panels[rows]
    values = function(np.tile(rows, 3), fractions.ravel()).reshape(3, -1)
    return np.bincount(rows, (_GAUSS_WEIGHTS[:, None] / 2 * values).sum(0)) / panels
