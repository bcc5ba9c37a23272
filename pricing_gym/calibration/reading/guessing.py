"""Guesses which column is which, by values where the names fall short, or else asks."""

import contextlib
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from pricing_gym.calibration.reading import columns
from pricing_gym.calibration.reading.dates import read_dates
from pricing_gym.calibration.reading.numbers import Numbers
from pricing_gym.calibration.reading.options import Reading
from pricing_gym.calibration.reading.table import SalesTable, label
from pricing_gym.core import Array

#: Columns are judged on this many rows from all over the file, of which this share must fit.
_SAMPLE = 1000
_NEARLY_ALL = 0.9
#: A plain number may be anything. Only 20240131 is taken for a date without a name that says so.
_PLAIN_NUMBER = re.compile(r"(?!(19|20)\d{6}$)[-+]?\d*([.,]\d+)?")
#: The values that each part of a date takes, and how high its largest must be to tell it apart.
_PARTS = {"year": (1950, 2100, 0), "month": (1, 12, 2), "day": (1, 31, 13), "week": (1, 53, 32)}
#: A status has at most this many values.
_FEW_VALUES = 30
_YES = ("1", "true", "yes", "y", "ja", "oui", "si", "sí", "sim", "x")
_NO = ("", "0", "false", "no", "n", "nein", "non", "não", "nee")
#: The role of the quantity goes to a column of ones with this name, if each row is one sale.
ONE_EACH = "(one unit a row)"


class _SeveralParts(ValueError):
    """Several columns could be the same part of a date."""


class Roles(NamedTuple):
    #: The column of each role. A file without dates has no "date".
    columns: dict[str, int]
    #: For a date that stands in parts: each part's unit and column, the largest first.
    date_parts: dict[str, int]
    #: What was guessed in a way that the names do not show.
    choices: list[str]


def _sample(table: SalesTable, column: int) -> Array:
    codes, values = table.distinct(column)
    # Rows at even steps could all be of one kind, such as the first line of each order.
    rows = np.random.default_rng(0).choice(len(codes), min(len(codes), _SAMPLE), replace=False)
    texts = [label(value) for value in values[codes[np.sort(rows)]]]
    return np.array([text for text in texts if text], dtype=object)


def _whole_numbers(table: SalesTable, column: int) -> Array:
    """Return a sample of the column if it holds whole numbers, and else nothing."""
    numbers = Numbers("", _sample(table, column))
    for mark in ".,":
        values = numbers.values(mark)
        is_whole = values == np.rint(values)
        if len(values) and is_whole.mean() >= _NEARLY_ALL:
            return values[is_whole]
    return np.zeros(0)


def _holds_dates(table: SalesTable, column: int) -> bool:
    texts = _sample(table, column)
    if not len(texts) or np.mean([bool(_PLAIN_NUMBER.fullmatch(text)) for text in texts]) > 0.5:
        return False
    for order in ("dmy", "mdy"):
        try:
            times, _ = read_dates("", texts, order)
        except ValueError:  # Such as dates without a year. Reading them says what is wrong.
            return True
        if np.isfinite(times).mean() >= _NEARLY_ALL:
            return True
    return False


def _date_parts(table: SalesTable, free: list[int]) -> tuple[dict[str, int], bool]:
    """Return the columns of a date that stands in parts, and whether their names say so."""
    by_name: dict[str, list[int]] = {}
    by_values: dict[str, list[int]] = {}
    for column in free:
        if unit := columns.unit_within(table.header[column]):
            by_name.setdefault(unit, []).append(column)
        elif len(values := _whole_numbers(table, column)):
            for unit, (low, high, reached) in _PARTS.items():
                if low <= values.min() and reached <= values.max() <= high:
                    by_values.setdefault(unit, []).append(column)
                    break
    if "day" in by_name:  # A weekday is no part of a date.
        by_name["day"] = [
            each for each in by_name["day"] if _whole_numbers(table, each).max(initial=0) > 7
        ]
    spellings = [("year", "month", "day"), ("year", "week"), ("year", "month"), ("year", "quarter")]
    # Values alone make a date only of all three parts, or if no name says which parts there are.
    for found, tried in (
        (by_name, spellings[:1]),
        (by_values | by_name, spellings[:1]),
        (by_name, spellings),
        (by_values | by_name, spellings),
    ):
        for units in tried:
            if not all(found.get(unit) for unit in units):
                continue
            if len(listed := [table.header[each] for unit in units for each in found[unit]]) > len(
                units
            ):
                raise _SeveralParts(
                    f"the date seems to stand in parts, among {columns.listing(listed)}; join them "
                    f"in one column. {columns.USE_A_FRAME}"
                )
            return {unit: found[unit][0] for unit in units}, found is by_name
    return {}, False


def _refuse_other_date(table: SalesTable, column: int, free: list[int]) -> None:
    """Ask which date is meant, if one that stands in parts differs from this column's."""
    with contextlib.suppress(_SeveralParts):
        parts, _ = _date_parts(table, [each for each in free if each != column])
        if "day" not in parts:
            return
        dates, days = (
            names[codes[:_SAMPLE]] for codes, names in map(table.labels, (column, parts["day"]))
        )
        days = pd.to_numeric(days, errors="coerce")
        for order in ("dmy", "mdy"):
            times = pd.to_datetime(read_dates("", dates, order)[0], unit="D")
            if np.mean(times.day == days) >= _NEARLY_ALL:
                return
        whole, last = (columns.flag("date", table.header[each]) for each in (column, parts["day"]))
        raise ValueError(
            f"there are two likely dates. For the sale's date in one column, pass {whole}; for the "
            f"one in {columns.listing(table.header[each] for each in parts.values())}, pass {last}"
        )


def _find_date(table: SalesTable, reading: Reading, found: Roles) -> None:
    """Give the date its role. With `--period-days`, rows need none."""
    header = table.header
    free = [each for each in range(len(header)) if each not in found.columns.values()]
    named = columns.candidates(header, "date", reading.date)
    if reading.date or len(named) == 1:
        found.columns["date"] = column = columns.find(header, "date", reading.date)
        numbers = _whole_numbers(table, column)
        if _holds_dates(table, column) or numbers.max(initial=0) > _PARTS["year"][1]:
            if not (reading.date or columns.is_plain_date(header[column])):
                _refuse_other_date(table, column, free)
            return
    dated = [] if reading.date else [each for each in free if _holds_dates(table, each)]
    if len(dated) == 1:
        found.columns["date"] = dated[0]
        _refuse_other_date(table, dated[0], free)
        return
    if dated:
        choices = columns.listing(header[each] for each in dated)
        raise ValueError(f"each of {choices} could be the date; name one with --date")
    parts, are_named = _date_parts(table, free)
    if parts and (not reading.date or named[0] in parts.values()):
        found.date_parts.update(parts)
        *wider, found.columns["date"] = parts.values()
        found.columns.update(zip(parts, wider, strict=False))
        if not are_named:
            read_as = ", ".join(f"{header[each]!r} as the {unit}" for unit, each in parts.items())
            found.choices.append(f"the date is read from its parts: {read_as}")
    elif named or not reading.period_days:
        found.columns["date"] = columns.find(header, "date", reading.date)


def _could_be_counts(table: SalesTable, taken: set[int]) -> list[str]:
    """Return the names of the free columns of counts: no flags, row numbers or parts of dates."""
    names = []
    for column in sorted(set(range(len(table.header))) - taken):
        values = _whole_numbers(table, column)
        is_count = len(values) and values.max() > 1 and np.mean(values >= 1) >= _NEARLY_ALL
        varies = (np.diff(values) < 0).any() and (np.diff(values) > 0).any()
        if is_count and varies and not columns.unit_within(table.header[column]):
            names.append(table.header[column])
    return names


def _is_a_log(table: SalesTable, found: Roles) -> bool:
    """Return whether days have several rows as a rule, or the times keep to no clock."""
    if "date" not in found.columns or found.date_parts:
        return False
    codes, values = table.distinct(found.columns["date"])
    texts = pd.Series([label(value) for value in values[codes[:_SAMPLE]]])
    minutes = texts.str.extract(r"\d:(\d\d)")[0]
    return texts.nunique() < len(texts) / 2 or minutes.nunique() > 12


def _count_rows(table: SalesTable, reading: Reading, found: Roles) -> None:
    """Take each row for one unit sold, if that is safe or the user has said so."""
    counts = _could_be_counts(table, set(found.columns.values()))
    is_a_log = _is_a_log(table, found)
    naming = ""
    if counts:
        example = columns.flag("quantity", counts[0])
        naming = f"; if it is among {columns.listing(counts)}, name it, as in {example}"
    if reading.layout != "log" and (counts or not is_a_log or reading.layout):
        otherwise = (
            "If instead each row is one unit sold, pass --layout log"
            if is_a_log
            else columns.USE_A_FRAME
        )
        raise ValueError(
            f"there is no quantity column among "
            f"{columns.listing(table.header)}{naming or '; name it with --quantity'}. {otherwise}"
        )
    found.choices.append(f"there is no quantity column, so each row counts as one unit{naming}")
    found.columns["quantity"] = len(table.header)


def _free_columns(table: SalesTable, reading: Reading, found: Roles) -> list[int]:
    """Return the columns that have no role, and of which the user has said nothing."""
    named = [*reading.ignore, *(re.split("!=|=", str(each))[0].strip() for each in reading.where)]
    told = {column for name in named for column in columns.named(table.header, name)}
    return sorted(set(range(len(table.header))) - told - set(found.columns.values()))


def _find_stock(table: SalesTable, reading: Reading, found: Roles) -> int | None:
    """Return the column that is named as a stock, or that falls by each row's sales."""
    if reading.stock:
        return columns.find_named(table.header, reading.stock, "--stock")

    def first_numbers(column: int) -> Array:
        codes, values = table.distinct(column)
        return Numbers("", values[codes[:_SAMPLE]]).values(".")

    quantity = found.columns["quantity"]
    sold = first_numbers(quantity) if quantity < len(table.header) else np.ones(1)
    stocks = []
    for column in _free_columns(table, reading, found):
        falls = -np.diff(first_numbers(column))
        follows_sales = len(np.unique(sold)) > 2 and any(
            np.mean((falls == each) & (each > 0)) > 0.5 for each in (sold[1:], sold[:-1])
        )
        is_readable = len(_whole_numbers(table, column)) or truths(table, column) is not None
        if follows_sales or (columns.names_a_stock(table.header[column]) and is_readable):
            stocks.append(column)
    if len(stocks) > 1:
        choices = columns.listing(table.header[each] for each in stocks)
        raise ValueError(f"each of {choices} could show the stock; name one with --stock")
    return stocks[0] if stocks else None


def truths(table: SalesTable, column: int) -> Array | None:
    """Return each row's yes or no, if the column holds nothing else."""
    if len(table.distinct(column)[1]) > _FEW_VALUES:
        return None
    codes, names = table.labels(column)
    words = np.array([name.casefold() for name in names])
    return np.isin(words, _YES)[codes] if np.isin(words, _YES + _NO).all() else None


def void_conditions(table: SalesTable, reading: Reading, found: Roles) -> list[str]:
    """Return the conditions for `--where` that leave out sales which did not happen."""
    conditions = []
    for column in _free_columns(table, reading, found):
        name = table.header[column]
        if 1 < len(table.distinct(column)[1]) <= _FEW_VALUES:
            values = table.labels(column)[1]
            is_flag = columns.is_void(name) and truths(table, column) is not None
            void = (lambda each: each.casefold() in _YES) if is_flag else columns.is_void
            conditions += [f"{name}!={each}" for each in values if void(each)]
    return conditions


def find_roles(table: SalesTable, reading: Reading, others: dict[str, int]) -> Roles:
    """Return the columns of the date, the price or total, and the quantity, beside `others`."""
    header = table.header
    money = reading.money_role
    found = Roles({money: columns.find(header, money, reading.roles[money])}, {}, [])
    if reading.quantity or columns.candidates(header, "quantity", None):
        found.columns["quantity"] = columns.find(header, "quantity", reading.quantity)
    count = len(found.columns)
    _find_date(table, reading, found)
    if len(set(found.columns.values())) < max(len(found.columns), count):
        raise ValueError("one column has two roles; name them with --date, --price and --quantity")
    if reading.period_days and "date" in found.columns and not found.date_parts:
        sample = _sample(table, found.columns["date"])
        if np.mean([bool(re.fullmatch(r"\d{1,3}", each)) for each in sample]) >= _NEARLY_ALL:
            found.columns["period"] = found.columns.pop("date")
    found.columns.update(others)
    if "quantity" not in found.columns:
        _count_rows(table, reading, found)
    if (stock := _find_stock(table, reading, found)) is not None:
        found.columns["stock"] = stock
    in_order = {role: found.columns[role] for role in reading.roles if role in found.columns}
    return found._replace(columns=in_order | found.columns)
