"""The belief about a market that is one of two and may switch: the chance q of the second."""

import math
from typing import Any, NamedTuple

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.jit import inlined, kernel
from pricing_gym.market.demand import Curve, purchase_chance
from pricing_gym.market.elementary import exp, expm1

#: No belief is surer than this, so that what it rules out can still be learnt.
DOUBT = 1e-15


class Markets(NamedTuple):
    first_curve: Curve
    second_curve: Curve
    # Each one's arrival rate, and the rate at which it gives way to the other.
    arrivals: tuple[float, float]
    switching: tuple[float, float]
    #: The chance of starting in the second.
    prior: float


@inlined
def sale_rates(markets: Markets, price: float) -> tuple[float, float]:
    first = markets.arrivals[0] * purchase_chance(markets.first_curve, price)
    return first, markets.arrivals[1] * purchase_chance(markets.second_curve, price)


@inlined
def _normalised(first: float, second: float) -> float:
    return min(max(second / (first + second), DOUBT), 1 - DOUBT)


@inlined
def after_sale(belief: float, first: float, second: float) -> float:
    """Return the belief after a sale. One that neither market can make leaves it unchanged."""
    return _normalised((1 - belief) * (first + 1e-200), belief * (second + 1e-200))


@inlined
def drift(switching: tuple[float, float], belief: Any, first: Any, second: Any) -> Any:
    """Return dq/dt, the belief's speed between sales. Python may pass arrays."""
    return (1 - belief) * (switching[0] - belief * (second - first)) - switching[1] * belief


@inlined
def after_waiting(
    switching: tuple[float, float], belief: float, first: float, second: float, time: float
) -> float:
    """Return the belief after a time without a sale, by the exponential of a 2 × 2 matrix."""
    half_gap = (first + switching[0] - second - switching[1]) / 2
    product = switching[0] * switching[1]
    root = math.sqrt(half_gap * half_gap + product) + 1e-100
    # The root plus and less the gap, the smaller without cancellation.
    large = root + abs(half_gap)
    small = product / large if product > 0 else large * (half_gap == 0)
    plus, less = (large, small) if half_gap > 0 else (small, large)
    gone = -expm1(-2 * root * time)
    stays = exp(-2 * root * time) + 1e-100
    return _normalised(
        (1 - belief) * (less + plus * stays) + belief * switching[1] * gone,
        belief * (plus + less * stays) + (1 - belief) * switching[0] * gone,
    )


@kernel
def _fill(switching: tuple[float, float], given: Array, results: Array) -> None:
    for i in range(given.shape[1]):
        first = given[1, i]
        second = given[2, i]
        results[0, i] = after_waiting(switching, given[0, i], first, second, given[3, i])
        results[1, i] = after_sale(results[0, i], first, second)


def beliefs_later(markets: Markets, belief: Array, rates: Array, time: Array | float) -> Array:
    """Return the posterior after `time` passes with no sale, and the posterior if a sale follows at
    that moment.

    The result and `rates` are shaped (2, lanes).
    """
    given = np.array(np.broadcast_arrays(belief, *rates, time), dtype=float)
    results = np.empty((2, given[0].size))
    _fill(markets.switching, given.reshape(4, -1), results)
    return results.reshape(2, *given.shape[1:])
