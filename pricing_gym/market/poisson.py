"""Exact Poisson counts at constant cost: by inversion, or by Hörmann's (1993) method PTRS.

The lanes that need each method are listed side by side, so that its loops compile to SIMD.
"""

import math

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.jit import inlined
from pricing_gym.market.elementary import exp, log
from pricing_gym.market.streams import BLOCK, SALES, uniform

#: PTRS holds from this mean on.
_LEAST_PTRS_MEAN = 10.0
_REJECTED = -1.0
#: The rows of scratch space that `fill_poisson` needs.
POISSON_ROWS = 5
_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


@inlined
def _log_factorial(count: float) -> float:
    """Return log(count!) by Stirling's series at count + 7, which is exact to 2e-11."""
    z = count + 7
    inverse = 1 / z
    square = inverse * inverse
    series = inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680))))
    skipped = (z - 1) * (z - 2) * (z - 3) * (z - 4) * (z - 5) * (z - 6)
    return (z - 0.5) * log(z) - z + _LOG_ROOT_TWO_PI + series - log(skipped)


@inlined
def _ptrs_trial(mean: float, centred: float, height: float) -> float:
    """Return the count that PTRS makes of two uniform draws, or `_REJECTED`."""
    width = 0.931 + 2.53 * math.sqrt(mean)
    tail = -0.059 + 0.02483 * width
    edge = 0.5 - abs(centred)
    count = np.floor((2 * tail / edge + width) * centred + mean + 0.43)
    is_inside = (edge >= 0.07) & (height <= 0.9277 - 3.6224 / (width - 2))
    is_outside = (count < 0) | ((edge < 0.013) & (height > edge))
    hat = (1.1239 + 1.1328 / (width - 3.4)) / (tail / (edge * edge) + width)
    log_chance = count * log(mean) - mean - _log_factorial(max(count, 0.0))
    is_below = log(height * hat) <= log_chance
    return count if is_inside | (is_below & (not is_outside)) else _REJECTED


@inlined
def _list_lanes(means: Array, wants_large: bool, listed: Array) -> int:
    """List the lanes whose means are large enough for PTRS, or the others. Returns their number."""
    length = 0
    for lane in range(len(means)):
        listed[length] = lane  # Writing in any case leaves no branch to mispredict.
        length += (means[lane] >= _LEAST_PTRS_MEAN) == wants_large
    return length


@inlined
def _draw_by_inversion(
    keys: Array, periods: Array, means: Array, counts: Array, scratch: Array
) -> None:
    listed = scratch[0]
    own_means = scratch[1]
    found = scratch[2]
    left = scratch[3]
    masses = scratch[4]
    places = range(_list_lanes(means, False, listed))
    for i in places:
        lane = int(listed[i])
        own_means[i] = means[lane]
        left[i] = uniform(keys[lane], SALES, int(periods[lane]) * BLOCK)
    for i in places:
        masses[i] = exp(-own_means[i])
        found[i] = 0.0
    count = 0
    going_on = 1
    while going_on:
        count += 1
        inverse = 1 / count
        going_on = 0
        for i in places:
            goes_on = (left[i] > masses[i]) & (masses[i] > 0)
            going_on += goes_on
            found[i] += goes_on
            left[i] -= masses[i]
            masses[i] *= own_means[i] * inverse * goes_on
    for i in places:
        counts[int(listed[i])] = found[i]


@inlined
def _draw_by_ptrs(keys: Array, periods: Array, means: Array, counts: Array, scratch: Array) -> None:
    listed = scratch[0]
    own_means = scratch[1]
    found = scratch[2]
    centred = scratch[3]
    heights = scratch[4]
    waiting = _list_lanes(means, True, listed)
    used = 0
    while waiting:
        places = range(waiting)
        for i in places:
            lane = int(listed[i])
            counter = int(periods[lane]) * BLOCK + used
            own_means[i] = means[lane]
            centred[i] = uniform(keys[lane], SALES, counter) - 0.5
            heights[i] = uniform(keys[lane], SALES, counter + 1)
        for i in places:
            found[i] = _ptrs_trial(own_means[i], centred[i], heights[i])
        used += 2
        waiting = 0
        for i in places:
            counts[int(listed[i])] = found[i]
            listed[waiting] = listed[i]
            waiting += found[i] == _REJECTED


@inlined
def fill_poisson(keys: Array, periods: Array, means: Array, counts: Array, scratch: Array) -> None:
    """Fill in each lane's demand in a period of its episode, given its mean."""
    _draw_by_inversion(keys, periods, means, counts, scratch)
    _draw_by_ptrs(keys, periods, means, counts, scratch)
