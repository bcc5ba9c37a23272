"""Observations of the stocks and of the belief about each segment's arrival rate."""

import math
from typing import Any, NamedTuple

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.jit import inlined, kernel, uncompiled
from pricing_gym.core.per_lane import Shared, at
from pricing_gym.core.problem import Observer, are_whole_shares
from pricing_gym.core.rows import Layout
from pricing_gym.core.steps import Events
from pricing_gym.families.learning.kernel import Public
from pricing_gym.families.learning.parameters import LearningParameters
from pricing_gym.market.beliefs import Belief
from pricing_gym.market.elementary import log
from pricing_gym.market.priors import MAX_EXPOSURE

#: Observations show ln(rate / α) over this unit, and clipped to this bound.
_LOG_RATE_UNIT = 5.0
_LOG_RATE_BOUND = 12.0
#: How far float32 can move an entry that is worked out from the others.
_ROUNDING = 2e-3
#: An exposure shows as the most where its unit is the largest, 1.
MOST_LOG_EXPOSURE = math.log2(1 + MAX_EXPOSURE)


class Settings(NamedTuple):
    #: One over each store's starting units, and over their sum.
    stock_scales: Array
    sales_scale: float
    # A segment's exposure s shows as log(1 + s · inner) · outer, which is 1 after one lifetime.
    inner_scales: Array
    outer_scales: Array
    shows_purchases: Shared[bool]
    shows_discount: Shared[bool]
    shows_time: Shared[bool]
    #: The observation at reset.
    first: Array


class Memory(NamedTuple):
    #: An entry is worked out here first: writing it straight to a column would not be SIMD.
    scratch: Array


@inlined
def write_column(observations: Array, column: int, row: Array) -> int:
    """Copy a row into a column of the observations, and return the next column."""
    for lane in range(len(row)):
        observations[lane, column] = row[lane]
    return column + 1


@inlined
def write_stocks(scales: Array, stock: Array, observations: Array) -> int:
    """Write the share of each store's stock that is left, and return the next column."""
    for store in range(len(stock)):
        for lane in range(len(observations)):
            observations[lane, store] = stock[store, lane] * at(scales, lane)[store]
    return len(stock)


@inlined
def write_first(first: Array, observations: Array, lanes: Array) -> None:
    """Give the listed lanes the observation with which their episodes begin."""
    for column in range(observations.shape[1]):
        for lane in lanes:
            observations[lane, column] = at(first, lane)[column]


@inlined
def write_time(shows_discount: bool, shows_time: bool, public: Any, observations: Array) -> None:
    """Write the discount factor or the time left into the last column, if observations
    show either.
    """
    last = observations.shape[1] - 1
    if shows_discount:
        write_column(observations, last, public.discount)
    if shows_time:
        for lane in range(len(observations)):
            observations[lane, last] = max(1 - public.time[lane], 0.0)


@kernel
def _show(settings: Settings, public: Public, scratch: Array, observations: Array) -> None:
    lanes = range(len(scratch))
    column = write_stocks(settings.stock_scales, public.stock, observations)
    for j in range(len(public.mean)):
        exposure = public.exposure[j]
        means = public.mean[j]
        dispersions = public.dispersion[j]
        if settings.shows_purchases:
            for lane in lanes:
                share = public.purchases[j, lane] * at(settings.sales_scale, lane)
                observations[lane, column] = share
            column += 1
        for lane in lanes:
            scratch[lane] = exposure[lane] * at(settings.inner_scales, lane)[j]
        for lane in lanes:
            scratch[lane] = log(1 + scratch[lane])
        for lane in lanes:
            observations[lane, column] = scratch[lane] * at(settings.outer_scales, lane)[j]
        for lane in lanes:
            shown = log(means[lane]) * (1 / _LOG_RATE_UNIT)
            scratch[lane] = min(max(shown, -_LOG_RATE_BOUND), _LOG_RATE_BOUND)
        column = write_column(observations, column + 1, scratch)
        for lane in lanes:
            scratch[lane] = dispersions[lane] / (dispersions[lane] + means[lane])
        column = write_column(observations, column, scratch)
    write_time(settings.shows_discount, settings.shows_time, public, observations)


@inlined
def _start(
    settings: Settings, public: Public, memory: Memory, observations: Array, lanes: Array
) -> None:
    write_first(settings.first, observations, lanes)


@inlined
def _update(
    settings: Settings, public: Public, events: Events, memory: Memory, observations: Array
) -> None:
    _show(settings, public, memory.scratch, observations)


class BeliefObserver(Observer):
    """Shows each store's stock, three or four entries of each segment's belief, and any time."""

    start_kernel = staticmethod(_start)
    update_kernel = staticmethod(_update)
    memory_layout = Layout(Memory)
    settings: Settings

    def __init__(self, model: LearningParameters, itemised: bool = False) -> None:
        """Show a model's stocks and beliefs.

        With `itemised`, as for a chain, the entries are numbered and show each segment's sales.
        """
        self.model = model
        self.itemised = itemised
        inner = np.array([1 / prior.exposure_unit for prior in model.priors])
        outer = np.array([1 / math.log1p(scale) for scale in inner])
        number = "_{}".format if self.itemised else lambda _: ""
        self.entries = {f"stock_share{number(i)}": (0, 1) for i in range(len(model.inventory))}
        for j in range(len(model.priors)):
            if self.itemised:
                self.entries[f"sales_share{number(j)}"] = (0, 1)
            self.entries |= {
                f"log_exposure{number(j)}": (0, math.log1p(MAX_EXPOSURE * inner[j]) * outer[j]),
                f"log_mean_rate{number(j)}": (-_LOG_RATE_BOUND, _LOG_RATE_BOUND),
                f"rate_uncertainty{number(j)}": (0, 1),
            }
        self.entries |= dict.fromkeys(model.last_entries, (0, 1))
        self._exposure_columns = self._columns("log_exposure")
        self._sales_columns = self._columns("sales_share")
        self.settings = Settings(
            stock_scales=1 / np.maximum(model.inventory, 1),
            sales_scale=1 / model.inventory.sum(),
            inner_scales=inner,
            outer_scales=outer,
            shows_purchases=self.itemised,
            shows_discount=model.discounts_reward,
            shows_time=model.has_deadline,
            first=self.blank(1)[0],
        )
        nothing = np.zeros(len(model.priors))
        rows = (row[:, None] for row in (model.inventory, nothing, nothing, *model.first_moments))
        public = Public(np.zeros(1), np.ones(1), *rows)
        uncompiled(_show, self.settings, public, np.empty(1), self.settings.first[None])

    @property
    def widest_entries(self) -> dict[str, tuple[float, float]]:
        return {
            name: (0, MOST_LOG_EXPOSURE) if name.startswith("log_exposure") else ends
            for name, ends in self.entries.items()
        }

    def _columns(self, prefix: str) -> list[int]:
        return [column for column, name in enumerate(self.entries) if name.startswith(prefix)]

    def read(self, observations: Array) -> tuple[Array, Belief]:
        """Return the stock, as integers shaped (lanes, stores), and the belief that observations
        show.
        """
        settings = self.settings
        inventory = self.model.inventory
        stock = np.clip(np.rint(observations[:, : len(inventory)] * inventory), 0, inventory)
        sales = inventory.sum() - stock
        if self.itemised:
            sales = np.rint(np.maximum(observations[:, self._sales_columns], 0) * inventory.sum())
        shown = np.maximum(observations[:, self._exposure_columns], 0)
        exposure = np.expm1(shown / settings.outer_scales) / settings.inner_scales
        return stock.astype(int), self.model.belief(sales, exposure)

    def decode(self, observations: Array) -> dict[str, Array]:
        model = self.model
        stock, belief = self.read(observations)
        segments = [
            prior.posterior(belief.sales[:, j], belief.exposure[:, j], 1 / model.discount_rate)
            for j, prior in enumerate(model.priors)
        ]
        if not self.itemised:
            return {"stock": stock[:, 0]} | segments[0] | model.decode_time(observations)
        beliefs = {name: np.stack([each[name] for each in segments], 1) for name in segments[0]}
        return {"stock": stock} | beliefs | model.decode_time(observations)

    def are_possible(self, observations: Array) -> Array:
        # The belief's entries follow from the sales and the exposure, so they must agree with them.
        width = observations.shape[1] - len(self.model.last_entries)
        gaps = abs(self.observe(*self.read(observations)) - observations)[:, :width]
        inventory = self.model.inventory
        is_whole = are_whole_shares(observations[:, : len(inventory)], inventory)
        return is_whole & (gaps < _ROUNDING).all(1)

    def observe(self, stock: Array, belief: Belief, time_left: Array | float = 1.0) -> Array:
        """Return the observations of these stocks and beliefs, at a discount factor of 1.

        It inverts `read`.
        """
        lanes = len(stock)
        known = (stock, belief.sales, belief.exposure, *belief.segment_moments)
        rows = (np.array(part.T, dtype=float, order="C") for part in known)
        observations = self.blank(lanes)
        public = Public(np.ones(lanes) - time_left, np.ones(lanes), *rows)
        _show(self.settings, public, np.empty(lanes), observations)
        return observations
