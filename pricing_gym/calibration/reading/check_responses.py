"""Noticing a column of a few values that would change the fit, as a brand or a status does."""

import numpy as np
import pandas as pd
from scipy import stats

from pricing_gym.calibration.reading import columns
from pricing_gym.calibration.reading.parsing import Rows
from pricing_gym.core import Array

MOST_VALUES = 12
#: The chance of a false alarm on one column.
_FALSE_ALARM = 1e-4
#: A change matters from this share of the response to price, or of the units sold.
_MATERIAL = 0.1
_LEAST_FREEDOM = 8


def choosing(rows: Rows, name: str, value: str) -> str:
    """Return the advice to choose one value of a column or, if no other is, to group by it."""
    advice = f"Choose one, as in {columns.flag('where', f'{name}={value}')}"
    if "group" not in rows.roles:
        advice += f", or fit them all with {columns.flag('group', name)}"
    return f"{advice}. If that column does not matter, pass {columns.flag('ignore', name)}"


def _slope(cells: pd.DataFrame, outcome: str, keys: list[str]) -> tuple[float, float, float, int]:
    """Regress an outcome on the price, with an intercept for each value of the keys.

    Returns the slope, the price's weighted sum of squares, the residuals', and their degrees of
    freedom.
    """
    weights = cells["weight"]
    parts = cells[["price", outcome]].mul(weights, axis=0).assign(weight=weights)
    sums = parts.groupby([cells[key] for key in keys]).transform("sum")
    prices, outcomes = (cells[each] - sums[each] / sums["weight"] for each in ("price", outcome))
    squares = float(weights @ prices**2)
    slope = float(weights @ (prices * outcomes)) / squares if squares > 1e-18 else 0.0
    residuals = float(weights @ (outcomes - slope * prices) ** 2)
    return slope, squares, residuals, len(cells) - cells.groupby(keys).ngroups - 1


def _is_clear(explained: float, terms: int, residuals: float, freedom: int, tests: int = 1) -> bool:
    """Return whether terms that explain this sum of squares pass an F-test."""
    if freedom < _LEAST_FREEDOM or terms < 1:
        return False
    return explained / terms > stats.f.isf(_FALSE_ALARM / tests, terms, freedom) * (
        residuals / freedom + 1e-12
    )


def _shares_move_with_price(sales: pd.DataFrame) -> bool:
    """Return whether a value's share of each day's rows rises or falls with the day's price."""
    days = sales.groupby(["group", "day"])
    cells = days.agg(price=("price", "mean"), weight=("price", "size"))
    counts = days["value"].value_counts().unstack(fill_value=0)
    for value in counts:
        shared = cells.assign(share=counts[value] / cells["weight"]).reset_index()
        slope, squares, residuals, freedom = _slope(shared, "share", ["group"])
        spread = np.sqrt(squares / cells["weight"].sum())
        if abs(slope) * 2 * spread > _MATERIAL / 2 and _is_clear(
            slope**2 * squares, 1, residuals, freedom, counts.shape[1]
        ):
            return True
    return False


def _totals_differ(sales: pd.DataFrame, by_level: bool) -> bool:
    """Return whether the values change the response to price or, with `by_level`, the
    units sold.
    """
    cells = sales.assign(logs=np.log(sales["units"] + 0.5), weight=1.0)
    pooled, pooled_squares, pooled_residuals, pooled_freedom = _slope(cells, "logs", ["group"])
    within, squares, residuals, freedom = _slope(cells, "logs", ["group", "value"])
    if _is_clear(pooled_residuals - residuals, pooled_freedom - freedom, residuals, freedom):
        is_shifted = (
            abs(within - pooled) > _MATERIAL * abs(pooled) and squares > 1e-9 * pooled_squares
        )
        if by_level or is_shifted:
            return True
    slopes, _, own_residuals, _ = np.transpose(
        [_slope(part, "logs", ["group"]) for _, part in cells.groupby("value")]
    )
    terms = len(slopes) - 1
    left = own_residuals.sum()
    return np.ptp(slopes) > 3 * _MATERIAL * abs(within) and _is_clear(
        residuals - left, terms, left, freedom - terms
    )


def _follows(sales: pd.DataFrame, keys: pd.Series, least_count: int = 1) -> bool:
    """Return whether each key has one value, in a history with at least this many keys."""
    counts = sales["value"].groupby(keys).nunique()
    return len(counts) >= least_count and counts.max() == 1


def doubt_about(rows: Rows, sales: pd.DataFrame, name: str, labels: Array) -> str | None:
    """Return a question if the column with these `labels`, one for each row of `sales`, matters."""
    counts = pd.Series(labels).value_counts()
    sales = sales.assign(value=pd.factorize(labels)[0], day=np.floor(sales["time"]))
    names_prices = sales.groupby("value")["price"].nunique().median() < 2
    follows_price = sales.groupby("price")[
        "value"
    ].nunique().max() == 1 and columns.moves_with_price(name)
    if (
        names_prices
        or follows_price
        or columns.unit_within(name)
        or _follows(sales, sales["group"])
    ):
        return None
    if "date" in rows.roles:  # The fit tries the weekday and the month by itself.
        dates = pd.to_datetime(sales["day"], unit="D").dt
        recurs = np.count_nonzero(np.diff(sales["value"])) > 1  # Unlike one product after another.
        if _follows(sales, dates.day_of_week, 2) or (recurs and _follows(sales, dates.month)):
            return None
    mix = f"the rows mix {len(counts)} values of {name!r}"
    choose = choosing(rows, name, counts.index[0])
    days = sales.groupby(["group", "day"])["value"]
    if "date" in rows.roles and days.size().mean() > 1.5:
        if days.nunique().mean() > 1.2 and _shares_move_with_price(sales):
            return f"{mix}, which respond differently to price. {choose}"
    elif _totals_differ(sales, by_level=not {"date", "period"} & rows.roles.keys()):
        return (
            f"{mix}, and that changes the fit. If they are occasions, such as holidays, pass "
            f"{columns.flag('control', name)}. Are they products? {choose}"
        )
    return None
