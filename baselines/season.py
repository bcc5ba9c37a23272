"""Baselines for known demand and a deadline."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from pricing_gym.baselines.base import Baseline, FixedPrice, Random
from pricing_gym.checks import Array
from pricing_gym.market.streams import Draws
from pricing_gym.problems.season import Season
from pricing_gym.solvers.season import Continuous, fluid_value, run_out_chance


class SeasonRule(Baseline):
    problem: Season

    def act(self, observations: Array, memory: Array, draws: Draws) -> Array:
        stock, time_left = self.problem.read(observations)
        return self.problem.actions.encode(self.prices(np.maximum(stock, 1), time_left))

    @abstractmethod
    def prices(self, stock: Array, time_left: Array) -> Array: ...


class Optimal(SeasonRule):
    def prices(self, stock: Array, time_left: Array) -> Array:
        return self.solver.optimal_prices(stock, time_left)


class RunOutRate(SeasonRule):
    """The fluid price, solved anew for the stock and the time left."""

    def prices(self, stock: Array, time_left: Array) -> Array:
        demand = self.problem.demand
        return demand.inverse(run_out_chance(demand, stock, time_left * self.problem.customers))


class FluidPrice(RunOutRate):
    """The fluid price at the start, held all season."""

    def prices(self, stock: Array, time_left: Array) -> Array:
        return super().prices(np.full_like(stock, self.problem.units), np.ones_like(time_left))


class RevenueApproximation(SeasonRule):
    """The greedy price for a blend of the fluid bound and one from a single unit's optimum."""

    @cached_property
    def _one_unit(self) -> Continuous:
        return Continuous(self.problem.demand, 1, self.problem.customers)

    def _value(self, stock: Array, customers: Array) -> Array:
        units = np.maximum(stock, 1)
        lower = units * self._one_unit.value(1, customers / units)
        upper = fluid_value(self.problem.demand, units, customers)
        return (upper + (lower - upper) / np.sqrt(units)) * (stock > 0)

    def prices(self, stock: Array, time_left: Array) -> Array:
        customers = time_left * self.problem.customers
        cost = self._value(stock, customers) - self._value(stock - 1, customers)
        return self.problem.demand.best(cost)


BASELINES = {
    "optimal": Optimal,
    "revenue_approximation": RevenueApproximation,
    "run_out_rate": RunOutRate,
    "fluid_price": FluidPrice,
    "fixed_price": FixedPrice,
    "random": Random,
}
