"""The dynamics of one store, selling one product or several versions of it.

A step is a series of short loops over the lanes, without branches where time is spent. The rows
are those of `learning.kernel`, with one store and one segment.
"""

from typing import NamedTuple

from pricing_gym.core import Array
from pricing_gym.core.actions import PriceMenu, are_valid, fill_prices, stop_threshold
from pricing_gym.core.jit import stepping
from pricing_gym.core.steps import TERMINATED, Keys
from pricing_gym.families.learning.kernel import (
    SALE,
    STOP,
    TICK,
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
from pricing_gym.market.demand import VERSIONS, Curve, fill_chances
from pricing_gym.market.elementary import exp
from pricing_gym.market.priors import draw_rate, fill_moments
from pricing_gym.market.streams import CHOICE, uniform


class Market(NamedTuple):
    prior: Array
    curve: Curve
    #: If not, the model's chances of a sale serve for the market too.
    differs: bool


class Model(NamedTuple):
    prior: Array
    curve: Curve
    menu: PriceMenu
    timing: Timing
    start: Start
    stopping: bool
    terminal_reward: float
    terminal_slope: float
    salvage: float


@stepping
def reset(market: Market, model: Model, state: State, keys: Keys, lanes: Array) -> None:
    start_episodes(model.timing, model.start, state, keys, lanes)
    if market.differs:
        forget_true_exposure(state, lanes)
    for lane in lanes:
        state.hidden.arrival_rate[0, lane] = draw_rate(market.prior, keys.current[lane])


@stepping
def _fill_sale_chances(curve: Curve, prices: Array, appeals: Array, chances: Array) -> None:
    """Fill in the chance that a customer buys anything and, for versions, each one's odds against
    leaving.
    """
    if curve.kind != VERSIONS:
        fill_chances(curve, prices[0], chances)
        return
    chances[:] = 0.0
    for version in range(len(prices)):
        sensitivity = curve.sensitivities[version]
        quality = curve.qualities[version]
        price = prices[version]
        appeal = appeals[version]
        for lane in range(len(chances)):
            appeal[lane] = exp(quality - sensitivity * price[lane])
            chances[lane] += appeal[lane]
    for lane in range(len(chances)):
        chances[lane] /= 1 + chances[lane]


@stepping
def _sell_versions(state: State, keys: Array, report: Report) -> None:
    """Draw the version of each sale, in proportion to the versions' odds, and report its price."""
    appeals = state.scratch.appeal
    sales = report.events.sales
    for lane in range(len(keys)):
        chosen = -1
        report.reward[lane] = 0.0
        if state.scratch.event[lane] == SALE:
            draw = uniform(keys[lane], CHOICE, int(state.hidden.sale_count[lane]))
            total = 0.0
            for version in range(len(appeals)):
                total += appeals[version, lane]
            chosen = 0
            left = draw * total - appeals[0, lane]
            while left > 0 and chosen < len(appeals) - 1:
                chosen += 1
                left -= appeals[chosen, lane]
            report.reward[lane] = report.events.price[chosen, lane]
        for version in range(len(sales)):
            sales[version, lane] = version == chosen


@stepping
def _settle(model: Model, state: State, report: Report) -> None:
    """Add the payment for selling out or stopping, and discount the reward."""
    rewards = report.reward
    endings = report.ending
    events = state.scratch.event
    rates = state.hidden.arrival_rate[0]
    stock = state.public.stock[0]
    for lane in range(len(rewards)):
        payment = model.terminal_reward + model.terminal_slope * rates[lane]
        payment += model.salvage * stock[lane]
        paid = (events[lane] == STOP) | ((events[lane] == SALE) & (endings[lane] == TERMINATED))
        rewards[lane] = (rewards[lane] + (payment if paid else 0.0)) * state.public.discount[lane]


@stepping
def step(
    market: Market, model: Model, state: State, keys: Array, actions: Array, report: Report
) -> bool:
    if not are_valid(actions, model.menu.choices):
        return False
    status, public, hidden, scratch = state
    lanes = len(keys)
    units = model.start.stock[0]
    events = scratch.event
    prices = report.events.price
    for version in range(len(prices)):
        fill_prices(model.menu, actions, version, prices[version])
    chances = believed_chances = scratch.exposure_speed[0]
    _fill_sale_chances(model.curve, prices, scratch.appeal, believed_chances)
    if market.differs:
        chances = scratch.true_speed[0]
        _fill_sale_chances(market.curve, prices, scratch.appeal, chances)

    open_step(status, events)
    if model.stopping:
        threshold = stop_threshold(model.menu)
        last = actions.shape[1] - 1
        for lane in range(lanes):
            stops = (events[lane] == TICK) & (actions[lane, last] > threshold)
            events[lane] += (STOP - TICK) * stops
    for lane in range(lanes):
        scratch.sale_rate[lane] = chances[lane] * hidden.arrival_rate[0, lane]
        scratch.learning_rate[lane] = believed_chances[lane] * public.dispersion[0, lane]
    race(model.timing, state, keys)
    if market.differs:
        add_true_exposure(state)

    if model.curve.kind == VERSIONS:
        _sell_versions(state, keys, report)
    else:
        sales = report.events.sales[0]
        for lane in range(lanes):
            sales[lane] = events[lane] == SALE
            report.reward[lane] = prices[0, lane] * sales[lane]
    purchases = public.purchases[0]
    stock = public.stock[0]
    for lane in range(lanes):
        purchases[lane] = hidden.sale_count[lane]
        stock[lane] = units - hidden.sale_count[lane]
    finish_step(model.timing, units, state, report)
    _settle(model, state, report)
    means = public.mean[0]
    dispersions = public.dispersion[0]
    fill_moments(
        model.prior, purchases, public.exposure[0], means, dispersions, scratch.moment_sums
    )
    return True
