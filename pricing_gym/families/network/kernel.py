"""The dynamics of an airline network. A period's request is drawn before its action is read."""

from collections.abc import Iterable
from typing import NamedTuple

from pricing_gym.core import Array
from pricing_gym.core.actions import are_valid
from pricing_gym.core.jit import inlined
from pricing_gym.core.per_lane import Shared, at, largest
from pricing_gym.core.steps import RUNNING, TERMINATED, Events, Keys, clear, close_step
from pricing_gym.families.network.actions import ACCEPT, BID_PRICES, OFFER_SET, TIE
from pricing_gym.market.streams import MODES, SALES, next_episode, uniform

NO_REQUEST = -1


class Market(NamedTuple):
    # By period and mode, the chances of each product and of each next mode, summed along the row.
    arrivals: Array
    transitions: Array
    initial_mode: int


class Model(NamedTuple):
    fares: Array
    #: Each product's legs, padded with −1.
    routes: Array
    capacities: Array
    top_fare: float
    #: OFFER_SET, BID_PRICES or ACCEPT.
    action_mode: Shared[int]


class Public(NamedTuple):
    #: In periods.
    time: Array
    mode: Array
    #: The seats on each leg.
    stock: Array
    #: The waiting request's product, for a seller who answers each request.
    request: Array


class Hidden(NamedTuple):
    #: The period's request, which a seller who sets offers or bid prices must not see.
    drawn_request: Array
    seats_left: Array


class State(NamedTuple):
    status: Array
    public: Public
    hidden: Hidden


class Report(NamedTuple):
    reward: Array
    ending: Array
    events: Events


@inlined
def _pick(cumulative: Array, draw: float) -> int:
    """Return how many of the cumulative chances lie at or below the draw.

    Counting, unlike searching, has no branch.
    """
    count = 0
    for i in range(len(cumulative)):
        count += cumulative[i] <= draw
    return count


@inlined
def _draw_requests(
    market: Market, model: Model, state: State, keys: Array, lanes: Iterable[int]
) -> None:
    """Draw these lanes' requests.

    A draw depends only on the key and the period, so an idle lane keeps its own.
    """
    _, public, hidden = state
    for lane in lanes:
        arrivals = at(market.arrivals, lane)
        periods, _, products = arrivals.shape
        period = int(public.time[lane])
        request = products
        if hidden.seats_left[lane] > 0 and period < periods:
            chances = arrivals[period, int(public.mode[lane])]
            request = _pick(chances, uniform(keys[lane], SALES, period))
        hidden.drawn_request[lane] = NO_REQUEST if request == products else request
    for lane in lanes:
        is_shown = model.action_mode == ACCEPT
        public.request[lane] = hidden.drawn_request[lane] if is_shown else NO_REQUEST


@inlined
def reset(market: Market, model: Model, state: State, keys: Keys, lanes: Array) -> None:
    status, public, hidden = state
    for lane in lanes:
        status[lane] = RUNNING
        public.time[lane] = 0.0
        public.mode[lane] = at(market.initial_mode, lane)
        hidden.seats_left[lane] = 0.0
        for leg, seats in enumerate(at(model.capacities, lane)):
            public.stock[leg, lane] = seats
            hidden.seats_left[lane] += seats
        next_episode(keys, lane)
    _draw_requests(market, model, state, keys.current, lanes)


@inlined
def fits(model: Model, product: int, seats: Array, lane: int) -> bool:
    has_room = True
    for leg in at(model.routes, lane)[product]:
        if leg >= 0:
            has_room &= seats[leg, lane] > 0
    return has_room


@inlined
def cost_of(model: Model, product: int, actions: Array, lane: int) -> float:
    """Return the sum of a product's bid prices, less the allowance for ties."""
    top_fare = at(model.top_fare, lane)
    cost = 0.0
    for leg in at(model.routes, lane)[product]:
        if leg >= 0:
            cost += (min(max(actions[lane, leg], -1.0), 1.0) + 1) / 2 * top_fare
    return cost - TIE * top_fare


@inlined
def _sells(model: Model, product: int, seats: Array, actions: Array, lane: int) -> bool:
    if model.action_mode == BID_PRICES:
        is_open = at(model.fares, lane)[product] >= cost_of(model, product, actions, lane)
    else:
        is_open = actions[lane, product if model.action_mode == OFFER_SET else 0] > 0
    return is_open & fits(model, product, seats, lane)


@inlined
def open_period(model: Model, actions: Array, report: Report) -> bool:
    """Clear the report and return True, or return False if an action is not valid."""
    if not are_valid(actions, 0 if model.action_mode == BID_PRICES else 2):
        return False
    clear(report.reward)
    clear(report.events.price)
    clear(report.events.sales)
    return True


@inlined
def sell(model: Model, state: State, report: Report, product: int, lane: int) -> None:
    for leg in at(model.routes, lane)[product]:
        if leg >= 0:
            state.public.stock[leg, lane] -= 1
            state.hidden.seats_left[lane] -= 1
    report.reward[lane] = report.events.price[lane] = at(model.fares, lane)[product]
    report.events.sales[lane] = 1


@inlined
def close_period(market: Market, model: Model, state: State, keys: Array, report: Report) -> None:
    status, public, hidden = state
    modes = largest(market.transitions).shape[1]
    lanes = range(len(status))
    if modes > 1:
        for lane in lanes:
            if status[lane] == RUNNING:
                period = int(public.time[lane])
                chances = at(market.transitions, lane)[period, int(public.mode[lane]), : modes - 1]
                public.mode[lane] = _pick(chances, uniform(keys[lane], MODES, period))
    for lane in lanes:
        running = status[lane] == RUNNING
        public.time[lane] += running
        periods = len(at(market.transitions, lane))
        ends = running & ((public.time[lane] == periods) | (hidden.seats_left[lane] == 0))
        report.ending[lane] = TERMINATED if ends else RUNNING
    _draw_requests(market, model, state, keys, lanes)
    close_step(status, report.ending, public.time, report.events.time, 1.0)


@inlined
def step(
    market: Market, model: Model, state: State, keys: Array, actions: Array, report: Report
) -> bool:
    if not open_period(model, actions, report):
        return False
    for lane in range(len(actions)):
        product = int(state.hidden.drawn_request[lane])
        waits = (product != NO_REQUEST) & (state.status[lane] == RUNNING)
        if waits and _sells(model, product, state.public.stock, actions, lane):
            sell(model, state, report, product, lane)
    close_period(market, model, state, keys, report)
    return True
