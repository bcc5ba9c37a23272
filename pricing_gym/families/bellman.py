"""The optimal value J of one stock level, given the value after a sale.

The known-rate, Bayesian and finite-horizon problems are all cases of

    decay · J + drift · D[J] = Σᵢ shareᵢ · max over price of F̄(price) · (price + afterᵢ − kept)

where i runs over the stores with stock, and kept = J + jump · D[J] is what a sale gives up: in
a Bayesian problem, the stock's value under the belief that the sale brings. For given prices this
is the equation of `numerics.sweep`, with flow = Σ share · F̄ and source = Σ share · F̄ · (price +
after).
"""

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.jit import kernel
from pricing_gym.market.demand import Curve, best_offer
from pricing_gym.numerics.sweep import Equation, linear_terms

#: Newton's method stops at a change of this share of the price scale. Its error is then the square.
_TOLERANCE = 1e-6
_MOST_ITERATIONS = 2000


@kernel
def _sweep_optimal(
    curve: Curve,
    terms: Equation,
    shares: Array,
    after: Array,
    floor: Array,
    values: Array,
    kept_values: Array,
) -> None:
    # The first store's cost of a unit, kept − after, and its first and second differences.
    cost = 0.0
    slope = 0.0
    curvature = 0.0
    next_cost = 0.0
    for i in range(len(values)):
        a, b, c, d = linear_terms(terms, values, i)
        kept = (next_cost if i > 3 else cost) + after[0, i]
        # A parabola through earlier costs is so good a guess that one iteration mostly suffices.
        # It is made a point ahead, so that the processor can work on two points at once.
        next_cost = cost + 2 * slope + 3 * curvature
        # Newton's method, which here is policy iteration: the best prices, then their value.
        for _ in range(_MOST_ITERATIONS):
            flow = 0.0
            source = 0.0
            for store in range(len(shares)):
                _, chance, profit = best_offer(curve, kept - after[store, i])
                flow += shares[store] * chance
                source += shares[store] * (profit + chance * kept)
            inverse = 1 / (a + c * flow)
            previous = kept
            value = (b + source + flow * d) * inverse
            kept = (c * (b + source) - a * d) * inverse  # c · value − d, with less cancellation.
            if abs(kept - previous) <= _TOLERANCE * curve.scale + 1e-12 * abs(kept):
                break
        rise = kept - after[0, i] - cost
        cost, slope, curvature = kept - after[0, i], rise, rise - slope
        values[i] = max(value, floor[i])
        kept_values[i] = kept


def optimal_level(
    curve: Curve,
    terms: Equation,
    after: Array,
    shares: Array | None = None,
    floor: Array | None = None,
) -> tuple[Array, Array]:
    """Return one stock level's optimal value J at each point, and the value that a sale gives up.

    `after` is the value after a sale, shaped (stores, points). Stopping pays `floor`.
    """
    after = np.ascontiguousarray(np.atleast_2d(after))
    values = np.empty(after.shape[1])
    kept = np.empty(after.shape[1])
    shares = np.ones(1) if shares is None else shares
    floor = np.zeros(len(values)) if floor is None else floor
    _sweep_optimal(curve, terms, shares, after, floor, values, kept)
    return values, kept
