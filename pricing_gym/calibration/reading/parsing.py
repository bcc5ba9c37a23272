"""From a table's cells to usable rows, with an account of every row that is not."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pricing_gym.calibration.reading import columns
from pricing_gym.calibration.reading.dates import read_dates
from pricing_gym.calibration.reading.guessing import ONE_EACH, truths
from pricing_gym.calibration.reading.numbers import Numbers
from pricing_gym.calibration.reading.options import Reading
from pricing_gym.calibration.reading.table import SalesTable, label
from pricing_gym.core import Array, checks

#: A control with more values than this must be a number.
MAX_LEVELS = 60


@dataclass
class Rows:
    """A table's rows, and why any are left out. Those do not affect how the rest are read."""

    table: SalesTable
    reading: Reading
    used: Array
    #: The column of each role. A file without dates has no "date".
    roles: Mapping[str, int]
    #: For a date that stands in parts: each part's unit and column, the largest first.
    date_parts: dict[str, int]
    #: Each `reason`, with the `count` and the spans of its `rows`.
    set_aside: list[dict[str, Any]] = field(default_factory=list)
    #: What was done that the user did not ask for, and the doubts that remain.
    choices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def name(self, role: str) -> str:
        return self.table.header[self.roles[role]]

    def spans(self, chosen: Array) -> list[list[int]]:
        """Return the chosen rows' numbers in the file, as [first, last] runs."""
        edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
        return (edges + self.table.first_row - [0, 1]).tolist()

    def drop(self, chosen: Any, reason: str) -> None:
        if (chosen := np.asarray(chosen) & self.used).any():
            count = int(np.count_nonzero(chosen))
            self.set_aside.append({"reason": reason, "count": count, "rows": self.spans(chosen)})
            self.used = self.used & ~chosen

    def in_use(self, column: int) -> tuple[Array, Array]:
        """Return the codes and the distinct values, with a blank for any that no row in use has."""
        codes, values = self.table.distinct(column)
        return codes, np.where(np.bincount(codes, self.used, len(values)) > 0, values, "")

    def drop_empty(self) -> None:
        codes, names = self.table.labels(self.roles[self.reading.money_role])
        empty = (names == "")[codes]
        for _, cells in self.table.cells.loc[:, np.not_equal(self.table.header, ONE_EACH)].items():
            empty[empty] = [not label(cell) for cell in cells[empty].astype("string")]
        self.drop(empty, "empty")

    def filter(self, condition: str, reason: str = "filtered out") -> None:
        if not (parts := re.fullmatch(r"(.+?)(!=|==?)(.*)", str(condition))):
            raise checks.refusal("--where", "COLUMN=VALUE or COLUMN!=VALUE", condition)
        column = columns.find_named(self.table.header, parts[1].strip(), "--where")
        (codes, names) = self.table.labels(column)
        wanted = label(parts[3])
        if not (matches := names == wanted).any():
            matches = np.array([name.casefold() == wanted.casefold() for name in names], dtype=bool)
        if not matches.any():
            raise ValueError(
                f"--where {condition}: no row has that value; there are {columns.listing(names)}"
            )
        self.drop(matches[codes] == (parts[2] == "!="), f"{reason} by {condition}")

    def times(self, groups: Array) -> tuple[Array, Array | float]:
        """Return each row's time in days, and its period's length where the date's spelling gives
        one.
        """
        period = self.reading.period_days
        if "date" in self.roles:
            codes, values = self._date_texts()
            times, lengths = read_dates(self.name("date"), values, self.reading.date_order)
            return times[codes], lengths[codes]
        if "period" in self.roles:
            codes, values = self.table.labels(self.roles["period"])
            places = pd.to_numeric(values, errors="coerce")[codes]
        else:
            places = pd.Series(self.used).groupby(groups).cumsum().to_numpy()
        if {self.reading.since, self.reading.until} != {None} or self.reading.layout == "log":
            raise ValueError("--since, --until and --layout log need dates, and there are none")
        return places * np.float64(period), np.float64(period)

    def _date_texts(self) -> tuple[Array, Array]:
        """Return the date column's codes and texts, joined with the year and the month where those
        have columns of their own.
        """
        codes, values = self.in_use(self.roles["date"])
        if not pd.api.types.is_string_dtype(values):
            values = np.array([label(value) for value in values], dtype=object)
        if not self.date_parts:
            return codes, values
        *wider, unit = self.date_parts
        joined = np.full(len(codes), "", dtype=object)
        for each in wider:
            label_codes, names = self.table.labels(self.date_parts[each])
            joined = joined + names[label_codes] + "-"
        mark = {"quarter": "Q ", "week": "W "}.get(unit, "")
        return pd.factorize(np.where(values[codes] == "", "", joined + mark + values[codes]))

    def numbers(self, *chosen: int) -> list[Array]:
        """Return these columns' numbers.

        One column's decimal mark serves another that shows none.
        """
        codes, values = zip(*map(self.in_use, chosen), strict=True)
        read = [Numbers(self.table.header[c], v) for c, v in zip(chosen, values, strict=True)]
        if len(read[0].currencies) > 1:
            signs = columns.listing(sorted(read[0].currencies))
            raise ValueError(
                f"column {read[0].name!r} mixes the currencies {signs}; choose rows with --where"
            )
        marks = [self.reading.decimal or column.evident_mark() for column in read]
        # A file with commas between its cells all but always has decimal points.
        fallback = next(filter(None, marks), "." if self.table.delimiter == "," else None)
        return [
            column.values(mark or fallback)[label_codes]
            for column, mark, label_codes in zip(read, marks, codes, strict=True)
        ]

    def drop_unreadable(self, values: dict[str, Array]) -> None:
        offered = np.count_nonzero(self.used)
        for role, amounts_read in values.items():
            unreadable = np.isnan(amounts_read) & self.used
            if role in self.roles and np.count_nonzero(unreadable) > offered / 2:
                codes, cells = self.table.distinct(self.roles[role])
                example = label(cells[codes[unreadable.argmax()]])
                raise ValueError(
                    f"most of column {self.name(role)!r} is no {role}, such as {example!r} in row "
                    f"{self.spans(unreadable)[0][0]}; name the right column with --{role}"
                    + (
                        ". If it numbers whole periods, give their length with --period-days"
                        if example.isdigit()
                        else ""
                    )
                )
            self.drop(unreadable, f"missing or unreadable {role}")

    def sold_out(self, units: Array) -> Array:
        """Return which rows ran out of stock, by a stock at their start or their end, or a flag."""
        if "stock" not in self.roles:
            return np.zeros(len(units), dtype=bool)
        if (says_yes := truths(self.table, self.roles["stock"])) is not None:
            return says_yes if columns.names_selling_out(self.name("stock")) else ~says_yes
        stock = self.numbers(self.roles["stock"], self.roles["quantity"])[0]
        is_at_start = not (units > stock)[self.used].any()
        return stock <= (units if is_at_start else 0)

    def control(self, column: int) -> pd.DataFrame:
        """Return a control's terms: its numbers, or else a column of 0 and 1 for each of its values
        but the first.
        """
        name = self.table.header[column]
        (codes, labels) = self.table.labels(column)
        if column in self.roles.values() and not columns.unit_within(name):
            raise ValueError(f"--control {name}: that column is the date, price or quantity")
        values = self.numbers(column, self.roles["quantity"])[0]
        filled = self.used & (labels != "")[codes]
        if np.isnan(values[filled]).sum() < filled.sum() / 2 and len(set(codes[filled])) > 1:
            self.drop(np.isnan(values), f"missing or unreadable {name}")
            return pd.DataFrame({name: values})
        levels = pd.unique(codes[self.used])
        if not 1 < len(levels) <= MAX_LEVELS:
            raise ValueError(
                f"--control {name} needs numbers, or 2 to {MAX_LEVELS} values, and has "
                f"{len(levels):,}"
            )
        return pd.DataFrame({f"{name}={labels[each]}": codes == each for each in levels[1:]})
