"""The choice-based deterministic LP: for how long to offer each set, so that mean sales fit.

Each linked group has its own budget of time. Sets are added as the duals call for them.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pricing_gym.core import Array
from pricing_gym.families.choice.instance import ChoiceInstance
from pricing_gym.families.choice.offer_sets import best_sets
from pricing_gym.numerics.linear_program import TURN, LinearProgram, solve_from_basis

#: A set is added if it earns this much more a period than its cost, in the LP's unit of money.
_WORTH_ADDING = 1e-8
_TOLERANCES = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
#: Shares of the time are rounded to this many decimals.
_DECIMALS = 7


class OfferPlan(NamedTuple):
    value: float
    bid_prices: Array
    #: At most one set more than there are legs, and the share of the time at which each ends.
    sets: Array
    ends: Array


class ChoiceLP:
    def __init__(self, instance: ChoiceInstance) -> None:
        self.instance = instance
        self._unit = instance.fare_unit
        self._fares = instance.fares * instance.fits(instance.capacities) / self._unit
        self._group_count = len(instance.groups.arrivals)
        self._rows = np.arange(instance.legs + self._group_count, dtype=np.int32)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in self.__dict__.items() if key != "_start"}

    @cached_property
    def _start(self) -> tuple[Any, list[tuple[int, Array]], Any]:
        """The whole season's LP, solved: HiGHS, each column's group and offers, and the basis."""
        program = LinearProgram()
        program.rows(len(self._rows), [(program.variables((1, 1), high=0), 0.0)])
        highs = program.load(presolve="off", solver="simplex", **_TOLERANCES)
        columns = [(0, np.zeros(self.instance.products, dtype=bool))]
        self._solve(highs, columns, self.instance.capacities, self.instance.periods)
        return highs, columns, highs.getBasis()

    def _solve(
        self, highs: Any, columns: list[tuple[int, Array]], seats: Array, periods: int
    ) -> Any:
        instance = self.instance
        legs = self.instance.legs
        limits = np.append(seats, np.full(self._group_count, float(periods)))
        highs.changeRowsBounds(len(limits), self._rows, np.full(len(limits), -math.inf), limits)
        tried = set[bytes]()  # Rounding may call for a set again.
        while True:
            solve_from_basis(highs, "solving the choice-based LP")
            duals = np.array((solution := highs.getSolution()).row_dual)
            gains = self._fares - duals[:legs] @ instance.incidence
            (offers,), (earned,) = best_sets(instance.groups, gains[None])
            wanted = np.flatnonzero(earned > duals[legs:] + _WORTH_ADDING)
            sets = offers & (instance.groups.of_product == wanted[:, None])
            if not len(wanted) or sets.tobytes() in tried:
                return solution
            tried.add(sets.tobytes())
            sales = sets * instance.sale_chances(offers[None])
            entries = np.hstack(
                [sales @ instance.incidence.T, wanted[:, None] == np.arange(self._group_count)]
            )
            column, row = np.nonzero(entries)
            count = len(wanted)
            starts = np.searchsorted(column, np.arange(len(wanted)))
            ranges = np.zeros(count), np.full(count, math.inf)
            highs.addCols(
                count, sales @ self._fares, *ranges, len(row), starts, row, entries[column, row]
            )
            columns += zip(wanted.tolist(), sets, strict=True)

    def plan(self, seats: Array, periods: int) -> OfferPlan:
        """Solve the LP for these seats and periods, and return its value, bid prices and schedule.

        Every solve starts from the same basis, so that ties never depend on earlier solves.
        """
        with TURN:
            highs, first_columns, basis = self._start
            added = np.arange(len(first_columns), highs.getNumCol(), dtype=np.int32)
            highs.deleteCols(len(added), added)
            highs.clearSolver()
            highs.setBasis(basis)
            solution = self._solve(highs, columns := list(first_columns), seats, periods)
        instance = self.instance
        duals = np.maximum(solution.row_dual[: self.instance.legs], 0)
        # Any duals give a bound in this way, so the value is one whatever the solver's rounding.
        gains = self._fares - duals @ instance.incidence
        value = duals @ seats + periods * instance.best_gain(gains[None])[0]
        schedule = self._schedule(columns, np.array(solution.col_value) / periods)
        return OfferPlan(float(value) * self._unit, duals * self._unit, *schedule)

    def _schedule(self, columns: list[tuple[int, Array]], shares: Array) -> tuple[Array, Array]:
        """Return the sets to offer in turn, and the share of the time at which each ends.

        Each group of products runs through its own sets, so the whole set changes whenever a
        group's does.
        """
        used = np.flatnonzero(shares > 0)
        spans = []
        elapsed = np.zeros(self._group_count)
        for column in used:
            group = columns[column][0]
            spans.append((elapsed[group], elapsed[group] + shares[column]))
            elapsed[group] += shares[column]
        first, last = np.reshape(spans, (-1, 2)).round(_DECIMALS).T
        ends = np.append(np.unique(last[last < 1])[: self.instance.legs], 1.0)
        sets = np.reshape([columns[column][1] for column in used], (-1, self.instance.products))
        return ((first < ends[:, None]) & (ends[:, None] <= last)) @ sets > 0, ends
