"""The dynamics of one store, selling one product or several versions of it.

A step is a series of short loops over the lanes, without branches where time is spent.
"""

from pricing_gym.checks import Array
from pricing_gym.jit import inlined, kernel
from pricing_gym.market.demand import KIND, VERSIONS, fill_chances, version_terms
from pricing_gym.market.elementary import exp
from pricing_gym.market.priors import MOMENT_ROWS, draw_rate, fill_moments
from pricing_gym.market.streams import CHOICE, KEY, uniform
from pricing_gym.problems.actions import CHOICES, are_valid, fill_prices, stop_threshold
from pricing_gym.problems.base import ENDING, FIELDS, REWARD, RUNNING, TERMINATED, close_step
from pricing_gym.problems.learning import (
    DISCOUNT,
    DISCOUNTS_REWARD,
    DURATION,
    EVENT,
    LEARNING_RATE,
    LIFETIME_LENGTH,
    OWN_SETTINGS,
    OWN_STATE,
    SALE,
    SALE_COUNT,
    SALE_RATE,
    STOP,
    TICK,
    fill_endings,
    open_step,
    run_clocks,
    show_belief,
    start_clocks,
)

EXPOSURE, RATE, CHANCE, MEAN, DISPERSION = range(OWN_STATE, OWN_STATE + 5)
STATE_HEIGHT = MEAN + MOMENT_ROWS
INVENTORY, SLOTS, STOPPING, TERMINAL_REWARD, TERMINAL_SLOPE = range(OWN_SETTINGS, OWN_SETTINGS + 5)
SALVAGE, INNER, OUTER, FIRST_DISPERSION = range(OWN_SETTINGS + 5, OWN_SETTINGS + 9)


@kernel
def observe(settings: Array, prior: Array, state: Array, observations: Array) -> None:
    sales, unit = state[SALE_COUNT], 1 / settings[INVENTORY]
    fill_moments(prior, sales, state[EXPOSURE], state[MEAN:])
    show_belief(state[EXPOSURE], settings[INNER], settings[OUTER], state[MEAN:], observations, 1)
    for lane in range(len(sales)):
        observations[lane, 0] = (settings[INVENTORY] - sales[lane]) * unit
    if settings[DISCOUNTS_REWARD]:
        for lane in range(len(sales)):
            observations[lane, 4] = state[DISCOUNT, lane]


@kernel
def reset(
    settings: Array,
    prior: Array,
    curve: Array,
    menu: Array,
    first_observation: Array,
    state: Array,
    keys: Array,
    lanes: Array,
    observations: Array,
) -> None:
    start_clocks(settings, state, keys, lanes)
    # A row at a time: with 4,096 lanes, one lane's entries all fall in the same cache set.
    for lane in lanes:
        state[RATE, lane] = draw_rate(prior, keys[KEY, lane])
    for row, value in ((EXPOSURE, 0.0), (DISPERSION, settings[FIRST_DISPERSION])):
        for lane in lanes:
            state[row, lane] = value
    for column, shown in enumerate(first_observation):
        for lane in lanes:
            observations[lane, column] = shown


@inlined
def _offer_versions(curve: Array, prices: Array, appeals: Array, chances: Array) -> None:
    """Fill in each version's odds against leaving, and the chance that any of them sells."""
    chances[:] = 0.0
    for version in range(len(prices)):
        sensitivity, quality = version_terms(curve, version)
        price, appeal = prices[version], appeals[version]
        for lane in range(len(chances)):
            appeal[lane] = exp(quality - sensitivity * price[lane])
            chances[lane] += appeal[lane]
    for lane in range(len(chances)):
        chances[lane] /= 1 + chances[lane]


@inlined
def _sell_versions(state: Array, keys: Array, prices: Array, sales: Array, rewards: Array) -> None:
    """`sales` comes holding the versions' odds, and leaves holding the units sold."""
    for lane in range(len(rewards)):
        chosen, rewards[lane] = -1, 0.0
        if state[EVENT, lane] == SALE:
            draw = uniform(keys[KEY, lane], CHOICE, int(state[SALE_COUNT, lane]))
            chosen, left = 0, draw * sales[:, lane].sum() - sales[0, lane]
            while left > 0 and chosen < len(sales) - 1:
                chosen += 1
                left -= sales[chosen, lane]
            rewards[lane] = prices[chosen, lane]
        for version in range(len(sales)):
            sales[version, lane] = version == chosen


@inlined
def _settle(settings: Array, state: Array, report: Array) -> None:
    """Add the payment for selling out or stopping, discount, and reveal the rate at the end."""
    rewards, endings, revealed = report[REWARD], report[ENDING], report[len(report) - 1]
    rates, events, sales, discounts = state[RATE], state[EVENT], state[SALE_COUNT], state[DISCOUNT]
    constant, slope = settings[TERMINAL_REWARD], settings[TERMINAL_SLOPE]
    salvage, units, per_time = settings[SALVAGE], settings[INVENTORY], 1 / settings[LIFETIME_LENGTH]
    for lane in range(len(rewards)):
        rate = rates[lane]
        payment = constant + slope * rate + salvage * (units - sales[lane])
        paid = (events[lane] == STOP) | ((events[lane] == SALE) & (endings[lane] == TERMINATED))
        rewards[lane] = (rewards[lane] + (payment if paid else 0.0)) * discounts[lane]
        revealed[lane] = 0.0 if endings[lane] == RUNNING else rate * per_time


@kernel
def step(
    settings: Array,
    prior: Array,
    curve: Array,
    menu: Array,
    first_observation: Array,
    state: Array,
    keys: Array,
    actions: Array,
    observations: Array,
    report: Array,
) -> bool:
    if not are_valid(actions, menu[CHOICES]):
        return False
    slots, lanes = int(settings[SLOTS]), len(actions)
    prices, sales = report[FIELDS : FIELDS + slots], report[FIELDS + slots : FIELDS + 2 * slots]
    chances, events = state[CHANCE], state[EVENT]
    for slot in range(slots):
        fill_prices(menu, actions, slot, prices[slot])
    if curve[KIND] == VERSIONS:
        _offer_versions(curve, prices, sales, chances)
    else:
        fill_chances(curve, prices[0], chances)

    open_step(state)
    if settings[STOPPING]:
        threshold, last = stop_threshold(menu), actions.shape[1] - 1
        for lane in range(lanes):
            stops = (events[lane] == TICK) & (actions[lane, last] > threshold)
            events[lane] += (STOP - TICK) * stops
    for lane in range(lanes):
        state[SALE_RATE, lane] = chances[lane] * state[RATE, lane]
        state[LEARNING_RATE, lane] = chances[lane] * state[DISPERSION, lane]
    run_clocks(settings, state, keys)
    for lane in range(lanes):
        state[EXPOSURE, lane] += chances[lane] * state[DURATION, lane]

    if curve[KIND] == VERSIONS:
        _sell_versions(state, keys, prices, sales, report[REWARD])
    else:
        for lane in range(lanes):
            sales[0, lane] = events[lane] == SALE
            report[REWARD, lane] = prices[0, lane] * sales[0, lane]
    fill_endings(settings, state, settings[INVENTORY], report[ENDING])
    _settle(settings, state, report)
    close_step(state, report, settings[LIFETIME_LENGTH])
    observe(settings, prior, state, observations)
    return True
