"""Reasons not to trust a fit, as warnings."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pricing_gym.calibration import SEASONS
from pricing_gym.calibration.curve import Cells, Curve
from pricing_gym.calibration.reading.periods import Sales
from pricing_gym.calibration.regression import Regression, search
from pricing_gym.calibration.terms import obstacle, terms_for

#: Below this many standard errors, the scale's interval spans more than a factor of four.
_WELL_IDENTIFIED = 3.3
#: Errors count as correlated beyond this, and beyond this many standard errors.
_CORRELATED = 0.15
_BEYOND_CHANCE = 3
#: In scaled deviance.
_CLEARLY_BETTER = 10
#: A season is tried where it leaves this many degrees of freedom, and fitted this roughly.
_LEAST_FREEDOM = 5
_ROUGHLY = 0.3


def doubts(
    regression: Regression, sales: Sales, comparison: list[dict[str, Any]], seasons: Sequence[str]
) -> Iterator[str]:
    curve = regression.curve
    cells = regression.curve.cells
    error = (curve.effect - regression.low) / regression.quantile
    if curve.effect < _WELL_IDENTIFIED * error:
        yield (
            f"the price effect is barely identified, at {curve.effect / error:.2g} "
            "standard errors from none; do not trust prices that rest on it"
        )
    expected = (curve.expected / cells.days)[cells.of_period] * sales.days
    residuals = (sales.units - expected) / np.sqrt(np.maximum(expected, 1e-100))
    correlation = residuals[1:] @ residuals[:-1] / max(residuals @ residuals, 1e-6)
    if correlation > max(_CORRELATED, _BEYOND_CHANCE / math.sqrt(len(residuals))):
        yield (
            f"successive periods' errors are correlated ({correlation:.2f}), so the intervals are "
            "too narrow"
        )
    if any(f["kind"] == curve.kind and f["behind_best"] > _CLEARLY_BETTER for f in comparison):
        yield f"{comparison[0]['kind']} demand fits clearly better; see --demand"
    for season in SEASONS:
        if season not in seasons and not obstacle(sales, season):
            yield from _left_out(
                regression, Cells(sales, terms_for(sales, [*seasons, season])), season
            )


def _left_out(regression: Regression, cells: Cells, season: str) -> Iterator[str]:
    """Whether the season would move the estimate out of its interval, and by more than chance."""
    curve = regression.curve
    added = len(cells.names) - len(curve.coefficients)
    if not added or curve.freedom - added < _LEAST_FREEDOM:
        return
    start = Curve(cells, curve.kind, curve.effect, np.pad(curve.coefficients, (0, added)))
    if season == "weekday" and math.isnan(start.unit_variance):
        yield "the price follows the weekday alone, so its effect cannot be told from the weekday's"
    if (
        other := search(start, _ROUGHLY)
    ) is None or regression.low <= other.effect <= regression.high:
        return
    noise = other.dispersion * max(other.unit_variance - curve.unit_variance, 0)
    if (
        abs(other.effect - curve.effect)
        > regression.quantile * math.sqrt(noise) + 1e-6 * curve.effect
    ):
        effect = (search(other) or other).effect
        moved = "demand would no longer fall with price"
        if effect > 0 and curve.kind == "isoelastic":
            moved = f"the elasticity would be {effect:.3g}, outside its interval"
        elif effect > 0:
            moved = f"the scale would be {cells.lowest_price / effect:.3g}, outside its interval"
        yield f"with --season {season}, {moved}: prices and demand move together with the {season}"
