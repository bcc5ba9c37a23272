"""Dates and periods as people write them, as days since 1970. One order holds for a column."""

import contextlib
import datetime as dt
import functools
import math
import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute

from pricing_gym.calibration.reading import columns
from pricing_gym.calibration.reading.options import ORDERS
from pricing_gym.core import Array

SECONDS = 86_400
_EPOCH = dt.date(1970, 1, 1).toordinal()
#: Spreadsheets count days from 1899-12-30.
_SPREADSHEET_EPOCH = 25569
_ISO_TIME = r"((19|20)\d\d-\d\d-\d\d[ T]\d\d:[\d:.]+Z?)?"
#: What follows the time of day is its zone, which is left aside, and perhaps the year.
_CLOCK = (
    r"(?i)^(?P<day>\D*\d.*?)(?:[ T,_]+(?:(?:at|um|om|à|às|-|@) +)?"
    r"(?P<clock>\d\d?(?:[:.h]\d\d(?:[:.]\d\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\b)?| ?[ap]\.?m\b))"
    r"(?:\D.*?)??(?P<year> \d{4})?)?$"
)
#: How months begin in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    *("jan|ene|gen", "feb|fev", "ma[ae]?r|mrz|mrt", "apr|avr|abr", "ma[yig]|mei", "jui?n|giu"),
    *("jui?l|lug", "aug|aou|ago", "se[pt]", "o[cktu]t", "nov", "de[cz]|dic"),
)
_MONTH_COUNTS = {"month": 1, "quarter": 3, "year": 12}
#: Months that lie further apart than this, in days, are more likely days without a year.
_SPARSE_MONTHS = 100
#: A reading that spreads the dates this many times wider is the wrong one.
_WIDER = 5
#: A day under each of the orders, and the length of the period that it names, if any.
Readings = tuple[float, float, float, float]
_NO_DATE = (math.nan,) * 4


def as_text(day: float) -> str:
    return dt.date.fromordinal(math.floor(day) + _EPOCH).isoformat()


def _full_year(year: int) -> int:
    return year + (0 if year >= 100 else 2000 if year < 70 else 1900)


def _day(year: int, month: int, day: int) -> float:
    try:
        date = dt.date(_full_year(year), month, day)
    except (ValueError, OverflowError):
        return math.nan
    return date.toordinal() - _EPOCH if 1800 < date.year < 2200 else math.nan


def _certain(day: float, length: float = math.nan) -> Readings:
    return day, day, day, length


def _period(year: int, unit: str, number: int) -> Readings:
    year = _full_year(year)
    if unit == "week":  # ISO's first week holds 4 January, and 1970 began on a Thursday.
        monday = (fourth := _day(year, 1, 4)) - (fourth + 3) % 7
        return _certain(monday + 7 * (number - 1), 7) if number <= 53 else _NO_DATE
    last = _MONTH_COUNTS[unit] * number
    start = _day(year, last - _MONTH_COUNTS[unit] + 1, 1)
    return _certain(start, _day(year + last // 12, last % 12 + 1, 1) - start)


def _from_number(value: float) -> float:
    """Return the days since 1970 of a spreadsheet's day, a number like 20240131, or Unix time in
    seconds or milliseconds.
    """
    if 20_000 < value < 80_000:
        return value - _SPREADSHEET_EPOCH
    if 18_000_000 < value < 22_000_000:
        return _day(int(value) // 10_000, int(value) // 100 % 100, int(value) % 100)
    days = (value / unit for unit in (SECONDS, 1000 * SECONDS))
    return next((day for day in days if 5000 < day < 50_000), math.nan)


@functools.lru_cache(maxsize=4096)  # A column is read once to find it, and again to parse it.
def _read_day(text: str, unit: str, order: str | None) -> Readings:
    """Return a text's day under each order of day, month and year, and the length of the period
    that it names.

    `unit` is what a number beside a year counts, unless the text says.
    """
    if span := re.fullmatch(r"(\d{4}-\d\d-\d\d) ?(?:/|-|–|to) ?(\d{4}-\d\d-\d\d)", text):
        first, last = (_read_day(end, unit, order)[0] for end in span.groups())
        return _certain(first, last - first + 1) if last >= first else _NO_DATE
    text = re.sub(r"^((?:19|20)\d\d)(\d\d)$", r"\1-\2", text)
    if re.fullmatch(r"\d{5,}([.,]\d+)?", text):
        return _certain(_from_number(float(text.replace(",", "."))))
    parts = re.findall(r"\d{1,9}|[a-z]+", " ".join(columns.words(text)))
    digits = [p for p in parts if p.isdigit()]
    names = [p for p in parts if p.isalpha()]
    values = list(map(int, digits))
    # The last name counts, since "mar." may be a Tuesday.
    months = [i + 1 for n in names for i, start in enumerate(_MONTHS) if re.match(start, n)]
    year_first = bool(digits) and len(digits[0]) == 4
    if len(values) == 3 and (year_first or not months):
        a, b, c = values
        if year_first:
            return _certain(_day(a, b, c))
        return _day(a, b, c) if c < 100 else math.nan, _day(c, b, a), _day(c, a, b), math.nan
    if len(values) == 2 and months:
        is_ymd = year_first or (order == "ymd" and values[1] < 100)
        year, day = values if is_ymd else values[::-1]
        return _certain(_day(year, months[-1], day))
    if len(values) == 1 and (months or (year_first and not names)):
        return _period(values[0], *(("month", months[-1]) if months else ("year", 1)))
    named = next(filter(None, map(columns.unit_of, names)), None)
    if len(values) == 2 and named != "day" and (named or 4 in map(len, digits)):
        # In 24-Q1 and 24W05 the year comes first, and in 1Q24 it does not.
        year_first |= parts[0].isdigit() and len(digits[0]) == 2 and len(digits[1]) < 4
        year, number = values if year_first else values[::-1]
        return _period(year, named or unit, number)
    return _NO_DATE


def _time_of_day(clock: str) -> float:
    hour, minute, second, fraction = [*re.findall(r"\d+", clock), "0", "0", "0", "0"][:4]
    hours = int(hour)
    if half := re.search("[ap]", clock.lower()):
        hours = hours % 12 + 12 * (half[0] == "p")
    seconds = 3600 * hours + 60 * int(minute) + float(f"{second}.{fraction}")
    return seconds / SECONDS if seconds <= SECONDS and int(minute) < 60 else math.nan


def read_dates(name: str, texts: Array, order: str | None) -> tuple[Array, Array]:
    """Return each text's time, and the length of the period that it names. NaN stands for none."""
    plain = pd.Series(texts, dtype="string[pyarrow]")
    if plain.str.fullmatch(_ISO_TIME).all():  # The usual form of a million distinct times.
        with contextlib.suppress(pa.ArrowInvalid):
            stamps = pa.array(plain.str.rstrip("Z").replace("", None)).cast(pa.timestamp("ns"))
            return stamps.cast(pa.int64()).to_pandas().to_numpy(float) / (1e9 * SECONDS), np.full(
                len(plain), np.nan
            )
    plain = plain.str.replace("[\xa0\u202f]", " ", regex=True)
    plain = plain.str.strip(" \t'\"=").str.replace(
        r"^(\d\d?:[\d:]+(?: ?[AaPp][Mm])?),? (.+)", r"\2 \1", regex=True
    )
    day, clock, year = pyarrow.compute.extract_regex(pa.array(plain), _CLOCK).flatten()
    day_codes, days = (day.to_pandas().fillna("") + year.to_pandas().fillna("")).factorize()
    clock_codes, clocks = clock.to_pandas().fillna("").factorize()
    # 202413 is no month, so a column that has it counts weeks.
    numbers = pd.to_numeric(days.str.extract(r"^(?:19|20)\d\d[-/]?(\d\d)$")[0])
    unit = "week" if numbers.between(13, 53).sum() > 1 else "month"
    if columns.unit_of(name) in ("week", "quarter"):
        unit = columns.unit_of(name) or unit
    readings = np.array([_read_day(text, unit, order) for text in days]).reshape(-1, 4)
    chosen = ORDERS.index(order) if order else _evident_order(name, np.array(days), readings[:, :3])
    _refuse_lookalikes(name, days, readings[:, chosen])
    times = np.array([_time_of_day(clock) for clock in clocks])[clock_codes]
    return readings[day_codes, chosen] + times, readings[day_codes, 3]


def _refuse_lookalikes(name: str, texts: pd.Index, days: Array) -> None:
    short = np.array(texts.str.fullmatch(r"\D+\d\d?|\d\d?\D+")) & ~np.isnan(days)
    if short.sum() > 2 and np.median(np.diff(np.sort(days[short]))) > _SPARSE_MONTHS:
        raise ValueError(f"in column {name!r}, {texts[short][0]!r} seems to lack its year; add it")
    # A spreadsheet converts the dates that it can read in its own order, and leaves the rest.
    in_month = pd.to_datetime(days, unit="D").day
    converted, left = (
        in_month[np.array(texts.str.fullmatch(form))]
        for form in (r"\d{4}-\d\d-\d\d", r"\d\d?\D\d\d?\D\d+")
    )
    if min(len(converted), len(left)) > 2 and converted.max() <= 12 < left.min():
        raise ValueError(
            f"column {name!r} mixes date orders: a spreadsheet has converted only the days up to "
            "the 12th, and has swapped their day and month. Import the column as text"
        )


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
        if spans[0] * _WIDER < spans[1:].min():
            return 0
        if spans[0] >= _WIDER * spans[1:].min():
            complete = complete[1:]
    differs = np.ptp(readings[:, complete], axis=1) > 0
    if differs.any():
        options = " or ".join(dict.fromkeys(map(as_text, readings[differs][0, complete])))
        raise ValueError(
            f"in column {name!r}, day and month are ambiguous: {texts[differs][0]!r} could be "
            f"{options}; say which with {flag}"
        )
    return complete[0]
