"""Telling a unit price from a line's total, and a quantity from revenue, by the numbers."""

import itertools
from collections.abc import Iterator

import numpy as np

from pricing_gym.calibration.reading.numbers import Numbers
from pricing_gym.calibration.reading.parsing import Rows
from pricing_gym.core import Array

_SAMPLE = 1000
#: A relation must hold in this share of the rows, and a product to within this much.
_NEARLY_ALL = 0.9
_ROUNDING = 0.01
#: Rebates and tax move revenue by less than this factor, which this many rows must show.
_ADJUSTMENT = 1.5
_ENOUGH_ROWS = 8
#: The chance of a coincidence that is put up with.
_COINCIDENCE = 1e-4
#: Dividing by the quantity must leave at most this share of the distinct prices.
_FEWER_PRICES = 0.8
#: A till's lines have few units. Among this many, this correlation of the logs is no accident.
_FEW_UNITS = 10
_ENOUGH_LINES = 30
_IN_STEP = 0.6


def better_roles(rows: Rows, prices: Array, units: Array) -> dict[str, int]:
    """Return the column that a role clearly belongs to instead, or ask if there is only a doubt.

    A column that the user has named is taken at their word.
    """
    sample = np.flatnonzero(rows.used & (prices > 0) & (units > 0))
    sample = sample[:: 1 + len(sample) // _SAMPLE]
    prices = prices[sample]
    units = units[sample]
    others = list(_other_numbers(rows, sample))
    for role, whole, part, what in (
        ("quantity", units, prices, "revenue"),
        ("price", prices, units, "a line total"),
    ):
        if len(np.unique(part)) < 2 or getattr(rows.reading, role):
            continue
        name = rows.name(role)
        # An exact product comes before one that holds only roughly.
        for holds, (column, factor) in itertools.product((_is_product, _is_revenue), others):
            if holds(whole, part, factor) and (holds is _is_product or role == "quantity"):
                return {role: column}
        if _divides(units, prices) if role == "quantity" else _is_total(prices, units):
            advice = f"if it is, pass --total '{name}'"
            raise ValueError(
                f"column {name!r} looks like {what}: "
                f"{advice if role == 'price' else 'name the count with --quantity'}. To take it as "
                f"it stands, pass --{role} '{name}'"
            )
    return {}


def _is_product(whole: Array, part: Array, factor: Array) -> bool:
    fits = abs(part * factor / whole - 1) < _ROUNDING
    return bool(fits[part != 1].mean() >= _NEARLY_ALL)


def _is_revenue(amounts: Array, prices: Array, counts: Array) -> bool:
    """Return whether the amounts are prices times whole counts, but for rebates, tax or postage."""
    ratios = prices * counts / amounts
    fits = (counts == np.rint(counts)) & (ratios > 1 / _ADJUSTMENT) & (ratios < _ADJUSTMENT)
    if fits.mean() < _NEARLY_ALL or fits.sum() < _ENOUGH_ROWS:
        return False
    # With prices near 1, a second count of the same sales would pass too, and fit better alone.
    spread = np.log(ratios[fits]).std()
    return bool(
        spread < min(np.log(amounts[fits]).std() / 2, np.log(counts[fits] / amounts[fits]).std())
    )


def _other_numbers(rows: Rows, sample: Array) -> Iterator[tuple[int, Array]]:
    """Yield the number and the sampled values of each column without a role, under each decimal
    mark.
    """
    for column in sorted(set(range(len(rows.table.header))) - set(rows.roles.values())):
        codes, values = rows.table.distinct(column)
        numbers = Numbers("", values[codes[sample]])
        yield from ((column, numbers.values(mark)) for mark in ".,")


def _divides(wholes: Array, parts: Array) -> bool:
    """Return whether each whole is a multiple of its own part, where that is unlikely
    to be chance.
    """
    wholes, parts = np.unique([wholes, parts], axis=1)[:, :200]
    ratios = wholes[:, None] / parts
    is_whole = (abs(ratios - np.rint(ratios)) < 1e-6) & (ratios > 0.5)
    by_chance = is_whole.mean(1).prod()
    return is_whole.diagonal().all() and by_chance < _COINCIDENCE


def _is_total(prices: Array, units: Array) -> bool:
    as_given, divided = (len(np.unique(np.log(each).round(9))) for each in (prices, prices / units))
    if divided <= min(_FEWER_PRICES * as_given, as_given - 2) or _divides(100 * prices, units):
        return True
    is_till = len(units) >= _ENOUGH_LINES and np.median(units) <= _FEW_UNITS and as_given > 1
    if not is_till or np.corrcoef(np.log([prices, units]))[0, 1] < _IN_STEP:
        return False
    return bool(np.log(prices / units).std() < np.log(prices).std())
