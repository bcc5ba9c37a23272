"""Baselines for known demand and a deadline."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from pricing_gym.baselines.base import Baseline, Baselines, FixedPrice, Random, baselines_of
from pricing_gym.core import Array
from pricing_gym.core.actions import PriceActions
from pricing_gym.families.season.observers import SeasonObserver
from pricing_gym.families.season.parameters import SeasonParameters
from pricing_gym.families.season.problem import Season
from pricing_gym.families.season.solver import Continuous, SeasonSolver, fluid_value, run_out_chance
from pricing_gym.market.streams import Draws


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


class Optimal(SeasonRule):
    def prices(self, stock: Array, time_left: Array) -> Array:
        return self.solver.optimal_prices(stock, time_left)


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
    """The greedy price for a blend of the fluid bound and one from a single unit's optimum."""

    @cached_property
    def _one_unit(self) -> Continuous:
        return Continuous(self.model.demand, 1, self.model.customers)

    def _value(self, stock: Array, customers: Array) -> Array:
        units = np.maximum(stock, 1)
        lower = units * self._one_unit.value(1, customers / units)
        upper = fluid_value(self.model.demand, units, customers)
        return (upper + (lower - upper) / np.sqrt(units)) * (stock > 0)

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
