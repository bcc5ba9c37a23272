"""The deterministic LP: max fares · z, with incidence · z ≤ seats and 0 ≤ z ≤ expected demand."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pricing_gym.checks import Array
from pricing_gym.problems.network_instance import Instance
from pricing_gym.solvers.linear_program import LinearProgram, require_optimal

_REMEMBERED_BASES = 1000
_CHUNK = 4096


class _Bases(NamedTuple):
    """Optimal bases, a row each. A basis is dual feasible whatever the seats and the demand."""

    duals: Array
    #: Each product's fare less its bid prices, where that is positive.
    surplus: Array
    #: Products that sell their whole demand.
    full: Array
    #: The basic variables: a product, or the number of products for a leg's slack.
    basic: Array
    inverse: Array


class DeterministicLP:
    """Bid prices from the LP's duals.

    Most solves end in a basis that an earlier one found, so those are tried first, for the whole
    batch at once, and HiGHS, warm-started, solves the rest.
    """

    def __init__(self, instance: Instance) -> None:
        self.instance, self._unit = instance, instance.fares.max()
        self._fares = instance.fares / self._unit
        self.demand = instance.demand_to_come
        legs, products = instance.incidence.shape
        # A sliver of a seat, unequal across legs, makes the duals unique. Without it they would
        # depend on earlier solves, and so leak from one episode to another.
        self._sliver = np.random.default_rng(0).uniform(1e-5, 2e-5, legs)
        self._legs, self._products = (np.arange(size, dtype=np.int32) for size in (legs, products))
        self._columns = np.hstack([instance.incidence, np.eye(legs)])
        self._bases: _Bases | None = None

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
        highs.run()
        require_optimal(highs, "solving the deterministic LP")
        return highs.getSolution()

    def bound(self) -> float:
        instance = self.instance
        self._solve(instance.capacities.astype(float), self.demand[0, instance.initial_mode])
        return float(self._highs.getObjectiveValue() * self._unit)

    def bid_prices(self, seats: Array, period: Array, mode: Array) -> Array:
        bids, moments = np.empty(seats.shape), period * self.instance.modes + mode
        for moment in np.unique(moments):
            demand = self.demand[divmod(moment, self.instance.modes)]
            lanes = np.flatnonzero(moments == moment)
            for chunk in np.array_split(lanes, 1 + len(lanes) // _CHUNK):
                bids[chunk] = self._duals(seats[chunk] + self._sliver, demand)
        return bids * self._unit

    def _duals(self, seats: Array, demand: Array) -> Array:
        if len(seats) < 4:
            return np.array([self._solve(row, demand).row_dual for row in seats])
        duals, pending = np.empty(seats.shape), np.arange(len(seats))
        found: list[_Bases] = []
        if old := self._bases:
            # The optimal dual has the least dual objective, if it is among these.
            best = (seats @ old.duals.T + old.surplus @ demand).argmin(1)
            solved = self._is_optimal(old, best, seats, demand)
            duals[solved], pending = old.duals[best[solved]], pending[~solved]
            stale = np.bincount(best[solved], minlength=len(old.duals)) == 0
            found.append(_Bases(*(part[np.argsort(stale, kind="stable")] for part in old)))
        while len(pending):
            basis = self._basis(self._solve(seats[pending[0]], demand))
            solved = self._is_optimal(basis, np.zeros(1, dtype=int), seats[pending], demand)
            solved[0] = True
            duals[pending[solved]], pending = basis.duals, pending[~solved]
            found.append(basis)
        newest_first = zip(*reversed(found), strict=True)
        self._bases = _Bases(*(np.concatenate(part)[:_REMEMBERED_BASES] for part in newest_first))
        return duals

    def _basis(self, solution: Any) -> _Bases:
        duals, products = np.array(solution.row_dual), len(self._fares)
        basic = self._highs.getBasicVariables()[1]
        basic = np.where(basic < 0, products - 1 - basic, basic)
        surplus = self._fares - duals @ self.instance.incidence
        full = (surplus > 1e-9) | (np.array(solution.col_value) > 0)
        full[basic[basic < products]] = False
        inverse = np.linalg.inv(self._columns[:, basic])
        parts = duals, np.maximum(surplus, 0), full, np.minimum(basic, products), inverse
        return _Bases(*(part[None] for part in parts))

    def _is_optimal(self, bases: _Bases, chosen: Array, seats: Array, demand: Array) -> Array:
        """Whether each lane's chosen basis is primal feasible."""
        taken = (bases.full * demand) @ self.instance.incidence.T
        amounts = (bases.inverse[chosen] @ (seats - taken[chosen])[..., None])[..., 0]
        limits = np.append(demand, math.inf)[bases.basic[chosen]]
        return ((amounts >= 0) & (amounts <= limits)).all(1)
