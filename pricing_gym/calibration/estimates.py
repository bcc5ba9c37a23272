"""What a fitted curve says, with 95% intervals, and the prior that follows from it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from pricing_gym.calibration import KINDS
from pricing_gym.calibration.censoring import with_lost_demand
from pricing_gym.calibration.curve import Cells, FittedCurve
from pricing_gym.calibration.learning import Noise
from pricing_gym.calibration.noise import fit_drift
from pricing_gym.calibration.reading.periods import Sales
from pricing_gym.calibration.regression import (
    Regression,
    regress,
    residuals_of,
    search,
    search_like,
    variance_factor,
)
from pricing_gym.calibration.terms import SLOW_TERMS, terms_for
from pricing_gym.market.priors import SHAPES

_LEAST_ELASTICITY = 1.1
_Z = float(special.ndtri(0.975))
#: A spread between two or three groups would otherwise give a prior that says nothing.
_MOST_WIDENING = 4
_ENOUGH_PERIODS = 20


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


def _search_families(
    sales: Sales, seasons: Sequence[str], kinds: Sequence[str]
) -> list[FittedCurve]:
    """Return a fitted curve for each family that can be fitted. Raises if the first cannot."""
    cells = Cells(sales, terms_for(sales, seasons))
    _refuse_too_little(sales, cells)
    flat = FittedCurve(cells, "exponential", 0.0, np.zeros(len(cells.names)))
    if cells.names and math.isnan(flat.unit_variance):
        raise ValueError(
            "the price follows from the controls and seasons alone, so its effect cannot be told "
            "from theirs; leave one out"
        )
    exponential = search(flat)
    if exponential is None:
        raise ValueError("no demand curve fits these sales")
    if sales.sold_out.any() and len(kinds) == 1 and exponential.effect <= 0:
        return [exponential]  # It may yet fall, once the lost demand is counted.
    _refuse_rising(exponential)
    first, *others = (search_like(exponential, each) for each in kinds)
    if first is None:
        raise ValueError(f"no {kinds[0]} curve fits these sales; try another with --demand")
    return [first, *filter(None, others)]


def fit_families(
    sales: Sales, kind: str, seasons: Sequence[str] = ()
) -> tuple[Regression, list[dict[str, Any]]]:
    """Return the chosen family's regression, and a record of how well each family fits.

    Raises `ValueError` if the data show no effect of the price.
    """
    sales = with_lost_demand(sales, lambda each: _search_families(each, seasons, [kind])[0])
    kinds = [kind, *(each for each in KINDS if each != kind)]
    curves = {curve.kind: curve for curve in _search_families(sales, seasons, kinds)}
    near = curves[kind]
    regression = regress(near, sales)
    chosen = curves[kind] = regression.curve
    if kind == "isoelastic" and chosen.effect < _LEAST_ELASTICITY:
        raise ValueError(
            f"the fitted elasticity is {chosen.effect:.3g}, and below {_LEAST_ELASTICITY} a higher "
            "price always pays; try another family with --demand"
        )
    fitted = [curve for curve in curves.values() if curve.effect > 0]
    best = min(fitted, key=lambda curve: curve.deviance)
    noise = best.dispersion * regression.inflation
    comparison = [
        {
            "kind": curve.kind,
            "deviance": curve.deviance,
            "behind_best": (curve.deviance - best.deviance) / max(noise, 1e-9),
            "has_best_price": curve.kind != "isoelastic" or curve.effect >= _LEAST_ELASTICITY,
        }
        for curve in sorted(fitted, key=lambda curve: curve.deviance)
    ]
    return regression, comparison


def _refuse_rising(curve: FittedCurve) -> None:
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


def _noise(regression: Regression, group: int | None) -> Noise:
    """Return how the sales varied, with months and a trend as part of the drift.

    The scenario is for an average period, and the coming season need not be one. A drift counts
    even where it is not evident, as far as the history cannot rule it out.
    """
    curve = regression.curve
    cells = curve.cells
    sales = regression.sales
    is_slow = np.isin(cells.names, SLOW_TERMS)
    slow = np.exp(cells.terms[:, is_slow] @ curve.coefficients[is_slow])[cells.of_period]
    means = curve.period_means(sales) / slow
    means *= sales.units.sum() / means.sum()
    residuals = residuals_of(sales, means)
    drift = fit_drift(residuals, sales.groups) if is_slow.any() else regression.drift
    white, drifting, correlation = drift.summary() if drift else (1.0, 0.0, 0.0)
    own = sales.groups == group
    # Larger groups are often noisier, so a known one is judged by its own periods, if it can be.
    chosen = (own if own.sum() >= _ENOUGH_PERIODS else True) & (means > 1e-7)
    variance = curve.dispersion
    if is_slow.any() or not chosen.all():
        variance = float(
            np.mean((residuals**2 + sales.unseen_variances / means.clip(1e-7))[chosen])
        )
    return Noise(
        dispersion=max(variance * white, 1),
        drift_variance=variance * drifting / float(means[chosen].mean()),
        drift_correlation=correlation,
        period_days=float(sales.days.mean()),
    )


def estimate(regression: Regression, group: int | None, days: float = 90) -> dict[str, Any]:
    """Return the curve, and a forecast of the next `days` for a known group or a new one."""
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
    own = (
        np.ones(len(regression.sales.units)) if group is None else regression.sales.groups == group
    )
    factor, level_quantile = variance_factor(curve, regression.sales, 1.0 * own, regression.drift)
    noise = _noise(regression, group)
    dispersion = curve.dispersion
    if group is not None and len(curve.rates) > 1:
        dispersion = max(dispersion, noise.dispersion)
    group_variance = dispersion * factor / np.maximum(curve.cells.group_units, 1)
    shared = (regression.rate_shifts / quantile) ** 2 + regression.term_variances
    if group is None:
        rate = float(curve.rates.mean())
        count = len(curve.rates)
        sampling = float(np.mean(group_variance * curve.rates**2)) / rate**2
        spread = float(curve.rates.var(ddof=1)) / rate**2
        level_variance = max(spread, sampling) / count
        variances = level_variance + np.average(shared, 1, weights=curve.rates)
        quantile = float(special.stdtrit(count - 1, 0.975))
        # A new group differs by the true spread from the others' mean, and both are uncertain.
        widening = min((quantile / _Z) ** 2, _MOST_WIDENING)
        lasting = (max(spread - sampling, 0) + level_variance) * widening
    else:
        rate = float(curve.rates[group])
        if not rate:
            raise ValueError("that group sold nothing, so its arrival rate cannot be measured")
        variances = group_variance[group] * (level_quantile / quantile) ** 2 + shared[:, group]
        # The history's mean errs by its noise, and by a drift that the season shares in part.
        past = float(regression.sales.days[regression.sales.groups == group].sum())
        drifted = noise.variance_over(past) - 2 * noise.covariance(past, days)
        lasting = noise.dispersion / curve.cells.group_units[group] + max(drifted, 0)
    down, up = np.exp(np.minimum(quantile * np.sqrt(variances), 300)).tolist()
    log_variance = float(variances.mean())
    # The scenario takes the curve as known, so its prior is on demand at the prices in use. The
    # rate's own error is mostly the curve's, carried down to a price of zero.
    shape = float(np.clip(1 / max(lasting + noise.variance_over(days), 1e-300), *SHAPES))
    return found | {
        "arrival_rate": rate,
        "arrival_rate_std_error": rate * math.sqrt(log_variance),
        "arrival_rate_interval": [rate / down, rate * up],
        "dispersion": curve.dispersion,
        "noise": noise.model_dump(),
        "forecast_days": days,
        "prior": {"kind": "gamma", "shape": shape, "rate": shape / rate},
    }


def term_factors(curve: FittedCurve) -> dict[str, float]:
    """Return what one more unit of each term multiplies demand by."""
    factors = np.exp(np.minimum(curve.coefficients / curve.cells.spreads, 700))
    return dict(zip(curve.cells.names, factors.tolist(), strict=True))
