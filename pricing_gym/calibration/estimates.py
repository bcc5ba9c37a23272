"""What a fitted curve says, with 95% intervals, and the prior that follows from it."""

import math
from typing import Any

import numpy as np
from scipy import special

from pricing_gym.calibration import KINDS
from pricing_gym.calibration.cells import Cells
from pricing_gym.calibration.curve import Curve
from pricing_gym.calibration.periods import Sales
from pricing_gym.calibration.regression import Regression, regress, search, search_like
from pricing_gym.core import Array
from pricing_gym.core.jit import kernel
from pricing_gym.market.priors import SHAPES

_LEAST_ELASTICITY = 1.1
#: Below this many standard errors, the scale's interval spans more than a factor of four.
_WELL_IDENTIFIED = 3.3


def fit_families(sales: Sales, kind: str) -> tuple[Regression, list[dict[str, Any]]]:
    """The chosen family's fit, and all compared. Refuses data that show no price effect."""
    cells = Cells(sales)
    selling = cells.group_units > 0
    if not selling.any():
        raise ValueError("nothing was sold in these rows")
    if not (np.diff(cells.bounds)[selling] > 1).any():
        price = f", {cells.lowest_price:g}," if len(cells.ratios) == 1 else " in each group"
        raise ValueError(
            f"only one price{price} was ever charged, so the effect of price is unknown"
        )
    if len(sales.units) - len(cells.group_units) < 2:
        raise ValueError(
            f"{len(sales.units)} periods are too few to fit a curve and its uncertainty"
        )
    if (np.add.reduceat(cells.units > 0, cells.bounds[:-1]) < 2).all():
        raise ValueError(
            "only one price ever made a sale, so the effect of price cannot be measured"
        )
    exponential = search(cells, "exponential")
    if exponential is None:
        raise ValueError("no demand curve fits these sales")
    _refuse_rising(exponential)
    curves = {each: search_like(exponential, each) for each in KINDS}
    if (near := curves[kind]) is None:
        raise ValueError(f"no {kind} curve fits these sales; try another with --demand")
    regression = regress(near)
    chosen = curves[kind] = regression.curve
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
    return regression, comparison


def _refuse_rising(curve: Curve) -> None:
    if curve.effect > 1e-9:
        return
    errors = abs(curve.effect) / max(math.sqrt(curve.dispersion * curve.unit_variance), 1e-300)
    trend = (
        f"rises with price here (by {errors:.3g} standard errors)"
        if curve.effect < -1e-9
        else "does not fall with price here"
    )
    raise ValueError(
        f"demand {trend}, so no demand curve fits. Prices may have followed demand, or a "
        "season or trend may move both; try other dates with --since and --until"
    )


def estimate(regression: Regression, group: int | None) -> dict[str, Any]:
    """The curve and the prior for a known group or, with None, for a new one."""
    curve, quantile = regression.curve, regression.quantile
    effect, low, high = curve.effect, regression.low, regression.high
    lowest, error = curve.cells.lowest_price, (high - low) / (2 * quantile)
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
    # A log rate varies by its group's own counts, and by the effect: downwards, and upwards.
    own = curve.dispersion / np.maximum(curve.cells.group_units, 1)
    shared = (regression.rate_shifts / quantile) ** 2
    if group is None:
        rate, count = float(curve.rates.mean()), len(curve.rates)
        noise = float(np.mean(own * curve.rates**2)) / rate**2
        spread = float(curve.rates.var(ddof=1)) / rate**2
        variances = max(spread, noise) / count + np.average(shared, 1, weights=curve.rates)
        # A new group differs by the true spread from the others' mean, itself uncertain.
        true_spread = max(spread - noise, 0)
        quantile = float(special.stdtrit(count - 1, 0.975))
    else:
        rate, true_spread = float(curve.rates[group]), 0.0
        if not rate:
            raise ValueError("that group sold nothing, so its arrival rate cannot be measured")
        variances = own[group] + shared[:, group]
    down, up = np.exp(np.minimum(quantile * np.sqrt(variances), 300)).tolist()
    log_variance = float(variances.mean())
    shape = float(np.clip(1 / max(true_spread + log_variance, 1e-300), *SHAPES))
    return found | {
        "arrival_rate": rate,
        "arrival_rate_std_error": rate * math.sqrt(log_variance),
        "arrival_rate_interval": [rate / down, rate * up],
        "dispersion": curve.dispersion,
        "prior": {"kind": "gamma", "shape": shape, "rate": shape / rate},
    }


@kernel
def _serial_correlation(units: Array, days: Array, cells: Array, paces: Array) -> float:
    """Of successive periods' Pearson residuals."""
    products = squares = last = 0.0
    for period in range(len(units)):
        expected = paces[cells[period]] * days[period]
        residual = (units[period] - expected) / math.sqrt(max(expected, 1e-100))
        products, squares, last = products + residual * last, squares + residual**2, residual
    return products / max(squares, 1e-6)


def doubts(regression: Regression, sales: Sales, comparison: list[dict[str, Any]]) -> list[str]:
    curve, found = regression.curve, []
    error = (curve.effect - regression.low) / regression.quantile
    if curve.effect < _WELL_IDENTIFIED * error:
        found.append(
            f"the price effect is barely identified, at {curve.effect / error:.2g} "
            "standard errors from none; do not trust prices that rest on it"
        )
    correlation = _serial_correlation(sales.units, sales.days, curve.cells.of_period, curve.paces)
    if correlation > max(0.15, 3 / math.sqrt(len(sales.units))):
        found.append(
            f"successive periods' errors are correlated ({correlation:.2f}), so the intervals are "
            "too narrow"
        )
    if next(each["behind_best"] for each in comparison if each["kind"] == curve.kind) > 10:
        found.append(f"{comparison[0]['kind']} demand fits clearly better; see --demand")
    return found
