"""From a table's cells to usable rows, with an account of every row that is not."""

import datetime as dt
import re
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pandas as pd

from pricing_gym.calibration import columns, threads
from pricing_gym.calibration.clocks import Dates, encode_dates
from pricing_gym.calibration.dates import ORDERS, read_dates, read_timestamps
from pricing_gym.calibration.grouping import Coded, merge_equal, take
from pricing_gym.calibration.numbers import MARKS, Numbers
from pricing_gym.calibration.table import Table
from pricing_gym.core import Array, checks


@dataclass
class Reading:
    """How to read a sales file. Each field is a flag of `fit` and `advise`."""

    date: str | None = None
    price: str | None = None
    quantity: str | None = None
    sheet: str | None = None
    where: Any = ()
    since: Any = None
    until: Any = None
    date_order: str | None = None
    decimal: str | None = None
    quantity_scale: float | None = None
    layout: str | None = None
    period_days: float | None = None
    duplicates: str = "keep"

    @classmethod
    def of(cls, owner: str, keywords: dict[str, Any]) -> "Reading":
        checks.known_keys(owner, keywords, [each.name for each in fields(cls)], "reading option")
        return cls(**{key: value for key, value in keywords.items() if value is not None})

    def __post_init__(self) -> None:
        options = {"date_order": ORDERS, "decimal": MARKS, "layout": ("totals", "log")}
        for key, allowed in (options | {"duplicates": ("keep", "first", "drop")}).items():
            if getattr(self, key) is not None:
                checks.choice("--" + key.replace("_", "-"), getattr(self, key), allowed)
        for key in ("quantity_scale", "period_days"):
            if getattr(self, key) is not None:
                checks.number("--" + key.replace("_", "-"), getattr(self, key))
        self.since, self.until = _day("--since", self.since), _day("--until", self.until)
        if isinstance(self.where, dict):
            self.where = [f"{key}={value}" for key, value in self.where.items()]
        self.where = [self.where] if isinstance(self.where, str) else list(self.where)

    @property
    def roles(self) -> dict[str, str | None]:
        return {role: getattr(self, role) for role in columns.ROLES}


def _day(flag: str, value: Any) -> int | None:
    try:
        return value and (dt.date.fromisoformat(str(value)[:10]) - dt.date(1970, 1, 1)).days
    except ValueError:
        raise checks.refusal(flag, "a date written YYYY-MM-DD", value) from None


def label(value: Any) -> str:
    """A cell as text. Spreadsheets turn the product 1070 into 1070.0."""
    if isinstance(value, str):
        return value.strip()
    if value is None or value is pd.NA or value != value:
        return ""
    return (
        str(int(value)) if isinstance(value, float) and value.is_integer() else str(value).strip()
    )


def labels_of(values: pd.Index) -> Array:
    return np.array([label(value) for value in values.to_numpy(object)], dtype=object)


@dataclass
class Rows:
    """A table's rows, and why any of them are out of use."""

    table: Table
    used: Array
    #: Each `reason`, with the `count` and the spans of its `rows`.
    set_aside: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def labels(self, column: int) -> tuple[Array, Array]:
        codes, values = self.table.distinct(column)
        return merge_equal(codes, labels_of(values))

    def in_use(self, codes: Array, size: int) -> Array:
        """Which codes the rows in use have. Others have no say in how a column is read."""
        present = np.full(size, self.used.all())
        if not present.all():
            present[codes[self.used]] = True
        return present

    def spans(self, chosen: Array) -> list[list[int]]:
        """The chosen rows' numbers in the file, as [first, last] runs."""
        edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
        return (edges + self.table.first_row - [0, 1]).tolist()

    def having(self, codes: Array, chosen: Array) -> Array:
        """The rows in use that have one of the chosen codes."""
        return take(chosen, codes) & self.used if chosen.any() else np.zeros_like(self.used)

    def drop(self, chosen: Array, reason: str) -> None:
        if (chosen := chosen & self.used).any():
            count = int(np.count_nonzero(chosen))
            self.set_aside.append({"reason": reason, "count": count, "rows": self.spans(chosen)})
            self.used = self.used & ~chosen


@dataclass
class Parsed:
    """Every row's values. Only those of the rows in use mean anything."""

    columns: dict[str, int]
    days: Array
    prices: Coded
    quantities: Coded


def parse(rows: Rows, reading: Reading, others: list[int]) -> Parsed:
    """The caller will need the `others` columns too."""
    header = rows.table.header
    found = {role: columns.find(header, role, name) for role, name in reading.roles.items()}
    if len(set(found.values())) < len(found):
        raise ValueError("one column has two roles; name them with --date, --price and --quantity")
    dates = _encode(rows.table, found, others)
    _drop_empty(rows, found["quantity"])
    for condition in reading.where:
        _filter(rows, condition)
    if not rows.used.any():
        nothing = Coded(np.zeros(len(rows.used), dtype=np.int32), np.zeros(1))
        return Parsed(found, nothing.spread(), nothing, nothing)
    offered = np.count_nonzero(rows.used)

    days = _days(rows, found["date"], dates, reading.date_order)
    # Numbers are checked once for each distinct value, and only then spread over the rows.
    (price_codes, prices), (quantity_codes, quantities) = _numbers(rows, found, reading)
    faults = (
        np.isnan(days),
        rows.having(price_codes, np.isnan(prices)),
        rows.having(quantity_codes, np.isnan(quantities)),
    )
    for role, faulty in zip(found, faults, strict=True):
        if np.count_nonzero(unreadable := faulty & rows.used) > offered / 2:
            example = rows.table.cells[found[role]].iloc[unreadable.argmax()]
            raise ValueError(
                f"most of column {header[found[role]]!r} is no {role}, such as {label(example)!r} "
                f"in row {rows.spans(unreadable)[0][0]}; name the right column with --{role}"
            )
        rows.drop(unreadable, f"missing or unreadable {role}")
    if reading.since is not None:
        rows.drop(days < reading.since, "before --since")
    if reading.until is not None:
        rows.drop(days >= reading.until + 1, "after --until")
    rows.drop(rows.having(quantity_codes, quantities < 0), "a return (negative quantity)")
    rows.drop(rows.having(price_codes, prices <= 0), "price is not positive")
    fractional = rows.having(quantity_codes, abs(quantities - np.rint(quantities)) > 1e-9)
    if reading.quantity_scale is None and fractional.any():
        raise ValueError(
            f"the quantities in column {header[found['quantity']]!r} are not counts: row "
            f"{rows.spans(fractional)[0][0]} has {quantities[quantity_codes[fractional][0]]:g}. "
            "Say how many units 1 stands for with --quantity-scale, such as 1e6 for millions"
        )
    quantities *= reading.quantity_scale or 1
    return Parsed(found, days, Coded(price_codes, prices), Coded(quantity_codes, quantities))


def _encode(table: Table, found: dict[str, int], others: list[int]) -> Dates | None:
    """Code the columns side by side. The dates are returned, unless they are timestamps already."""
    dates = table.cells[found["date"]]
    with threads.pool() as pool:
        is_parsed = pd.api.types.is_datetime64_any_dtype(dates)
        coded = None if is_parsed else pool.submit(encode_dates, dates)
        list(pool.map(table.distinct, {*others, found["price"], found["quantity"]}))
        return coded.result() if coded else None


def _drop_empty(rows: Rows, first_column: int) -> None:
    codes, names = rows.labels(first_column)
    empty = rows.having(codes, names == "")
    for column in range(len(rows.table.header)):
        if empty.any():
            codes, values = rows.table.distinct(column, np.flatnonzero(empty))
            empty[empty] = (labels_of(values) == "")[codes]
    rows.drop(empty, "empty")


def _filter(rows: Rows, condition: str) -> None:
    if not (parts := re.fullmatch(r"(.+?)(!=|==?)(.*)", str(condition))):
        raise checks.refusal("--where", "COLUMN=VALUE or COLUMN!=VALUE", condition)
    codes, names = rows.labels(columns.find_named(rows.table.header, parts[1].strip(), "--where"))
    matches = names == parts[3].strip()
    if not matches.any():
        matches = np.array(
            [name.casefold() == parts[3].strip().casefold() for name in names], dtype=bool
        )
    if not matches.any():
        raise ValueError(
            f"--where {condition}: no row has that value; there are {columns.listing(names)}"
        )
    rows.drop(matches[codes] == (parts[2] == "!="), f"filtered out by {condition}")


def _days(rows: Rows, column: int, dates: Dates | None, order: str | None) -> Array:
    if dates is None:
        return read_timestamps(rows.table.cells[column])
    codes, values, clocks = dates
    in_use, starts = rows.in_use(codes, len(values)), np.full(len(values), np.nan)
    starts[in_use] = read_dates(rows.table.header[column], values[in_use], order)
    days = take(starts, codes)
    days += clocks
    return days


def _numbers(rows: Rows, found: dict[str, int], reading: Reading) -> list[tuple[Array, Array]]:
    """For the price and the quantity: each row's code, and each code's number."""
    coded, parsed = [], []
    for role in ("price", "quantity"):
        codes, values = rows.table.distinct(found[role])
        coded.append(codes)
        parsed.append(
            Numbers(rows.table.header[found[role]], values, rows.in_use(codes, len(values)))
        )
    if len(parsed[0].currencies) > 1:
        signs = columns.listing(sorted(parsed[0].currencies))
        raise ValueError(
            f"column {parsed[0].name!r} mixes the currencies {signs}; choose rows with --where"
        )
    marks = [reading.decimal or column.evident_mark() for column in parsed]
    # A file with commas between its cells all but always has decimal points.
    fallback = marks[0] or marks[1] or ("." if rows.table.delimiter == "," else None)
    return [
        (codes, column.values(mark or fallback))
        for codes, column, mark in zip(coded, parsed, marks, strict=True)
    ]
