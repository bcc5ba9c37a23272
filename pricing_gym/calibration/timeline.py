"""The usable rows in order of group and time: what a row is, and which repeat others."""

from typing import Any

import numpy as np

from pricing_gym.calibration import columns
from pricing_gym.calibration.dates import as_text
from pricing_gym.calibration.grouping import (
    combine,
    number_in_runs,
    order_of_codes,
    order_of_times,
    take,
)
from pricing_gym.calibration.rows import Parsed, Reading, Rows, labels_of
from pricing_gym.calibration.table import ALL
from pricing_gym.core import Array

SECONDS, _GAP_SAMPLE = 86_400, 50_000


class Timeline:
    """Refuses mixed series, settles the layout and the duplicates, and notes it in `account`."""

    def __init__(
        self, rows: Rows, parsed: Parsed, groups: Array, reading: Reading, account: dict[str, Any]
    ) -> None:
        self.rows, self.parsed, self.reading, self.account = rows, parsed, reading, account
        self._all_groups = groups
        self._sort()
        self._refuse_mixed_series()
        self.layout = reading.layout or self._layout()
        self._handle_duplicates()
        account |= {
            "layout": self.layout,
            "first_date": as_text(self.times.min()),
            "last_date": as_text(self.times.max()),
        }

    def _sort(self) -> None:
        """Most files are in order and wholly in use, and then a slice spares every copy."""
        self.index: Any = ALL if self.rows.used.all() else np.flatnonzero(self.rows.used)
        groups, times = self._all_groups[self.index], self.parsed.days[self.index]
        same_group = groups[1:] == groups[:-1]
        if ((groups[1:] < groups[:-1]) | (same_group & (times[1:] < times[:-1]))).any():
            order = order_of_times(times) if (times[1:] < times[:-1]).any() else ALL
            if not same_group.all():
                order = _within(order, order_of_codes(take(groups, order)))
            self.index = _within(self.index, order)
            groups, times = take(groups, order), take(times, order)
            same_group = groups[1:] == groups[:-1]
        self.groups, self.times = groups, times
        self.prices = self.parsed.prices[self.index]
        self.units = self.parsed.quantities[self.index].spread()
        moved = times[1:] != times[:-1]
        #: Whether a row has the group and the time of the one before.
        self.repeats = np.append(False, same_group & ~moved)
        self.repeat_share = np.count_nonzero(self.repeats) / len(times)
        self.firsts = np.flatnonzero(np.append(True, ~same_group))
        self.follows = same_group & moved
        rows = np.flatnonzero(self.follows)
        rows = rows[:: 1 + len(rows) // _GAP_SAMPLE]
        #: Seconds between successive times in a group: all of them, or an even sample.
        self.gaps = np.rint((times[1:][rows] - times[rows]) * SECONDS)

    def _refuse_mixed_series(self) -> None:
        """Several products or stores in one series would pass for a log, and give nonsense."""
        table, header = self.rows.table, self.rows.table.header
        crowded = self.repeat_share > 0.3 and self.reading.layout != "log"
        # A column that splits the rows of each moment has fewer values than this.
        most = 2 / (1 - self.repeat_share)
        for column in sorted(set(range(len(header))) - set(self.parsed.columns.values())):
            is_product = (
                columns.names_a_product(header[column]) and not self.account["group_column"]
            )
            if not is_product and (not crowded or self._has_values(column, most)):
                continue
            if len(table.distinct(column)[1]) > len(self.rows.used) / 2:
                continue
            codes, names = self.rows.labels(column)
            codes = codes[self.index]
            count = np.count_nonzero(np.bincount(codes))
            if count > 1 and (is_product or (count < most and self._splits(codes, len(names)))):
                raise ValueError(
                    f"the rows mix {count:,} values of {header[column]!r}. Choose one, as in "
                    f"--where '{header[column]}={names[codes[0]]}', or fit them all with --group "
                    f"'{header[column]}'"
                )

    def _has_values(self, column: int, count: float) -> bool:
        """Whether a sample of rows already shows this many, as it does of an order number."""
        sample = np.flatnonzero(self.rows.used)[:: max(int(len(self.times) / count / 4), 1)]
        codes, values = self.rows.table.distinct(column, sample)
        return len(set(labels_of(values)[codes])) >= count

    def _splits(self, codes: Array, size: int) -> bool:
        return len(number_in_runs(self.repeats, codes, size)[1]) > 0.98 * len(codes)

    def _layout(self) -> str:
        gaps, quantities = self.gaps, self.units
        if not len(gaps):
            return "log" if self.repeats.any() else "totals"
        period = np.median(gaps)
        regular = np.mean(abs(gaps - period) <= 0.11 * period)
        if self.repeat_share > 0.3 or (regular < 0.6 and (gaps % SECONDS).any()):
            return "log"
        sparse = regular < 0.9 or self.repeat_share > 0.05
        if sparse and quantities.all() and np.median(quantities) <= 2:
            raise ValueError(
                "these rows could be a transaction log, where a missing day sold nothing, or "
                "period totals, where it is unknown; say which with --layout log or --layout "
                "totals"
            )
        return "totals"

    def _handle_duplicates(self) -> None:
        """In totals, a duplicate repeats a period. In a log, it repeats a whole row."""
        self.account["duplicates_kept"] = []
        if not self.repeat_share:
            return
        table, rule = self.rows.table, self.reading.duplicates
        # Where most rows share their time, comparing all costs less than picking those out.
        picked: Any = ALL
        if self.repeat_share < 0.5:
            picked = np.flatnonzero(self.repeats | np.append(self.repeats[1:], False))
        rows, repeats = _within(self.index, picked), self.repeats[picked]
        others = set(range(len(table.header))) - {self.parsed.columns["date"]}
        compared = others if self.layout == "log" else set()
        if self.repeat_share > 0.1 and any(map(table.is_serial, compared)):  # Order numbers.
            return
        coded = (table.distinct(column, rows) for column in compared)
        numbers, firsts = number_in_runs(repeats, *combine(len(repeats), coded))
        if len(firsts) == len(numbers):
            return
        repeated = np.ones(len(numbers), dtype=bool)
        repeated[firsts] = False
        chosen = np.zeros_like(self.rows.used)
        chosen[rows] = (np.bincount(numbers) > 1)[numbers] if rule == "drop" else repeated
        what = "repeats a period" if self.layout == "totals" else "repeats another row"
        if rule == "keep":
            self.account["duplicates_kept"] = self.rows.spans(chosen)
            self.rows.warnings.append(
                f"{len(numbers) - len(firsts):,} duplicate row(s) were kept, each of which {what}; "
                "--duplicates first keeps one of each, and --duplicates drop none"
            )
            return
        self.rows.drop(chosen, f"duplicate: {what}")
        if not self.rows.used.any():
            raise ValueError("every row is a duplicate; use --duplicates keep or first")
        self._sort()


def _within(index: Array | slice, places: Array | slice) -> Array | slice:
    """The rows at these places of `index`. A slice stands for all."""
    return places if isinstance(index, slice) else take(index, places)
