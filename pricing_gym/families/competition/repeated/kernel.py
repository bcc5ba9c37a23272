"""The dynamics of the repeated game, and what its sellers see: everyone's last price."""

from typing import NamedTuple

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.actions import PriceMenu, are_valid
from pricing_gym.core.jit import inlined
from pricing_gym.core.problem import NoMemory, are_whole_shares
from pricing_gym.core.steps import RUNNING, TERMINATED, TRUNCATED, Keys, close_step
from pricing_gym.families.competition.kernel import LogitDemand, Scratch, post_prices
from pricing_gym.families.competition.problem import GameObserver
from pricing_gym.families.competition.repeated.parameters import RepeatedGame
from pricing_gym.market.streams import LIFETIME, MARKET, next_episode, uniform


class Market(NamedTuple):
    demand: LogitDemand
    #: The rivals' strategies, stacked. The rivals are the last sellers.
    rivals: Array


class Model(NamedTuple):
    menu: PriceMenu
    cost: Array
    #: The chance that a step ends the game, and the periods after which it is cut, or 0.
    end_chance: float
    periods: int


class Public(NamedTuple):
    time: Array
    #: Each seller's last grid index.
    last: Array


class State(NamedTuple):
    status: Array
    public: Public
    scratch: Scratch


class Events(NamedTuple):
    time: Array
    price: Array
    #: The seller's share of the period's customers.
    sales: Array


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
        key = next_episode(keys, lane)
        state.status[lane] = RUNNING
        state.public.time[lane] = 0.0
        for seller in range(len(model.cost)):
            state.public.last[seller, lane] = int(uniform(key, MARKET, seller) * model.menu.choices)


@inlined
def _look_up_rivals(rivals: Array, grid_size: int, last: Array, actions: Array) -> None:
    for lane in range(last.shape[1] if len(rivals) else 0):
        vector = 0
        for seller in range(len(last)):
            vector = vector * grid_size + int(last[seller, lane])
        for rival in range(len(rivals)):
            actions[len(last) - len(rivals) + rival, lane] = rivals[rival, vector]


@inlined
def step(
    market: Market, model: Model, state: State, keys: Array, actions: Array, report: Report
) -> bool:
    if not are_valid(actions, model.menu.choices):
        return False
    time = state.public.time
    last = state.public.last
    scratch = state.scratch
    _look_up_rivals(market.rivals, model.menu.choices, last, scratch.actions)
    post_prices(market.demand, model.menu, actions, scratch)
    for lane in range(len(keys)):
        is_running = state.status[lane] == RUNNING
        total = 1.0
        for seller in range(len(last)):
            total += scratch.weights[seller, lane]
            last[seller, lane] = scratch.actions[seller, lane] if is_running else last[seller, lane]
        for seller in range(actions.shape[1]):
            price = report.events.price[seller, lane] = scratch.prices[seller, lane]
            sales = scratch.weights[seller, lane] / total * is_running
            report.events.sales[seller, lane] = sales
            report.rewards[seller, lane] = (price - model.cost[seller]) * sales
    for lane in range(len(keys)):
        is_running = state.status[lane] == RUNNING
        ends = uniform(keys[lane], LIFETIME, int(time[lane])) < model.end_chance
        time[lane] += is_running
        ending = TERMINATED if ends else TRUNCATED if time[lane] == model.periods else RUNNING
        report.ending[lane] = ending * is_running
        report.reward[lane] = report.rewards[0, lane]
    close_step(state.status, report.ending, time, report.events.time, 1.0)
    return True


class Settings(NamedTuple):
    top_index: int


@inlined
def _start(
    settings: Settings, public: Public, memory: NoMemory, observations: Array, lanes: Array
) -> None:
    sellers = len(public.last)
    for column in range(observations.shape[1]):
        last = public.last[(column // sellers + column) % sellers]
        for lane in lanes:
            observations[lane, column] = last[lane] / settings.top_index


@inlined
def _update(
    settings: Settings, public: Public, events: Events, memory: NoMemory, observations: Array
) -> None:
    _start(settings, public, memory, observations, range(len(observations)))  # type: ignore[arg-type]


class LastPrices(GameObserver):
    start_kernel = staticmethod(_start)
    update_kernel = staticmethod(_update)

    def __init__(self, game: RepeatedGame, players: int) -> None:
        rivals = [f"rival_{k}_last_price" for k in range(1, game.sellers)]
        super().__init__(["last_price", *rivals], players)
        self.game = game
        self.settings: Settings = Settings(game.grid_size - 1)

    def observe(self, viewer: int, last: Array) -> Array:
        """Return one seller's observations of last indices, shaped (sellers, states)."""
        return (np.roll(last, -viewer, axis=0).T / self.settings.top_index).astype(np.float32)

    def read(self, observations: Array, viewer: int = 0) -> Array:
        """Return the last indices that one seller's observations show."""
        indices = np.rint(np.clip(observations, 0, 1) * self.settings.top_index).astype(int)
        return np.roll(indices.T, viewer, axis=0)

    def decode(self, observations: Array) -> dict[str, Array]:
        prices = self.game.actions.grid[self.read(observations)]
        return {"last_price": prices[0], "rival_last_price": prices[1:].T}

    def are_possible(self, observations: Array) -> Array:
        return are_whole_shares(observations, self.settings.top_index)
