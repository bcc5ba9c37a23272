"""Observations of the last period, with or without all earlier ones in ten bins by price."""

import math
from typing import NamedTuple

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.jit import inlined
from pricing_gym.core.per_lane import at
from pricing_gym.core.problem import HistoryObserver, Observer, are_whole_shares
from pricing_gym.core.rows import Layout
from pricing_gym.core.steps import Events
from pricing_gym.families.unknown_demand.kernel import Public
from pricing_gym.families.unknown_demand.parameters import MAX_PERIODS, UnknownDemandParameters
from pricing_gym.market.elementary import log

BINS = 10
_NO_BIN = -1
#: An observation's columns. From FIRST_BIN on, each bin has its periods, price and sales.
TIME_LEFT, STOCK_SHARE, LAST_PRICE, LAST_SALES, FIRST_BIN = range(5)


class Settings(NamedTuple):
    units: int
    periods: int
    low_price: float
    high_price: float


class Memory(NamedTuple):
    periods_seen: Array
    # Sums over the periods in each bin. A position is a price's place in the range, from 0 to 1.
    periods: Array
    positions: Array
    sales: Array
    # Scratch rows: entries that are worked out side by side compile to SIMD.
    position: Array
    bin: Array
    shown: Array


@inlined
def _start(
    settings: Settings, public: Public, memory: Memory, observations: Array, lanes: Array
) -> None:
    for lane in lanes:
        memory.periods_seen[lane] = 0.0
        for row in range(len(memory.periods)):
            memory.periods[row, lane] = memory.positions[row, lane] = memory.sales[row, lane] = 0.0
        for column in range(observations.shape[1]):
            observations[lane, column] = 0.0
        observations[lane, TIME_LEFT] = observations[lane, STOCK_SHARE] = 1.0


@inlined
def _show_last_period(
    settings: Settings, public: Public, events: Events, memory: Memory, observations: Array
) -> None:
    """Write the entries before the bins, and note the price's bin in the lanes that stepped."""
    lanes = range(len(observations))
    shown = memory.shown
    for lane in lanes:
        units, periods, low, high = at(settings, lane)
        memory.position[lane] = min(max((events.price[lane] - low) / (high - low), 0.0), 1.0)
        shown[0, lane] = (periods - public.time[lane]) / periods
        shown[1, lane] = public.stock[lane] / units
    for lane in lanes:
        units, periods, _, _ = at(settings, lane)
        shown[2, lane] = log(1 + events.sales[lane] * periods / units)
    for lane in lanes:
        memory.bin[lane] = _NO_BIN
        if public.time[lane] != memory.periods_seen[lane]:
            memory.periods_seen[lane] = public.time[lane]
            memory.bin[lane] = min(int(memory.position[lane] * BINS), BINS - 1)
            observations[lane, TIME_LEFT] = shown[0, lane]
            observations[lane, STOCK_SHARE] = shown[1, lane]
            observations[lane, LAST_PRICE] = memory.position[lane]
            observations[lane, LAST_SALES] = shown[2, lane]


@inlined
def _add_to_bins(bins: Array, amounts: Array, sums: Array, new_sums: Array) -> None:
    """Add each lane's amount to its bin in `sums`, and fill in the new sum there."""
    for lane in range(len(bins)):
        row = int(bins[lane])
        if row != _NO_BIN:
            sums[row, lane] += amounts[lane]
            new_sums[lane] = sums[row, lane]


@inlined
def _show_with_bins(
    settings: Settings, public: Public, events: Events, memory: Memory, observations: Array
) -> None:
    """Write the last period's entries, and add that period to its bin."""
    _show_last_period(settings, public, events, memory, observations)
    lanes = range(len(observations))
    counts = memory.shown[0]
    positions = memory.shown[1]
    sales = memory.shown[2]
    for lane in lanes:
        counts[lane] = 1.0
    _add_to_bins(memory.bin, counts, memory.periods, counts)
    _add_to_bins(memory.bin, memory.position, memory.positions, positions)
    _add_to_bins(memory.bin, events.sales, memory.sales, sales)
    for lane in lanes:
        units, periods, _, _ = at(settings, lane)
        sales[lane] = log(1 + sales[lane] * periods / (counts[lane] * units))
        positions[lane] /= counts[lane]
        counts[lane] /= periods
    for lane in lanes:
        if memory.bin[lane] != _NO_BIN:
            column = FIRST_BIN + 3 * int(memory.bin[lane])
            observations[lane, column] = counts[lane]
            observations[lane, column + 1] = positions[lane]
            observations[lane, column + 2] = sales[lane]


class BinObserver(Observer):
    start_kernel = staticmethod(_start)
    update_kernel = staticmethod(_show_with_bins)
    memory_layout = Layout(Memory, periods=BINS, positions=BINS, sales=BINS, shown=3)

    def __init__(self, model: UnknownDemandParameters) -> None:
        self.model = model
        self.settings = Settings(model.units, model.periods, model.actions.low, model.actions.high)
        sales = (0, math.log1p(self.model.periods))
        self.entries = dict.fromkeys(["time_left", "stock_share", "last_price"], (0, 1))
        self.entries["last_sales"] = sales
        for i in range(BINS):
            self.entries |= {f"bin_{i}_periods": (0, 1), f"bin_{i}_price": (0, 1)}
            self.entries[f"bin_{i}_sales"] = sales

    @property
    def widest_entries(self) -> dict[str, tuple[float, float]]:
        most = (0, math.log1p(MAX_PERIODS))
        return {name: most if "sales" in name else ends for name, ends in self.entries.items()}

    def read(self, observations: Array) -> tuple[Array, Array, Array, Array]:
        """Return the periods played, the stock, the last price and the last period's sales."""
        period = np.rint((1 - observations[:, TIME_LEFT]) * self.model.periods).astype(int)
        stock = np.rint(observations[:, STOCK_SHARE] * self.model.units)
        sales = np.rint(self._sales(observations[:, LAST_SALES]))
        return period, stock, self._price(observations[:, LAST_PRICE]), sales

    def decode_last_period(self, observations: Array) -> dict[str, Array]:
        period, stock, price, sales = self.read(observations)
        return {
            "stock": stock.astype(int),
            "time_left": 1 - period / self.model.periods,
            "last_price": price * (period > 0),
            "last_sales": sales.astype(int),
        }

    def decode(self, observations: Array) -> dict[str, Array]:
        periods, prices, sales = self.read_bins(observations)
        bins = {
            "bin_periods": periods.astype(int),
            "bin_price": prices * (periods > 0),
            "bin_sales": np.rint(sales).astype(int),
        }
        return self.decode_last_period(observations) | bins

    def are_possible(self, observations: Array) -> Array:
        totals = np.array([self.model.periods, self.model.units])
        return are_whole_shares(observations[:, [TIME_LEFT, STOCK_SHARE]], totals)

    def _price(self, position: Array) -> Array:
        actions = self.model.actions
        return actions.low + position * (actions.high - actions.low)

    def _sales(self, shown: Array) -> Array:
        return np.expm1(shown) * self.model.units / self.model.periods

    def read_bins(self, observations: Array) -> tuple[Array, Array, Array]:
        """Return each bin's periods, mean price and total sales."""
        periods = np.rint(observations[:, FIRST_BIN::3] * self.model.periods)
        prices = self._price(observations[:, FIRST_BIN + 1 :: 3])
        return periods, prices, periods * self._sales(observations[:, FIRST_BIN + 2 :: 3])


class LastPeriodObserver(HistoryObserver):
    """Shows the last period alone, and rebuilds the bins from a history."""

    start_kernel = staticmethod(_start)
    update_kernel = staticmethod(_show_last_period)
    memory_layout = Layout(Memory, periods=0, positions=0, sales=0, shown=3)
    #: For each bin: its periods, and its sums of positions and of sales over the mean stock.
    recall_size = 3 * BINS

    def __init__(self, belief_observer: BinObserver) -> None:
        self.belief_observer = belief_observer
        self.settings = belief_observer.settings
        self.entries = dict(list(belief_observer.entries.items())[:FIRST_BIN])

    @property
    def widest_entries(self) -> dict[str, tuple[float, float]]:
        return {name: self.belief_observer.widest_entries[name] for name in self.entries}

    def decode(self, observations: Array) -> dict[str, Array]:
        return self.belief_observer.decode_last_period(observations)

    def are_possible(self, observations: Array) -> Array:
        return self.belief_observer.are_possible(observations)

    def is_first(self, observations: Array) -> Array:
        return observations[:, TIME_LEFT] == 1

    def recall(self, observations: Array, memory: Array) -> Array:
        lanes = np.flatnonzero(~self.is_first(observations))
        positions = np.clip(observations[lanes, LAST_PRICE], 0, 1)
        columns = 3 * np.minimum(positions * BINS, BINS - 1).astype(int)
        for offset, value in enumerate((1, positions, np.expm1(observations[lanes, LAST_SALES]))):
            memory[lanes, columns + offset] += value
        periods = memory[:, ::3]
        bins = np.empty(memory.shape)
        bins[:, ::3] = periods / self.belief_observer.model.periods
        bins[:, 1::3] = memory[:, 1::3] / np.maximum(periods, 1)
        bins[:, 2::3] = np.log1p(memory[:, 2::3] / np.maximum(periods, 1))
        return np.hstack([observations, bins])
