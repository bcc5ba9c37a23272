"""Quasi-Poisson regression of units on price.

All groups share one price parameter, and their rates are profiled out, so that any number of them
costs the same. A search on that one parameter brings each family close enough to compare them.
The chosen family is then fitted as a Poisson GLM on the derivative of log F̄, centred within groups,
which leaves the parameter's standard error as in the full model.
"""

import math
import warnings
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special
from statsmodels.genmod.families import Poisson
from statsmodels.genmod.generalized_linear_model import GLM

from pricing_gym.calibration.cells import Cells
from pricing_gym.calibration.curve import POWERS, Curve
from pricing_gym.calibration.grouping import take
from pricing_gym.core import Array

#: Beyond this many cells, the GLM sees them merged by their covariate.
_MOST_CELLS = 1024
_MOST_KINKS = 50


@dataclass
class Regression:
    curve: Curve
    #: The ends of the effect's 95% interval, and the standard errors that it reaches each way.
    low: float
    high: float
    quantile: float
    #: How far each group's log rate moves as the effect goes to `low`, and to `high`.
    rate_shifts: Array


def search(cells: Cells, kind: str, start: float = 0.0) -> Curve | None:
    """A curve near the likelihood's maximum, or None if there is none."""
    curve = Curve(cells, kind, start)
    for _ in range(200):
        step = curve.step
        if not (math.isfinite(step) and abs(curve.effect) < 1e4):
            return None
        while abs(step) > 1e-3 * math.sqrt(curve.unit_variance):
            better = Curve(cells, kind, curve.effect + step)
            if better.deviance < curve.deviance:
                break
            step /= 2
        else:
            return curve
        curve = better
    return None


def search_like(exponential: Curve, kind: str) -> Curve | None:
    """Start from the effect that is as steep as this falling curve at the mean price paid."""
    cells, slope = exponential.cells, exponential.effect
    ratio = float(np.average(cells.ratios, weights=cells.price_units))
    if kind == "exponential":
        return exponential
    if kind == "isoelastic":
        return search(cells, kind, slope * ratio)
    if kind == "logit":  # effect · expit(effect · ratio) = slope
        lambert = special.lambertw(slope * ratio * math.exp(-slope * ratio)).real
        return search(cells, kind, slope + lambert / ratio)
    last_sale = cells.last_sale
    found = search(cells, kind, min(slope / (POWERS[kind] + slope * ratio), 0.95 / last_sale))
    # Where the curve ends at a price that never sold, the likelihood has a kink, and may peak.
    for unsold in np.sort(cells.ratios[cells.ratios > last_sale])[:_MOST_KINKS]:
        at_kink = Curve(cells, kind, (1 + 1e-12) / float(unsold))
        if at_kink.deviance < (found.deviance if found else math.inf):
            found = search(cells, kind, at_kink.effect) or at_kink
    return found


def regress(near: Curve) -> Regression:
    """The estimate and its uncertainty, from a curve that a search has found."""
    step, unit_variance = _fit_glm(near)
    curve = Curve(near.cells, near.kind, near.effect + step)
    if not curve.deviance <= near.deviance + 1e-3:  # The step has left a peak at a kink.
        curve = near
    quantile = float(special.stdtrit(curve.freedom, 0.975))
    reach = quantile * math.sqrt(curve.dispersion * unit_variance)
    if curve.kind not in POWERS:
        shifts = np.outer([reach, -reach], curve.mean_slopes)
        return Regression(curve, curve.effect - reach, curve.effect + reach, quantile, shifts)
    # Near the end of such a curve the likelihood is far from a parabola, so it is followed.
    ends = _likelihood_interval(curve, quantile**2 * curve.dispersion, reach)
    shifts = np.log([curve.exposures / Curve(curve.cells, curve.kind, e).exposures for e in ends])
    return Regression(curve, *ends, quantile, shifts)


def _fit_glm(near: Curve) -> tuple[float, float]:
    """The change in the effect, and its variance were the counts Poisson."""
    cells, units, expected = near.cells, near.cells.units, near.paces * near.cells.days
    covariate = take(near.slopes, cells.price_codes)
    covariate -= np.repeat(near.mean_slopes, np.diff(cells.bounds))
    if len(units) > _MOST_CELLS:
        # The merged cells keep the score and the information almost exactly.
        bins = ((covariate - covariate.min()) * ((_MOST_CELLS - 1) / np.ptp(covariate))).astype(int)
        totals: list[Array] = [
            np.bincount(bins, w) for w in (units, expected, expected * covariate)
        ]
        units, expected, moments = totals
        covariate = moments / np.maximum(expected, 1e-300)
    live = expected > 1e-100
    design = np.column_stack([np.ones(live.sum()), covariate[live]])
    with warnings.catch_warnings(action="ignore"):  # Two prices are always fitted exactly.
        model = GLM(units[live], design, Poisson(), offset=np.log(expected[live]))
        fitted = model.fit(start_params=np.zeros(2), maxiter=1)
    return float(fitted.params[1]), float(fitted.cov_params()[1, 1])


def _likelihood_interval(curve: Curve, allowed: float, reach: float) -> tuple[float, float]:
    """The effects whose deviance is `allowed` higher. If 0 is within, the low end is by `reach`."""

    def excess(effect: float) -> float:
        rise = Curve(curve.cells, curve.kind, effect).deviance - curve.deviance
        return math.sqrt(min(max(rise, 0), 1e30)) - math.sqrt(allowed)

    def end_towards(limit: float) -> float:
        return optimize.brentq(excess, curve.effect, limit, xtol=1e-9 * curve.effect)

    low = end_towards(0.0) if excess(0.0) > 0 else min(curve.effect - reach, 0.0)
    return low, end_towards((1 + 1e-12) / curve.cells.last_sale)
