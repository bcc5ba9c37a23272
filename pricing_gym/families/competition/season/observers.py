"""What a seller sees of a season with rivals."""

from typing import NamedTuple

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.jit import inlined, kernel
from pricing_gym.core.problem import NoMemory, are_whole_shares
from pricing_gym.core.steps import Events
from pricing_gym.families.competition.problem import GameObserver
from pricing_gym.families.competition.season.kernel import Public
from pricing_gym.families.competition.season.parameters import SeasonGame


class Settings(NamedTuple):
    inventory: Array
    periods: int
    sees_stocks: bool
    sees_prices: bool
    players: int


@inlined
def _write(
    settings: Settings, public: Public, viewer: int, observations: Array, first: int, lanes: range
) -> None:
    """Write one seller's observation into the columns from `first` on."""
    sellers = len(settings.inventory)
    for lane in lanes:
        observations[lane, first + 1] = (settings.periods - public.time[lane]) / settings.periods
    for place in range(sellers):
        seller = (viewer + place) % sellers
        column = first + place + (place > 0)
        full = settings.inventory[seller] if settings.sees_stocks or place == 0 else 1
        for lane in lanes:
            observations[lane, column] = min(public.stock[seller, lane] / full, 1.0)
        if settings.sees_prices:
            for lane in lanes:
                observations[lane, first + sellers + 1 + place] = public.last_prices[seller, lane]


@inlined
def _start(
    settings: Settings, public: Public, memory: NoMemory, observations: Array, lanes: Array
) -> None:
    width = observations.shape[1] // settings.players
    for lane in lanes:
        for viewer in range(settings.players):
            _write(settings, public, viewer, observations, viewer * width, range(lane, lane + 1))


@inlined
def _update(
    settings: Settings, public: Public, events: Events, memory: NoMemory, observations: Array
) -> None:
    width = observations.shape[1] // settings.players
    for viewer in range(settings.players):
        _write(settings, public, viewer, observations, viewer * width, range(len(observations)))


@kernel
def _observe(settings: Settings, public: Public, viewer: int, observations: Array) -> None:
    _write(settings, public, viewer, observations, 0, range(len(observations)))


class SeasonGameObserver(GameObserver):
    start_kernel = staticmethod(_start)
    update_kernel = staticmethod(_update)

    def __init__(self, game: SeasonGame, players: int) -> None:
        rivals = range(1, game.sellers)
        of_stock = "stock_share" if game.sees_stocks else "in_stock"
        names = ["stock_share", "time_left", *(f"rival_{k}_{of_stock}" for k in rivals)]
        if game.sees_prices:
            names += ["last_price", *(f"rival_{k}_last_price" for k in rivals)]
        super().__init__(names, players)
        self.game = game
        seen = game.sees_stocks, game.sees_prices
        self.settings: Settings = Settings(game.inventory, game.periods, *seen, players)

    def observe(self, viewer: int, public: Public) -> Array:
        observations = np.zeros((len(public.time), len(self.own_entries)), dtype=np.float32)
        rows = Public(*(np.ascontiguousarray(each, dtype=float) for each in public))
        _observe(self.settings, rows, viewer, observations)
        return observations

    def read(self, observations: Array) -> Public:
        """Return the state that seller 0's observations show. A hidden stock is full or empty."""
        game = self.game
        shares = np.clip(observations, 0, 1).T
        stock = np.rint(np.delete(shares[: game.sellers + 1], 1, 0) * game.inventory[:, None])
        last_prices = shares[game.sellers + 1 :] if game.sees_prices else 0 * stock
        return Public(np.rint((1 - shares[1]) * game.periods), stock, last_prices)

    def decode(self, observations: Array) -> dict[str, Array]:
        game = self.game
        time, stock, places = self.read(observations)
        columns = {"stock": stock[0].astype(int), "time_left": game.periods - time}
        if game.sees_stocks:
            columns["rival_stock"] = stock[1:].T.astype(int)
        else:
            columns["rival_in_stock"] = stock[1:].T > 0
        if game.sees_prices:
            prices = game.actions.low + places * (game.actions.high - game.actions.low)
            if game.actions.choices:
                prices = game.actions.grid[game.nearest_indices(prices)]
            columns |= {"last_price": prices[0], "rival_last_price": prices[1:].T}
        return columns

    def are_possible(self, observations: Array) -> Array:
        game = self.game
        rivals = game.inventory[1:] if game.sees_stocks else [1] * (game.sellers - 1)
        prices = [max(game.actions.choices - 1, 0)] * (game.sellers * game.sees_prices)
        totals = [game.inventory[0], game.periods, *rivals, *prices]
        return are_whole_shares(observations, np.array(totals))
