"""The regression's other terms: the user's controls, and seasons."""

from collections.abc import Sequence

import pandas as pd

from pricing_gym.calibration.reading.periods import Sales

_YEAR = 365.25
_TREND = "trend, a year"
#: The terms that may stay away from their mean for a whole season.
SLOW_TERMS = [_TREND, *pd.date_range("2000", periods=12, freq="MS").month_name()]
#: The longest period, in days, in which each season can be seen.
_LONGEST_PERIOD = {"weekday": 1, "month": 92, "trend": float("inf")}


def obstacle(sales: Sales, season: str) -> str | None:
    """Return why the season cannot be fitted to these sales."""
    if season != "trend" and sales.account["first_date"] is None:
        return "needs dates"
    if sales.days.max() > _LONGEST_PERIOD[season]:
        return f"needs periods of at most {_LONGEST_PERIOD[season]} day(s)"
    return None


def terms_for(sales: Sales, seasons: Sequence[str]) -> pd.DataFrame:
    """Return a column for each term.

    The first weekday or month has none: the others compare with it.
    """
    terms = [sales.controls]
    for season in seasons:
        if cause := obstacle(sales, season):
            raise ValueError(f"--season {season} {cause}")
        if season == "trend":
            terms.append(pd.DataFrame({_TREND: sales.starts / _YEAR}))
            continue
        codes, starts = pd.factorize(sales.starts // 1)
        dates = pd.to_datetime(starts, unit="D").to_series()
        names, order = (
            (dates.dt.day_name(), dates.dt.day_of_week)
            if season == "weekday"
            else (dates.dt.month_name(), dates.dt.month)
        )
        levels = names.iloc[order.argsort()].unique()[1:]
        terms.append(pd.DataFrame({each: (names == each).to_numpy()[codes] for each in levels}))
    return pd.concat(terms, axis=1)
