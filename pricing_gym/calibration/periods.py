"""From usable rows to periods: a length, a price and the units sold."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pricing_gym.calibration import columns
from pricing_gym.calibration.dates import as_text
from pricing_gym.calibration.rows import Parsed, Reading, Rows, parse
from pricing_gym.calibration.table import MAX_ROWS, read_table
from pricing_gym.checks import Array

_SECONDS, _GAP_SAMPLE = 86_400, 50_000


@dataclass
class Sales:
    """Periods, sorted by group and then by time."""

    groups: Array
    starts: Array
    days: Array
    prices: Array
    units: Array
    group_names: list[str]
    #: What was read, as plain JSON.
    account: dict[str, Any]
    warnings: list[str]


def spans(numbers: Array) -> list[list[int]]:
    """Row numbers as [first, last] runs."""
    breaks = np.flatnonzero(np.diff(numbers) != 1)
    return np.column_stack(
        [numbers[np.append(0, breaks + 1)], numbers[np.append(breaks, -1)]]
    ).tolist()


def read_sales(
    source: Any, reading: Reading, group: str | None = None, usual_period: float = 1.0
) -> Sales:
    """`usual_period` serves a file with a single date, which shows no period of its own."""
    table = read_table(source, reading.roles, reading.sheet)
    rows = Rows(table, np.ones(len(table.cells), dtype=bool))
    parsed, group_column = parse(rows, reading), None
    groups, names = np.zeros(len(rows.used), dtype=int), np.array(["all"])
    if group is not None:
        group_column = columns.find_named(table.header, group, "--group")
        groups, names = rows.labels(group_column)
        rows.drop((names == "")[groups], f"missing {table.header[group_column]}")
        _drop_total(rows, parsed, groups, names)
    account: dict[str, Any] = {
        "source": table.source,
        "rows": len(rows.used),
        "columns": {role: table.header[column] for role, column in parsed.columns.items()},
        "group_column": None if group_column is None else table.header[group_column],
    }
    periods = [np.zeros(0, dtype=int), *np.zeros((4, 0))]
    if rows.used.any():
        periods = _Timeline(rows, parsed, groups, reading, account).periods(usual_period)
    account["rows_used"] = int(rows.used.sum())
    account["set_aside"] = [
        {"reason": reason, "count": len(numbers), "rows": spans(numbers)}
        for reason, numbers in rows.set_aside.items()
    ]
    present = np.bincount(periods[0], minlength=len(names)) > 0
    group_codes, starts, days, prices, units = periods
    if not present.all():
        group_codes = (present.cumsum() - 1)[group_codes]
    return Sales(
        group_codes, starts, days, prices, units, names[present].tolist(), account, rows.warnings
    )


def _drop_total(rows: Rows, parsed: Parsed, groups: Array, names: Array) -> None:
    """A group that adds up the others is no market of its own."""
    for group, name in enumerate(names):
        if {"total", "all", "sum"} & set(columns.words(name)):
            units = np.bincount(groups[rows.used], parsed.quantities[rows.used], len(names))
            if np.count_nonzero(units) > 2 and units[group] > 0.45 * units.sum():
                rows.drop(groups == group, f"{name} is a total of the other groups")


class _Timeline:
    """The rows in use, in order of group and time."""

    def __init__(
        self, rows: Rows, parsed: Parsed, groups: Array, reading: Reading, account: dict[str, Any]
    ) -> None:
        self.rows, self.parsed, self.reading, self.account = rows, parsed, reading, account
        self._all_groups = groups
        self._sort()

    def _sort(self) -> None:
        """Most files are in order and wholly in use, and then a slice spares every copy."""
        self.index: Any = slice(None) if self.rows.used.all() else np.flatnonzero(self.rows.used)
        groups, times = self._all_groups[self.index], self.parsed.days[self.index]
        same_group = groups[1:] == groups[:-1]
        if ((groups[1:] < groups[:-1]) | (same_group & (times[1:] < times[:-1]))).any():
            order = np.argsort(groups * (np.ptp(times) + 1) + times, kind="stable")
            self.index = np.flatnonzero(self.rows.used)[order]
            groups, times = groups[order], times[order]
            same_group = groups[1:] == groups[:-1]
        self.groups, self.times = groups, times
        self.prices, self.units = self.parsed.prices[self.index], self.parsed.quantities[self.index]
        moved = times[1:] != times[:-1]
        #: Whether a row has the group and the time of the one before.
        self.repeats = np.append(False, same_group & ~moved)
        self.firsts = np.flatnonzero(np.append(True, ~same_group))
        self._follows = same_group & moved

    def _gaps(self) -> Array:
        """Seconds between successive times in a group: all of them, or an even sample."""
        rows = np.flatnonzero(self._follows)
        rows = rows[:: 1 + len(rows) // _GAP_SAMPLE]
        return np.rint((self.times[1:][rows] - self.times[rows]) * _SECONDS)

    def _mask(self, chosen: Array) -> Array:
        mask = np.zeros(len(self.rows.used), dtype=bool)
        mask[self.index] = chosen
        return mask

    def periods(self, usual_period: float) -> list[Array]:
        self._refuse_mixed_series()
        layout = self.reading.layout or self._layout()
        self._handle_duplicates(layout)
        self.account |= {
            "layout": layout,
            "first_date": as_text(self.times.min()),
            "last_date": as_text(self.times.max()),
        }
        return self._from_totals(usual_period) if layout == "totals" else self._from_log()

    def _refuse_mixed_series(self) -> None:
        """Several products or stores in one series would pass for a log, and give nonsense."""
        header = self.rows.table.header
        crowded = self.repeats.mean() > 0.3 and self.reading.layout != "log"
        for column in sorted(set(range(len(header))) - set(self.parsed.columns.values())):
            is_product = (
                columns.names_a_product(header[column]) and not self.account["group_column"]
            )
            if (
                not (is_product or crowded)
                or len(self.rows.distinct(column)[1]) > len(self.rows.used) / 2
            ):
                continue
            codes, names = self.rows.labels(column)
            codes, moments = codes[self.index], np.cumsum(~self.repeats)
            count = np.count_nonzero(np.bincount(codes))
            fills_dates = crowded and count * moments[-1] < 2 * len(codes)
            splits = fills_dates and len(pd.unique(moments * len(names) + codes)) > 0.98 * len(
                codes
            )
            if count > 1 and (is_product or splits):
                raise ValueError(
                    f"the rows mix {count:,} values of {header[column]!r}. Choose one, as in "
                    f"--where '{header[column]}={names[codes[0]]}', or fit them all with --group "
                    f"'{header[column]}'"
                )

    def _layout(self) -> str:
        gaps, quantities = self._gaps(), self.units
        if not len(gaps):
            return "log" if self.repeats.any() else "totals"
        period = np.median(gaps)
        regular = np.mean(abs(gaps - period) <= 0.11 * period)
        if self.repeats.mean() > 0.3 or (regular < 0.6 and (gaps % _SECONDS).any()):
            return "log"
        sparse = regular < 0.9 or self.repeats.mean() > 0.05
        if sparse and quantities.all() and np.median(quantities) <= 2:
            raise ValueError(
                "these rows could be a transaction log, where a missing day sold nothing, or "
                "period totals, where it is unknown; say which with --layout log or --layout "
                "totals"
            )
        return "totals"

    def _handle_duplicates(self, layout: str) -> None:
        """In totals, a duplicate repeats a period. In a log, it repeats a whole row."""
        later = self.repeats
        involved = later | np.append(later[1:], False)
        if layout == "log" and later.any():
            later, involved = self._repeated_rows(involved)
        self.account["duplicates_kept"] = []
        if not later.any():
            return
        what = "repeats a period" if layout == "totals" else "repeats another row"
        if self.reading.duplicates == "keep":
            self.account["duplicates_kept"] = spans(self.rows.numbers_of(self._mask(later)))
            self.rows.warnings.append(
                f"{later.sum():,} duplicate row(s) were kept, each of which {what}; "
                "--duplicates first keeps one of each, and --duplicates drop none"
            )
            return
        self.rows.drop(
            self._mask(later if self.reading.duplicates == "first" else involved),
            f"duplicate: {what}",
        )
        if not self.rows.used.any():
            raise ValueError("every row is a duplicate; use --duplicates keep or first")
        self._sort()

    def _repeated_rows(self, shares_time: Array) -> tuple[Array, Array]:
        """The rows that repeat an earlier one in every column; and those with the originals."""
        keys = np.cumsum(~self.repeats[shares_time])
        size = int(keys[-1]) + 1
        for column in set(range(len(self.rows.table.header))) - {self.parsed.columns["date"]}:
            codes, values = self.rows.distinct(column)
            keys *= len(values)
            keys += codes[self.index][shares_time]
            size *= len(values)
            if size > 4 * len(keys):
                keys, size = pd.factorize(keys)[0], len(keys)
        first = np.empty(size, dtype=np.int32)
        places = np.arange(len(keys), dtype=np.int32)
        first[keys[::-1]] = places[::-1]
        later, involved = shares_time.copy(), shares_time.copy()
        later[shares_time] = first[keys] != places
        involved[shares_time] = (np.bincount(keys) > 1)[keys]
        return later, involved

    def _from_totals(self, usual_period: float) -> list[Array]:
        """A missing period is unknown, and is left out."""
        gaps, period = self._gaps() / _SECONDS, self.reading.period_days
        if period is None:
            period = _usual_gap(gaps) if len(gaps) else usual_period
        days = np.full(len(self.times), period)
        if self.reading.period_days is None and 28 <= period <= 31 and np.ptp(gaps[gaps < 32]) > 0:
            months = (
                np.floor(self.times).astype(int).astype("datetime64[D]").astype("datetime64[M]")
            )
            days = ((months + 1).astype("datetime64[D]") - months).astype(float)
            period = float(days.mean())
        steps = np.diff(self.times)
        missing = int((np.rint(steps[self._follows & (steps > 1.5 * period)] / period) - 1).sum())
        self.account |= {"period_days": period, "missing_periods": missing}
        return [self.groups, self.times, days, self.prices, self.units]

    def _from_log(self) -> list[Array]:
        """Each day of a group's span. One without rows sold nothing, at the last price."""
        day = np.floor(self.times)
        changes = np.append(True, (day[1:] != day[:-1]) | (self.prices[1:] != self.prices[:-1]))
        changes[self.firsts] = True
        # From here on, a run of rows with one day and one price is one row.
        runs = np.flatnonzero(changes)
        day, paid, quantities = (
            day[runs].astype(int),
            self.prices[runs],
            np.add.reduceat(self.units, runs),
        )
        firsts = np.searchsorted(runs, self.firsts)
        lasts = np.append(firsts[1:], len(day)) - 1
        starts = (
            day[firsts] if self.reading.since is None else np.full(len(firsts), self.reading.since)
        )
        lengths = (day[lasts] if self.reading.until is None else self.reading.until) - starts + 1
        if lengths.sum() > 5 * MAX_ROWS:
            raise ValueError(
                f"the log spans {lengths.sum():,} days over all groups; narrow it with --where or "
                "--since"
            )
        offsets = lengths.cumsum() - lengths - starts
        slots, total = day + np.repeat(offsets, lasts - firsts + 1), int(lengths.sum())
        units, weights = np.bincount(slots, quantities, total), np.maximum(quantities, 1e-9)

        closing = np.full(total, np.nan)
        closing[offsets + starts] = paid[firsts]
        closing[slots] = paid
        prices = pd.Series(closing).ffill().to_numpy(copy=True)
        mixed = np.bincount(slots, paid != prices[slots], total) > 0
        if mixed.any():
            prices[mixed] = (
                np.bincount(slots, weights * paid, total)[mixed]
                / np.bincount(slots, weights, total)[mixed]
            )
            self.rows.warnings.append(
                f"{mixed.sum():,} day(s) had several prices, and count at their mean"
            )
        self.account |= {"period_days": 1.0, "days_without_sales": int((units == 0).sum())}
        days = np.arange(total, dtype=float) - np.repeat(offsets, lengths)
        return [np.repeat(self.groups[self.firsts], lengths), days, np.ones(total), prices, units]


def _usual_gap(gaps: Array) -> float:
    """The shortest common gap: longer ones are missing periods, and rare short ones slips."""
    values, counts = np.unique(gaps, return_counts=True)
    return float(values[counts >= counts.max() / 3][0])
