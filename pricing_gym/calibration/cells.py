"""Periods summed by group and price, which loses nothing that the likelihood needs."""

import numpy as np

from pricing_gym.calibration.grouping import keep_present, merge_equal, number_in_runs, take
from pricing_gym.calibration.periods import Sales
from pricing_gym.core import Array
from pricing_gym.core.jit import kernel, summing
from pricing_gym.market.elementary import log


@kernel
def _add_periods(cells: Array, units: Array, days: Array, totals: Array) -> None:
    for period in range(len(cells)):
        cell = cells[period]
        totals[0, cell] += days[period]
        totals[1, cell] += units[period]
        totals[2, cell] += units[period] ** 2 / days[period]
        totals[3, cell] += 1


@summing
def _best_likelihood(units: Array, days: Array) -> float:
    """If each period had a rate of its own."""
    total = 0.0
    for period in range(len(units)):
        total += units[period] * log(max(units[period] / days[period], 1e-300))
    return total


@kernel
def _add_by_group(bounds: Array, codes: Array, days: Array, terms: Array, totals: Array) -> None:
    for group in range(len(bounds) - 1):
        first = second = third = 0.0
        for cell in range(np.uint64(bounds[group]), np.uint64(bounds[group + 1])):
            code = np.uint64(codes[cell])
            first += days[cell] * terms[code, 0]
            second += days[cell] * terms[code, 1]
            third += days[cell] * terms[code, 2]
        totals[0, group], totals[1, group], totals[2, group] = first, second, third


class Cells:
    def __init__(self, sales: Sales) -> None:
        codes, prices = merge_equal(sales.coded_prices.codes, sales.coded_prices.values)
        same_group = np.append(False, sales.groups[1:] == sales.groups[:-1])
        self.of_period, firsts = number_in_runs(same_group, codes, len(prices))
        groups, codes = take(sales.groups, firsts), take(codes, firsts)
        totals = np.zeros((4, len(firsts)))
        _add_periods(self.of_period, sales.units, sales.days, totals)
        self.days, self.units, self.squares, self.periods = totals
        charged = np.bincount(codes, minlength=len(prices)) > 0
        self.price_codes, prices = keep_present(codes, prices, charged)
        self.lowest_price, self.highest_price = float(prices.min()), float(prices.max())
        self.ratios, self.lowest_code = prices / self.lowest_price, int(prices.argmin())
        #: Each group's first cell, and the end.
        self.bounds = np.searchsorted(groups, np.arange(groups[-1] + 2, dtype=np.int32))
        self.group_units = np.add.reduceat(self.units, self.bounds[:-1])
        self.price_units = np.bincount(self.price_codes, self.units)
        #: The highest price that made a sale, over the lowest price.
        self.last_sale = float(self.ratios[self.price_units > 0].max(initial=0))
        self.best_likelihood = _best_likelihood(sales.units, sales.days)

    def by_group(self, first: Array, second: Array, third: Array) -> Array:
        """Each group's sums over its days of three functions of the price."""
        terms, totals = np.column_stack([first, second, third]), np.empty((3, len(self.bounds) - 1))
        _add_by_group(self.bounds, self.price_codes, self.days, terms, totals)
        return totals
