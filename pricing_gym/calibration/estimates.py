"""What a fitted curve says, with 95% intervals, and the prior that follows from it."""

import math
from typing import Any

import numpy as np
from scipy import special

from pricing_gym.calibration.periods import Sales
from pricing_gym.calibration.regression import Cells, Curve, fit_curve
from pricing_gym.market.demand import KINDS
from pricing_gym.market.priors import SHAPES

_LEAST_ELASTICITY = 1.1
#: Below this many standard errors, the scale's interval spans more than a factor of four.
_WELL_IDENTIFIED = 3.3


def fit_families(sales: Sales, kind: str) -> tuple[Curve, list[dict[str, Any]]]:
    """The chosen family's fit, and all compared. Refuses data that show no price effect."""
    cells = Cells(sales)
    selling = cells.group_units > 0
    if not selling.any():
        raise ValueError("nothing was sold in these rows")
    if not (np.bincount(cells.groups)[selling] > 1).any():
        price = f", {cells.lowest_price:g}," if len(cells.ratios) == 1 else " in each group"
        raise ValueError(
            f"only one price{price} was ever charged, so the effect of price is unknown"
        )
    if cells.freedom < 1:
        raise ValueError(
            f"{len(sales.units)} periods are too few to fit a curve and its uncertainty"
        )
    if (np.bincount(cells.groups, cells.units > 0) < 2).all():
        raise ValueError(
            "only one price ever made a sale, so the effect of price cannot be measured"
        )
    curves = {each: fit_curve(cells, each) for each in KINDS}
    chosen = curves[kind]
    if chosen is None:
        raise ValueError(f"no {kind} curve fits these sales; try another with --demand")
    if chosen.effect <= 1e-9:
        errors = abs(chosen.effect) / max(chosen.effect_error, 1e-300)
        trend = (
            f"rises with price here (by {errors:.3g} standard errors)"
            if chosen.effect < -1e-9
            else "does not fall with price here"
        )
        raise ValueError(
            f"demand {trend}, so no demand curve fits. Prices may have followed demand, or a "
            "season or trend may move both; try other dates with --since and --until"
        )
    if kind == "isoelastic" and chosen.effect < _LEAST_ELASTICITY:
        raise ValueError(
            f"the fitted elasticity is {chosen.effect:.3g}, and below {_LEAST_ELASTICITY} a higher "
            "price always pays; try another family with --demand"
        )
    fitted = [curve for curve in curves.values() if curve and curve.effect > 0]
    best = min(fitted, key=lambda curve: curve.deviance)
    comparison = [
        {
            "kind": curve.kind,
            "deviance": curve.deviance,
            "behind_best": (curve.deviance - best.deviance) / max(best.dispersion, 1e-9),
        }
        for curve in sorted(fitted, key=lambda curve: curve.deviance)
    ]
    return chosen, comparison


def estimate(curve: Curve, group: int | None) -> dict[str, Any]:
    """The curve and the prior for a known group or, with None, for a new one."""
    quantile, lowest = float(special.stdtrit(curve.cells.freedom, 0.975)), curve.cells.lowest_price
    effect, error = curve.effect, curve.effect_error
    low, high = effect - quantile * error, effect + quantile * error
    if curve.kind == "isoelastic":
        found = {
            "scale": lowest,
            "elasticity": effect,
            "elasticity_std_error": error,
            "elasticity_interval": [low, high],
        }
    else:
        found = {
            "scale": lowest / effect,
            "scale_std_error": lowest * error / effect**2,
            "scale_interval": [lowest / high, lowest / low if low > 0 else None],
        }
    own, shared = curve.log_rate_variances
    if group is None:
        rate, count = float(curve.rates.mean()), len(curve.rates)
        noise = float(np.mean(own * curve.rates**2)) / rate**2
        spread = float(curve.rates.var(ddof=1)) / rate**2
        log_variance = max(spread, noise) / count + float(np.average(shared, weights=curve.rates))
        # A new group differs by the true spread from the others' mean, itself uncertain.
        prior_variance = max(spread - noise, 0) + log_variance
        quantile = float(special.stdtrit(count - 1, 0.975))
    else:
        rate = float(curve.rates[group])
        if not rate:
            raise ValueError("that group sold nothing, so its arrival rate cannot be measured")
        log_variance = prior_variance = float(own[group] + shared[group])
    factor = math.exp(min(quantile * math.sqrt(log_variance), 300))
    shape = float(np.clip(1 / max(prior_variance, 1e-300), *SHAPES))
    return found | {
        "arrival_rate": rate,
        "arrival_rate_std_error": rate * math.sqrt(log_variance),
        "arrival_rate_interval": [rate / factor, rate * factor],
        "dispersion": curve.dispersion,
        "prior": {"kind": "gamma", "shape": shape, "rate": shape / rate},
    }


def doubts(curve: Curve, sales: Sales, comparison: list[dict[str, Any]]) -> list[str]:
    found = []
    if curve.effect < _WELL_IDENTIFIED * curve.effect_error:
        found.append(
            f"the price effect is barely identified, at {curve.effect / curve.effect_error:.2g} "
            "standard errors from none; do not trust prices that rest on it"
        )
    expected = curve.paces[curve.cells.of_period] * sales.days
    residuals = (sales.units - expected) / np.sqrt(np.maximum(expected, 1e-100))
    correlation = (residuals[1:] @ residuals[:-1]) / max(residuals @ residuals, 1e-6)
    if correlation > max(0.15, 3 / math.sqrt(len(residuals))):
        found.append(
            f"successive periods' errors are correlated ({correlation:.2f}), so the intervals are "
            "too narrow"
        )
    if next(each["behind_best"] for each in comparison if each["kind"] == curve.kind) > 10:
        found.append(f"{comparison[0]['kind']} demand fits clearly better; see --demand")
    return found
