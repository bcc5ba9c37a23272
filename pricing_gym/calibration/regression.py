"""Quasi-Poisson regression of units on price.

All groups share one price parameter, and their rates are profiled out, so that any number of them
costs the same. A search on that parameter brings each family close enough to compare them. The
chosen one is then fitted as a Poisson GLM on the derivative of log F̄ and the other terms, centred
within groups, which leaves their covariance as in the full model.
"""

import math
import warnings
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special
from statsmodels.genmod.families import Poisson
from statsmodels.genmod.generalized_linear_model import GLM

from pricing_gym.calibration import noise
from pricing_gym.calibration.curve import POWERS, FittedCurve
from pricing_gym.calibration.reading.periods import Sales
from pricing_gym.core import Array

_MOST_KINKS = 50
_MOST_STEPS = 200
_LARGEST_EFFECT = 1e4


@dataclass
class Regression:
    curve: FittedCurve
    #: The ends of the effect's 95% interval, and the standard errors that it reaches each way.
    low: float
    high: float
    quantile: float
    #: How far each group's log rate moves as the effect goes to `low`, and to `high`.
    rate_shifts: Array
    #: What the terms' coefficients add to the variance of each group's log rate.
    term_variances: Array
    #: The periods that were fitted, and the factor by which correlated errors and sold-out periods
    #: multiply the effect's variance.
    sales: Sales
    inflation: float
    drift: noise.Drift | None


def search(curve: FittedCurve, tolerance: float = 1e-3) -> FittedCurve | None:
    """Search from this curve to one within `tolerance` standard errors of the best.

    Returns None if there is none.
    """
    for _ in range(_MOST_STEPS):
        step = curve.step
        if not (math.isfinite(step) and abs(curve.effect) < _LARGEST_EFFECT):
            return None
        while abs(step) > tolerance * math.sqrt(curve.unit_variance):
            better = curve.moved_to(curve.effect + step)
            if better.deviance < curve.deviance:
                break
            step /= 2
        else:
            return curve
        curve = better
    return None


def search_like(exponential: FittedCurve, kind: str) -> FittedCurve | None:
    """Start from the effect that is as steep as this falling curve at the mean price paid."""

    def at(effect: float) -> FittedCurve:
        return FittedCurve(cells, kind, effect, exponential.coefficients)

    cells = exponential.cells
    slope = exponential.effect
    ratio = float(np.average(cells.ratios, weights=cells.units))
    if kind == "exponential":
        return exponential
    if kind == "isoelastic":
        return search(at(slope * ratio))
    if kind == "logit":  # effect · expit(effect · ratio) = slope
        return search(
            at(slope + special.lambertw(slope * ratio * np.exp(-slope * ratio)).real / ratio)
        )
    found = search(at(min(slope / (POWERS[kind] + slope * ratio), 0.95 / cells.last_sale)))
    # Where the curve ends at a price that never sold, the likelihood has a kink, and may peak.
    for unsold in np.unique(cells.ratios[cells.ratios > cells.last_sale])[:_MOST_KINKS]:
        at_kink = at((1 + 1e-12) / float(unsold))
        if at_kink.deviance < (found.deviance if found else math.inf):
            found = search(at_kink) or at_kink
    return found


def residuals_of(sales: Sales, means: Array) -> Array:
    """Return Pearson's residuals."""
    return (sales.units - means) / np.sqrt(np.maximum(means, 1e-7))


def variance_factor(
    curve: FittedCurve, sales: Sales, weights: Array, drift: noise.Drift | None
) -> tuple[float, float]:
    """Return the factor on the quasi-Poisson variance of Σ weight × units, and a 95% quantile."""
    means = curve.period_means(sales)
    loadings = weights * np.sqrt(means) * (means > 1e-7)  # The others say nothing of the noise.
    residuals = residuals_of(sales, means)
    factor, freedom = noise.inflation(residuals, loadings, sales.groups, sales.starts, drift)
    # Louis's formula: sold-out periods lack the information of their unseen variance.
    unseen = (weights**2 * sales.unseen_variances).sum()
    lost = unseen / max(max(curve.dispersion, 1) * (loadings**2).sum(), 1e-300)
    quantile = special.stdtrit(max(min(curve.freedom, freedom), 1), 0.975)
    return factor / max(1 - lost, 0.01), float(quantile)


def regress(near: FittedCurve, sales: Sales) -> Regression:
    """Return the estimate and its uncertainty, from a curve that a search has found."""
    cells = near.cells
    live = near.expected > 1e-100
    design = np.column_stack([near.centred[live], np.ones(live.sum())])
    with warnings.catch_warnings(action="ignore"):  # Two prices are always fitted exactly.
        model = GLM(
            cells.units[live], design, Poisson(), np.log(near.expected[live]), hasconst=True
        )
        fitted = model.fit(start_params=np.zeros(design.shape[1]), maxiter=1)
    curve = near.moved_to(near.effect + float(fitted.params[0]))
    if not curve.deviance <= near.deviance + 1e-3:  # The step has left a peak at a kink.
        curve = near
    covariance = fitted.cov_params()[:-1, :-1]
    drift = noise.fit_drift(residuals_of(sales, curve.period_means(sales)), sales.groups)
    influence = (curve.centred @ covariance[0] * (curve.expected > 1e-100))[cells.of_period]
    inflation, quantile = variance_factor(curve, sales, influence, drift)
    dispersion = curve.dispersion * inflation
    reach = quantile * math.sqrt(dispersion * covariance[0, 0])
    # A log rate falls by these as each parameter rises. It is an average period's.
    gradients = curve.means - [0, *np.average(cells.terms, 0, cells.days * curve.factors)]
    along = gradients @ covariance[0] / covariance[0, 0]
    others = ((gradients @ covariance) * gradients).sum(1) - along**2 * covariance[0, 0]
    ends = (curve.effect - reach, curve.effect + reach)
    shifts = np.outer([reach, -reach], along)
    if curve.kind in POWERS:  # Near such a curve's end, the likelihood is far from a parabola.
        ends = _likelihood_interval(curve, quantile**2 * dispersion, reach)
        rates = np.maximum([curve.moved_to(end).rates for end in ends], 1e-300)
        shifts = np.log(rates / np.maximum(curve.rates, 1e-300))
    term_variances = dispersion * np.maximum(others, 0)
    return Regression(curve, *ends, quantile, shifts, term_variances, sales, inflation, drift)


def _likelihood_interval(curve: FittedCurve, allowed: float, reach: float) -> tuple[float, float]:
    """Return the two effects whose deviance is `allowed` above the best one's.

    If 0 lies between them, the lower one is `reach` below the estimate, or 0.
    """

    def excess(effect: float) -> float:
        rise = curve.moved_to(effect).deviance - curve.deviance
        return math.sqrt(min(max(rise, 0), 1e30)) - math.sqrt(allowed)

    def end_towards(limit: float) -> float:
        return optimize.brentq(excess, curve.effect, limit, xtol=1e-9 * curve.effect)

    low = end_towards(0.0) if excess(0.0) > 0 else min(curve.effect - reach, 0.0)
    return low, end_towards((1 + 1e-12) / curve.cells.last_sale)
