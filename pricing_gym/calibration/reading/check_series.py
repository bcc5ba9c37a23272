"""Noticing several products or stores in one series, whose pooled fit would be nonsense."""

import numpy as np
import pandas as pd

from pricing_gym.calibration.reading import check_responses, columns
from pricing_gym.calibration.reading.numbers import Numbers
from pricing_gym.calibration.reading.parsing import Rows
from pricing_gym.core import Array

#: With this share of rows at the time of another, a period has several rows as a rule.
CROWDED = 0.3
#: The share of such rows that a column must tell apart.
_TELLS_APART = 0.98
#: Prices are compared in a sample of rows, which must leave this many degrees of freedom.
_SAMPLE = 50_000
_LEAST_FREEDOM = 8
#: Log prices differ clearly with this spread, on one day, or between values at any time.
_SPREAD_IN_A_DAY = 0.05
_SPREAD_OF_LEVELS = 0.25
#: Prices that differ on less than this share of the days hardly move a fit.
_RARE = 0.02
#: A column explains prices if it leaves at most this share of their variance.
_UNEXPLAINED = 0.25


def check_series(rows: Rows, sales: pd.DataFrame, repeats: Array, explained: set[int]) -> None:
    """Ask about each column that could change the fit, but for the `explained` ones."""
    table = rows.table
    for column in sorted(set(range(len(table.header))) - set(rows.roles.values()) - explained):
        name = table.header[column]
        is_product = columns.names_a_product(name) and "group" not in rows.roles
        if not is_product and len(table.distinct(column)[1]) > len(rows.used) / 2:
            continue  # Such as order numbers.
        codes, labels = table.labels(column)
        codes = codes[sales.index]
        if (count := len(pd.unique(codes))) < 2:
            continue
        mix = f"the rows mix {count:,} values of {name!r}"
        usual = np.bincount(codes, labels[codes] != "").argmax()
        choose = check_responses.choosing(rows, name, labels[usual])
        if is_product:
            raise ValueError(f"{mix}. {choose}")
        if _splits_periods(rows, repeats, codes, count):
            if "period" in rows.roles and columns.unit_within(name):
                raise ValueError(
                    f"{name!r} and {rows.name('period')!r} are parts of a date that lacks its "
                    f"year; add it"
                )
            adding = ". To add them up, pass --duplicates sum" * prices_agree(sales)
            raise ValueError(f"{mix}. {choose}{adding}")
        sample = sales[:_SAMPLE]
        codes = codes[:_SAMPLE]
        if _is_money(labels[codes], sample):
            continue
        warned = len(rows.warnings)
        doubt = (
            None
            if columns.moves_with_price(name)
            else _doubt_prices(rows, sample, codes, mix, choose)
        )
        if not doubt and len(rows.warnings) == warned and count <= check_responses.MOST_VALUES:
            doubt = check_responses.doubt_about(rows, sample, name, labels[codes])
        if doubt:
            raise ValueError(doubt)


def prices_agree(sales: pd.DataFrame) -> bool:
    """Return whether the rows of each period have about one price, so that they may be added up."""
    logs = np.log(sales["price"])
    periods = logs.groupby([sales["group"], sales["time"]])
    return bool((logs - periods.transform("mean")).pow(2).mean() < _SPREAD_IN_A_DAY**2)


def _adds_up(rows: Rows) -> bool:
    return rows.reading.layout == "log" or rows.reading.duplicates == "sum"


def _splits_periods(rows: Rows, repeats: Array, codes: Array, count: int) -> bool:
    """Return whether each period has several rows, one for each of the column's `count` values."""
    if _adds_up(rows) or repeats.mean() <= CROWDED or count >= 2 / (1 - repeats.mean()):
        return False
    cells = (~repeats).cumsum() * (codes.max() + 1) + codes
    return len(pd.unique(cells)) > _TELLS_APART * len(codes)


def _doubt_prices(
    rows: Rows, sales: pd.DataFrame, codes: Array, mix: str, choose: str
) -> str | None:
    """Return a question if the values have their own prices, on the same days or over time."""
    if at_once := _differ_within_days(sales, codes):
        days = sales["price"].groupby([sales["group"], np.floor(sales["time"])])
        differs = days.min() < days.max()
        if differs.mean() < _RARE:
            rows.warnings.append(
                f"{mix}, whose prices differ on {differs.sum():,} of {len(differs):,} days"
            )
            return None
    if at_once or _differ_in_level(sales, codes):
        return f"{mix}, at clearly different prices. Are they products? {choose}"
    return None


def _is_money(labels: Array, sales: pd.DataFrame) -> bool:
    """Return whether the column is a fixed share of the price or of the line's total,
    as a tax is.
    """
    numbers = Numbers("", labels[:200])
    prices, units = sales[["price", "units"]][:200].to_numpy().T
    with np.errstate(all="ignore"):
        shares = [numbers.values(m) / base for m in ".," for base in (prices, prices * units)]
        return any(np.mean(abs(s / s[np.argmax(units)] - 1) < 0.03) > 0.9 for s in shares)


def _variance_within(values: pd.Series, *keys: object) -> float:
    """Return the pooled variance among rows that share their keys, or NaN if too few do."""
    groups = values.groupby(list(keys))
    freedom = len(values) - groups.ngroups
    squares = ((values - groups.transform("mean")) ** 2).sum()
    return squares / freedom if freedom >= _LEAST_FREEDOM else np.nan


def _differ_within_days(sales: pd.DataFrame, codes: Array) -> bool:
    """Return whether values that return day after day have their own prices on the same day."""
    logs = np.log(sales["price"])
    day = (sales["group"], np.floor(sales["time"]))
    spread = _variance_within(logs, *day)
    if not spread > _SPREAD_IN_A_DAY**2:
        return False
    cells = (logs - logs.groupby(list(day)).transform("mean")).groupby([*day, codes]).mean()
    values = cells.index.get_level_values(2)
    if _variance_within(cells, values) < _UNEXPLAINED * cells.var():
        return True
    returns = len(cells) >= 2 * values.nunique()
    return returns and _variance_within(logs, *day, codes) < _UNEXPLAINED * spread


def _differ_in_level(sales: pd.DataFrame, codes: Array) -> bool:
    """Return whether each value has its own range of prices.

    A value for each price is only its label.
    """
    logs = np.log(sales["price"])
    spread, left = (_variance_within(logs, sales["group"], *keys) for keys in ((), (codes,)))
    days = np.floor(sales["time"]).groupby(codes).nunique().median()
    return days > 2 and spread > _SPREAD_OF_LEVELS**2 and 1e-12 < left < _UNEXPLAINED * spread
