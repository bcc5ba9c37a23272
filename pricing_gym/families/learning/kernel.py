"""The state of a discounted problem, and the race that ends each of its steps.

A step holds its prices until a sale, a tick or the end of the episode, whichever comes first. A
tick changes nothing: it is a chance to reprice. The next sale comes when the integral of the sales
rate reaches a unit exponential, its *budget*, and likewise the next tick. Budgets and the episode's
length do not depend on prices, so two policies meet the same ones.

Time is counted in mean lifetimes 1/α or, where there is a deadline instead, in horizons.
"""

from typing import NamedTuple

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.jit import stepping
from pricing_gym.core.steps import RUNNING, TERMINATED, TRUNCATED, Events, Keys, close_step
from pricing_gym.market.elementary import exp
from pricing_gym.market.streams import LIFETIME, SALES, TICKS, exponential, next_episode

#: What ends a step. A stop takes no time, and a lane that is not running stays idle.
SALE, TICK, END, STOP, IDLE = range(5)
#: Rounding must not empty a budget: at a rate of zero, 0 / 0 would follow.
LEAST_BUDGET = 1e-100


class Public(NamedTuple):
    time: Array
    #: The factor on rewards. It stays 1 where the episode's random end does the discounting.
    discount: Array
    #: A row for each store.
    stock: Array
    # The model's belief, with a row for each segment: its sales, its exposure ∫ F̄ dt, and its
    # arrival rate's mean and dispersion (variance over mean).
    purchases: Array
    exposure: Array
    mean: Array
    dispersion: Array


class Hidden(NamedTuple):
    #: A row for each segment.
    arrival_rate: Array
    #: Each segment's exposure by the market's own demand. It is kept only where that differs.
    true_exposure: Array
    end_time: Array
    sale_budget: Array
    tick_budget: Array
    # These number the random draws.
    sale_count: Array
    tick_count: Array


class Scratch(NamedTuple):
    """Rows for one step's intermediate values. Nothing here is read in the next step."""

    sale_rate: Array
    #: How fast the belief moves: the sum over segments of exposure speed × dispersion.
    learning_rate: Array
    duration: Array
    event: Array
    # For each segment, the chance that a customer buys: as the model has it, and in the market.
    exposure_speed: Array
    true_speed: Array
    #: For each price, how likely it is to be the one that sells.
    appeal: Array
    moment_sums: Array


class State(NamedTuple):
    status: Array
    public: Public
    hidden: Hidden
    scratch: Scratch


class Revealed(NamedTuple):
    arrival_rate: Array


class Report(NamedTuple):
    reward: Array
    ending: Array
    events: Events
    revealed: Revealed


class Timing(NamedTuple):
    """The model's clock, discounting and unit of time, as kernels read them."""

    #: Ticks in a lifetime while the belief stands still: the `clock` argument.
    tick_rate: float
    discounts_reward: bool
    #: 1/α or the horizon, in the user's unit of time.
    lifetime: float
    #: When an episode ends, or 0 for a random time.
    fixed_end: float


class Start(NamedTuple):
    """Each store's first stock, and the moments of each segment's prior."""

    stock: Array
    mean: Array
    dispersion: Array


@stepping
def _fill(row: Array, lanes: Array, value: float) -> None:
    for lane in lanes:
        row[lane] = value


@stepping
def start_episodes(timing: Timing, start: Start, state: State, keys: Keys, lanes: Array) -> None:
    """Reset the listed lanes, all but their arrival rates."""
    status, public, hidden, scratch = state
    # A row at a time: with 4,096 lanes, one lane's entries all fall in the same cache set.
    _fill(status, lanes, RUNNING)
    _fill(public.discount, lanes, 1.0)
    for row in (public.time, hidden.sale_count, hidden.tick_count):
        _fill(row, lanes, 0.0)
    for store, units in enumerate(start.stock):
        _fill(public.stock[store], lanes, units)
    for segment in range(len(start.mean)):
        _fill(public.purchases[segment], lanes, 0.0)
        _fill(public.exposure[segment], lanes, 0.0)
        _fill(public.mean[segment], lanes, start.mean[segment])
        _fill(public.dispersion[segment], lanes, start.dispersion[segment])

    # Drawing side by side into scratch rows, and scattering afterwards, compiles to SIMD.
    draws = scratch.duration
    new_keys = scratch.event.view(np.uint64)
    for i, lane in enumerate(lanes):
        new_keys[i] = next_episode(keys, lane)
    drawn = (hidden.end_time, LIFETIME), (hidden.sale_budget, SALES), (hidden.tick_budget, TICKS)
    for row, purpose in drawn:
        for i in range(len(lanes)):
            draws[i] = exponential(new_keys[i], purpose, 0)
        for i, lane in enumerate(lanes):
            row[lane] = draws[i]
    new_keys[: len(lanes)] = 0  # Read as numbers, their bits might be NaN.
    if timing.fixed_end:
        _fill(hidden.end_time, lanes, timing.fixed_end)


@stepping
def forget_true_exposure(state: State, lanes: Array) -> None:
    for segment in range(len(state.hidden.true_exposure)):
        _fill(state.hidden.true_exposure[segment], lanes, 0.0)


@stepping
def add_true_exposure(state: State) -> None:
    """Add the step's exposure under the true demand, from `true_speed` and `duration`."""
    durations = state.scratch.duration
    for segment in range(len(state.hidden.true_exposure)):
        exposure = state.hidden.true_exposure[segment]
        speeds = state.scratch.true_speed[segment]
        for lane in range(len(durations)):
            exposure[lane] += speeds[lane] * durations[lane]


@stepping
def open_step(status: Array, events: Array) -> None:
    """Mark the running lanes with TICK: they will take part in the race."""
    for lane in range(len(events)):
        events[lane] = TICK if status[lane] == RUNNING else IDLE


@stepping
def race(timing: Timing, state: State, keys: Array) -> None:
    """Advance the marked lanes to their next event, and add the step to their exposure.

    Reads the scratch rows `sale_rate`, `learning_rate` and `exposure_speed`, and writes `duration`
    and `event`. The learning rate must be public, or a step's length would leak the hidden rate.
    """
    _, public, hidden, scratch = state
    times = public.time
    durations = scratch.duration
    events = scratch.event
    sale_budgets = hidden.sale_budget
    tick_budgets = hidden.tick_budget
    for lane in range(len(times)):
        sale_rate = scratch.sale_rate[lane]
        tick_rate = timing.tick_rate * (1 + scratch.learning_rate[lane])
        to_sale = sale_budgets[lane] / sale_rate
        to_tick = tick_budgets[lane] / tick_rate
        to_end = hidden.end_time[lane] - times[lane]
        duration = min(to_sale, to_tick, to_end)
        event = END if duration == to_end else SALE if to_sale < to_tick else TICK
        mark = events[lane]
        duration = duration if mark == TICK else 0.0
        durations[lane] = duration
        events[lane] = float(event) if mark == TICK else mark
        times[lane] += duration
        sale_budgets[lane] = max(sale_budgets[lane] - sale_rate * duration, LEAST_BUDGET)
        tick_budgets[lane] = max(tick_budgets[lane] - tick_rate * duration, LEAST_BUDGET)
    for lane in range(len(times)):  # The winner draws a new budget.
        sold = events[lane] == SALE
        ticked = events[lane] == TICK
        sales = hidden.sale_count[lane] + sold
        ticks = hidden.tick_count[lane] + ticked
        sale_budget = sale_budgets[lane]
        tick_budget = tick_budgets[lane]
        budget = exponential(keys[lane], SALES if sold else TICKS, int(sales if sold else ticks))
        hidden.sale_count[lane] = sales
        hidden.tick_count[lane] = ticks
        sale_budgets[lane] = budget if sold else sale_budget
        tick_budgets[lane] = budget if ticked else tick_budget
    for segment in range(len(public.exposure)):
        exposure = public.exposure[segment]
        speeds = scratch.exposure_speed[segment]
        for lane in range(len(times)):
            exposure[lane] += speeds[lane] * durations[lane]
    if timing.discounts_reward:
        for lane in range(len(times)):
            public.discount[lane] = exp(-times[lane])


@stepping
def finish_step(timing: Timing, units: float, state: State, report: Report) -> None:
    """Report the time and the endings, and reveal the rates there. `units` is the whole stock."""
    status, public, hidden, scratch = state
    events = scratch.event
    endings = report.ending
    at_end = TRUNCATED if timing.discounts_reward else TERMINATED
    for lane in range(len(events)):
        sold_out = (events[lane] == SALE) & (hidden.sale_count[lane] == units)
        done = sold_out | (events[lane] == STOP)
        endings[lane] = TERMINATED if done else at_end if events[lane] == END else RUNNING
    per_time = 1 / timing.lifetime
    for segment in range(len(hidden.arrival_rate)):
        rates = hidden.arrival_rate[segment]
        revealed = report.revealed.arrival_rate[segment]
        for lane in range(len(events)):
            revealed[lane] = rates[lane] * per_time * (endings[lane] != RUNNING)
    close_step(status, endings, public.time, report.events.time, timing.lifetime)
