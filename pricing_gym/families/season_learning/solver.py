"""A season with learning. Under a Gamma(a, b) belief, the optimum depends on u = time left / b.

The stock x fixes a, so each stock level is one equation in u, a case of `bellman`'s:

    v′ / a = max over price of F̄ · (price + v(x − 1) − v − u v′ / a)
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.progress import track
from pricing_gym.core.solver import Rule, shared
from pricing_gym.families.bellman import optimal_level
from pricing_gym.families.price_search import PriceSolver, best_price
from pricing_gym.families.season.solver import Continuous
from pricing_gym.families.season_learning.any_policy import policy_value
from pricing_gym.families.season_learning.observers import SeasonBeliefObserver
from pricing_gym.families.season_learning.parameters import SeasonLearningParameters
from pricing_gym.market.counts import expected_sales
from pricing_gym.market.priors import gamma_nodes
from pricing_gym.numerics.grid import Grid, points_for
from pricing_gym.numerics.quadrature import average
from pricing_gym.numerics.sweep import equation

if TYPE_CHECKING:
    from pricing_gym.families.season_learning.problem import SeasonLearning

#: For the greedy policy's costs: the points in u, and the nodes of the mean over the belief.
_GREEDY_POINTS = 257
_GREEDY_NODES = 101


def _grid(market: SeasonLearningParameters, size: int) -> Grid:
    return Grid(1 / (market.shape + market.units), 1 / market.rate, size)


class SeasonOptimum:
    def __init__(self, market: SeasonLearningParameters) -> None:
        grid = _grid(market, points_for(market.units))
        self.grid, stored = grid.thinned()
        self._values, self._costs = np.zeros((2, market.units + 1, self.grid.size))
        after, at_deadline = np.zeros((2, grid.size))
        at_deadline[0] = 1e100  # An endless decay there pins v to zero.
        for stock in track(range(1, market.units + 1), "solving for the optimum"):
            drift = grid.density / market.shape_at(stock)
            terms = equation(at_deadline, drift, drift * grid.points, grid.step)
            values, kept = optimal_level(market.demand.curve, terms, after)
            self._values[stock] = values[stored]
            self._costs[stock] = (kept - after)[stored]
            after = values
        self.start = float(after[-1])

    def value(self, stock: Array, time_to_go: Array) -> Array:
        return self.grid.interpolate(self._values, stock, time_to_go)

    def cost(self, stock: Array, time_to_go: Array) -> Array:
        return self.grid.interpolate(self._costs, stock, time_to_go)


class SeasonLearningSolver(PriceSolver):
    problem: "SeasonLearning"
    market: SeasonLearningParameters
    observer: SeasonBeliefObserver

    def bounds(self) -> dict[str, Callable[[], float]]:
        return {"optimum": lambda: self.optimum.start, "clairvoyant": self._clairvoyant}

    @shared
    def optimum(self) -> SeasonOptimum:
        return SeasonOptimum(self.market)

    @shared
    def known_rate(self) -> Continuous:
        market = self.market
        return Continuous(market.demand, market.units, market.prior.top_rate(market.units))

    @shared
    def nodes(self) -> tuple[Array, Array]:
        return self.market.prior.nodes()

    def _clairvoyant(self) -> float:
        rates, weights = self.nodes
        # A table of its own: the other reaches rates that only a run of sales makes likely.
        known = Continuous(self.market.demand, self.market.units, rates.max())
        return float(weights @ known.value(self.market.units, rates))

    @shared
    def _greedy_table(self) -> tuple[Grid, Array]:
        market = self.market
        grid = _grid(self.market, _GREEDY_POINTS)
        table = np.zeros((market.units + 1, grid.size))
        for stock in track(range(1, market.units + 1), "averaging the known-rate costs"):
            rates, weights = gamma_nodes(float(market.shape_at(stock)), 1, _GREEDY_NODES)
            costs = self.known_rate.cost(np.array(stock), grid.points[:, None] * rates)
            table[stock] = np.average(costs, axis=1, weights=weights * rates)
        return grid, table

    def greedy_cost(self, stock: Array, time_to_go: Array) -> Array:
        """Return the mean known-rate cost of a unit, under the belief just after a sale."""
        grid, table = self._greedy_table
        return grid.interpolate(table, stock, time_to_go)

    def _read(self, state: Array) -> tuple[Array, Array, Array]:
        """Return the stock, the time left and the true exposure."""
        public = self.problem.true_statistics(state)
        return public.stock[0].astype(int), np.maximum(1 - public.time, 0), public.exposure[0]

    def value(self, state: Array) -> Array:
        stock, *clocks = self._read(state)
        return self.optimum.value(stock, self.market.scaled_time_to_go(*clocks))

    def advantage(self, before: Array, actions: Array, after: Array) -> Array:
        market = self.market
        optimum = self.optimum
        (stock, left, exposure), (_, left_after, exposure_after) = map(self._read, (before, after))
        prices = self.actions.decode(actions)[0][:, 0]
        gained = exposure_after - exposure

        def gain_per_exposure(rows: Array, fractions: Array) -> Array:
            seen = exposure[rows] + fractions * gained[rows]
            units_left = stock[rows]
            time_to_go = market.scaled_time_to_go(
                left[rows] + fractions * (left_after - left)[rows], seen
            )
            gain = (
                prices[rows]
                + optimum.value(units_left - 1, time_to_go)
                - optimum.value(units_left, time_to_go)
            )
            return market.shape_at(units_left) / (market.rate + seen) * gain

        start = market.scaled_time_to_go(left, exposure)
        end = market.scaled_time_to_go(left_after, exposure_after)
        # The cost of a unit moves over a span of customers that grows with those still to come.
        shape = market.shape_at(stock)
        change = np.sqrt(stock) * np.log(
            (np.sqrt(stock) + shape * start) / (np.sqrt(stock) + shape * end)
        )
        change += np.log1p(gained / (market.rate + exposure))
        drift = optimum.value(stock, end) - optimum.value(stock, start)
        return gained * average(gain_per_exposure, change) + drift

    def optimal_values(self, observations: Array) -> Array:
        stock, belief = self.problem.true_belief(observations)
        time_to_go = self.market.scaled_time_to_go(observations[:, -1], belief.exposure[:, 0])
        return self.optimum.value(stock[:, 0], time_to_go)

    def policy_value(self, rule: Rule) -> float:
        self.problem.require_same_exposure()
        model = self.problem.model

        def prices(stock: int, time_left: Array, exposure: Array) -> Array:
            stocks = np.full((len(exposure), 1), stock)
            belief = model.belief(model.units - stocks, exposure[:, None])
            return self.actions.decode(rule(self.observer.observe(stocks, belief, time_left)))[0][
                :, 0
            ]

        return policy_value(self.market, model, prices)

    def _constant_values(self, prices: Array) -> Array:
        market = self.market
        (rates, weights) = self.nodes
        demands = market.demand.chance(prices)[:, None] * rates
        return prices * (expected_sales(market.units, demands) @ weights)

    def constant_value(self, prices: Array) -> float:
        return float(self._constant_values(prices)[0])

    def best_constant_prices(self) -> Array:
        return np.array([best_price(self._constant_values, self.actions)])
