"""What a seller sees of a season of markdowns."""

import math
from typing import NamedTuple

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.jit import inlined, kernel, uncompiled
from pricing_gym.core.per_lane import at
from pricing_gym.core.problem import HistoryObserver, NoMemory, Observer, are_whole_shares
from pricing_gym.core.rows import Layout
from pricing_gym.core.steps import Events
from pricing_gym.families.markdown.kernel import Public
from pricing_gym.families.markdown.parameters import MarkdownParameters
from pricing_gym.market.elementary import log
from pricing_gym.market.priors import MOMENT_ROWS, fill_moments

#: Observations show the log of the mean customers over this unit, and clipped to this bound.
_LOG_RATE_UNIT = 5.0
_LOG_RATE_BOUND = 12.0
#: How far float32 can move an entry that is worked out from the others.
_ROUNDING = 2e-3
_SMALLEST_SHOWN = 1e-12
_SHARES = ("stock_share", "time_left", "last_rung", "last_sales")


class Settings(NamedTuple):
    #: What each entry in `_SHARES` is a share of.
    totals: tuple[float, ...]
    prior: Array
    # The exposure s shows as log(1 + s · inner) · outer, which is 1 if all customers would buy.
    inner_scale: float
    outer_scale: float
    #: The observation at reset.
    first: Array


class Memory(NamedTuple):
    """Rows in which entries are computed before they are copied to the observations.

    A loop that wrote straight to an observation's column would not compile to SIMD.
    """

    sold: Array
    mean: Array
    dispersion: Array
    sums: Array


@inlined
def _show_shares(totals: tuple[float, ...], public: Public, observations: Array) -> None:
    for lane in range(len(observations)):
        units, periods, last_rung, _ = at(totals, lane)
        observations[lane, 0] = public.stock[lane] / units
        observations[lane, 1] = (periods - public.time[lane]) / periods
        observations[lane, 2] = public.rung[lane] / last_rung
        observations[lane, 3] = public.last_sales[lane] / units


@kernel
def _show_belief(settings: Settings, public: Public, memory: Memory, observations: Array) -> None:
    _show_shares(settings.totals, public, observations)
    lanes = range(len(observations))
    sold, means, dispersions, sums = memory
    for lane in lanes:
        stock = public.stock[lane]
        units = at(settings.totals, lane)[0]
        sold[lane] = units - (stock if stock > 0 else public.last_sales[lane])
    fill_moments(settings.prior, sold, public.exposure, means, dispersions, sums)
    for lane in lanes:
        stretched = log(1 + public.exposure[lane] * at(settings.inner_scale, lane))
        sums[0, lane] = min(stretched * at(settings.outer_scale, lane), 1.0)
    for lane in lanes:
        shown = log(means[lane]) * (1 / _LOG_RATE_UNIT)
        sums[1, lane] = min(max(shown, -_LOG_RATE_BOUND), _LOG_RATE_BOUND)
    for lane in lanes:
        sums[2, lane] = dispersions[lane] / (dispersions[lane] + means[lane])
    for lane in lanes:
        observations[lane, len(_SHARES)] = sums[0, lane]
        observations[lane, len(_SHARES) + 1] = sums[1, lane]
        observations[lane, len(_SHARES) + 2] = sums[2, lane]


@inlined
def _start(
    settings: Settings, public: Public, memory: object, observations: Array, lanes: Array
) -> None:
    for lane in lanes:
        for column in range(observations.shape[1]):
            observations[lane, column] = at(settings.first, lane)[column]


@inlined
def _update_belief(
    settings: Settings, public: Public, events: Events, memory: Memory, observations: Array
) -> None:
    _show_belief(settings, public, memory, observations)


@inlined
def _update_shares(
    settings: Settings, public: Public, events: Events, memory: NoMemory, observations: Array
) -> None:
    _show_shares(settings.totals, public, observations)


class LastPeriodObserver(Observer):
    """Shows the shares of the stock and the time left, and the last period's rung and sales."""

    start_kernel = staticmethod(_start)
    settings: Settings

    def __init__(self, model: MarkdownParameters) -> None:
        self.model = model
        last_rung = max(len(model.ladder) - 1, 1)
        totals = tuple(map(float, (model.units, model.periods, last_rung, model.units)))
        inner = 1 / model.prior.exposure_unit
        first = self.blank(1)[0]
        first[:2] = 1
        self.settings = Settings(totals, model.prior.table, inner, 1 / math.log1p(inner), first)

    def read(self, observations: Array) -> Public:
        """Return what observations show. The exposure is 0 where they do not show it."""
        shares = np.clip(observations[:, : len(_SHARES)], 0, 1)
        stock, periods_left, rung, sales = (
            np.rint(shares * np.array(self.settings.totals)).astype(int).T
        )
        rung = np.minimum(rung, len(self.model.ladder) - 1)
        return Public(self.model.periods - periods_left, stock, rung, sales, np.zeros(len(stock)))

    def decode(self, observations: Array) -> dict[str, Array]:
        seen = self.read(observations)
        return {
            "stock": seen.stock,
            "time_left": self.model.periods - seen.time,
            "price": self.model.ladder[seen.rung],
            "last_sales": seen.last_sales,
        }

    def are_possible(self, observations: Array) -> Array:
        seen = self.read(observations)
        is_whole = are_whole_shares(observations[:, : len(_SHARES)], np.array(self.settings.totals))
        is_untouched = (seen.stock == self.model.units) & (seen.rung == 0)
        adds_up = seen.stock + seen.last_sales <= self.model.units
        return is_whole & adds_up & ((seen.time > 0) | is_untouched)


class BeliefObserver(LastPeriodObserver):
    """Shows the stock, the time, the last period, and the belief about the season's customers."""

    update_kernel = staticmethod(_update_belief)
    memory_layout = Layout(Memory, sums=MOMENT_ROWS)
    entries = dict.fromkeys(_SHARES, (0.0, 1.0)) | {
        "log_exposure": (0.0, 1.0),
        "log_mean_rate": (-_LOG_RATE_BOUND, _LOG_RATE_BOUND),
        "rate_uncertainty": (0.0, 1.0),
    }

    def __init__(self, model: MarkdownParameters) -> None:
        super().__init__(model)
        first = self.settings.first[None]
        memory = self.memory_layout.view(self.memory_layout.zeros(1))
        uncompiled(_show_belief, self.settings, self.read(first), memory, first)

    def read(self, observations: Array) -> Public:
        shown = np.clip(observations[:, len(_SHARES)].astype(float), 0, 1)
        exposure = np.expm1(shown / self.settings.outer_scale) / self.settings.inner_scale
        return super().read(observations)._replace(exposure=exposure)

    def observe(self, public: Public) -> Array:
        """Return the observations of these states, whose rows are broadcast. It inverts `read`."""
        rows = np.array(np.broadcast_arrays(*public), dtype=float)
        lanes = rows.shape[1]
        observations = self.blank(lanes)
        memory = self.memory_layout.view(self.memory_layout.zeros(lanes))
        _show_belief(self.settings, Public(*rows), memory, observations)
        return observations

    def decode(self, observations: Array) -> dict[str, Array]:
        seen = self.read(observations)
        sold = self.model.units - np.where(seen.stock > 0, seen.stock, seen.last_sales)
        return super().decode(observations) | self.model.prior.posterior(sold, seen.exposure, 1.0)

    def are_possible(self, observations: Array) -> Array:
        seen = self.read(observations)
        gaps = abs(self.observe(seen) - observations)
        # The exposure lies between that of the top rung and that of the lowest one so far.
        so_far = np.vstack([0 * self.model.ladder, self.model.terms.exposures.cumsum(0)])
        lowest = seen.rung if self.model.markdown_only else -1
        # It shows as log(1 + s), in which the exposure of a rung that hardly sells is lost.
        unseen = _SMALLEST_SHOWN / self.settings.inner_scale
        least = so_far[seen.time, 0] * (1 - _ROUNDING) - unseen
        most = so_far[seen.time, lowest] * (1 + _ROUNDING) + unseen
        is_reachable = (least <= seen.exposure) & (seen.exposure <= most)
        is_consistent = (gaps < _ROUNDING).all(1) & (is_reachable | (seen.stock == 0))
        return super().are_possible(observations) & is_consistent


class ExposureRecall(LastPeriodObserver, HistoryObserver):
    """Shows no belief, and rebuilds it from the rungs of a history."""

    update_kernel = staticmethod(_update_shares)
    entries = dict.fromkeys(_SHARES, (0.0, 1.0))
    recall_size = 1

    def __init__(self, belief_observer: BeliefObserver) -> None:
        super().__init__(belief_observer.model)
        self._belief_observer = belief_observer

    def is_first(self, observations: Array) -> Array:
        return self.read(observations).time == 0

    def recall(self, observations: Array, memory: Array) -> Array:
        seen = self.read(observations)
        is_counted = (seen.time > 0) & (seen.stock > 0)
        memory[:, 0] += self.model.terms.exposures[seen.time - 1, seen.rung] * is_counted
        return self._belief_observer.observe(seen._replace(exposure=memory[:, 0]))
