"""The dynamics under a hidden demand curve. A step is one period."""

from typing import NamedTuple

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.actions import PriceMenu, are_valid, fill_prices
from pricing_gym.core.jit import inlined
from pricing_gym.core.per_lane import at
from pricing_gym.core.steps import RUNNING, TERMINATED, Events, Keys, clear, close_step
from pricing_gym.market.elementary import exp
from pricing_gym.market.fluid import fluid_revenue
from pricing_gym.market.poisson import fill_poisson
from pricing_gym.market.streams import MARKET, next_episode, uniform

#: The numbers of the curve's two draws in the market's stream. Trajectories depend on them.
_INTERCEPT_DRAW = 3
_SENSITIVITY_DRAW = 4


class Market(NamedTuple):
    size: float
    linear: bool
    # The ends of two uniform ranges.
    intercepts: tuple[float, ...]
    sensitivities: tuple[float, ...]


class Model(NamedTuple):
    menu: PriceMenu
    units: int
    periods: int
    #: The season has a length of 1.
    period_length: float


class Public(NamedTuple):
    #: In periods.
    time: Array
    stock: Array


class Hidden(NamedTuple):
    intercept: Array
    sensitivity: Array


class Scratch(NamedTuple):
    mean_demand: Array
    poisson: Array


class State(NamedTuple):
    status: Array
    public: Public
    hidden: Hidden
    scratch: Scratch


class Revealed(NamedTuple):
    intercept: Array
    sensitivity: Array
    bound: Array


class Report(NamedTuple):
    reward: Array
    ending: Array
    events: Events
    revealed: Revealed


@inlined
def _between(ends: tuple[float, ...], key: np.uint64, draw: int) -> float:
    low, high = ends
    return low + (high - low) * uniform(key, MARKET, draw)


@inlined
def reset(market: Market, model: Model, state: State, keys: Keys, lanes: Array) -> None:
    status, public, hidden, _ = state
    for lane in lanes:
        key = next_episode(keys, lane)
        status[lane] = RUNNING
        public.time[lane] = 0.0
        public.stock[lane] = at(model.units, lane)
        hidden.intercept[lane] = _between(at(market.intercepts, lane), key, _INTERCEPT_DRAW)
        hidden.sensitivity[lane] = _between(at(market.sensitivities, lane), key, _SENSITIVITY_DRAW)


@inlined
def _fill_means(market: Market, model: Model, hidden: Hidden, prices: Array, means: Array) -> None:
    """Fill in each lane's expected demand in the period."""
    for lane in range(len(prices)):
        intercept = hidden.intercept[lane]
        fall = hidden.sensitivity[lane] * prices[lane]
        rate = max(intercept - fall, 0.0) if at(market.linear, lane) else intercept * exp(-fall)
        means[lane] = rate * at(market.size, lane) / at(model.periods, lane)


@inlined
def step(
    market: Market, model: Model, state: State, keys: Array, actions: Array, report: Report
) -> bool:
    if not are_valid(actions, model.menu.choices):
        return False
    status, public, hidden, scratch = state
    prices = report.events.price
    sales = report.events.sales
    revealed = report.revealed
    fill_prices(model.menu, actions, 0, prices)
    _fill_means(market, model, hidden, prices, scratch.mean_demand)
    fill_poisson(keys, public.time, scratch.mean_demand, sales, scratch.poisson)
    for lane in range(len(prices)):
        running = status[lane] == RUNNING
        sold = min(sales[lane], public.stock[lane]) * running
        stock = public.stock[lane] - sold
        time = public.time[lane] + running
        sales[lane] = sold
        public.stock[lane] = stock
        public.time[lane] = time
        report.reward[lane] = prices[lane] * sold
        ends = running & ((stock == 0) | (time == at(model.periods, lane)))
        report.ending[lane] = TERMINATED if ends else RUNNING
    clear(revealed.intercept)
    clear(revealed.sensitivity)
    clear(revealed.bound)
    for lane in range(len(prices)):
        if report.ending[lane] == TERMINATED:
            intercept = hidden.intercept[lane]
            sensitivity = hidden.sensitivity[lane]
            own = at(market, lane)
            menu = at(model.menu, lane)
            ratio = at(model.units, lane) / own.size
            bound = fluid_revenue(own.linear, intercept, sensitivity, ratio, menu.low, menu.high)
            revealed.bound[lane] = own.size * bound
            revealed.intercept[lane] = intercept
            revealed.sensitivity[lane] = sensitivity
    close_step(status, report.ending, public.time, report.events.time, model.period_length)
    return True
