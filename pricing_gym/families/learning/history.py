"""Observations of the stocks and of the last step alone, and the belief that follows from them."""

import math
from typing import NamedTuple

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.jit import stepping
from pricing_gym.core.problem import HistoryObserver
from pricing_gym.core.rows import Layout
from pricing_gym.core.steps import Events
from pricing_gym.families.learning.kernel import Public
from pricing_gym.families.learning.observers import MOST_LOG_EXPOSURE, BeliefObserver, write_column
from pricing_gym.market.elementary import log
from pricing_gym.market.priors import MAX_EXPOSURE


class Settings(NamedTuple):
    inventory: Array
    low_price: float
    high_price: float
    # A step's length t shows as log(1 + t · inner) · outer, which is 1 for one lifetime.
    inner_scale: float
    outer_scale: float
    shows_segments: bool
    shows_discount: bool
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


@stepping
def _start(
    settings: Settings, public: Public, memory: Memory, observations: Array, lanes: Array
) -> None:
    for column, shown in enumerate(settings.first):
        for lane in lanes:
            observations[lane, column] = shown
    for lane in lanes:
        memory.time[lane] = 0.0
    for rows in (memory.purchases, memory.shown):
        for row in range(len(rows)):
            for lane in lanes:
                rows[row, lane] = 0.0


@stepping
def _note_step(settings: Settings, public: Public, events: Events, memory: Memory) -> None:
    moved, slots = memory.moved, len(events.price)
    lanes = range(len(moved))
    for lane in lanes:
        moved[lane] = public.time[lane] != memory.time[lane]
    low, share = settings.low_price, 1 / (settings.high_price - settings.low_price)
    for slot in range(slots):  # A sale may come too soon for the time to show it.
        for lane in lanes:
            moved[lane] = max(moved[lane], events.sales[slot, lane])
    for slot in range(slots):
        positions, sales = memory.shown[slot], memory.shown[slots + 1 + slot]
        for lane in lanes:
            position = min(max((events.price[slot, lane] - low) * share, 0.0), 1.0)
            positions[lane] = position if moved[lane] else positions[lane]
        for lane in lanes:
            sales[lane] = events.sales[slot, lane] if moved[lane] else sales[lane]
    lengths, inner, outer = memory.shown[slots], settings.inner_scale, settings.outer_scale
    for lane in lanes:
        length = log(1 + (public.time[lane] - memory.time[lane]) * inner) * outer
        lengths[lane] = length if moved[lane] else lengths[lane]
    for lane in lanes:
        memory.time[lane] = public.time[lane]
    for j in range(len(public.purchases) * settings.shows_segments):
        bought, now, before = (
            memory.shown[2 * slots + 1 + j],
            public.purchases[j],
            memory.purchases[j],
        )
        for lane in lanes:
            bought[lane] = now[lane] - before[lane] if moved[lane] else bought[lane]
            before[lane] = now[lane]


@stepping
def _update(
    settings: Settings, public: Public, events: Events, memory: Memory, observations: Array
) -> None:
    _note_step(settings, public, events, memory)
    column = 0
    for store, units in enumerate(settings.inventory):
        column = write_column(observations, column, public.stock[store], 1 / max(units, 1))
    for row in range(len(memory.shown)):
        column = write_column(observations, column, memory.shown[row], 1.0)
    if settings.shows_discount:
        write_column(observations, column, public.discount, 1.0)


class LastStepObserver(HistoryObserver):
    """Stocks; the last step's prices, length and sales; in a chain, who bought; any discount."""

    start_kernel, update_kernel = staticmethod(_start), staticmethod(_update)
    settings: Settings

    def __init__(self, believer: BeliefObserver) -> None:
        self.believer, self.model = believer, (model := believer.model)
        (stores, segments), actions = model.routing.shape, model.actions
        inner = 1 / min(model.exposure_units)
        outer = 1 / math.log1p(inner)
        slots = [f"_{i}" for i in range(actions.slots)] if actions.slots > 1 else [""]
        step = [
            *(f"last_price{i}" for i in slots),
            "last_length",
            *(f"last_sales{i}" for i in slots),
        ]
        step += [f"last_segment_{j}" for j in range(segments * believer.itemised)]
        names = [
            *list(believer.entries)[:stores],
            *step,
            *["discount_factor"] * model.discounts_reward,
        ]
        self.entries = dict.fromkeys(names, (0, 1))
        self.entries["last_length"] = (0, math.log1p(MAX_EXPOSURE * inner) * outer)
        self.memory_layout = Layout(Memory, purchases=segments, shown=len(step))
        first = self.blank(1)[0]
        first[:stores], first[stores + len(step) :] = model.inventory > 0, 1
        ends = float(actions.low), float(actions.high)
        flags = believer.itemised, model.discounts_reward
        self.settings = Settings(model.inventory, *ends, inner, outer, *flags, first)
        # Each segment's sales, and its exposure.
        self.recall_size = 2 * segments

    @property
    def widest_entries(self) -> dict[str, tuple[float, float]]:
        return self.entries | {"last_length": (0, MOST_LOG_EXPOSURE)}

    def is_first(self, observations: Array) -> Array:
        return (observations == self.settings.first).all(1)

    def recall(self, observations: Array, memory: Array) -> Array:
        model, settings = self.model, self.settings
        (stores, segments), slots = model.routing.shape, model.actions.slots
        ends = np.cumsum([stores, slots, 1, slots, segments * settings.shows_segments])
        shares, positions, length, sales, buyers, discount = np.split(observations, ends, axis=1)
        stock = np.rint(np.clip(shares, 0, 1) * model.inventory)
        sold = np.rint(sales).reshape(len(sales), stores, -1).sum(2)
        low, high = settings.low_price, settings.high_price
        chances, _ = model.outcome(low + np.clip(positions, 0, 1) * (high - low))
        shown = np.clip(length, 0, self.entries["last_length"][1])
        duration = np.expm1(shown / settings.outer_scale) / settings.inner_scale
        purchases, exposure = memory[:, :segments], memory[:, segments:]
        purchases += np.rint(buyers) if settings.shows_segments else sold
        exposure += (chances * (stock + sold > 0)) @ model.routing * duration
        believed = self.believer.observe(stock, model.belief(purchases, exposure))
        if settings.shows_discount:
            believed[:, -1:] = discount
        return believed
