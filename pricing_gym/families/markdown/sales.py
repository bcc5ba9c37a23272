"""The distribution of a period's sales, under the belief that earlier sales have left.

Demand is negative binomial under each Gamma of the belief, and Poisson under each point. Sales are
demand cut off at the stock.
"""

import math

import numpy as np
from scipy import special

from pricing_gym.core import Array
from pricing_gym.core.jit import inlined, kernel
from pricing_gym.market.counts import expected_sales
from pricing_gym.market.priors import Prior, log_weight

#: Counts and components with less chance than this are left out.
NEGLIGIBLE = 1e-13


@inlined
def _add_component(
    weight: float, shape: float, mean: float, stock: int, chances: Array
) -> tuple[int, int]:
    """Add one component's chances, outwards from its mode.

    Returns the range of counts it touched.
    """
    # The chance of d + 1 is that of d times (offset + slope · d) / (d + 1).
    slope = mean / (shape + mean) if shape > 0 else 0.0
    offset = shape * slope if shape > 0 else mean
    mode = int(min(max(mean - mean / shape if shape > 0 else mean, 0.0), stock - 1))
    log_chance = -shape * math.log1p(mean / shape) if shape > 0 else -mean
    if mode:
        rising = math.lgamma(shape + mode) - math.lgamma(shape) if shape > 0 else 0.0
        log_chance += rising + mode * math.log(slope if shape > 0 else mean) - math.lgamma(mode + 1)
    chance = peak = weight * math.exp(log_chance)
    end = mode
    total = 0.0
    while end < stock and chance > NEGLIGIBLE:
        chances[end] += chance
        total += chance
        chance *= (offset + slope * end) / (end + 1)
        end += 1
    first = mode
    chance = peak
    while first > 0 and chance > NEGLIGIBLE:
        chance *= first / (offset + slope * (first - 1))
        first -= 1
        chances[first] += chance
        total += chance
    if end == stock or peak <= NEGLIGIBLE:  # What lies beyond the stock sells out.
        chances[stock] += max(weight - total, 0.0)
    return first, end


@kernel
def add_sales_chances(
    prior: Array, sold: int, exposure: float, added: float, stock: int, chances: Array
) -> tuple[int, int]:
    """Add the chance of each number of sales, 0 to `stock`, in a period with `added` exposure.

    Returns the range of the counts below `stock` that have any.
    """
    top = -math.inf
    total = 1.0
    if len(prior) > 1:
        for row in range(len(prior)):
            top = max(top, log_weight(prior, row, sold, exposure))
        total = 0.0
        for row in range(len(prior)):
            total += math.exp(log_weight(prior, row, sold, exposure) - top)
    first = stock
    end = 0
    for row in range(len(prior)):
        weight = 1.0
        if len(prior) > 1:
            weight = math.exp(log_weight(prior, row, sold, exposure) - top) / total
        if weight > NEGLIGIBLE:
            rate = prior[row]["rate"]
            shape = prior[row]["shape"] + sold if prior[row]["shape"] > 0 else 0.0
            mean = added * (shape / (rate + exposure) if shape > 0 else rate)
            low, high = _add_component(weight, shape, mean, stock, chances)
            first = min(first, low)
            end = max(end, high)
    return first, end


@kernel
def _fill_chances(
    prior: Array, sold: Array, exposure: Array, added: Array, stock: Array, chances: Array
) -> None:
    for i in range(len(stock)):
        add_sales_chances(prior, sold[i], exposure[i], added[i], stock[i], chances[i])


def sales_chances(prior: Prior, units: int, stock: Array, exposure: Array, added: Array) -> Array:
    """Return the chances of 0, 1, 2, ... sales, with a row for each state. No stock may be 0."""
    stock = stock.astype(np.int64)
    chances = np.zeros((len(stock), stock.max(initial=0) + 1))
    exposure, added = np.array([exposure, added], dtype=float)
    _fill_chances(prior.table, units - stock, exposure, added, stock, chances)
    return chances / chances.sum(1, keepdims=True)


def expected_sold(prior: Prior, units: int, exposure: Array) -> Array:
    """Return the expected units sold by the time of each total exposure, under the prior."""
    sold = np.zeros(exposure.shape)
    for weight, shape, rate in zip(prior.weights, prior.shapes, prior.rates, strict=True):
        if prior.is_points:
            sold += weight * expected_sales(units, rate * exposure)
            continue
        odds = exposure / (rate + exposure)
        sells_out = special.betainc(units, shape, odds)
        fits = special.betaincc(units - 1, shape + 1, odds) if units > 1 else 0.0
        sold += weight * (shape / rate * exposure * fits + units * sells_out)
    return sold
