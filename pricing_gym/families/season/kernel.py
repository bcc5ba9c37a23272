"""The dynamics of a season: a step lasts until a sale or a tick, or else for a whole period."""

from typing import NamedTuple

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.actions import PriceMenu, are_valid, fill_prices
from pricing_gym.core.jit import inlined
from pricing_gym.core.per_lane import at, largest
from pricing_gym.core.steps import RUNNING, TERMINATED, Events, Keys, close_step
from pricing_gym.market.demand import Curve, fill_chances
from pricing_gym.market.poisson import fill_poisson
from pricing_gym.market.streams import SALES, exponential, next_episode


class Market(NamedTuple):
    curve: Curve
    #: Expected arrivals between two ticks, or in a period.
    step_customers: float


class Model(NamedTuple):
    menu: PriceMenu
    units: int
    steps: int
    #: In the user's unit of time.
    step_length: float
    periodic: bool


class Public(NamedTuple):
    #: In ticks or periods, so that the deadline is met exactly.
    time: Array
    stock: Array


class Hidden(NamedTuple):
    #: The next sale comes when the integral of the sales rate has used up this unit exponential.
    sale_budget: Array


class Scratch(NamedTuple):
    #: Expected sales between two ticks, or in a period, were the stock unlimited.
    sale_rate: Array
    demand: Array
    poisson: Array


class State(NamedTuple):
    status: Array
    public: Public
    hidden: Hidden
    scratch: Scratch


class Report(NamedTuple):
    reward: Array
    ending: Array
    events: Events


@inlined
def reset(market: Market, model: Model, state: State, keys: Keys, lanes: Array) -> None:
    for lane in lanes:
        state.status[lane] = RUNNING
        state.public.time[lane] = 0.0
        state.public.stock[lane] = at(model.units, lane)
        state.hidden.sale_budget[lane] = exponential(next_episode(keys, lane), SALES, 0)


@inlined
def _until_sale_or_tick(
    times: Array, budgets: Array, lane: int, key: np.uint64, rate: float, sold_so_far: float
) -> float:
    """Advance a lane's time, and return the units that it sold."""
    time = times[lane]
    tick = np.floor(time) + 1
    hazard = rate * (tick - time)
    if hazard <= budgets[lane]:
        times[lane] = tick
        budgets[lane] -= hazard
        return 0.0
    times[lane] = min(time + budgets[lane] / rate, tick)
    budgets[lane] = exponential(key, SALES, int(sold_so_far) + 1)
    return 1.0


@inlined
def _sell_between_ticks(
    market: Market, model: Model, state: State, keys: Array, actions: Array, events: Events
) -> None:
    """Post the prices, and advance the lanes that have no periods."""
    status, public, hidden, scratch = state
    rates = scratch.sale_rate
    fill_prices(model.menu, actions, 0, events.price)
    fill_chances(market.curve, events.price, rates)
    for lane in range(len(keys)):
        rates[lane] *= at(market.step_customers, lane)
        events.sales[lane] = 0.0
        if (status[lane] == RUNNING) & (not at(model.periodic, lane)):
            sold = at(model.units, lane) - public.stock[lane]
            events.sales[lane] = _until_sale_or_tick(
                public.time, hidden.sale_budget, lane, keys[lane], rates[lane], sold
            )


@inlined
def _sell_for_a_period(model: Model, state: State, keys: Array, sales: Array) -> None:
    status, public, _, scratch = state
    fill_poisson(keys, public.time, scratch.sale_rate, scratch.demand, scratch.poisson)
    for lane in range(len(keys)):
        if status[lane] == RUNNING and at(model.periodic, lane):
            sales[lane] = min(scratch.demand[lane], public.stock[lane])
            public.time[lane] += 1


@inlined
def _close(model: Model, state: State, report: Report) -> None:
    status = state.status
    times, stock = state.public
    events = report.events
    for lane in range(len(status)):
        stock[lane] -= events.sales[lane]
        is_over = (stock[lane] == 0) | (times[lane] == at(model.steps, lane))
        report.ending[lane] = TERMINATED if is_over & (status[lane] == RUNNING) else RUNNING
        report.reward[lane] = events.price[lane] * events.sales[lane]
    close_step(status, report.ending, times, events.time, model.step_length)


@inlined
def step(
    market: Market, model: Model, state: State, keys: Array, actions: Array, report: Report
) -> bool:
    if not are_valid(actions, model.menu.choices):
        return False
    _sell_between_ticks(market, model, state, keys, actions, report.events)
    if largest(model.periodic):
        _sell_for_a_period(model, state, keys, report.events.sales)
    _close(model, state, report)
    return True


@inlined
def step_without_periods(
    market: Market, model: Model, state: State, keys: Array, actions: Array, report: Report
) -> bool:
    """Does what `step` does where there are no periods, and compiles sooner."""
    if not are_valid(actions, model.menu.choices):
        return False
    _sell_between_ticks(market, model, state, keys, actions, report.events)
    _close(model, state, report)
    return True
