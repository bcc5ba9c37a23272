"""Sorting and numbering millions of rows, faster than by comparing or hashing them."""

from collections.abc import Iterable, Sized
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pricing_gym.core import Array
from pricing_gym.core.jit import kernel


@dataclass
class Coded:
    """An array of numbers with few distinct ones: `values[codes]`."""

    codes: Array
    values: Array

    def __getitem__(self, rows: Array | slice) -> "Coded":
        return Coded(take(self.codes, rows), self.values)

    def spread(self) -> Array:
        return take(self.values, self.codes)


@kernel
def _take(values: Array, places: Array, result: Array) -> None:
    for row in range(len(places)):
        result[row] = values[np.uint32(places[row])]


def take(values: Array, places: Array | slice) -> Array:
    """`values[places]`, for which numpy would first copy the places to 64 bits."""
    if isinstance(places, slice) or places.dtype != np.int32:
        return values[places]
    result = np.empty(len(places), values.dtype)
    _take(np.require(values, requirements=["C", "W"]), places, result)
    return result


def merge_equal(codes: Array, values: Array) -> tuple[Array, Array]:
    """One code for each value, where several stand for it, as for 5 and 5.00."""
    merged, distinct = pd.factorize(values, use_na_sentinel=False)
    return codes if len(distinct) == len(values) else take(merged.astype(np.int32), codes), distinct


def keep_present(codes: Array, values: Array, present: Array) -> tuple[Array, Array]:
    """The codes and values without those that no row has."""
    if present.all():
        return codes, values
    return take(present.cumsum(dtype=np.int32) - 1, codes), values[present]


@kernel
def _counting_sort(codes: Array, places: Array, order: Array) -> None:
    for code in codes:
        places[code + 1] += 1
    for code in range(1, len(places)):
        places[code] += places[code - 1]
    for row in range(len(codes)):
        order[places[codes[row]]] = row
        places[codes[row]] += 1


def order_of_codes(codes: Array) -> Array:
    """A stable `argsort`."""
    order = np.empty(len(codes), dtype=np.int32)
    _counting_sort(codes, np.zeros(codes.max() + 2, dtype=int), order)
    return order


def order_of_times(times: Array) -> Array:
    """A stable `argsort`, which is quickest for whole days, and for the newest first."""
    if (times == (days := times.astype(np.int32))).all():
        return order_of_codes(days - days.min())
    if (times[1:] <= times[:-1]).all():
        moments = np.append(False, times[1:] != times[:-1]).cumsum(dtype=np.int32)
        return order_of_codes(moments[-1] - moments)
    return np.argsort(times, kind="stable").astype(np.int32)


def combine(rows: int, columns: Iterable[tuple[Array, Sized]]) -> tuple[Array, int]:
    """One code for each row from several columns' codes and values, and a number above them all."""
    keys, size = np.zeros(rows, dtype=np.int32), 1
    for codes, values in columns:
        size *= len(values)
        if size <= 4 * rows:
            keys *= len(values)
            keys += codes
        else:
            wide = keys * np.int64(len(values)) + codes
            keys, size = pd.factorize(wide)[0].astype(np.int32), rows
    return keys, size


@kernel
def _number_in_runs(
    continues: Array, codes: Array, latest: Array, numbers: Array, firsts: Array
) -> int:
    count = at_run_start = 0
    for row in range(len(codes)):
        if not continues[row]:
            at_run_start = count
        if latest[codes[row]] < at_run_start:
            latest[codes[row]], firsts[count] = count, row
            count += 1
        numbers[row] = latest[codes[row]]
    return count


def number_in_runs(continues: Array, codes: Array, size: int) -> tuple[Array, Array]:
    """A number for each row, shared by those of its run with its code; and each number's first row.

    `continues` says whether a row is in the run of the one before. The codes are below `size`.
    """
    numbers, firsts = np.empty((2, len(codes)), dtype=np.int32)
    count = _number_in_runs(continues, codes, np.full(size, -1, np.int32), numbers, firsts)
    return numbers, firsts[:count]
