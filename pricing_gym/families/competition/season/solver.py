"""Seller 0's best response to its rivals in a season, and each step's advantage."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.solver import Rule, shared
from pricing_gym.families.competition.season import values
from pricing_gym.families.competition.season.observers import SeasonGameObserver
from pricing_gym.families.competition.season.parameters import SeasonGame
from pricing_gym.families.competition.season.strategies import Strategies
from pricing_gym.families.price_search import PriceSolver, candidates
from pricing_gym.numerics.search import best_of

if TYPE_CHECKING:
    from pricing_gym.families.competition.season.problem import CompetingSeason

#: Constant prices that are tried before the best is refined. Each costs a pass over the season.
_CANDIDATES = 30


class SeasonGameSolver(PriceSolver):
    problem: "CompetingSeason"
    market: SeasonGame
    observer: SeasonGameObserver
    accuracy = 1e-9

    def bounds(self) -> dict[str, Callable[[], float]]:
        name = "optimum" if self.market.sees_stocks else "full_information"
        return {name: lambda: self.best_response.start_value}

    @shared
    def strategies(self) -> Strategies:
        return Strategies(self.market)

    @shared
    def rivals(self) -> Array:
        """The rivals' strategies, stacked."""
        if strategies := self.problem.rival_strategies():
            return np.stack(np.broadcast_arrays(*strategies))
        return np.zeros((0, 1, 1, 1), dtype=np.float32)

    @shared
    def best_response(self) -> values.SeasonBestResponse:
        return values.best_response(self.market, 0, list(self.rivals))

    def value(self, state: Array) -> Array:
        return self.problem.read(self.best_response.values, self.state_layout.view(state).public)

    def advantage(self, before: Array, actions: Array, after: Array) -> Array:
        game = self.market
        public = self.state_layout.view(before).public
        answers = [self.problem.read(strategy, public) for strategy in self.rivals]
        everyones = np.stack([actions[:, 0], *answers])
        table = self.best_response.values
        posted = game.vector_index(everyones.astype(int)) if table.shape[2] > 1 else 0
        state = public.time.astype(int), game.stock_index(public.stock)
        ahead = values.lookahead(game, 0, table, *state, game.prices_of(everyones), posted)
        return ahead - self.value(before)

    def optimal_values(self, observations: Array) -> Array:
        return self.problem.read(self.best_response.values, self.observer.read(observations))

    def _revenue(self, strategy: Array) -> float:
        return float(values.revenues(self.market, [strategy, *self.rivals])[0])

    def policy_value(self, rule: Rule) -> float:
        return self._revenue(self.problem.tabulate(rule, seller=0))

    def constant_value(self, prices: Array) -> float:
        game = self.market
        action = game.actions_for(prices)
        return self._revenue(np.broadcast_to(action, (game.periods, game.stock_states, 1)))

    def best_constant_prices(self) -> Array:
        def revenues(prices: Array) -> Array:
            return np.array([self.constant_value(price) for price in prices[:, None]])

        prices = candidates(self.actions, _CANDIDATES)
        return np.array([best_of(revenues, prices, refine=not self.actions.choices)])
