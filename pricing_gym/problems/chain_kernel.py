"""The dynamics of several stores that share customer segments.

A state ends with a row for each store's stock, then a block of rows per segment.
"""

from pricing_gym.checks import Array
from pricing_gym.jit import inlined, kernel
from pricing_gym.market.demand import fill_chances
from pricing_gym.market.priors import MOMENT_ROWS
from pricing_gym.market.streams import CHOICE, KEY, MARKET, gamma, uniform
from pricing_gym.problems.actions import CHOICES, are_valid, fill_prices
from pricing_gym.problems.base import ENDING, FIELDS, REWARD, RUNNING, close_step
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
    fill_endings,
    open_step,
    run_clocks,
    show_belief,
    start_clocks,
)

WORK, STOCK = OWN_STATE, OWN_STATE + MOMENT_ROWS
TOTAL_UNITS, INVENTORY = range(OWN_SETTINGS, OWN_SETTINGS + 2)
# A segment's block of the state. SPEED is the growth of its exposure in the current step.
SALES, EXPOSURE, RATE, SPEED, BLOCK = range(5)
# Columns of the segment table. Each store's routing share follows.
SHAPE, PRIOR_RATE, INNER, OUTER, ROUTING = range(5)


@inlined
def _first_row(segments: Array, segment: int) -> int:
    return STOCK + segments.shape[1] - ROUTING + BLOCK * segment


@kernel
def observe(settings: Array, segments: Array, state: Array, observations: Array) -> None:
    stores, lanes = segments.shape[1] - ROUTING, len(observations)
    for store in range(stores):
        unit = 1 / max(settings[INVENTORY + store], 1.0)
        for lane in range(lanes):
            observations[lane, store] = state[STOCK + store, lane] * unit
    work, unit = state[WORK:STOCK], 1 / settings[TOTAL_UNITS]
    for j in range(len(segments)):
        block, column = state[_first_row(segments, j) :], stores + 4 * j
        shape, rate, inner, outer = segments[j, :ROUTING]
        for lane in range(lanes):
            work[1, lane] = 1 / (rate + block[EXPOSURE, lane])
            work[0, lane] = (shape + block[SALES, lane]) * work[1, lane]
        for lane in range(lanes):
            observations[lane, column] = block[SALES, lane] * unit
        show_belief(block[EXPOSURE], inner, outer, work, observations, column + 1)
    if settings[DISCOUNTS_REWARD]:
        for lane in range(lanes):
            observations[lane, stores + 4 * len(segments)] = state[DISCOUNT, lane]


@kernel
def reset(
    settings: Array,
    segments: Array,
    curve: Array,
    menu: Array,
    first_observation: Array,
    state: Array,
    keys: Array,
    lanes: Array,
    observations: Array,
) -> None:
    start_clocks(settings, state, keys, lanes)
    for lane in lanes:
        key = keys[KEY, lane]
        for store in range(segments.shape[1] - ROUTING):
            state[STOCK + store, lane] = settings[INVENTORY + store]
        for j in range(len(segments)):
            block = state[_first_row(segments, j) :]
            block[SALES, lane] = block[EXPOSURE, lane] = 0.0
            block[RATE, lane] = gamma(key, MARKET, j, segments[j, SHAPE]) / segments[j, PRIOR_RATE]
        for column in range(len(first_observation)):
            observations[lane, column] = first_observation[column]


@inlined
def _fill_rates(segments: Array, chances: Array, state: Array) -> None:
    sale_rates, learning_rates = state[SALE_RATE], state[LEARNING_RATE]
    sale_rates[:] = 0.0
    learning_rates[:] = 0.0
    for j in range(len(segments)):
        block, prior_rate = state[_first_row(segments, j) :], segments[j, PRIOR_RATE]
        speeds = block[SPEED]
        speeds[:] = 0.0
        for store in range(len(chances)):
            share = segments[j, ROUTING + store]
            for lane in range(len(speeds)):
                speeds[lane] += share * chances[store, lane]
        for lane in range(len(speeds)):
            sale_rates[lane] += speeds[lane] * block[RATE, lane]
            learning_rates[lane] += speeds[lane] / (prior_rate + block[EXPOSURE, lane])


@inlined
def _buyer(
    segments: Array, chances: Array, state: Array, lane: int, left: float
) -> tuple[int, int]:
    """The store and the segment at which the sale rates add up to `left`."""
    chosen = (0, 0)
    for j in range(len(segments)):
        rate = state[_first_row(segments, j) + RATE, lane]
        for store in range(len(chances)):
            flow = chances[store, lane] * segments[j, ROUTING + store] * rate
            if flow > 0:
                chosen, left = (store, j), left - flow
                if left < 0:
                    return chosen
    return chosen


@kernel
def step(
    settings: Array,
    segments: Array,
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
    lanes, stores = actions.shape
    prices, sales = report[FIELDS : FIELDS + stores], report[FIELDS + stores : FIELDS + 2 * stores]
    chances = sales  # The same rows, until the buyers are known.
    for store in range(stores):
        fill_prices(menu, actions, store, prices[store])
        fill_chances(curve, prices[store], chances[store])
        for lane in range(lanes):
            chances[store, lane] *= state[STOCK + store, lane] > 0
    _fill_rates(segments, chances, state)
    open_step(state)
    run_clocks(settings, state, keys)

    for lane in range(lanes):
        store, report[REWARD, lane] = -1, 0.0
        if state[EVENT, lane] == SALE:
            draw = uniform(keys[KEY, lane], CHOICE, int(state[SALE_COUNT, lane]))
            store, j = _buyer(segments, chances, state, lane, draw * state[SALE_RATE, lane])
            state[STOCK + store, lane] -= 1
            state[_first_row(segments, j) + SALES, lane] += 1
            report[REWARD, lane] = prices[store, lane] * state[DISCOUNT, lane]
        for other in range(stores):
            sales[other, lane] = other == store
    fill_endings(settings, state, settings[TOTAL_UNITS], report[ENDING])
    per_time = 1 / settings[LIFETIME_LENGTH]
    for j in range(len(segments)):
        block, revealed = state[_first_row(segments, j) :], report[FIELDS + 2 * stores + j]
        for lane in range(lanes):
            block[EXPOSURE, lane] += block[SPEED, lane] * state[DURATION, lane]
        for lane in range(lanes):
            revealed[lane] = block[RATE, lane] * per_time * (report[ENDING, lane] != RUNNING)
    close_step(state, report, settings[LIFETIME_LENGTH])
    observe(settings, segments, state, observations)
    return True
