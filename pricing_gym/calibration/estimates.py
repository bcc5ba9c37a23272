"""What a fitted curve says, with 95% intervals, and the prior that follows from it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from pricing_gym.calibration import KINDS
from pricing_gym.calibration.curve import Cells, Curve
from pricing_gym.calibration.reading.periods import Sales
from pricing_gym.calibration.regression import Regression, regress, search, search_like
from pricing_gym.calibration.terms import terms_for
from pricing_gym.market.priors import SHAPES

_LEAST_ELASTICITY = 1.1


def _refuse_too_little(sales: Sales, cells: Cells) -> None:
    if not cells.group_units.any():
        raise ValueError("nothing was sold in these rows")
    if sales.account["layout"] == "log" and len(sales.units) == len(cells.group_units):
        span = dict.fromkeys(sales.account[key] for key in ("first_date", "last_date"))
        raise ValueError(
            f"all sales fall on a single day or period ({' to '.join(span)}), and a log is "
            "totalled by day: the effect of price needs days at different prices"
        )

    def varies(chosen: Any) -> bool:
        groups = cells.groups[chosen]
        ratios = cells.ratios[chosen]
        return bool(((np.diff(groups) == 0) & (np.diff(ratios) != 0)).any())

    if not varies(cells.group_units[cells.groups] > 0):
        price = f", {cells.lowest_price:g}," if cells.ratios.max() == 1 else " in each group"
        raise ValueError(
            f"only one price{price} was ever charged, so the effect of price is unknown"
        )
    if len(sales.units) - len(cells.group_units) - len(cells.names) < 2:
        raise ValueError(
            f"{len(sales.units)} periods are too few to fit a curve and its uncertainty"
        )
    if not varies(cells.units > 0):
        raise ValueError(
            "only one price ever made a sale, so the effect of price cannot be measured"
        )


def fit_families(
    sales: Sales, kind: str, seasons: Sequence[str] = ()
) -> tuple[Regression, list[dict[str, Any]]]:
    """The chosen family's fit, and all compared. Refuses data that show no price effect."""
    cells = Cells(sales, terms_for(sales, seasons))
    _refuse_too_little(sales, cells)
    flat = Curve(cells, "exponential", 0.0, np.zeros(len(cells.names)))
    if cells.names and math.isnan(flat.unit_variance):
        raise ValueError(
            "the price follows from the controls and seasons alone, so its effect cannot be told "
            "from theirs; leave one out"
        )
    exponential = search(flat)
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
        "season or trend may move both; try --season or --control, or other dates with --since "
        "and --until"
    )


def estimate(regression: Regression, group: int | None) -> dict[str, Any]:
    """The curve and the prior for a known group or, with None, for a new one."""
    curve = regression.curve
    quantile = regression.quantile
    effect = curve.effect
    low = regression.low
    high = regression.high
    lowest = curve.cells.lowest_price
    error = (high - low) / (2 * quantile)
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
    group_variance = curve.dispersion / np.maximum(curve.cells.group_units, 1)
    shared = (regression.rate_shifts / quantile) ** 2 + regression.term_variances
    if group is None:
        rate = float(curve.rates.mean())
        count = len(curve.rates)
        noise = float(np.mean(group_variance * curve.rates**2)) / rate**2
        spread = float(curve.rates.var(ddof=1)) / rate**2
        variances = max(spread, noise) / count + np.average(shared, 1, weights=curve.rates)
        # A new group differs by the true spread from the others' mean, itself uncertain.
        true_spread = max(spread - noise, 0)
        quantile = float(special.stdtrit(count - 1, 0.975))
    else:
        rate = float(curve.rates[group])
        true_spread = 0.0
        if not rate:
            raise ValueError("that group sold nothing, so its arrival rate cannot be measured")
        variances = group_variance[group] + shared[:, group]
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


def term_factors(curve: Curve) -> dict[str, float]:
    """What one more unit of each term multiplies demand by."""
    factors = np.exp(np.minimum(curve.coefficients / curve.cells.spreads, 700))
    return dict(zip(curve.cells.names, factors.tolist(), strict=True))
