"""The state of a discounted problem, and the race that ends each of its steps.

A step holds its prices until a sale, a tick or the end of the episode, whichever comes first. A
tick changes nothing: it is a chance to reprice. The next sale comes when the integral of the sales
rate reaches a unit exponential, its *budget*, and likewise the next tick. Budgets and the episode's
length do not depend on prices, so two policies meet the same ones.

Time is counted in mean lifetimes 1/α or, where there is a deadline instead, in horizons.
"""

from typing import NamedTuple

from pricing_gym.core import Array
from pricing_gym.core.jit import inlined, kernel
from pricing_gym.core.per_lane import Shared, at
from pricing_gym.core.steps import RUNNING, TERMINATED, TRUNCATED, Events, Keys, close_step
from pricing_gym.market.elementary import exp, log
from pricing_gym.market.streams import LIFETIME, SALES, TICKS, exponential, next_episode, uniform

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
    discounts_reward: Shared[bool]
    #: 1/α or the horizon, in the user's unit of time.
    lifetime: float
    #: When an episode ends, or 0 for a random time.
    fixed_end: Shared[float]


class Start(NamedTuple):
    """Each store's first stock, their sum, and the moments of each segment's prior."""

    stock: Array
    units: float
    mean: Array
    dispersion: Array


@kernel
def _fill(row: Array, lanes: Array, value: float) -> None:
    for lane in lanes:
        row[lane] = value


@kernel
def _clear(rows: Array, lanes: Array) -> None:
    for row in range(len(rows)):
        _fill(rows[row], lanes, 0.0)


@kernel
def _copy(values: Array, rows: Array, lanes: Array) -> None:
    for row in range(len(rows)):
        for lane in lanes:
            rows[row, lane] = at(values, lane)[row]


@kernel
def _draw_budgets(keys: Array, purpose: int, scratch: Array, row: Array, lanes: Array) -> None:
    """Give the listed lanes the first unit exponential of a stream."""
    for i in range(len(lanes)):
        scratch[i] = uniform(keys[lanes[i]], purpose, 0)
    for i in range(len(lanes)):  # Side by side, the logarithms compile to SIMD.
        scratch[i] = -log(scratch[i])
    for i in range(len(lanes)):
        row[lanes[i]] = scratch[i]


@inlined
def start_episodes(timing: Timing, start: Start, state: State, keys: Keys, lanes: Array) -> None:
    """Reset the listed lanes, all but their arrival rates."""
    status, public, hidden, scratch = state
    # A row at a time: with 4,096 lanes, one lane's entries all fall in the same cache set.
    _fill(status, lanes, float(RUNNING))
    _fill(public.discount, lanes, 1.0)
    _fill(public.time, lanes, 0.0)
    _fill(hidden.sale_count, lanes, 0.0)
    _fill(hidden.tick_count, lanes, 0.0)
    _clear(public.purchases, lanes)
    _clear(public.exposure, lanes)
    _copy(start.stock, public.stock, lanes)
    _copy(start.mean, public.mean, lanes)
    _copy(start.dispersion, public.dispersion, lanes)

    for lane in lanes:
        next_episode(keys, lane)
    _draw_budgets(keys.current, LIFETIME, scratch.duration, hidden.end_time, lanes)
    _draw_budgets(keys.current, SALES, scratch.duration, hidden.sale_budget, lanes)
    _draw_budgets(keys.current, TICKS, scratch.duration, hidden.tick_budget, lanes)
    if timing.fixed_end:
        _fill(hidden.end_time, lanes, timing.fixed_end)


@inlined
def forget_true_exposure(state: State, lanes: Array) -> None:
    _clear(state.hidden.true_exposure, lanes)


@inlined
def add_true_exposure(state: State) -> None:
    """Add the step's exposure under the true demand, from `true_speed` and `duration`."""
    durations = state.scratch.duration
    for segment in range(len(state.hidden.true_exposure)):
        exposure = state.hidden.true_exposure[segment]
        speeds = state.scratch.true_speed[segment]
        for lane in range(len(durations)):
            exposure[lane] += speeds[lane] * durations[lane]


@inlined
def open_step(status: Array, events: Array) -> None:
    """Mark the running lanes with TICK: they will take part in the race."""
    for lane in range(len(events)):
        events[lane] = TICK if status[lane] == RUNNING else IDLE


@inlined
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
        tick_rate = at(timing.tick_rate, lane) * (1 + scratch.learning_rate[lane])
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


@inlined
def finish_step(timing: Timing, units: float, state: State, report: Report) -> None:
    """Report the time and the endings, and reveal the rates there. `units` is the whole stock."""
    status, public, hidden, scratch = state
    events = scratch.event
    endings = report.ending
    at_end = TRUNCATED if timing.discounts_reward else TERMINATED
    for lane in range(len(events)):
        sold_out = (events[lane] == SALE) & (hidden.sale_count[lane] == at(units, lane))
        done = sold_out | (events[lane] == STOP)
        endings[lane] = TERMINATED if done else at_end if events[lane] == END else RUNNING
    for segment in range(len(hidden.arrival_rate)):
        rates = hidden.arrival_rate[segment]
        revealed = report.revealed.arrival_rate[segment]
        for lane in range(len(events)):
            per_time = 1 / at(timing.lifetime, lane)
            revealed[lane] = rates[lane] * per_time * (endings[lane] != RUNNING)
    close_step(status, endings, public.time, report.events.time, timing.lifetime)
