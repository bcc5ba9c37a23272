"""The dynamics of a choice network. They are a network's, whose request is a customer's segment."""

from typing import NamedTuple

from pricing_gym.core import Array
from pricing_gym.core.jit import inlined
from pricing_gym.core.per_lane import at
from pricing_gym.core.steps import RUNNING, Keys
from pricing_gym.families.choice.offer_sets import Groups, best_set
from pricing_gym.families.network import kernel as network
from pricing_gym.families.network.actions import BID_PRICES
from pricing_gym.families.network.kernel import NO_REQUEST, Report, State
from pricing_gym.market.streams import CHOICE, uniform

_NO_SALE = -1


class Market(NamedTuple):
    customers: network.Market
    #: The products that segments consider, and their weights. Each one's begin at its `starts`.
    considered: Array
    weights: Array
    starts: Array
    no_purchase: Array
    #: Scratch space: the weights on offer, summed up to each place.
    passed: Array


class Model(NamedTuple):
    flights: network.Model
    groups: Groups
    #: Scratch space: two entries by product, and one by subset.
    gains: Array
    offers: Array
    scratch: Array


@inlined
def reset(market: Market, model: Model, state: State, keys: Keys, lanes: Array) -> None:
    network.reset(market.customers, model.flights, state, keys, lanes)


@inlined
def _offer_at_bids(model: Model, products: Array, seats: Array, actions: Array, lane: int) -> None:
    """Find the best sets of these products' groups. No other matters to this customer."""
    flights = model.flights
    groups = model.groups
    solved = -1
    for considered in products:
        group = groups.of_product[considered]
        if group != solved:
            for product in groups.members[groups.starts[group] : groups.starts[group + 1]]:
                gain = flights.fares[product] - network.cost_of(flights, product, actions, lane)
                model.gains[product] = gain * network.fits(flights, product, seats, lane)
            best_set(groups, group, model.gains, model.offers, model.scratch)
            solved = group


@inlined
def _choose(market: Market, segment: int, offers: Array, draw: float) -> int:
    first = market.starts[segment]
    last = market.starts[segment + 1]
    passed = market.passed
    total = 0.0
    for place in range(first, last):
        total += market.weights[place] * offers[market.considered[place]]
        passed[place] = total
    # Counting, unlike searching, has no branch to mispredict.
    chosen = first
    threshold = draw * (market.no_purchase[segment] + total)
    for place in range(first, last):
        chosen += passed[place] <= threshold
    return market.considered[chosen] if chosen < last else _NO_SALE


@inlined
def step(
    market: Market, model: Model, state: State, keys: Array, actions: Array, report: Report
) -> bool:
    flights = model.flights
    (status, public, hidden) = state
    if not network.open_period(flights, actions, report):
        return False
    for lane in range(len(actions)):
        segment = int(hidden.drawn_request[lane])
        if (segment != NO_REQUEST) & (status[lane] == RUNNING):
            own_market = at(market, lane)
            own_model = at(model, lane)
            starts = own_market.starts
            products = own_market.considered[starts[segment] : starts[segment + 1]]
            if flights.action_mode == BID_PRICES:
                _offer_at_bids(own_model, products, public.stock, actions, lane)
            else:
                for product in products:
                    has_room = network.fits(flights, product, public.stock, lane)
                    own_model.offers[product] = (actions[lane, product] > 0) & has_room
            draw = uniform(keys[lane], CHOICE, int(public.time[lane]))
            bought = _choose(own_market, segment, own_model.offers, draw)
            if bought != _NO_SALE:
                network.sell(flights, state, report, bought, lane)
    network.close_period(market.customers, flights, state, keys, report)
    return True
