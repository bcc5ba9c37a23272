"""The dynamics of an airline network. A period's request is drawn before its action is read."""

import numpy as np

from pricing_gym.checks import Array
from pricing_gym.jit import inlined, kernel
from pricing_gym.market.streams import KEY, MODES, SALES, next_episode, uniform
from pricing_gym.problems.actions import are_valid
from pricing_gym.problems.base import (
    ENDING,
    FIELDS,
    REWARD,
    RUNNING,
    STATUS,
    TERMINATED,
    TIME,
    close_step,
)
from pricing_gym.problems.network_actions import ACCEPT, BID_PRICES, OFFER_SET, TIE

# State rows. TIME counts periods, REQUEST is −1 for none, and each leg's seats come last.
MODE, REQUEST, SEATS_LEFT, SEATS = range(2, 6)
ACTIONS, INITIAL_MODE, TOP_FARE, CAPACITIES = range(4)


@inlined
def _pick(cumulative: Array, draw: float) -> int:
    """Counting, unlike searching, has no branch to mispredict."""
    count = 0
    for i in range(len(cumulative)):
        count += cumulative[i] <= draw
    return count


@inlined
def _open_period(
    settings: Array,
    fares: Array,
    routes: Array,
    arrivals: Array,
    state: Array,
    lane: int,
    key: np.uint64,
    observations: Array,
) -> None:
    """Draw the period's request, and bring all but the seats in the observation up to date."""
    periods, modes, products = arrivals.shape
    legs, period, mode = len(settings) - CAPACITIES, int(state[TIME, lane]), int(state[MODE, lane])
    request = products
    if state[SEATS_LEFT, lane] > 0 and period < periods:
        request = _pick(arrivals[period, mode], uniform(key, SALES, period))
    request = -1 if request == products else request
    state[REQUEST, lane] = request
    observations[lane, legs] = (periods - period) / periods
    column = legs + 1
    if modes > 1:
        for other in range(modes):
            observations[lane, column + other] = other == mode
        column += modes
    if settings[ACTIONS] == ACCEPT:
        observations[lane, column:] = 0.0
        if request >= 0:
            observations[lane, column] = fares[request] / settings[TOP_FARE]
            for leg in routes[request]:
                if leg >= 0:
                    observations[lane, column + 1 + leg] = 1.0
            observations[lane, column + 1 + legs + request] = 1.0


@kernel
def reset(
    settings: Array,
    fares: Array,
    routes: Array,
    arrivals: Array,
    transitions: Array,
    state: Array,
    keys: Array,
    lanes: Array,
    observations: Array,
) -> None:
    capacities = settings[CAPACITIES:]
    for lane in lanes:
        key = next_episode(keys, lane)
        state[STATUS, lane], state[TIME, lane] = RUNNING, 0.0
        state[MODE, lane], state[SEATS_LEFT, lane] = settings[INITIAL_MODE], capacities.sum()
        for leg in range(len(capacities)):
            state[SEATS + leg, lane] = capacities[leg]
            observations[lane, leg] = capacities[leg] > 0
        _open_period(settings, fares, routes, arrivals, state, lane, key, observations)


@inlined
def _sells(
    settings: Array, fare: float, route: Array, state: Array, actions: Array, lane: int
) -> bool:
    fits, cost = True, 0.0
    for leg in route:
        if leg >= 0:
            fits &= state[SEATS + leg, lane] > 0
            if settings[ACTIONS] == BID_PRICES:
                cost += (min(max(actions[lane, leg], -1.0), 1.0) + 1) / 2 * settings[TOP_FARE]
    if settings[ACTIONS] == BID_PRICES:
        return fits & (fare >= cost - TIE * settings[TOP_FARE])
    entry = int(state[REQUEST, lane]) if settings[ACTIONS] == OFFER_SET else 0
    return fits & (actions[lane, entry] > 0)


@kernel
def step(
    settings: Array,
    fares: Array,
    routes: Array,
    arrivals: Array,
    transitions: Array,
    state: Array,
    keys: Array,
    actions: Array,
    observations: Array,
    report: Array,
) -> bool:
    """`routes` lists each product's legs, padded with −1. The probabilities are cumulative."""
    if not are_valid(actions, 0.0 if settings[ACTIONS] == BID_PRICES else 2.0):
        return False
    periods, modes = transitions.shape[:2]
    report[:] = 0.0
    for lane in range(len(actions)):
        if state[STATUS, lane] != RUNNING:
            continue
        key, period, request = keys[KEY, lane], int(state[TIME, lane]), int(state[REQUEST, lane])
        if request >= 0 and _sells(settings, fares[request], routes[request], state, actions, lane):
            for leg in routes[request]:
                if leg >= 0:
                    state[SEATS + leg, lane] -= 1
                    state[SEATS_LEFT, lane] -= 1
                    observations[lane, leg] = state[SEATS + leg, lane] / settings[CAPACITIES + leg]
            report[REWARD, lane] = report[FIELDS, lane] = fares[request]
            report[FIELDS + 1, lane] = 1
        if modes > 1:
            row = transitions[period, int(state[MODE, lane]), : modes - 1]
            state[MODE, lane] = _pick(row, uniform(key, MODES, period))
        state[TIME, lane] = period + 1
        if period + 1 == periods or state[SEATS_LEFT, lane] == 0:
            report[ENDING, lane] = TERMINATED
        _open_period(settings, fares, routes, arrivals, state, lane, key, observations)
    close_step(state, report, 1.0)
    return True
