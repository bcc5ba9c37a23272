"""Airline networks. V is the optimum where it is kept, and otherwise the concave approximation."""

from collections.abc import Callable

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.rows import Layout
from pricing_gym.core.solver import Rule, Solver, shared
from pricing_gym.families.network import exact
from pricing_gym.families.network.actions import NetworkActions
from pricing_gym.families.network.affine import affine_rows, solve_affine
from pricing_gym.families.network.concave import SeatValues, solve_concave
from pricing_gym.families.network.dlp import DeterministicLP
from pricing_gym.families.network.exact import Offers, Optimum, SeatSpace
from pricing_gym.families.network.kernel import State
from pricing_gym.families.network.observers import NetworkObserver, Situation
from pricing_gym.families.network.parameters import NetworkParameters

_SMALL_AFFINE_ROWS = 5000


class NetworkSolver(Solver):
    market: NetworkParameters
    actions: NetworkActions
    observer: NetworkObserver
    state_layout: Layout[State]

    def bounds(self) -> dict[str, Callable[[], float]]:
        return {
            "optimum": lambda: self.optimal_value,
            "concave_alp": self._concave_bound,
            "affine_alp": lambda: self.affine[0],
            "dlp": lambda: DeterministicLP(self.market.instance).bound(),
        }

    @property
    def reference_name(self) -> str:
        kept = exact.count_states(self.market.instance) <= exact.MAX_KEPT_STATES
        return "optimum" if kept else "concave_alp"

    def _concave_bound(self) -> float:
        bound = self.concave.start_value()
        # An affine function is concave too. On small networks the two bounds can coincide, and
        # then the iterative one alone would end a little above the other.
        if affine_rows(self.market.instance) <= _SMALL_AFFINE_ROWS:
            return min(bound, self.affine[0])
        return bound

    @property
    def values(self) -> Optimum | SeatValues:
        return self.optimum if self.reference_name == "optimum" else self.concave

    def start_value(self) -> float:
        return self.values.start_value()

    @shared
    def optimum(self) -> Optimum:
        return Optimum(self.market.instance)

    @shared
    def optimal_value(self) -> float:
        if self.reference_name == "optimum":
            return self.optimum.start_value()
        space = self._seat_space("use the 'concave_alp' bound")
        return space.start_value(space.optimal_layers())

    @shared
    def concave(self) -> SeatValues:
        return solve_concave(self.market.instance)

    @shared
    def affine(self) -> tuple[float, Array]:
        return solve_affine(self.market.instance)

    def _seat_space(self, advice: str) -> SeatSpace:
        if reason := exact.obstacle(self.market.instance):
            raise ValueError(f"{reason}; {advice}")
        return SeatSpace(self.market.instance)

    def _appraise(self, state: Array) -> tuple[Array, Array, Array]:
        """V, the value after a period without a sale, and what opening each product adds."""
        instance = self.market.instance
        seats, period, mode, request = Situation.of(self.state_layout.view(state).public)
        now, waiting, costs = self.values.appraise(seats, period, mode)
        gains = (instance.fares - costs) * instance.fits(seats)
        chances = instance.arrival_probabilities[period, mode]
        if self.actions.mode == "accept":
            # The seller has seen the request, so V must know of it too.
            seen = request[:, None] == np.arange(instance.products)
            now = now + ((seen - chances) * np.maximum(gains, 0)).sum(1)
            chances = seen
        return now, waiting, gains * chances

    def value(self, state: Array) -> Array:
        return self._appraise(state)[0]

    def advantage(self, before: Array, actions: Array, after: Array) -> Array:
        now, waiting, gains = self._appraise(before)
        return waiting + (gains * self.actions.offers(actions)).sum(1) - now

    def policy_value(self, rule: Rule) -> float:
        def offers(seats: Array, period: int, mode: int) -> Array:
            when = np.full(len(seats), period), np.full(len(seats), mode)
            return self.observer.offers_of(rule, seats, *when)

        return self.offers_value(offers)

    def offers_value(self, offers: Offers) -> float:
        return self._seat_space("use evaluate").policy_value(offers)
