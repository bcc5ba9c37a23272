"""The dynamics of several stores that share customer segments, on the rows of `learning.kernel`."""

from typing import NamedTuple

from pricing_gym.core import Array
from pricing_gym.core.actions import PriceMenu, are_valid, fill_prices
from pricing_gym.core.jit import inlined, kernel
from pricing_gym.core.per_lane import at, largest
from pricing_gym.core.steps import Keys, clear
from pricing_gym.families.learning.kernel import (
    SALE,
    Report,
    Start,
    State,
    Timing,
    add_true_exposure,
    finish_step,
    forget_true_exposure,
    open_step,
    race,
    start_episodes,
)
from pricing_gym.market.demand import Curve, fill_chances
from pricing_gym.market.priors import component_moments
from pricing_gym.market.streams import CHOICE, MARKET, gamma, uniform


class Customers(NamedTuple):
    #: A Gamma's record for each segment.
    priors: Array
    #: Stores × segments.
    routing: Array
    curve: Curve


class Market(NamedTuple):
    customers: Customers
    #: If no task's market differs, the model's chances of a sale serve for the market too.
    differs: bool


class Model(NamedTuple):
    customers: Customers
    menu: PriceMenu
    timing: Timing
    start: Start


@inlined
def reset(market: Market, model: Model, state: State, keys: Keys, lanes: Array) -> None:
    start_episodes(model.timing, model.start, state, keys, lanes)
    if largest(market.differs):
        forget_true_exposure(state, lanes)
    for segment in range(len(state.hidden.arrival_rate)):
        for lane in lanes:
            prior = at(market.customers.priors, lane)[segment]
            draw = gamma(keys.current[lane], MARKET, segment, prior["shape"])
            state.hidden.arrival_rate[segment, lane] = draw / prior["rate"]


@kernel
def _fill_speeds(
    customers: Customers, prices: Array, stock: Array, chances: Array, speeds: Array
) -> None:
    """Fill in the chance that a customer buys: `chances`, shaped (stores, lanes), and `speeds`,
    shaped (segments, lanes).
    """
    for segment in range(len(speeds)):
        clear(speeds[segment])
    for store in range(len(chances)):
        chance = chances[store]
        fill_chances(customers.curve, prices[store], chance)
        for lane in range(len(chance)):
            chance[lane] *= stock[store, lane] > 0
        for segment in range(len(speeds)):
            for lane in range(len(chance)):
                share = at(customers.routing, lane)[store, segment]
                speeds[segment, lane] += share * chance[lane]


@inlined
def _buyer(routing: Array, chances: Array, rates: Array, lane: int, left: float) -> tuple[int, int]:
    """Return the store and the segment of a sale: the pair at which the running total of the sale
    rates passes the draw `left`.
    """
    chosen = (0, 0)
    for segment in range(len(rates)):
        for store in range(len(chances)):
            flow = chances[store, lane] * routing[store, segment] * rates[segment, lane]
            if flow > 0:
                chosen = (store, segment)
                left = left - flow
                if left < 0:
                    return chosen
    return chosen


@inlined
def step(
    market: Market, model: Model, state: State, keys: Array, actions: Array, report: Report
) -> bool:
    if not are_valid(actions, model.menu.choices):
        return False
    status, public, hidden, scratch = state
    lanes, stores = actions.shape
    prices = report.events.price
    sales = report.events.sales
    priors = model.customers.priors
    for store in range(stores):
        fill_prices(model.menu, actions, store, prices[store])
    speeds = believed_speeds = scratch.exposure_speed
    _fill_speeds(model.customers, prices, public.stock, scratch.appeal, believed_speeds)
    if largest(market.differs):
        speeds = scratch.true_speed
        _fill_speeds(market.customers, prices, public.stock, scratch.appeal, speeds)
    clear(scratch.sale_rate)
    clear(scratch.learning_rate)
    for j in range(len(speeds)):
        exposure = public.exposure[j]
        for lane in range(lanes):
            prior_rate = at(priors, lane)[j]["rate"]
            scratch.sale_rate[lane] += speeds[j, lane] * hidden.arrival_rate[j, lane]
            scratch.learning_rate[lane] += believed_speeds[j, lane] / (prior_rate + exposure[lane])
    open_step(status, scratch.event)
    race(model.timing, state, keys)
    if largest(market.differs):
        add_true_exposure(state)

    clear(report.reward)
    for store in range(stores):
        clear(sales[store])
    for lane in range(lanes):
        if scratch.event[lane] == SALE:
            draw = uniform(keys[lane], CHOICE, int(hidden.sale_count[lane]))
            place = draw * scratch.sale_rate[lane]
            routing = at(market.customers.routing, lane)
            store, j = _buyer(routing, scratch.appeal, hidden.arrival_rate, lane, place)
            sales[store, lane] = 1
            public.stock[store, lane] -= 1
            public.purchases[j, lane] += 1
            report.reward[lane] = prices[store, lane] * public.discount[lane]
    finish_step(model.timing, model.start.units, state, report)
    for j in range(len(speeds)):
        for lane in range(lanes):
            prior = at(priors, lane)[j]
            public.mean[j, lane], public.dispersion[j, lane] = component_moments(
                prior["shape"], prior["rate"], public.purchases[j, lane], public.exposure[j, lane]
            )
    return True
