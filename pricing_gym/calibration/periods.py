"""From usable rows to periods: a length, a price and the units sold."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pricing_gym.calibration import columns
from pricing_gym.calibration.grouping import Coded, keep_present
from pricing_gym.calibration.rows import Parsed, Reading, Rows, parse
from pricing_gym.calibration.table import MAX_ROWS, read_table
from pricing_gym.calibration.timeline import SECONDS, Timeline
from pricing_gym.core import Array

_TOTAL = re.compile("total|all|sum", re.IGNORECASE)
#: The first fields of `Sales`.
Periods = tuple[Array, Array, Array, Coded, Array]


@dataclass
class Sales:
    """Periods, sorted by group and then by time."""

    groups: Array
    starts: Array
    days: Array
    coded_prices: Coded
    units: Array
    group_names: list[str]
    #: What was read, as plain JSON.
    account: dict[str, Any]
    warnings: list[str]

    @property
    def prices(self) -> Array:
        return self.coded_prices.spread()


def read_sales(
    source: Any, reading: Reading, group: str | None = None, usual_period: float = 1.0
) -> Sales:
    """`usual_period` serves a file with a single date, which shows no period of its own."""
    table = read_table(source, reading.roles, reading.sheet)
    rows = Rows(table, np.ones(len(table.cells), dtype=bool))
    grouped_by = [] if group is None else [columns.find_named(table.header, group, "--group")]
    parsed = parse(rows, reading, grouped_by)
    groups, names = np.zeros(len(rows.used), dtype=np.int32), np.array(["all"])
    for column in grouped_by:
        groups, names = rows.labels(column)
        rows.drop(rows.having(groups, names == ""), f"missing {table.header[column]}")
        _drop_total(rows, parsed, groups, names)
    account: dict[str, Any] = {
        "source": table.source,
        "rows": len(rows.used),
        "columns": {role: table.header[column] for role, column in parsed.columns.items()},
        "group_column": table.header[grouped_by[0]] if grouped_by else None,
    }
    none = np.zeros(0, dtype=np.int32)
    periods: Periods = none, none, none, Coded(none, np.zeros(0)), none
    if rows.used.any():
        line = Timeline(rows, parsed, groups, reading, account)
        periods = _from_totals(line, usual_period) if line.layout == "totals" else _from_log(line)
    account |= {"rows_used": int(np.count_nonzero(rows.used)), "set_aside": rows.set_aside}
    codes = periods[0]
    present = np.diff(np.searchsorted(codes, np.arange(len(names) + 1, dtype=codes.dtype))) > 0
    codes, names = keep_present(codes, names, present)
    return Sales(codes, *periods[1:], names.tolist(), account, rows.warnings)


def _drop_total(rows: Rows, parsed: Parsed, groups: Array, names: Array) -> None:
    """A group that adds up the others is no market of its own."""
    for group, name in enumerate(names):
        if _TOTAL.search(name) and any(map(_TOTAL.fullmatch, columns.words(name))):
            units = np.bincount(
                groups[rows.used], parsed.quantities[rows.used].spread(), len(names)
            )
            if np.count_nonzero(units) > 2 and units[group] > 0.45 * units.sum():
                rows.drop(groups == group, f"{name} is a total of the other groups")


def _from_totals(line: Timeline, usual_period: float) -> Periods:
    """A missing period is unknown, and is left out."""
    gaps, period = line.gaps / SECONDS, line.reading.period_days
    if period is None:
        period = _usual_gap(gaps) if len(gaps) else usual_period
    days = np.full(len(line.times), period)
    if line.reading.period_days is None and 28 <= period <= 31 and np.ptp(gaps[gaps < 32]) > 0:
        months = np.floor(line.times).astype(int).astype("datetime64[D]").astype("datetime64[M]")
        days = ((months + 1).astype("datetime64[D]") - months).astype(float)
        period = float(days.mean())
    steps = np.diff(line.times)
    missing = int((np.rint(steps[line.follows & (steps > 1.5 * period)] / period) - 1).sum())
    line.account |= {"period_days": period, "missing_periods": missing}
    return line.groups, line.times, days, line.prices, line.units


def _from_log(line: Timeline) -> Periods:
    """Each day of a group's span. One without rows sold nothing, at the last price."""
    day, codes = np.floor(line.times), line.prices.codes
    changes = np.append(True, (day[1:] != day[:-1]) | (codes[1:] != codes[:-1]))
    changes[line.firsts] = True
    # From here on, a run of rows with one day and one price is one row.
    runs = np.flatnonzero(changes)
    day, paid, quantities = (
        day[runs].astype(int),
        line.prices[runs].spread(),
        np.add.reduceat(line.units, runs),
    )
    firsts = np.searchsorted(runs, line.firsts)
    lasts = np.append(firsts[1:], len(day)) - 1
    starts = day[firsts] if line.reading.since is None else np.full(len(firsts), line.reading.since)
    lengths = (day[lasts] if line.reading.until is None else line.reading.until) - starts + 1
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
        line.rows.warnings.append(
            f"{mixed.sum():,} day(s) had several prices, and count at their mean"
        )
    line.account |= {"period_days": 1.0, "days_without_sales": int((units == 0).sum())}
    days = np.arange(total, dtype=float) - np.repeat(offsets, lengths)
    coded = Coded(np.arange(total, dtype=np.int32), prices)
    return np.repeat(line.groups[line.firsts], lengths), days, np.ones(total), coded, units


def _usual_gap(gaps: Array) -> float:
    """The shortest common gap: longer ones are missing periods, and rare short ones slips."""
    values, counts = np.unique(gaps, return_counts=True)
    return float(values[counts >= counts.max() / 3][0])
