"""Sellers who compete through one season."""

from functools import cached_property

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.actions import PRICE_DEFAULTS
from pricing_gym.core.rows import Layout
from pricing_gym.families.competition.kernel import LogitDemand
from pricing_gym.families.competition.problem import GameProblem
from pricing_gym.families.competition.season import kernel, strategies, values
from pricing_gym.families.competition.season.kernel import Public
from pricing_gym.families.competition.season.observers import SeasonGameObserver
from pricing_gym.families.competition.season.parameters import SeasonGame
from pricing_gym.families.competition.season.solver import SeasonGameSolver


class CompetingSeason(GameProblem):
    """Sell a stock before a deadline, beside rivals who sell theirs to the same customers.

    In each period all sellers post a price at once, and one customer may come. She buys from
    seller i with a chance in proportion to exp((quality − price) / scale), or else buys nothing,
    which has the weight 1. The reference is the exact best response to the rivals.

    ## Actions
    The price for one period.

    ## Observations
    `stock_share` and `time_left`; then each rival's share of its first stock or, without
    `see_stocks`, only whether it has any. `see_prices` adds each seller's last price, one's own
    first, as its place in the price range. That is 0 at the start, and once a seller has sold out.

    ## Reward
    The price, in a period in which the customer buys from this seller.

    ## Starting state
    Full stocks and a whole season.

    ## Episode end
    Terminated on selling out or at the deadline.

    ## Arguments
    - `sellers`: how many there are. The agent is seller 0.
    - `inventory`, `quality`: each is a number, or a list with an entry for each seller.
    - `scale`: how little customers care about a difference in price, in money.
    - `periods`, `arrival_probability`: the season's length, and the chance of a customer in each
      period.
    - `see_stocks`, `see_prices`: what the sellers see of each other. With hidden stocks, the
      reference is an upper bound.
    - `rivals`: a baseline's name, a saved agent's folder or a policy; or a list, with one for each
      rival. A rival that reads last prices needs `actions="discrete"` and `see_prices=True`.
    - `actions`, `price_range`, `price_grid`: all sellers share them, so they are part of the game.
      `price_grid` is a number of evenly spaced prices.

    ## References
    Lin and Sibdari (2009), Dynamic price competition with discrete customer choices. The defaults
    are ours, and were picked for the gaps that they leave between competition and a cartel.
    """

    defaults = {
        "sellers": 2,
        "inventory": 10,
        "quality": 5,
        "scale": 1,
        "periods": 50,
        "arrival_probability": 0.3,
        "see_stocks": True,
        "see_prices": False,
        "rivals": "equilibrium",
        **PRICE_DEFAULTS,
    }
    parameters_class = SeasonGame
    solver_class = SeasonGameSolver
    strategy_names = strategies.NAMES
    reset_kernel = staticmethod(kernel.reset)
    step_kernel = staticmethod(kernel.step)
    model: SeasonGame
    market: SeasonGame
    observer: SeasonGameObserver
    belief_observer: SeasonGameObserver

    def _lay_out(self) -> None:
        self.observer = SeasonGameObserver(self.model, self.players)
        by_seller = ("stock", "last_prices", "actions", "prices", "weights")
        self.state_layout = Layout(kernel.State, **dict.fromkeys(by_seller, self.model.sellers))
        height = None if self.has_rivals else self.players
        self.report_layout = Layout(kernel.Report, price=height, sales=height, rewards=height)

    def kernel_settings(self) -> tuple[kernel.Market, kernel.Model]:
        game = self.model
        rivals = SeasonGameSolver(self).rivals
        market = kernel.Market(LogitDemand(game.quality, game.scale), game.arrival, rivals)
        return market, kernel.Model(game.actions.menu, game.inventory, game.periods)

    @cached_property
    def named_strategies(self) -> strategies.Strategies:
        self.check_size()
        # Games that differ only in their rivals share these.
        return SeasonGameSolver(self.for_all_sellers()).strategies

    @property
    def hides_state(self) -> bool:
        return not self.model.sees_stocks

    def check_size(self) -> None:
        self.model.check_size()

    def check_rival(self, name: str) -> None:
        if name in strategies.REACTIVE:
            if not (self.model.actions.choices and self.model.sees_prices):
                raise ValueError(
                    f"{name} answers last prices, so it needs actions='discrete' and "
                    "see_prices=True"
                )
            self.model.check_size(is_reactive=True)

    def strategy(self, name: str, seller: int) -> Array:
        if name in strategies.REACTIVE and not self.model.actions.choices:
            raise ValueError(f"{name} answers on a grid of prices, so it needs actions='discrete'")
        return self.named_strategies.of(name, seller)

    def policy_shape(self) -> tuple[int, ...]:
        game = self.model
        if game.sees_prices and not game.actions.choices:
            raise ValueError(
                "it sees last prices that are continuous, which no table can hold; use "
                "actions='discrete', or see_prices=False"
            )
        game.check_size(is_reactive=game.sees_prices)
        vectors = game.grid_size**game.sellers if game.sees_prices else 1
        return game.periods, game.stock_states, vectors

    def observe(self, seller: int, states: Array) -> Array:
        game = self.model
        time, stocks, vectors = np.unravel_index(states, self.policy_shape())
        last = game.price_vectors[:, vectors] if game.sees_prices else 0
        places = last / (game.grid_size - 1) * game.in_stock[:, stocks]
        return self.observer.observe(seller, Public(time, game.stocks[:, stocks], places))

    def read(self, table: Array, public: Public) -> Array:
        """Return the entries of a strategy, or of a table of values, in these states."""
        game = self.model
        vectors: Array | int = 0
        if table.shape[2] > 1:
            vectors = game.vector_index(
                np.rint(public.last_prices * (game.grid_size - 1)).astype(int)
            )
        period = np.minimum(public.time, len(table) - 1).astype(int)
        return values.entries(table, period, game.stock_index(public.stock), vectors)

    def look_up(self, strategy: Array, state: Array) -> Array:
        return self.read(strategy, self.state_layout.view(state).public)

    def look_up_observed(self, strategy: Array, observations: Array) -> Array:
        return self.read(strategy, self.observer.read(observations))

    def revenues(self, strategies: list[Array]) -> Array:
        return values.revenues(self.model, strategies)

    def best_response_value(self, seller: int, others: list[Array]) -> float:
        return values.best_response(self.model, seller, others).start_value

    def yardsticks(self) -> tuple[Array, float]:
        return self.named_strategies.equilibrium.revenues, self.named_strategies.cartel.revenue

    def caveats(self) -> list[str]:
        notes = []
        if self.hides_state:
            notes.append(
                "Stocks are hidden, but the best responses, the equilibrium and the cartel see "
                "them. So the best responses and the exploitability are upper bounds."
            )
        if self.named_strategies.equilibrium.spread_over_limit >= 1:
            notes.append("The equilibrium of this game is not known to be unique.")
        return notes

    def public_state(self, state: Array) -> Array:
        game = self.model
        time, stock, last_prices = self.state_layout.view(state).public
        return np.vstack([stock / game.inventory[:, None], 1 - time / game.periods, last_prices]).T
