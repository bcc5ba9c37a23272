"""The dynamics of a season: all sellers post a price, and at most one customer comes."""

from typing import NamedTuple

from pricing_gym.core import Array
from pricing_gym.core.actions import PriceMenu, are_valid
from pricing_gym.core.jit import inlined
from pricing_gym.core.steps import RUNNING, TERMINATED, Events, Keys, close_step
from pricing_gym.families.competition.kernel import LogitDemand, Scratch, post_prices
from pricing_gym.market.streams import CHOICE, next_episode, uniform


class Market(NamedTuple):
    demand: LogitDemand
    arrival: float
    #: The rivals' strategies, stacked. The rivals are the last sellers.
    rivals: Array


class Model(NamedTuple):
    menu: PriceMenu
    inventory: Array
    periods: int


class Public(NamedTuple):
    #: The periods that have passed.
    time: Array
    #: These have a row for each seller. A last price is its place in the range, from 0 to 1, and
    #: is 0 at first and once its seller has sold out.
    stock: Array
    last_prices: Array


class State(NamedTuple):
    status: Array
    public: Public
    scratch: Scratch


class Report(NamedTuple):
    #: Seller 0's.
    reward: Array
    ending: Array
    #: `price`, `sales` and `rewards` have a row for each player.
    events: Events
    rewards: Array


@inlined
def reset(market: Market, model: Model, state: State, keys: Keys, lanes: Array) -> None:
    for lane in lanes:
        next_episode(keys, lane)
        state.status[lane] = RUNNING
        state.public.time[lane] = 0.0
        for seller in range(len(model.inventory)):
            state.public.stock[seller, lane] = model.inventory[seller]
            state.public.last_prices[seller, lane] = 0.0


@inlined
def _look_up_rivals(market: Market, model: Model, public: Public, actions: Array) -> None:
    rivals = market.rivals
    sellers = len(model.inventory)
    grid_size = len(model.menu.grid) if rivals.shape[3] > 1 else 1
    for lane in range(len(public.time) if len(rivals) else 0):
        stocks = vector = 0
        for seller in range(sellers):
            stocks = stocks * (model.inventory[seller] + 1) + int(public.stock[seller, lane])
            vector = vector * grid_size + int(
                public.last_prices[seller, lane] * (grid_size - 1) + 0.5
            )
        period = min(int(public.time[lane]), model.periods - 1)
        for rival in range(len(rivals)):
            actions[sellers - len(rivals) + rival, lane] = rivals[rival, period, stocks, vector]


@inlined
def _buyers_choice(market: Market, stock: Array, weights: Array, lane: int, draw: float) -> int:
    """Return the seller who sells in this period, or −1 for none, from one uniform draw."""
    total = 1.0
    for seller in range(len(stock)):
        total += weights[seller, lane] * (stock[seller, lane] > 0)
    left = draw * total
    chosen = -1
    for seller in range(len(stock)):
        part = market.arrival * weights[seller, lane] * (stock[seller, lane] > 0)
        chosen = seller if 0 <= left < part else chosen
        left -= part
    return chosen


@inlined
def step(
    market: Market, model: Model, state: State, keys: Array, actions: Array, report: Report
) -> bool:
    menu = model.menu
    if not are_valid(actions, menu.choices):
        return False
    public = state.public
    stock = public.stock
    prices = state.scratch.prices
    players = actions.shape[1]
    _look_up_rivals(market, model, public, state.scratch.actions)
    post_prices(market.demand, menu, actions, state.scratch)
    for lane in range(len(keys)):
        chosen = -1
        report.ending[lane] = RUNNING
        if state.status[lane] == RUNNING:
            draw = uniform(keys[lane], CHOICE, int(public.time[lane]))
            chosen = _buyers_choice(market, stock, state.scratch.weights, lane, draw)
            public.time[lane] += 1
            players_stock = 0.0
            for seller in range(len(stock)):
                stock[seller, lane] -= seller == chosen
                place = min((prices[seller, lane] - menu.low) / (menu.high - menu.low), 1.0)
                public.last_prices[seller, lane] = max(place, 0.0) * (stock[seller, lane] > 0)
                players_stock += stock[seller, lane] * (seller < players)
            if players_stock == 0 or public.time[lane] == model.periods:
                report.ending[lane] = TERMINATED
        for seller in range(players):
            report.events.price[seller, lane] = prices[seller, lane]
            report.events.sales[seller, lane] = seller == chosen
            report.rewards[seller, lane] = prices[seller, lane] * (seller == chosen)
        report.reward[lane] = report.rewards[0, lane]
    close_step(state.status, report.ending, public.time, report.events.time, 1.0)
    return True
