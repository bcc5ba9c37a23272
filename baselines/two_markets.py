"""Baselines for a market that is one of two."""

from abc import abstractmethod

import numpy as np

from pricing_gym.baselines.base import (
    Baseline,
    Baselines,
    FixedPrice,
    HeldOptimum,
    Random,
    baselines_of,
)
from pricing_gym.core import Array
from pricing_gym.core.actions import PriceActions
from pricing_gym.families.two_markets.observers import ChanceObserver
from pricing_gym.families.two_markets.parameters import TwoMarketsParameters
from pricing_gym.families.two_markets.problem import TwoMarkets
from pricing_gym.families.two_markets.solver import TwoMarketsSolver
from pricing_gym.market.streams import Draws
from pricing_gym.market.switching import beliefs_later


class ChanceRule(Baseline):
    model: TwoMarketsParameters
    actions: PriceActions
    observer: ChanceObserver
    solver: TwoMarketsSolver

    def act(self, observations: Array, memory: Array, draws: Draws) -> Array:
        stock, belief = self.observer.read(observations)
        return self.actions.encode(self.prices(np.maximum(stock, 1), belief, draws))

    @abstractmethod
    def prices(self, stock: Array, belief: Array, draws: Draws) -> Array: ...


class Optimal(HeldOptimum, ChanceRule):
    """Posts the optimal price for the belief one step ahead. Prices jump, so no mean is taken."""

    revision = 0

    def prices(self, stock: Array, belief: Array, draws: Draws) -> Array:
        model = self.model
        table = self.solver.table
        now = table.price(stock, belief)
        if not self.holds:
            return now
        rates = model.sale_rates(now)
        pace = rates[0] + belief * (rates[1] - rates[0]) + model.tick_rates(belief, rates) + 1
        return table.price(stock, beliefs_later(model.markets, belief, rates, 1 / pace)[0])


class Greedy(ChanceRule):
    """The best price if the clairvoyant's costs were the true ones. It values no information."""

    def prices(self, stock: Array, belief: Array, draws: Draws) -> Array:
        return self.solver.greedy.price(stock, belief)


class NoLearning(Greedy):
    def prices(self, stock: Array, belief: Array, draws: Draws) -> Array:
        return super().prices(stock, np.full_like(belief, self.model.prior), draws)


class Thompson(ChanceRule):
    """The clairvoyant's price for a market drawn from the belief, anew at each step."""

    randomised = True

    def prices(self, stock: Array, belief: Array, draws: Draws) -> Array:
        costs = self.solver.known[stock] - self.solver.known[stock - 1]
        first, second = (
            demand.best(cost) for demand, cost in zip(self.model.demands, costs.T, strict=True)
        )
        return np.where(draws.uniform(1)[:, 0] < belief, second, first)


@baselines_of.register
def _(problem: TwoMarkets) -> Baselines:
    return {
        "optimal": Optimal,
        "greedy": Greedy,
        "thompson": Thompson,
        "no_learning": NoLearning,
        "fixed_price": FixedPrice,
        "random": Random,
    }
