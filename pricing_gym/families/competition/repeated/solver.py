"""Seller 0's best response to its rivals in the repeated game, and each step's advantage."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.solver import Rule, Solver, shared
from pricing_gym.families.competition.repeated import values
from pricing_gym.families.competition.repeated.parameters import RepeatedGame

if TYPE_CHECKING:
    from pricing_gym.families.competition.repeated.problem import RepeatedPricing


class RepeatedGameSolver(Solver):
    problem: "RepeatedPricing"
    market: RepeatedGame
    accuracy = 1e-9

    def bounds(self) -> dict[str, Callable[[], float]]:
        return {"optimum": lambda: float(self.best_response.values.mean())}

    def start_value(self) -> float:
        self.market.refuse_early_cut()
        return self.reference()

    @shared
    def rivals(self) -> Array:
        """The rivals' strategies, stacked."""
        strategies = self.problem.rival_strategies()
        return np.stack(strategies) if strategies else np.zeros((0, 1), dtype=np.float32)

    @shared
    def best_response(self) -> values.RepeatedBestResponse:
        return values.best_response(self.market, 0, list(self.rivals))

    def value(self, state: Array) -> Array:
        problem = self.problem
        return problem.reward_weights(state) * problem.look_up(self.best_response.values, state)

    def advantage(self, before: Array, actions: Array, after: Array) -> Array:
        game = self.market
        worth = game.profits[0] + game.discount * self.best_response.values
        weights = self.problem.reward_weights(before)
        return weights * self.problem.look_up(worth, after) - self.value(before)

    def optimal_values(self, observations: Array) -> Array:
        return self.problem.look_up_observed(self.best_response.values, observations)

    def policy_value(self, rule: Rule) -> float:
        self.market.refuse_early_cut()
        strategy = self.problem.tabulate(rule, seller=0)
        return float(self.problem.revenues([strategy, *self.rivals])[0])
