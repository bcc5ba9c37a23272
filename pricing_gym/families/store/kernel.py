"""The dynamics of one store, selling one product or several versions of it.

A step is a series of short loops over the lanes, without branches where time is spent. The rows
are those of `learning.kernel`, with one store and one segment.
"""

from typing import NamedTuple

from pricing_gym.core import Array
from pricing_gym.core.actions import PriceMenu, are_valid, fill_prices, stop_threshold
from pricing_gym.core.jit import inlined, kernel
from pricing_gym.core.per_lane import at, largest
from pricing_gym.core.steps import TERMINATED, Keys, clear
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
from pricing_gym.market.demand import Curve, fill_chances
from pricing_gym.market.elementary import exp
from pricing_gym.market.priors import draw_rate, fill_moments
from pricing_gym.market.streams import CHOICE, uniform


class Market(NamedTuple):
    prior: Array
    curve: Curve
    #: If no task's market differs, the model's chances of a sale serve for the market too.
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


@inlined
def reset(market: Market, model: Model, state: State, keys: Keys, lanes: Array) -> None:
    start_episodes(model.timing, model.start, state, keys, lanes)
    if largest(market.differs):
        forget_true_exposure(state, lanes)
    for lane in lanes:
        state.hidden.arrival_rate[0, lane] = draw_rate(at(market.prior, lane), keys.current[lane])


@kernel
def _fill_version_chances(curves: Curve, prices: Array, appeals: Array, chances: Array) -> None:
    """Fill in each version's odds against leaving, and the chance that a customer buys any."""
    lanes = range(len(chances))
    clear(chances)
    for version in range(len(prices)):
        price = prices[version]
        appeal = appeals[version]
        for lane in lanes:
            curve = at(curves, lane)
            appeal[lane] = curve.qualities[version] - curve.sensitivities[version] * price[lane]
        for lane in lanes:
            appeal[lane] = exp(appeal[lane])
            chances[lane] += appeal[lane]
    for lane in lanes:
        chances[lane] /= 1 + chances[lane]


@inlined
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


@inlined
def _settle(model: Model, state: State, report: Report) -> None:
    """Add the payment for selling out or stopping, and discount the reward."""
    rewards = report.reward
    endings = report.ending
    events = state.scratch.event
    rates = state.hidden.arrival_rate[0]
    stock = state.public.stock[0]
    for lane in range(len(rewards)):
        payment = at(model.terminal_reward, lane) + at(model.terminal_slope, lane) * rates[lane]
        payment += at(model.salvage, lane) * stock[lane]
        paid = (events[lane] == STOP) | ((events[lane] == SALE) & (endings[lane] == TERMINATED))
        rewards[lane] = (rewards[lane] + (payment if paid else 0.0)) * state.public.discount[lane]


@inlined
def _advance(market: Market, model: Model, state: State, keys: Array, actions: Array) -> None:
    """Run each lane to its next event, given the chances of a sale in the scratch rows."""
    status, public, hidden, scratch = state
    lanes = range(len(keys))
    events = scratch.event
    open_step(status, events)
    if largest(model.stopping):
        threshold = stop_threshold(model.menu)
        last = actions.shape[1] - 1
        for lane in lanes:
            may_stop = (events[lane] == TICK) & at(model.stopping, lane)
            events[lane] += (STOP - TICK) * (may_stop & (actions[lane, last] > threshold))
    believed_chances = scratch.exposure_speed[0]
    chances = scratch.true_speed[0] if largest(market.differs) else believed_chances
    for lane in lanes:
        scratch.sale_rate[lane] = chances[lane] * hidden.arrival_rate[0, lane]
        scratch.learning_rate[lane] = believed_chances[lane] * public.dispersion[0, lane]
    race(model.timing, state, keys)
    if largest(market.differs):
        add_true_exposure(state)


@inlined
def _close(model: Model, state: State, report: Report) -> None:
    """Take the sales from the stock, finish the report, and update the belief."""
    _, public, hidden, scratch = state
    purchases = public.purchases[0]
    stock = public.stock[0]
    for lane in range(len(stock)):
        purchases[lane] = hidden.sale_count[lane]
        stock[lane] = at(model.start.units, lane) - hidden.sale_count[lane]
    finish_step(model.timing, model.start.units, state, report)
    _settle(model, state, report)
    means = public.mean[0]
    dispersions = public.dispersion[0]
    fill_moments(
        model.prior, purchases, public.exposure[0], means, dispersions, scratch.moment_sums
    )


@inlined
def step(
    market: Market, model: Model, state: State, keys: Array, actions: Array, report: Report
) -> bool:
    if not are_valid(actions, model.menu.choices):
        return False
    scratch = state.scratch
    prices = report.events.price[0]
    sales = report.events.sales[0]
    fill_prices(model.menu, actions, 0, prices)
    fill_chances(model.curve, prices, scratch.exposure_speed[0])
    if largest(market.differs):
        fill_chances(market.curve, prices, scratch.true_speed[0])
    _advance(market, model, state, keys, actions)
    for lane in range(len(keys)):
        sales[lane] = scratch.event[lane] == SALE
        report.reward[lane] = prices[lane] * sales[lane]
    _close(model, state, report)
    return True


@inlined
def step_with_versions(
    market: Market, model: Model, state: State, keys: Array, actions: Array, report: Report
) -> bool:
    if not are_valid(actions, model.menu.choices):
        return False
    scratch = state.scratch
    prices = report.events.price
    for version in range(len(prices)):
        fill_prices(model.menu, actions, version, prices[version])
    _fill_version_chances(model.curve, prices, scratch.appeal, scratch.exposure_speed[0])
    if largest(market.differs):
        _fill_version_chances(market.curve, prices, scratch.appeal, scratch.true_speed[0])
    _advance(market, model, state, keys, actions)
    _sell_versions(state, keys, report)
    _close(model, state, report)
    return True
