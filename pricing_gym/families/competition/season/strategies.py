"""A season's equilibrium and cartel, and the heuristics that can be rivals."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.progress import track
from pricing_gym.families.competition.game import without
from pricing_gym.families.competition.season.parameters import SeasonGame
from pricing_gym.families.competition.season.values import best_price

#: The strategies that read last prices, and those that read the rivals' stocks.
REACTIVE = ("match", "undercut")
READ_STOCKS = ("equilibrium", "cartel", "run_out_rate")
NAMES = (*READ_STOCKS, "ignore_rivals", "fluid_price", *REACTIVE)


class Equilibrium(NamedTuple):
    #: Shaped (sellers, periods, stock states).
    prices: Array
    revenues: Array
    #: Below 1, replies contract in every state, and there is no other pure equilibrium.
    spread_over_limit: float


class Cartel(NamedTuple):
    prices: Array
    revenue: float


def _spread_over_limit(game: SeasonGame, gains: Array) -> float:
    """Return the largest spread of the gains from rivals' sales, as a share of its limit.

    `gains[i, j]` is what a sale by seller j adds to seller i's later value, in each state.
    """
    of_rivals = gains * (1 - np.eye(game.sellers))[..., None]
    limits = np.where(game.in_stock.sum(0) > 2, 2, 4) * game.scale
    return float((np.ptp(of_rivals, axis=1) * game.in_stock / limits).max())


def _stage_equilibrium(game: SeasonGame, gains: Array, first_prices: Array) -> Array:
    def reply(seller: int, prices: Array, states: Array) -> Array:
        return best_price(game, seller, prices, game.in_stock[:, states], gains[seller][:, states])

    return game.settle(reply, first_prices)


def _cartel_prices(game: SeasonGame, gains: Array, worth: Array) -> tuple[Array, Array]:
    """Return the best joint prices, and a customer's worth at them, from a guess at that worth."""
    while True:  # From its second round on, the worth rises to its limit.
        prices = game.clip(game.scale + worth - gains)
        earlier = worth
        worth = (game.shares(prices, game.in_stock) * (prices + gains)).sum(0)
        if abs(worth - earlier).max() <= 1e-12 * max(game.scale, game.actions.high):
            return prices, worth


class Strategies:
    """Computes a game's named strategies, each when it is first asked for."""

    def __init__(self, game: SeasonGame) -> None:
        self.game = game
        self._shape = game.sellers, game.periods, game.stock_states

    @cached_property
    def equilibrium(self) -> Equilibrium:
        game = self.game
        table = np.empty(self._shape)
        values = np.zeros(game.stocks.shape)
        prices = game.clip(values + game.scale)
        spread = 0.0
        for period in track(range(game.periods)[::-1], "solving the equilibrium"):
            gains = values[:, game.after_sale] - values[:, None]
            prices = table[:, period] = _stage_equilibrium(game, gains, prices)
            shares = game.shares(prices, game.in_stock)
            values = values + game.arrival * (shares * prices + (shares * gains).sum(1))
            spread = max(spread, _spread_over_limit(game, gains))
        return Equilibrium(table, values[:, -1], spread)

    @cached_property
    def cartel(self) -> Cartel:
        game = self.game
        table = np.empty(self._shape)
        values = worth = np.zeros(game.stock_states)
        for period in track(range(game.periods)[::-1], "solving the cartel"):
            table[:, period], worth = _cartel_prices(game, values[game.after_sale] - values, worth)
            values = values + game.arrival * worth
        return Cartel(table, float(values[-1]))

    def _run_out_prices(self, stocks: Array, periods_left: Array) -> Array:
        """Return the prices at which no seller would change its own fluid price."""
        game = self.game
        in_stock = stocks > 0
        targets = stocks / (game.arrival * periods_left)
        odds = np.where(in_stock & (targets < 1), targets / np.maximum(1 - targets, 1e-300), np.inf)

        def reply(seller: int, prices: Array, states: Array) -> Array:
            others_weight = 1 + without(seller, game.weights(prices, in_stock[:, states])).sum(0)
            log_weight = np.log(others_weight) + np.log(odds[seller, states])
            run_out = game.quality[seller] - game.scale * log_weight
            return game.clip(np.maximum(game.best_reply(seller, 0.0, others_weight), run_out))

        # Replies settle slowly where every seller runs out, so they start from that solution.
        weights = np.maximum(targets, 1e-100) / np.maximum(1 - targets.sum(0), 1e-100)
        return game.settle(reply, game.clip(game.quality[:, None] - game.scale * np.log(weights)))

    @cached_property
    def run_out_rate(self) -> Array:
        game = self.game
        periods_left = np.repeat(np.arange(game.periods, 0, -1), game.stock_states)
        prices = self._run_out_prices(np.tile(game.stocks, game.periods), periods_left)
        return prices.reshape(self._shape)

    @cached_property
    def fluid_prices(self) -> Array:
        game = self.game
        return self._run_out_prices(game.inventory[:, None], np.array([game.periods]))[:, 0]

    def _prices(self, name: str, seller: int) -> Array:
        game = self.game
        if name == "ignore_rivals":  # A cartel whose other members have sold out.
            alone = game.stocks * (np.arange(game.sellers) == seller)[:, None]
            return self.cartel.prices[seller][:, game.stock_index(alone)]
        if name == "fluid_price":
            return np.full(self._shape[1:], self.fluid_prices[seller])
        if name == "run_out_rate":
            return self.run_out_rate[seller]
        return (self.cartel if name == "cartel" else self.equilibrium).prices[seller]

    def _answering(self, seller: int, steps_below: int) -> Array:
        """Return the strategy that posts the lowest last price of the rivals, less some steps."""
        game = self.game
        game.check_size(is_reactive=True)
        selling: Any = without(seller, game.in_stock)
        last = without(seller, game.price_vectors)
        lowest = np.where(selling[:, :, None], last[:, None], game.grid_size).min(0)
        floor = int(np.searchsorted(game.actions.grid, game.scale * (1 - 1e-12)))
        answers = np.maximum(lowest - steps_below, min(floor, game.grid_size - 1))
        alone = self.of("ignore_rivals", seller)
        strategy = np.where(selling.any(0)[:, None], answers.astype(np.float32), alone)
        strategy[0] = alone[0]
        return strategy

    def of(self, name: str, seller: int) -> Array:
        if name in REACTIVE:
            return self._answering(seller, steps_below=int(name == "undercut"))
        return self.game.actions_for(self._prices(name, seller))[..., None]
