"""Observations of the stocks and of the last step alone, and the belief that follows from them."""

import math
from typing import NamedTuple

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.jit import inlined
from pricing_gym.core.per_lane import Shared, at
from pricing_gym.core.problem import HistoryObserver, are_whole_shares
from pricing_gym.core.rows import Layout
from pricing_gym.core.steps import Events
from pricing_gym.families.learning.clock import ClockedParameters
from pricing_gym.families.learning.kernel import Public
from pricing_gym.families.learning.observers import (
    MOST_LOG_EXPOSURE,
    BeliefObserver,
    write_column,
    write_first,
    write_stocks,
    write_time,
)
from pricing_gym.market.elementary import log
from pricing_gym.market.priors import MAX_EXPOSURE


class Settings(NamedTuple):
    #: One over each store's starting units.
    stock_scales: Array
    low_price: float
    high_price: float
    # A step's length t shows as log(1 + t · inner) · outer, which is 1 for one lifetime.
    inner_scale: float
    outer_scale: float
    shows_segments: Shared[bool]
    shows_discount: Shared[bool]
    shows_time: Shared[bool]
    #: The observation at reset.
    first: Array


class Memory(NamedTuple):
    # The time and each segment's sales at the last observation.
    time: Array
    purchases: Array
    #: 1 in the lanes that have stepped since.
    moved: Array
    #: A row for each entry about the last step.
    shown: Array


@inlined
def _start(
    settings: Settings, public: Public, memory: Memory, observations: Array, lanes: Array
) -> None:
    write_first(settings.first, observations, lanes)
    for lane in lanes:
        memory.time[lane] = 0.0
    for rows in (memory.purchases, memory.shown):
        for row in range(len(rows)):
            for lane in lanes:
                rows[row, lane] = 0.0


@inlined
def _note_step(settings: Settings, public: Public, events: Events, memory: Memory) -> None:
    moved = memory.moved
    slots = len(events.price)
    lanes = range(len(moved))
    for lane in lanes:
        moved[lane] = public.time[lane] != memory.time[lane]
    for slot in range(slots):  # A sale may come too soon for the time to show it.
        for lane in lanes:
            moved[lane] = max(moved[lane], events.sales[slot, lane])
    for slot in range(slots):
        positions = memory.shown[slot]
        sales = memory.shown[slots + 1 + slot]
        for lane in lanes:
            low = at(settings.low_price, lane)
            share = 1 / (at(settings.high_price, lane) - low)
            position = min(max((events.price[slot, lane] - low) * share, 0.0), 1.0)
            positions[lane] = position if moved[lane] else positions[lane]
        for lane in lanes:
            sales[lane] = events.sales[slot, lane] if moved[lane] else sales[lane]
    lengths = memory.shown[slots]
    for lane in lanes:
        inner = at(settings.inner_scale, lane)
        outer = at(settings.outer_scale, lane)
        length = log(1 + (public.time[lane] - memory.time[lane]) * inner) * outer
        lengths[lane] = length if moved[lane] else lengths[lane]
    for lane in lanes:
        memory.time[lane] = public.time[lane]
    for j in range(len(public.purchases) * settings.shows_segments):
        bought = memory.shown[2 * slots + 1 + j]
        now = public.purchases[j]
        before = memory.purchases[j]
        for lane in lanes:
            bought[lane] = now[lane] - before[lane] if moved[lane] else bought[lane]
            before[lane] = now[lane]


@inlined
def _update(
    settings: Settings, public: Public, events: Events, memory: Memory, observations: Array
) -> None:
    _note_step(settings, public, events, memory)
    column = write_stocks(settings.stock_scales, public.stock, observations)
    for row in range(len(memory.shown)):
        column = write_column(observations, column, memory.shown[row])
    write_time(settings.shows_discount, settings.shows_time, public, observations)


class LastStep(NamedTuple):
    """What a history's observation says, with a row for each lane."""

    stock: Array
    prices: Array
    duration: Array
    sales: Array
    buyers: Array
    #: The model's `last_entries`.
    time: Array


class LastStepObserver(HistoryObserver):
    """Stocks; the last step's prices, length and sales; in a chain, who bought; any time.

    It reads the public rows `time`, `discount`, `stock` and `purchases`.
    """

    start_kernel = staticmethod(_start)
    update_kernel = staticmethod(_update)
    settings: Settings

    def __init__(
        self, model: ClockedParameters, stocks: dict[str, int], segments: int, time_unit: float
    ) -> None:
        """Show the stocks, the last step and, in a chain, which of `segments` segments bought.

        `time_unit`, at most 1, is the time in which the belief can move much. It scales a step's
        length.
        """
        self._model = model
        actions = model.actions
        inner = 1 / time_unit
        outer = 1 / math.log1p(inner)
        self._inventory = inventory = np.array(list(stocks.values()))
        slots = [f"_{i}" for i in range(actions.slots)] if actions.slots > 1 else [""]
        step = [
            *(f"last_price{i}" for i in slots),
            "last_length",
            *(f"last_sales{i}" for i in slots),
        ]
        step += [f"last_segment_{j}" for j in range(segments)]
        self.entries = dict.fromkeys([*stocks, *step, *model.last_entries], (0, 1))
        self.entries["last_length"] = (0, math.log1p(MAX_EXPOSURE * inner) * outer)
        self.memory_layout = Layout(Memory, purchases=segments, shown=len(step))
        self._ends = np.cumsum([len(stocks), len(slots), 1, len(slots), segments])
        first = self.blank(1)[0]
        first[: len(stocks)] = inventory > 0
        first[self._ends[-1] :] = 1
        prices = float(actions.low), float(actions.high)
        flags = segments > 0, model.discounts_reward, model.has_deadline
        self.settings = Settings(1 / np.maximum(inventory, 1), *prices, inner, outer, *flags, first)

    @property
    def widest_entries(self) -> dict[str, tuple[float, float]]:
        return self.entries | {"last_length": (0, MOST_LOG_EXPOSURE)}

    def is_first(self, observations: Array) -> Array:
        return (observations == self.settings.first).all(1)

    def decode(self, observations: Array) -> dict[str, Array]:
        step = self.read(observations)
        # Before the first step there is no last price, and it shows as 0.
        prices = step.prices * ~self.is_first(observations)[:, None]
        by_slot = {"last_price": prices, "last_sales": step.sales.astype(int)}
        found = {name: rows[:, 0] if rows.shape[1] == 1 else rows for name, rows in by_slot.items()}
        stock = step.stock.astype(int)
        if self.settings.shows_segments:
            found["last_segment"] = step.buyers.astype(int)
        else:
            stock = stock[:, 0]
        found["last_length"] = step.duration[:, 0] / self._model.discount_rate
        return {"stock": stock} | found | self._model.decode_time(observations)

    def are_possible(self, observations: Array) -> Array:
        inventory = self._inventory
        return are_whole_shares(observations[:, : len(inventory)], inventory) & are_whole_shares(
            observations[:, self._ends[2] : self._ends[4]], 1
        )

    def read(self, observations: Array) -> LastStep:
        settings = self.settings
        shares, positions, length, sales, buyers, time = np.split(observations, self._ends, axis=1)
        low, high = settings.low_price, settings.high_price
        shown = np.clip(length, 0, self.entries["last_length"][1])
        return LastStep(
            stock=np.rint(np.clip(shares, 0, 1) * self._inventory),
            prices=low + np.clip(positions, 0, 1) * (high - low),
            duration=np.expm1(shown / settings.outer_scale) / settings.inner_scale,
            sales=np.rint(sales),
            buyers=np.rint(buyers),
            time=time,
        )


class ExposureRecall(LastStepObserver):
    """Shows the last step, and rebuilds each segment's sales and exposure from a history."""

    def __init__(self, belief_observer: BeliefObserver) -> None:
        self.belief_observer = belief_observer
        model = belief_observer.model
        stocks = dict(zip(belief_observer.entries, model.inventory, strict=False))
        segments = len(model.priors)
        super().__init__(
            model, stocks, segments * belief_observer.itemised, min(model.exposure_units)
        )
        self.recall_size = 2 * segments

    def recall(self, observations: Array, memory: Array) -> Array:
        model = self.belief_observer.model
        step = self.read(observations)
        sold = step.sales.reshape(*step.stock.shape, -1).sum(2)
        chances, _ = model.outcome(step.prices)
        purchases, exposure = np.split(memory, 2, axis=1)
        purchases += step.buyers if self.belief_observer.itemised else sold
        exposure += (chances * (step.stock + sold > 0)) @ model.routing * step.duration
        believed = self.belief_observer.observe(step.stock, model.belief(purchases, exposure))
        believed[:, believed.shape[1] - step.time.shape[1] :] = step.time
        return believed
