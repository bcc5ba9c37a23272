"""Baselines for known demand and a deadline."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from pricing_gym.baselines.base import (
    Baseline,
    Baselines,
    FixedPrice,
    HeldOptimum,
    Random,
    baselines_of,
)
from pricing_gym.core import Array, checks
from pricing_gym.core.actions import PriceActions
from pricing_gym.families.season.observers import SeasonObserver
from pricing_gym.families.season.parameters import SeasonParameters
from pricing_gym.families.season.problem import Season
from pricing_gym.families.season.solver import Continuous, SeasonSolver, fluid_value, run_out_chance
from pricing_gym.market.streams import Draws

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
SALE_WEIGHTS = _WEIGHTS / 2


def sale_times(rate: Array, limit: Array) -> Array:
    """Return quadrature nodes for an exponential time, given that it is below `limit`.

    `SALE_WEIGHTS` are their weights.
    """
    return -np.log1p(np.expm1(-rate * limit) * (_NODES[:, None] + 1) / 2) / rate


class SeasonRule(Baseline):
    model: SeasonParameters
    actions: PriceActions
    observer: SeasonObserver
    solver: SeasonSolver

    def act(self, observations: Array, memory: Array, draws: Draws) -> Array:
        stock, time_left = self.observer.read(observations)
        return self.actions.encode(self.prices(np.maximum(stock, 1), time_left))

    @abstractmethod
    def prices(self, stock: Array, time_left: Array) -> Array: ...


class Optimal(HeldOptimum, SeasonRule):
    def prices(self, stock: Array, time_left: Array) -> Array:
        """Return the mean optimal price over the time of a sale, given one before the next tick."""
        model = self.model
        now = self.solver.optimal_prices(stock, time_left)
        if model.periodic or not self.holds:
            return now
        ticks_left = time_left * model.steps
        # An observation that is made at a tick may be rounded to just before it.
        to_tick = (ticks_left - np.floor(ticks_left * (1 - 2e-7))) / model.steps
        rate = np.maximum(model.customers * model.demand.chance(now), 1e-100)
        times = sale_times(rate, to_tick)
        return SALE_WEIGHTS @ self.solver.optimal_prices(stock, np.maximum(time_left - times, 0))


class RunOutRate(SeasonRule):
    """The fluid price, solved anew for the stock and the time left."""

    def prices(self, stock: Array, time_left: Array) -> Array:
        demand = self.model.demand
        return demand.inverse(run_out_chance(demand, stock, time_left * self.model.customers))


class FluidPrice(RunOutRate):
    """The fluid price at the start, held all season."""

    def prices(self, stock: Array, time_left: Array) -> Array:
        return super().prices(np.full_like(stock, self.model.units), np.ones_like(time_left))


class RevenueApproximation(SeasonRule):
    """The greedy price for a blend of the fluid bound and one from a single unit's optimum.

    The latter's weight, the paper's θ, is `lower_weight` or else one over the root of the stock.
    """

    def __init__(self, problem: Season, lower_weight: Any = None) -> None:
        super().__init__(problem)
        self.lower_weight = lower_weight
        if lower_weight is not None:
            self.lower_weight = checks.number("lower_weight", lower_weight, 0, 1)

    @cached_property
    def _one_unit(self) -> Continuous:
        return Continuous(self.model.demand, 1, self.model.customers)

    def _value(self, stock: Array, customers: Array) -> Array:
        units = np.maximum(stock, 1)
        lower = units * self._one_unit.value(1, customers / units)
        upper = fluid_value(self.model.demand, units, customers)
        weight = 1 / np.sqrt(units) if self.lower_weight is None else self.lower_weight
        return (upper + (lower - upper) * weight) * (stock > 0)

    def prices(self, stock: Array, time_left: Array) -> Array:
        customers = time_left * self.model.customers
        cost = self._value(stock, customers) - self._value(stock - 1, customers)
        return self.model.demand.best(cost)


@baselines_of.register
def _(problem: Season) -> Baselines:
    return {
        "optimal": Optimal,
        "revenue_approximation": RevenueApproximation,
        "run_out_rate": RunOutRate,
        "fluid_price": FluidPrice,
        "fixed_price": FixedPrice,
        "random": Random,
    }
