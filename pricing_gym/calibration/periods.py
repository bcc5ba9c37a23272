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

_SECONDS = 86_400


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
    group_codes, starts, days, prices, units = (present.cumsum() - 1)[periods[0]], *periods[1:]
    return Sales(
        group_codes, starts, days, prices, units, names[present].tolist(), account, rows.warnings
    )


def _drop_total(rows: Rows, parsed: Parsed, groups: Array, names: Array) -> None:
    """A group that adds up the others is no market of its own."""
    units = np.bincount(groups[rows.used], parsed.quantities[rows.used], len(names))
    top = int(units.argmax()) if len(units) else 0
    big = np.count_nonzero(units) > 2 and units[top] > 0.45 * units.sum()
    if big and {"total", "all", "sum"} & set(columns.words(names[top])):
        rows.drop(groups == top, f"{names[top]} is a total of the other groups")


class _Timeline:
    """The rows in use, in order of group and time."""

    def __init__(
        self, rows: Rows, parsed: Parsed, groups: Array, reading: Reading, account: dict[str, Any]
    ) -> None:
        self.rows, self.parsed, self.reading, self.account = rows, parsed, reading, account
        self._all_groups = groups
        self._sort()

    def _sort(self) -> None:
        index = np.flatnonzero(self.rows.used)
        seconds = np.rint(self.parsed.days[index] * _SECONDS).astype(np.int64)
        keys = self._all_groups[index] * (np.ptp(seconds) + 1) + seconds
        order = np.argsort(keys, kind="stable")
        self.index, self.seconds = index[order], seconds[order]
        self.groups = self._all_groups[self.index]
        steps, same_group = np.diff(self.seconds), np.diff(self.groups) == 0
        #: Whether a row has the group and the time of the one before.
        self.repeats = np.append(False, same_group & (steps == 0))
        self.gaps = steps[same_group & (steps > 0)]

    def _mask(self, chosen: Array) -> Array:
        mask = np.zeros(len(self.rows.used), dtype=bool)
        mask[self.index[chosen]] = True
        return mask

    def periods(self, usual_period: float) -> list[Array]:
        self._refuse_mixed_series()
        layout = self.reading.layout or self._layout()
        self._handle_duplicates(layout)
        self.account |= {
            "layout": layout,
            "first_date": as_text(self.seconds.min() / _SECONDS),
            "last_date": as_text(self.seconds.max() / _SECONDS),
        }
        return self._from_totals(usual_period) if layout == "totals" else self._from_log()

    def _refuse_mixed_series(self) -> None:
        """Several products or stores in one series would pass for a log, and give nonsense."""
        header, moments = self.rows.table.header, np.cumsum(~self.repeats)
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
            codes = codes[self.index]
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
        quantities = self.parsed.quantities[self.index]
        if not len(self.gaps):
            return "log" if self.repeats.any() else "totals"
        period = np.median(self.gaps)
        regular = np.mean(abs(self.gaps - period) <= 0.11 * period)
        if self.repeats.mean() > 0.3 or (regular < 0.6 and (self.gaps % _SECONDS).any()):
            return "log"
        if (
            quantities.all()
            and np.median(quantities) <= 2
            and (regular < 0.9 or self.repeats.mean() > 0.05)
        ):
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
            keys = np.cumsum(~later)[involved]
            for column in set(range(len(self.rows.table.header))) - {self.parsed.columns["date"]}:
                codes, values = self.rows.distinct(column)
                keys = pd.factorize(keys * len(values) + codes[self.index[involved]])[0]
            later = np.zeros_like(later)
            later[involved] = pd.Series(keys).duplicated().to_numpy()
            involved[involved] = np.bincount(keys)[keys] > 1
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

    def _from_totals(self, usual_period: float) -> list[Array]:
        """A missing period is unknown, and is left out."""
        gaps, period = self.gaps / _SECONDS, self.reading.period_days
        if period is None:
            period = _usual_gap(gaps) if len(gaps) else usual_period
        days = np.full(len(self.index), period)
        if self.reading.period_days is None and 28 <= period <= 31 and np.ptp(gaps[gaps < 32]) > 0:
            months = (self.seconds // _SECONDS).astype("datetime64[D]").astype("datetime64[M]")
            days = ((months + 1).astype("datetime64[D]") - months).astype(float)
            period = float(days.mean())
        missing = int(np.maximum(np.rint(gaps / period) - 1, 0).sum())
        self.account |= {"period_days": period, "missing_periods": missing}
        parsed = self.parsed
        return [
            self.groups,
            self.seconds / _SECONDS,
            days,
            parsed.prices[self.index],
            parsed.quantities[self.index],
        ]

    def _from_log(self) -> list[Array]:
        """Each day of a group's span. One without rows sold nothing, at the last price."""
        day = self.seconds // _SECONDS
        firsts = np.flatnonzero(np.append(True, np.diff(self.groups) != 0))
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
        paid, quantities = self.parsed.prices[self.index], self.parsed.quantities[self.index]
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
        return [np.repeat(self.groups[firsts], lengths), days, np.ones(total), prices, units]


def _usual_gap(gaps: Array) -> float:
    """The shortest common gap: longer ones are missing periods, and rare short ones slips."""
    values, counts = np.unique(gaps, return_counts=True)
    return float(values[counts >= counts.max() / 3][0])
