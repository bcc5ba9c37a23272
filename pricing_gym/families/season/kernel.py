"""The dynamics of a season: a step lasts until a sale or a tick, or else for a whole period."""

from typing import NamedTuple

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.actions import PriceMenu, are_valid, fill_prices
from pricing_gym.core.jit import inlined
from pricing_gym.core.per_lane import at
from pricing_gym.core.steps import RUNNING, TERMINATED, Events, Keys, close_step
from pricing_gym.market.demand import Curve, fill_chances
from pricing_gym.market.streams import SALES, exponential, next_episode, poisson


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
    chance: Array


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
def step(
    market: Market, model: Model, state: State, keys: Array, actions: Array, report: Report
) -> bool:
    if not are_valid(actions, model.menu.choices):
        return False
    status = state.status
    times = state.public.time
    stock = state.public.stock
    budgets = state.hidden.sale_budget
    chances = state.scratch.chance
    prices = report.events.price
    sales = report.events.sales
    fill_prices(model.menu, actions, 0, prices)
    fill_chances(market.curve, prices, chances)
    for lane in range(len(prices)):
        key = keys[lane]
        rate = at(market.step_customers, lane) * chances[lane]
        if status[lane] != RUNNING:
            sales[lane] = 0.0
        elif at(model.periodic, lane):
            sales[lane] = min(poisson(key, SALES, int(times[lane]), rate), stock[lane])
            times[lane] += 1
        else:
            sold = at(model.units, lane) - stock[lane]
            sales[lane] = _until_sale_or_tick(times, budgets, lane, key, rate, sold)
    for lane in range(len(prices)):
        stock[lane] -= sales[lane]
        is_over = (stock[lane] == 0) | (times[lane] == at(model.steps, lane))
        ends = is_over & (status[lane] == RUNNING)
        report.ending[lane] = TERMINATED if ends else RUNNING
        report.reward[lane] = prices[lane] * sales[lane]
    close_step(status, report.ending, times, report.events.time, model.step_length)
    return True
