"""Chooses the seasons and the family that a history calls for, or refuses it."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pricing_gym.calibration import SEASONS
from pricing_gym.calibration.curve import Cells, FittedCurve
from pricing_gym.calibration.estimates import fit_families
from pricing_gym.calibration.reading.periods import Sales
from pricing_gym.calibration.regression import Regression, search
from pricing_gym.calibration.terms import obstacle, terms_for

#: A price effect must lie this many standard errors from none, where the scale's interval spans a
#: factor of four. Once correlated errors are allowed for, its interval must still leave out none.
_WELL_IDENTIFIED = 3.3
#: In scaled deviance.
_CLEARLY_BETTER = 10
#: A season is tried where it leaves this many degrees of freedom, and fitted this roughly.
_LEAST_FREEDOM = 5
_ROUGHLY = 0.3


class ChosenModel(NamedTuple):
    regression: Regression
    families: list[dict[str, Any]]
    seasons: list[str]
    #: What was chosen for the user, and why.
    choices: list[str]
    warnings: list[str]


def _shift_by(regression: Regression, seasons: list[str]) -> float:
    """Return how far the last season moves the effect, if out of its interval and beyond chance."""
    curve = regression.curve
    cells = Cells(regression.sales, terms_for(regression.sales, seasons))
    added = len(cells.names) - len(curve.coefficients)
    if not added or curve.freedom - added < _LEAST_FREEDOM:
        return 0
    start = FittedCurve(cells, curve.kind, curve.effect, np.pad(curve.coefficients, (0, added)))
    if seasons[-1] == "weekday" and math.isnan(start.unit_variance):
        raise ValueError(
            "the price follows the weekday alone, so its effect cannot be told from the weekday's. "
            "If all weekdays are equally busy, pass --season none"
        )
    if (other := search(start, _ROUGHLY)) is None:
        return 0
    shift = abs(other.effect - curve.effect)
    if other.dispersion * other.unit_variance > curve.dispersion * curve.unit_variance:
        # The season costs precision, so it must earn its place by more than chance.
        noise = (
            other.dispersion * regression.inflation * (other.unit_variance - curve.unit_variance)
        )
        if shift < 1.5 * regression.quantile * math.sqrt(max(noise, 0)) + 1e-6 * curve.effect:
            return 0
    # A season that is plainly there may have hidden its own shift, by widening the interval.
    gain = (curve.deviance - other.deviance) / max(other.dispersion * regression.inflation, 1e-9)
    is_plain = gain > 3 * added + 2 * _CLEARLY_BETTER
    reach = (regression.high - regression.low) / (4 if is_plain else 2)
    return shift if shift > reach else 0


def _better_family(regression: Regression, families: list[dict[str, Any]]) -> str | None:
    behind = {each["kind"]: each["behind_best"] for each in families if each["has_best_price"]}
    best = min(behind, key=behind.__getitem__)
    return best if behind[regression.curve.kind] - behind[best] > _CLEARLY_BETTER else None


def _standard_errors(regression: Regression) -> float:
    """Return how many standard errors the price effect lies from zero."""
    effect = regression.curve.effect
    return effect * regression.quantile / max(effect - regression.low, 1e-300)


def _is_hidden_by_trend(regression: Regression, sales: Sales, seasons: list[str]) -> bool:
    errors = _standard_errors(regression)
    if regression.inflation == 1 or errors >= _WELL_IDENTIFIED:
        return False
    try:
        detrended, _ = fit_families(sales, regression.curve.kind, [*seasons, "trend"])
    except ValueError:
        return False
    return _standard_errors(detrended) > 1.2 * errors


def select(sales: Sales, demand: str | None, named_seasons: Sequence[str]) -> ChosenModel:
    """Fit the named family and seasons, and then whichever others would change the answer."""
    seasons = [each for each in named_seasons if each != "none"]
    kind = demand or "exponential"
    choices = []
    while True:
        regression, families = fit_families(sales, kind, seasons)
        tried = [] if "none" in named_seasons else SEASONS
        left_out = (each for each in tried if each not in seasons and not obstacle(sales, each))
        shifts = {each: _shift_by(regression, [*seasons, each]) for each in left_out}
        better = _better_family(regression, families)
        if any(shifts.values()):
            seasons.append(next(each for each in shifts if shifts[each]))
            choices.append(
                f"added the {seasons[-1]}, since prices and demand move together with it"
            )
        elif better and not demand:
            kind = demand = better
            choices.append(f"took {kind} demand, which fits clearly better than exponential")
        elif "trend" in shifts and _is_hidden_by_trend(regression, sales, seasons):
            seasons.append("trend")
            choices.append("added the trend, since it hid the price effect")
        else:
            break
    errors = _standard_errors(regression)
    needed = _WELL_IDENTIFIED / math.sqrt(regression.inflation)
    if errors < needed or regression.low <= 0:
        raise ValueError(
            f"the price effect is barely identified, at {errors:.2g} standard errors from none, so "
            "no price follows from it. Give more periods or more different prices, pool like "
            "products with --group, or explain the noise with --control or --season"
        )
    warnings = [f"{better} demand fits clearly better than {kind}"] if better else []
    if errors < _WELL_IDENTIFIED:
        margin = regression.quantile / errors
        warnings.append(
            f"errors are correlated, so the price effect is known only to ± {margin:.0%}"
        )
    return ChosenModel(regression, families, seasons, choices, warnings)
