"""An unknown demand curve. V is the hidden curve's fluid bound, made linear in stock and time."""

from collections.abc import Callable

import numpy as np

from pricing_gym.checks import Array
from pricing_gym.market.counts import expected_sales
from pricing_gym.market.fluid import demand_rate, fluid_price, fluid_revenue
from pricing_gym.problems.base import RUNNING, STATUS, TIME
from pricing_gym.problems.unknown_demand import INTERCEPT, SENSITIVITY, STOCK, UnknownDemand
from pricing_gym.solvers.base import BaseSolver, shared
from pricing_gym.solvers.constant_price import best_price


def _uniform_nodes(ends: list[float], panels: int) -> tuple[Array, Array]:
    """Gauss nodes and weights for a uniform range, on panels of equal ratio."""
    if ends[0] == ends[1]:
        return np.array(ends[:1]), np.ones(1)
    nodes, weights = np.polynomial.legendre.leggauss(3)
    edges = np.geomspace(ends[0], ends[1], panels + 1)
    widths = np.diff(edges)[:, None]
    masses = (widths * weights).ravel()
    return (edges[:-1, None] + widths * (nodes + 1) / 2).ravel(), masses / masses.sum()


class Solver(BaseSolver):
    problem: UnknownDemand

    def bounds(self) -> dict[str, Callable[[], float]]:
        return {"fluid": lambda: self.mean_fluid_bound}

    def _curves(self, panels: int) -> tuple[Array, Array, Array]:
        intercepts, across = _uniform_nodes(self.problem.intercepts, panels)
        sensitivities, down = _uniform_nodes(self.problem.sensitivities, panels)
        intercepts, sensitivities = np.meshgrid(intercepts, sensitivities)
        return intercepts.ravel(), sensitivities.ravel(), np.outer(down, across).ravel()

    def _fluid(self, function: Callable[..., Array], intercept: Array, sensitivity: Array) -> Array:
        problem, actions = self.problem, self.problem.actions
        return function(
            problem.linear, intercept, sensitivity, problem.ratio, actions.low, actions.high
        )

    @shared
    def mean_fluid_bound(self) -> float:
        intercepts, sensitivities, weights = self._curves(200)
        revenues = self._fluid(fluid_revenue, intercepts, sensitivities)
        return self.problem.market_size * float((weights * revenues).sum())

    def _linear_value(self, state: Array) -> tuple[Array, Array]:
        """The fluid problem's dual price of a unit, and the rest of its bound per period."""
        problem, intercept, sensitivity = self.problem, state[INTERCEPT], state[SENSITIVITY]
        price = self._fluid(fluid_price, intercept, sensitivity)
        rate = demand_rate(problem.linear, intercept, sensitivity, price)
        markup = (rate if problem.linear else 1) / sensitivity
        dual = np.where(rate > problem.ratio * (1 - 1e-9), np.maximum(price - markup, 0), 0)
        dual = np.where(rate > problem.ratio * (1 + 1e-9), price, dual)
        bound = problem.market_size * price * np.minimum(rate, problem.ratio)
        return dual, (bound - dual * problem.units) / problem.periods

    def value(self, state: Array) -> Array:
        dual, per_period = self._linear_value(state)
        return dual * state[STOCK] + per_period * (self.problem.periods - state[TIME])

    def advantage(self, before: Array, actions: Array, after: Array) -> Array:
        problem = self.problem
        prices = problem.actions.decode(actions)[0][:, 0]
        rate = demand_rate(problem.linear, before[INTERCEPT], before[SENSITIVITY], prices)
        sales = expected_sales(before[STOCK], rate * problem.market_size / problem.periods)
        dual, per_period = self._linear_value(before)
        # A linear V is not zero where the season ends, so what is left of it is taken off there.
        left = np.where(after[STATUS] == RUNNING, 0.0, self.value(after))
        return sales * (prices - dual) - per_period - left

    def _constant_values(self, prices: Array, panels: int = 16) -> Array:
        problem = self.problem
        intercepts, sensitivities, weights = self._curves(panels)
        rates = demand_rate(problem.linear, intercepts, sensitivities, prices[:, None])
        return prices * (expected_sales(problem.units, problem.market_size * rates) @ weights)

    def constant_value(self, prices: Array) -> float:
        return float(self._constant_values(prices, panels=200)[0])

    def best_constant_prices(self) -> Array:
        return np.array([best_price(self._constant_values, self.problem.actions)])
