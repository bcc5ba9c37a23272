"""From a table's cells to usable rows, with an account of every row that is not."""

import datetime as dt
import re
from dataclasses import dataclass, field, fields
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from pricing_gym import checks
from pricing_gym.calibration import columns
from pricing_gym.calibration.dates import ORDERS, read_dates, read_standard_dates
from pricing_gym.calibration.numbers import MARKS, Numbers
from pricing_gym.calibration.table import Table
from pricing_gym.checks import Array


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
    if value is None or value is pd.NA or value != value:
        return ""
    return (
        str(int(value)) if isinstance(value, float) and value.is_integer() else str(value).strip()
    )


@dataclass
class Rows:
    """A table's rows, and why any of them are out of use."""

    table: Table
    used: Array
    #: Each reason, with the numbers of its rows.
    set_aside: dict[str, Array] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.distinct = cache(self._distinct)
        self.labels = cache(self._labels)

    def _distinct(self, column: int) -> tuple[Array, Any]:
        """Each row's code, and the distinct values, so that each is parsed only once."""
        return pd.factorize(self.table.cells[column], use_na_sentinel=False)

    def _labels(self, column: int) -> tuple[Array, Array]:
        codes, values = self.distinct(column)
        merged, names = pd.factorize(
            np.array([label(value) for value in values.tolist()], dtype=object)
        )
        return codes if len(names) == len(values) else merged[codes], names

    def in_use(self, column: int) -> tuple[Array, Any]:
        """As `distinct`, but rows out of use have no say in how the column is read."""
        codes, values = self.distinct(column)
        if self.used.all():
            return codes, values
        present = np.bincount(codes[self.used], minlength=len(values)) > 0
        return np.maximum(present.cumsum() - 1, 0)[codes], values[present]

    def numbers_of(self, chosen: Array) -> Array:
        return self.table.cells.index.to_numpy()[chosen]

    def drop(self, chosen: Array, reason: str) -> None:
        if (chosen := chosen & self.used).any():
            self.set_aside[reason] = self.numbers_of(chosen)
            self.used = self.used & ~chosen


@dataclass
class Parsed:
    """Every row's values. Only those of the rows in use mean anything."""

    columns: dict[str, int]
    days: Array
    prices: Array
    quantities: Array


def parse(rows: Rows, reading: Reading) -> Parsed:
    header = rows.table.header
    found = {role: columns.find(header, role, name) for role, name in reading.roles.items()}
    if len(set(found.values())) < len(found):
        raise ValueError("one column has two roles; name them with --date, --price and --quantity")
    codes, values = rows.distinct(found["price"])
    empty = np.array([not label(value) for value in values.tolist()], dtype=bool)[codes]
    if empty.any():
        empty[empty] = (rows.table.cells[empty].astype(object).map(label) == "").all(axis=1)
    rows.drop(empty, "empty")
    for condition in reading.where:
        _filter(rows, condition)
    if not rows.used.any():
        return Parsed(found, *np.zeros((3, len(rows.used))))
    offered = rows.used.sum()

    days = read_standard_dates(rows.table.cells[found["date"]])
    if days is None:
        codes, values = rows.in_use(found["date"])
        days = read_dates(header[found["date"]], values.tolist(), reading.date_order)[codes]
    prices, quantities = _numbers(rows, found, reading)
    for role, parsed in zip(found, (days, prices, quantities), strict=True):
        if (unreadable := np.isnan(parsed) & rows.used).sum() > offered / 2:
            example = rows.table.cells[found[role]].to_numpy()[unreadable][0]
            raise ValueError(
                f"most of column {header[found[role]]!r} is no {role}, such as {label(example)!r} "
                f"in row {rows.numbers_of(unreadable)[0]}; name the right column with --{role}"
            )
        rows.drop(unreadable, f"missing or unreadable {role}")
    if reading.since is not None:
        rows.drop(days < reading.since, "before --since")
    if reading.until is not None:
        rows.drop(days >= reading.until + 1, "after --until")
    rows.drop(quantities < 0, "a return (negative quantity)")
    rows.drop(prices <= 0, "price is not positive")
    fractional = (quantities != np.rint(quantities)) & rows.used
    fractional[fractional] = abs(quantities[fractional] - np.rint(quantities[fractional])) > 1e-9
    if reading.quantity_scale is None and fractional.any():
        raise ValueError(
            f"the quantities in column {header[found['quantity']]!r} are not counts: row "
            f"{rows.numbers_of(fractional)[0]} has {quantities[fractional][0]:g}. Say how many "
            "units 1 stands for with --quantity-scale, such as 1e6 for millions"
        )
    quantities *= reading.quantity_scale or 1
    return Parsed(found, days, prices, quantities)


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


def _numbers(rows: Rows, found: dict[str, int], reading: Reading) -> list[Array]:
    codes, parsed = [], []
    for role in ("price", "quantity"):
        own_codes, values = rows.in_use(found[role])
        codes.append(own_codes)
        parsed.append(Numbers(rows.table.header[found[role]], values.tolist()))
    if len(parsed[0].currencies) > 1:
        signs = columns.listing(sorted(parsed[0].currencies))
        raise ValueError(
            f"column {parsed[0].name!r} mixes the currencies {signs}; choose rows with --where"
        )
    marks = [reading.decimal or column.evident_mark() for column in parsed]
    # A file with commas between its cells all but always has decimal points.
    fallback = marks[0] or marks[1] or ("." if rows.table.delimiter == "," else None)
    return [
        c.values(mark or fallback)[code] for c, mark, code in zip(parsed, marks, codes, strict=True)
    ]
