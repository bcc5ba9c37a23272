"""The dynamics of a market that is one of two. A step is a race, as in `learning.kernel`.

A switch changes the rate at which the sale's budget is spent, and does not end the step: that would
show it. Like the budgets, the times of the switches do not depend on the prices.
"""

from typing import Any, NamedTuple

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.actions import PriceMenu, are_valid, fill_prices
from pricing_gym.core.jit import inlined, kernel
from pricing_gym.core.per_lane import at, largest
from pricing_gym.core.rows import Count
from pricing_gym.core.steps import RUNNING, TERMINATED, TRUNCATED, Events, Keys, close_step
from pricing_gym.families.learning.kernel import END, IDLE, LEAST_BUDGET, SALE, TICK, Timing
from pricing_gym.market.demand import fill_chances
from pricing_gym.market.elementary import exp
from pricing_gym.market.streams import (
    LIFETIME,
    MARKET,
    MODES,
    SALES,
    TICKS,
    exponential,
    next_episode,
    uniform,
)
from pricing_gym.market.switching import DOUBT, Markets, after_sale, after_waiting, drift


class Market(NamedTuple):
    markets: Markets
    #: If no task's market differs, the model's rates and belief serve for the market too.
    differs: bool


class Model(NamedTuple):
    markets: Markets
    menu: PriceMenu
    timing: Timing
    units: float


class Public(NamedTuple):
    time: Array
    discount: Array
    # Blocks of one row, as a store has them.
    stock: Array
    purchases: Array
    #: The model's chance of the second market.
    belief: Array


class Hidden(NamedTuple):
    market: Array
    #: The belief of a seller who is told the truth. It is kept only where that differs.
    true_belief: Array
    end_time: Array
    switch_time: Array
    sale_budget: Array
    tick_budget: Array
    # With the purchases, these number the random draws.
    switch_count: Array
    tick_count: Array


class Scratch(NamedTuple):
    # A row for each market: its sale rate as the model has it, and in truth.
    rates: Array
    true_rates: Array
    tick_rate: Array
    duration: Array
    event: Array


class State(NamedTuple):
    status: Array
    public: Public
    hidden: Hidden
    scratch: Scratch


class Revealed(NamedTuple):
    market: Count


class Report(NamedTuple):
    reward: Array
    ending: Array
    events: Events
    revealed: Revealed


@inlined
def tick_rate(
    clock: float, switching: tuple[float, float], belief: Any, first: Any, second: Any
) -> Any:
    """Return the rate of the chances to reprice, which rises with the belief's speed over its
    spread.

    Python may pass arrays.
    """
    spread = np.sqrt(belief * (1 - belief) + DOUBT)
    return clock * (1 + abs(drift(switching, belief, first, second)) / spread)


@inlined
def _plan_switch(
    switching: tuple[float, float], hidden: Hidden, key: np.uint64, lane: int, now: float
) -> None:
    rate = switching[1] if hidden.market[lane] else switching[0]
    hidden.switch_time[lane] = now + exponential(key, MODES, int(hidden.switch_count[lane])) / rate


@inlined
def reset(market: Market, model: Model, state: State, keys: Keys, lanes: Array) -> None:
    status, public, hidden, _ = state
    for lane in lanes:
        key = next_episode(keys, lane)
        markets = at(market.markets, lane)
        status[lane] = RUNNING
        public.time[lane] = 0.0
        public.discount[lane] = 1.0
        public.stock[0, lane] = at(model.units, lane)
        public.purchases[0, lane] = 0.0
        public.belief[lane] = at(model.markets.prior, lane)
        hidden.true_belief[lane] = markets.prior
        hidden.market[lane] = uniform(key, MARKET, 0) < markets.prior
        hidden.end_time[lane] = model.timing.fixed_end or exponential(key, LIFETIME, 0)
        hidden.sale_budget[lane] = exponential(key, SALES, 0)
        hidden.tick_budget[lane] = exponential(key, TICKS, 0)
        hidden.switch_count[lane] = hidden.tick_count[lane] = 0.0
        _plan_switch(markets.switching, hidden, key, lane, 0.0)


@kernel
def _fill_rates(markets: Markets, prices: Array, rates: Array) -> None:
    fill_chances(markets.first_curve, prices, rates[0])
    fill_chances(markets.second_curve, prices, rates[1])
    for lane in range(len(prices)):
        first, second = at(markets.arrivals, lane)
        rates[0, lane] *= first
        rates[1, lane] *= second


@inlined
def _race(markets: Markets, rates: Array, state: State, keys: Array) -> None:
    """Find each running lane's next event and the time to it, and spend the budgets."""
    status, public, hidden, scratch = state
    budgets = hidden.sale_budget
    for lane in range(len(keys)):
        if status[lane] != RUNNING:
            scratch.duration[lane] = 0.0
            scratch.event[lane] = IDLE
            continue
        start = public.time[lane]
        passed = 0.0
        to_tick = hidden.tick_budget[lane] / scratch.tick_rate[lane]
        to_end = hidden.end_time[lane] - start
        while True:
            rate = rates[int(hidden.market[lane]), lane]
            to_sale = passed + budgets[lane] / rate
            to_switch = hidden.switch_time[lane] - start
            until = min(to_sale, to_tick, to_end, to_switch)
            budgets[lane] = max(budgets[lane] - rate * (until - passed), LEAST_BUDGET)
            passed = until
            if until != to_switch:
                break
            hidden.market[lane] = 1 - hidden.market[lane]
            hidden.switch_count[lane] += 1
            switching = at(markets.switching, lane)
            _plan_switch(switching, hidden, keys[lane], lane, hidden.switch_time[lane])
        scratch.duration[lane] = passed
        scratch.event[lane] = END if passed == to_end else SALE if passed == to_sale else TICK
    purchases = public.purchases[0]
    for lane in range(len(keys)):  # The winner draws a new budget.
        sold = scratch.event[lane] == SALE
        ticked = scratch.event[lane] == TICK
        sales = purchases[lane] + sold
        ticks = hidden.tick_count[lane] + ticked
        left = hidden.tick_budget[lane] - scratch.tick_rate[lane] * scratch.duration[lane]
        budget = exponential(keys[lane], SALES if sold else TICKS, int(sales if sold else ticks))
        kept = budgets[lane]
        purchases[lane] = sales
        hidden.tick_count[lane] = ticks
        budgets[lane] = budget if sold else kept
        hidden.tick_budget[lane] = budget if ticked else max(left, LEAST_BUDGET)


@kernel
def _learn(markets: Markets, rates: Array, scratch: Scratch, beliefs: Array) -> None:
    first = rates[0]
    second = rates[1]
    for lane in range(len(beliefs)):
        switching = at(markets.switching, lane)
        event = scratch.event[lane]
        before = beliefs[lane]
        waited = after_waiting(switching, before, first[lane], second[lane], scratch.duration[lane])
        sold = after_sale(waited, first[lane], second[lane])
        beliefs[lane] = sold if event == SALE else before if event == IDLE else waited


@inlined
def step(
    market: Market, model: Model, state: State, keys: Array, actions: Array, report: Report
) -> bool:
    if not are_valid(actions, model.menu.choices):
        return False
    status, public, hidden, scratch = state
    lanes = range(len(keys))
    timing = model.timing
    prices = report.events.price[0]
    fill_prices(model.menu, actions, 0, prices)
    rates = believed = scratch.rates
    _fill_rates(model.markets, prices, believed)
    if largest(market.differs):
        rates = scratch.true_rates
        _fill_rates(market.markets, prices, rates)
    first = believed[0]
    second = believed[1]
    for lane in lanes:
        clock = at(timing.tick_rate, lane)
        switching = at(model.markets.switching, lane)
        scratch.tick_rate[lane] = tick_rate(
            clock, switching, public.belief[lane], first[lane], second[lane]
        )
    _race(market.markets, rates, state, keys)
    _learn(model.markets, believed, scratch, public.belief)
    if largest(market.differs):
        _learn(market.markets, rates, scratch, hidden.true_belief)

    stock = public.stock[0]
    sales = report.events.sales[0]
    at_end = TRUNCATED if timing.discounts_reward else TERMINATED
    for lane in lanes:
        public.time[lane] += scratch.duration[lane]
    if timing.discounts_reward:
        for lane in lanes:
            public.discount[lane] = exp(-public.time[lane])
    for lane in lanes:
        sales[lane] = scratch.event[lane] == SALE
        stock[lane] -= sales[lane]
    for lane in lanes:
        report.reward[lane] = sales[lane] * prices[lane] * public.discount[lane]
    for lane in lanes:
        sold_out = (sales[lane] > 0) & (stock[lane] == 0)
        report.ending[lane] = (
            TERMINATED if sold_out else at_end if scratch.event[lane] == END else RUNNING
        )
    for lane in lanes:
        report.revealed.market[lane] = hidden.market[lane] * (report.ending[lane] != RUNNING)
    close_step(status, report.ending, public.time, report.events.time, timing.lifetime)
    return True
