"""The deterministic LP: max fares · z, with incidence · z ≤ seats and 0 ≤ z ≤ expected demand."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from pricing_gym.core import Array
from pricing_gym.families.network.instance import Instance
from pricing_gym.numerics.linear_program import TURN, LinearProgram, solve_from_basis
from pricing_gym.numerics.pivoting import duals_from_basis


class DeterministicLP:
    """Bid prices from the LP's duals. HiGHS is warm-started, and a batch pivots on from it."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self._unit = instance.fare_unit
        self._fares = instance.fares / self._unit
        self.demand = instance.demand_to_come
        legs, products = instance.incidence.shape
        # A sliver of a seat, unequal across legs, makes the duals unique. Without it they would
        # depend on earlier solves, and so leak from one episode to another.
        self._sliver = np.random.default_rng(0).uniform(1e-5, 2e-5, legs)
        self._legs, self._products = (np.arange(size, dtype=np.int32) for size in (legs, products))

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in self.__dict__.items() if key != "_highs"}

    @cached_property
    def _highs(self) -> Any:
        program = LinearProgram()
        sales = program.variables(len(self._fares), gain=self._fares)
        program.rows(len(self._legs), [(sales[None], self.instance.incidence)])
        tolerances = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
        return program.load(presolve="off", solver="simplex", **tolerances)

    def _solve(self, seats: Array, demand: Array) -> Any:
        highs = self._highs
        highs.changeColsBounds(len(demand), self._products, np.zeros_like(demand), demand)
        highs.changeRowsBounds(len(seats), self._legs, np.full(len(seats), -math.inf), seats)
        solve_from_basis(highs, "solving the deterministic LP")
        return highs.getSolution()

    def bound(self) -> float:
        instance = self.instance
        with TURN:
            self._solve(instance.capacities.astype(float), self.demand[0, instance.initial_mode])
            return float(self._highs.getObjectiveValue() * self._unit)

    def bid_prices(self, seats: Array, period: Array, mode: Array) -> Array:
        bids = np.empty(seats.shape)
        moments = period * self.instance.modes + mode
        for moment in np.unique(moments):
            demand = self.demand[divmod(moment, self.instance.modes)]
            lanes = moments == moment
            with TURN:
                bids[lanes] = self._duals(seats[lanes] + self._sliver, demand)
        return bids * self._unit

    def _duals(self, seats: Array, demand: Array) -> Array:
        typical = self._solve(seats.mean(0), demand)
        if len(seats) == 1:
            return np.array([typical.row_dual])
        basic = self._highs.getBasicVariables()[1].astype(np.int64)
        basic = np.where(basic < 0, len(demand) - 1 - basic, basic)
        duals = duals_from_basis(self.instance.incidence, self._fares, demand, basic, seats)
        for lane in np.flatnonzero(np.isnan(duals[:, 0])):
            duals[lane] = self._solve(seats[lane], demand).row_dual
        return duals
