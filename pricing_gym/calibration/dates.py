"""Dates as people write them, as days since 1970. A column's distinct values are read together."""

import datetime as dt
import math
import numbers
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute
from dateutil import parser

from pricing_gym.core import Array

ORDERS = ("ymd", "dmy", "mdy")
_EPOCH = dt.date(1970, 1, 1).toordinal()
#: Spreadsheets count days from 1899-12-30.
_SPREADSHEET_EPOCH = 25569
_CLOCK = re.compile(
    r"(?:^|[ T,_]+(?:at +)?)(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?"
    r"\s*([ap])?(?:\.?m\.?)?\s*(?:Z|UTC|GMT)?(?:[-+]\d\d:?(?:\d\d)?)?$",
    re.IGNORECASE,
)
_TRIPLE = re.compile(
    r"(?:[^\W\d]+[.,]* +)?(\d{1,4}) ?[-/. 年] ?(\d{1,2}) ?[-/. 月] ?(\d{1,4})[.日]?"
)


def as_text(day: float) -> str:
    return dt.date.fromordinal(math.floor(day) + _EPOCH).isoformat()


def _day(year: int, month: int, day: int) -> float:
    year += 0 if year >= 100 else 2000 if year < 70 else 1900
    try:
        return dt.date(year, month, day).toordinal() - _EPOCH if 1800 < year < 2200 else math.nan
    except ValueError:
        return math.nan


def _from_number(value: float) -> float:
    if 20_000 < value < 80_000:
        return value - _SPREADSHEET_EPOCH
    if 18_000_000 < value < 22_000_000:
        return _day(int(value) // 10_000, int(value) // 100 % 100, int(value) % 100)
    return next(
        (value / unit for unit in (86_400, 86_400_000) if 5000 < value / unit < 50_000), math.nan
    )


def _from_words(text: str) -> float:
    if week := re.fullmatch(r"(\d{4})-?W(\d\d)", text):
        return dt.date.fromisocalendar(int(week[1]), int(week[2]), 1).toordinal() - _EPOCH
    if month := re.fullmatch(r"(\d{4})[-/.](\d\d?)|(\d\d?)[-/.](\d{4})", text):
        return _day(int(month[1] or month[4]), int(month[2] or month[3]), 1)
    if not re.search(r"[A-Za-z]{3}", text):
        return math.nan
    # Two defaults show up a year or a month that the text does not give.
    first, second = (
        parser.parse(
            text,
            default=dt.datetime(year, year - 2000, 1),
            dayfirst=text[0].isdigit() and not text[:4].isdigit(),
            ignoretz=True,
        )
        for year in (2001, 2002)
    )
    clock = (first - first.replace(hour=0, minute=0, second=0)) / dt.timedelta(days=1)
    return _day(first.year, first.month, first.day) + clock if first == second else math.nan


def _read_day(text: str) -> tuple[float, float, float]:
    """The day under each of the orders."""
    if triple := _TRIPLE.fullmatch(text):
        a, b, c = map(int, triple.groups())
        if len(triple[1]) == 4:
            return (_day(a, b, c),) * 3
        return _day(a, b, c) if c < 100 else math.nan, _day(c, b, a), _day(c, a, b)
    try:
        is_number = re.fullmatch(r"\d{5,}([.,]\d+)?", text)
        return (
            _from_number(float(text.replace(",", "."))) if is_number else _from_words(text),
        ) * 3
    except (ValueError, OverflowError):
        return (math.nan,) * 3


def _split(value: Any) -> tuple[str, float]:
    """The day's text, and the time of day as written: time zones are left aside."""
    if isinstance(value, numbers.Real):
        return f"{value:f}", 0.0
    text = str(value).strip(" \t'\"=\xa0")
    if not (clock := _CLOCK.search(text)):
        return text, 0.0
    hour = int(clock[1]) % 12 + 12 * (clock[4] in "pP") if clock[4] else int(clock[1])
    return text[: clock.start()], (hour * 3600 + int(clock[2]) * 60 + float(clock[3] or 0)) / 86_400


def read_timestamps(cells: pd.Series) -> Array:
    return np.array(
        (cells.dt.tz_localize(None) - pd.Timestamp(0)) / pd.Timedelta(days=1), dtype=float
    )


def _read_iso(values: pd.Index) -> Array | None:
    """All at once, if all are ISO dates."""
    try:
        texts = pyarrow.compute.utf8_rtrim(pa.array(values, pa.string()), "Z")
        days = np.asarray(texts.cast(pa.timestamp("us")).cast(pa.int64())) / 86_400e6
    except pa.ArrowException:
        return None
    return days if _day(1801, 1, 1) <= days.min() and days.max() < _day(2199, 1, 1) else None


def read_dates(name: str, values: pd.Index, order: str | None) -> Array:
    """NaN where a value is no date."""
    if (days := _read_iso(values)) is not None:
        return days
    texts, clocks = zip(*map(_split, values.to_numpy(object)), strict=True)
    codes, distinct = pd.factorize(np.array(texts, dtype=object))
    with warnings.catch_warnings(action="ignore"):
        readings = np.array([_read_day(text) for text in distinct], dtype=float)
    chosen = ORDERS.index(order) if order else _evident_order(name, distinct, readings)
    return readings[codes, chosen] + clocks


def _evident_order(name: str, texts: Array, readings: Array) -> int:
    readable = ~np.isnan(readings)
    if not readable.any():
        return 0
    flag = "--date-order dmy, mdy or ymd"
    complete = [i for i in range(3) if (readable[:, i] == readable.any(1)).all()]
    if not complete:
        first, second = (texts[(readable.any(1) & ~readable[:, i]).argmax()] for i in (1, 2))
        raise ValueError(
            f"column {name!r} mixes date orders ({first!r}, {second!r}); correct it, or choose "
            f"{flag}"
        )
    spans = np.nanmax(readings[:, complete], 0) - np.nanmin(readings[:, complete], 0)
    if (
        len(complete) > 1
        and complete[0] == 0
        and not np.array_equal(readings[:, 0], readings[:, complete[1]], equal_nan=True)
    ):
        # Taking days for two-digit years spreads the dates over decades.
        if spans[0] * 5 < spans[1:].min():
            return 0
        if spans[0] >= 5 * spans[1:].min():
            complete = complete[1:]
    differs = np.ptp(readings[:, complete], axis=1) > 0
    if differs.any():
        options = " or ".join(dict.fromkeys(map(as_text, readings[differs][0, complete])))
        raise ValueError(
            f"in column {name!r}, day and month are ambiguous: {texts[differs][0]!r} could be "
            f"{options}; say which with {flag}"
        )
    return complete[0]
