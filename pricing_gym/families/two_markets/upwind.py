"""One stock level on a grid of beliefs q, given the values after a sale:

    V = max over price of  sale rate · (price + after(q⁺) − V) + drift · V′

The drift has either sign, so V′ is taken upwind. For given prices that is a tridiagonal system, and
policy iteration alternates it with a search for better ones. The error is of first order.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from pricing_gym.core import Array
from pricing_gym.core.jit import inlined, kernel
from pricing_gym.market.switching import Markets, drift, sale_rates

#: Beliefs lie evenly in asinh(log odds), up to these log odds. The two ends are 0 and 1 instead.
_LAST_LOG_ODDS = 20.0
_SPAN = math.asinh(_LAST_LOG_ODDS)
_GOLDEN = (3 - math.sqrt(5)) / 2
_REFINEMENTS = 10


def belief_grid(intervals: int) -> Array:
    beliefs = special.expit(np.sinh(np.linspace(-_SPAN, _SPAN, intervals + 1)))
    beliefs[0] = 0
    beliefs[-1] = 1
    return beliefs


@inlined
def _locate(beliefs: Array, first: float, second: float) -> tuple[int, float]:
    """Return the grid's interval that holds the belief with these two weights, and how far along it
    the belief lies.
    """
    first = first + 1e-200
    second = second + 1e-200
    last = len(beliefs) - 2
    place = (math.asinh(math.log(second / first)) / _SPAN + 1) / 2 * (last + 1)
    left = min(max(int(place), 0), last)
    return left, (second / (first + second) - beliefs[left]) / (beliefs[left + 1] - beliefs[left])


@kernel
def fill_places(beliefs: Array, first: Array, second: Array, lefts: Array, shares: Array) -> None:
    for i in range(len(first)):
        lefts[i], shares[i] = _locate(beliefs, first[i], second[i])


def locate(beliefs: Array, first: Array, second: Array) -> tuple[Array, Array]:
    lefts = np.empty(first.shape, dtype=np.int32)
    shares = np.empty(first.shape)
    fill_places(beliefs, first.ravel(), second.ravel(), lefts.reshape(-1), shares.reshape(-1))
    return lefts, shares


class Trials(NamedTuple):
    """Rising prices to try at every belief, and what follows from each at any stock."""

    prices: Array
    # A row for each market.
    rates: Array
    # By belief and price: where a sale leads.
    lefts: Array
    shares: Array


@inlined
def _gain(
    markets: Markets,
    belief: float,
    slopes: tuple[float, float],
    first: float,
    second: float,
    margin: float,
) -> float:
    moves = drift(markets.switching, belief, first, second)
    return (first + belief * (second - first)) * margin + moves * (
        slopes[1] if moves > 0 else slopes[0]
    )


@inlined
def _after(beliefs: Array, after: Array, belief: float, first: float, second: float) -> float:
    left, share = _locate(beliefs, (1 - belief) * first, belief * second)
    return after[left] + share * (after[left + 1] - after[left])


@kernel
def improve(
    markets: Markets, trials: Trials, beliefs: Array, after: Array, values: Array, prices: Array
) -> None:
    """Replace the price at each belief by a better one for these values.

    There may be several peaks, so all the `trials` are compared before one is refined.
    """
    last = len(beliefs) - 1
    for i, belief in enumerate(beliefs):
        below = max(i - 1, 0)
        above = min(i + 1, last)
        here = values[i]
        slopes = (
            (here - values[below]) / max(belief - beliefs[below], 1e-100),
            (values[above] - here) / max(beliefs[above] - belief, 1e-100),
        )
        best = -math.inf
        place = 0
        for j, price in enumerate(trials.prices):
            left = trials.lefts[i, j]
            margin = (
                price + after[left] + trials.shares[i, j] * (after[left + 1] - after[left]) - here
            )
            gain = _gain(markets, belief, slopes, trials.rates[0, j], trials.rates[1, j], margin)
            if gain > best:
                best = gain
                place = j
        low = trials.prices[max(place - 1, 0)]
        middle = trials.prices[place]
        high = trials.prices[min(place + 1, len(trials.prices) - 1)]
        for _ in range(_REFINEMENTS):  # Golden-section search.
            upwards = high - middle > middle - low
            probe = middle + _GOLDEN * ((high if upwards else low) - middle)
            first, second = sale_rates(markets, probe)
            margin = probe + _after(beliefs, after, belief, first, second) - here
            gain = _gain(markets, belief, slopes, first, second, margin)
            if gain > best:
                low, high = (middle, high) if upwards else (low, middle)
                middle = probe
                best = gain
            else:
                low, high = (low, probe) if upwards else (probe, high)
        # The search may miss a narrow peak that it found before, and the iteration would cycle.
        first, second = sale_rates(markets, prices[i])
        margin = prices[i] + _after(beliefs, after, belief, first, second) - here
        if best > _gain(markets, belief, slopes, first, second, margin):
            prices[i] = middle


@kernel
def fill_values(
    markets: Markets, beliefs: Array, after: Array, prices: Array, ratios: Array, values: Array
) -> None:
    """Fill in the values of these prices, by Thomas's algorithm. `ratios` is its scratch space."""
    last = len(beliefs) - 1
    # Of the row before: one less its ratio, kept apart because that ratio may be nearly 1.
    rest = 1.0
    carried = 0.0
    for i, belief in enumerate(beliefs):
        first, second = sale_rates(markets, prices[i])
        rate = first + belief * (second - first)
        moves = drift(markets.switching, belief, first, second)
        up = moves / (beliefs[i + 1] - belief) if moves > 0 and i < last else 0.0
        down = moves / (beliefs[i - 1] - belief) if moves < 0 and i > 0 else 0.0
        income = rate * (prices[i] + _after(beliefs, after, belief, first, second))
        leak = 1 + rate + down * rest
        ratios[i] = up / (leak + up)
        rest = leak / (leak + up)
        values[i] = carried = (income + down * carried) / (leak + up)
    for i in range(last - 1, -1, -1):
        values[i] += ratios[i] * values[i + 1]
