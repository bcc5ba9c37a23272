"""Calendars: a rung for each period, fixed before the season."""

import numpy as np

from pricing_gym.core import Array
from pricing_gym.families.markdown.parameters import Terms
from pricing_gym.families.markdown.sales import expected_sold
from pricing_gym.market.priors import Prior

#: The points of each period's grid of exposures.
_POINTS = 2000


def calendar_value(terms: Terms, prior: Prior, rungs: Array) -> float:
    """Return the expected profit of posting these rungs, whatever sells."""
    exposures = terms.exposures[np.arange(len(rungs)), rungs].cumsum()
    sales = np.diff(expected_sold(prior, terms.units, exposures), prepend=0)
    return float((terms.margins[rungs] - terms.salvage) @ sales + terms.salvage * terms.units)


def best_fixed_rung(terms: Terms, prior: Prior) -> int:
    sold = expected_sold(prior, terms.units, terms.exposures.sum(0))
    return int(np.argmax((terms.margins - terms.salvage) * sold))


def best_calendar(terms: Terms, prior: Prior) -> Array:
    """Return the best calendar whose prices never rise, by backward induction on the exposure."""
    unit = prior.exposure_unit
    grid = np.geomspace(unit, unit + terms.exposures[:, -1].sum(), _POINTS) - unit
    sold = expected_sold(prior, terms.units, grid)
    gains = terms.margins - terms.salvage

    def rung_values(period: int, exposure: Array, later: Array) -> Array:
        """Return the gain over salvage from here on, shaped (rungs, exposures)."""
        before = np.interp(exposure, grid, sold)
        options = zip(terms.exposures[period], gains, later, strict=True)
        return np.array(
            [
                np.interp(exposure + added, grid, gain * sold + rest) - gain * before
                for added, gain, rest in options
            ]
        )

    periods = len(terms.exposures)
    values = {periods: np.zeros((len(gains), _POINTS))}
    for period in range(periods - 1, 0, -1):
        choices = rung_values(period, grid, values[period + 1])
        values[period] = np.maximum.accumulate(choices[::-1])[::-1]
    rungs = np.zeros(periods, dtype=int)
    exposure = np.zeros(1)
    rung = 0
    for period in range(periods):
        rung += int(rung_values(period, exposure, values[period + 1])[rung:].argmax())
        rungs[period] = rung
        exposure += terms.exposures[period, rung]
    return rungs
