"""Periods that sold out, whose demand was at least their sales."""

import dataclasses
from collections.abc import Callable

import numpy as np
from scipy import stats

from pricing_gym.calibration.curve import FittedCurve
from pricing_gym.calibration.reading.periods import Sales
from pricing_gym.core import Array

_MOST_ROUNDS = 200
#: The rounds stop once no period's demand moves by this share of its noise.
_SETTLED = 1e-3


def _moments_from(least: Array, means: Array, dispersion: float) -> tuple[Array, Array]:
    """Return the mean and the variance of a negative binomial count that is at least `least`."""
    extra = max(dispersion - 1, 1e-6)
    size = means / extra

    def tail(order: int) -> Array:
        return stats.nbinom.sf(least - 1 - order, size + order, 1 / (1 + extra))

    chance = tail(0)
    with np.errstate(all="ignore"):
        first = means * tail(1) / chance
        variance = means * (means + extra) * tail(2) / chance + first - first**2
    is_known = chance > 1e-12
    return np.where(is_known, first, least), np.where(is_known, np.maximum(variance, 0), 0)


def with_lost_demand(sales: Sales, fit_curve: Callable[[Sales], FittedCurve]) -> Sales:
    """Return the sales with each sold-out period's expected demand, by the EM algorithm."""
    sold_out = sales.sold_out
    filled = sales
    for _ in range(_MOST_ROUNDS if sold_out.any() else 0):
        curve = fit_curve(filled)
        means = np.maximum(curve.period_means(sales)[sold_out], 1e-9)
        units, variances = sales.units.copy(), np.zeros(len(sold_out))
        units[sold_out], variances[sold_out] = _moments_from(
            sales.units[sold_out], means, curve.dispersion
        )
        moved = abs(units - filled.units)[sold_out] / np.sqrt(means * max(curve.dispersion, 1))
        filled = dataclasses.replace(sales, units=units, unseen_variances=variances)
        if moved.max() < _SETTLED:
            break
    return filled
