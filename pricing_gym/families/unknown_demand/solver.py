"""An unknown demand curve. V is the hidden curve's fluid bound, made linear in stock and time."""

from collections.abc import Callable

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.rows import Layout
from pricing_gym.core.solver import shared
from pricing_gym.core.steps import RUNNING
from pricing_gym.families.price_search import PriceSolver, best_price
from pricing_gym.families.unknown_demand.kernel import Hidden, State
from pricing_gym.families.unknown_demand.parameters import UnknownDemandParameters
from pricing_gym.market.counts import expected_sales
from pricing_gym.market.fluid import demand_rate, fluid_price, fluid_revenue


def _uniform_nodes(ends: list[float], panels: int) -> tuple[Array, Array]:
    """Return Gauss nodes and weights for a uniform range, on panels of equal ratio."""
    if ends[0] == ends[1]:
        return np.array(ends[:1]), np.ones(1)
    nodes, weights = np.polynomial.legendre.leggauss(3)
    edges = np.geomspace(ends[0], ends[1], panels + 1)
    widths = np.diff(edges)[:, None]
    masses = (widths * weights).ravel()
    return (edges[:-1, None] + widths * (nodes + 1) / 2).ravel(), masses / masses.sum()


class UnknownDemandSolver(PriceSolver):
    market: UnknownDemandParameters
    state_layout: Layout[State]

    def bounds(self) -> dict[str, Callable[[], float]]:
        return {"fluid": lambda: self.mean_fluid_bound}

    def _curves(self, panels: int) -> tuple[Array, Array, Array]:
        intercepts, across = _uniform_nodes(self.market.intercepts, panels)
        sensitivities, down = _uniform_nodes(self.market.sensitivities, panels)
        intercepts, sensitivities = np.meshgrid(intercepts, sensitivities)
        return intercepts.ravel(), sensitivities.ravel(), np.outer(down, across).ravel()

    def _fluid(self, function: Callable[..., Array], intercept: Array, sensitivity: Array) -> Array:
        market = self.market
        actions = self.actions
        return function(
            market.linear, intercept, sensitivity, market.ratio, actions.low, actions.high
        )

    @shared
    def mean_fluid_bound(self) -> float:
        intercepts, sensitivities, weights = self._curves(200)
        revenues = self._fluid(fluid_revenue, intercepts, sensitivities)
        return self.market.market_size * float((weights * revenues).sum())

    def _linear_value(self, curve: Hidden) -> tuple[Array, Array]:
        """Return the fluid problem's dual price of a unit, and the rest of its bound per period."""
        market = self.market
        intercept = curve.intercept
        sensitivity = curve.sensitivity
        price = self._fluid(fluid_price, intercept, sensitivity)
        rate = demand_rate(market.linear, intercept, sensitivity, price)
        markup = (rate if market.linear else 1) / sensitivity
        dual = np.where(rate > market.ratio * (1 - 1e-9), np.maximum(price - markup, 0), 0)
        dual = np.where(rate > market.ratio * (1 + 1e-9), price, dual)
        bound = market.market_size * price * np.minimum(rate, market.ratio)
        return dual, (bound - dual * market.units) / market.periods

    def value(self, state: Array) -> Array:
        _, public, curve, _ = self.state_layout.view(state)
        dual, per_period = self._linear_value(curve)
        return dual * public.stock + per_period * (self.market.periods - public.time)

    def advantage(self, before: Array, actions: Array, after: Array) -> Array:
        market = self.market
        _, public, curve, _ = self.state_layout.view(before)
        prices = self.actions.decode(actions)[0][:, 0]
        rate = demand_rate(market.linear, curve.intercept, curve.sensitivity, prices)
        sales = expected_sales(public.stock, rate * market.market_size / market.periods)
        dual, per_period = self._linear_value(curve)
        # A linear V is not zero where the season ends, so what is left of it is taken off there.
        left = np.where(self.state_layout.view(after).status == RUNNING, 0.0, self.value(after))
        return sales * (prices - dual) - per_period - left

    def _constant_values(self, prices: Array, panels: int = 16) -> Array:
        market = self.market
        intercepts, sensitivities, weights = self._curves(panels)
        rates = demand_rate(market.linear, intercepts, sensitivities, prices[:, None])
        return prices * (expected_sales(market.units, market.market_size * rates) @ weights)

    def constant_value(self, prices: Array) -> float:
        return float(self._constant_values(prices, panels=200)[0])

    def best_constant_prices(self) -> Array:
        return np.array([best_price(self._constant_values, self.actions)])
