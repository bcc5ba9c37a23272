"""What all networks' solvers share. V is the optimum where it is kept, or an approximation."""

from abc import abstractmethod
from typing import ClassVar, Protocol

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.rows import Layout
from pricing_gym.core.solver import Rule, Solver, shared
from pricing_gym.families.network import exact
from pricing_gym.families.network.actions import NetworkActions
from pricing_gym.families.network.exact import NetworkOptimum, Offers, SeatSpace
from pricing_gym.families.network.kernel import State
from pricing_gym.families.network.observers import NetworkObserver, NetworkSituation
from pricing_gym.families.network.parameters import NetworkParameters


class SeatValueFunction(Protocol):
    def start_value(self) -> float: ...

    def appraise(self, seats: Array, period: Array, mode: Array) -> tuple[Array, Array, Array]:
        """Return the value now, the value after a period without a sale, and each
        product's cost.
        """


class SeatSolver(Solver):
    market: NetworkParameters
    actions: NetworkActions
    observer: NetworkObserver
    state_layout: Layout[State]
    space_class: ClassVar[type[SeatSpace]] = SeatSpace
    #: The bound that reaches furthest.
    fallback_bound: ClassVar[str]

    @abstractmethod
    def approximation(self) -> tuple[str, SeatValueFunction]:
        """Return the best approximate value that is within its limits of size, and the name of the
        baseline that follows it.
        """

    @property
    def keeps_optimum(self) -> bool:
        return exact.count_states(self.market.instance) <= exact.MAX_KEPT_STATES

    @shared
    def values(self) -> SeatValueFunction:
        return self.optimum if self.keeps_optimum else self.approximation()[1]

    def start_value(self) -> float:
        return self.values.start_value()

    @shared
    def optimum(self) -> NetworkOptimum:
        return NetworkOptimum(self.space_class(self.market.instance))

    @shared
    def optimal_value(self) -> float:
        if self.keeps_optimum:
            return self.optimum.start_value()
        space = self._seat_space(f"use the {self.fallback_bound!r} bound")
        return space.start_value(space.optimal_layers())

    def _seat_space(self, advice: str) -> SeatSpace:
        if reason := exact.obstacle(self.market.instance):
            raise ValueError(f"{reason}; {advice}")
        return self.space_class(self.market.instance)

    def appraise(self, situation: NetworkSituation) -> tuple[Array, Array, Array]:
        """Return V, the value after a period without a sale, and each sale's gain by product."""
        instance = self.market.instance
        (seats, period, mode, request) = situation
        now, waiting, costs = self.values.appraise(seats, period, mode)
        gains = (instance.fares - costs) * instance.fits(seats)
        if self.actions.mode == "accept":
            # The seller has seen the request, so V must know of it too.
            now = now - instance.best_gain(gains, period, mode)
            gains *= request[:, None] == np.arange(instance.products)
            now += np.maximum(gains, 0).sum(1)
        return now, waiting, gains

    def value(self, state: Array) -> Array:
        return self.appraise(NetworkSituation.of(self.state_layout.view(state).public))[0]

    def optimal_values(self, observations: Array) -> Array:
        values = self.appraise(self.observer.read(observations))[0]
        return values * (self.observer.periods_left(observations) > 0)

    def advantage(self, before: Array, actions: Array, after: Array) -> Array:
        return self.value_and_advantage(before, actions, after)[1]

    def value_and_advantage(
        self, before: Array, actions: Array, after: Array
    ) -> tuple[Array, Array]:
        instance = self.market.instance
        situation = NetworkSituation.of(self.state_layout.view(before).public)
        now, waiting, gains = self.appraise(situation)
        seats, period, mode, _ = situation
        chances = self.actions.offers(actions, seats)
        if self.actions.mode != "accept":
            chances = instance.sale_chances(chances & instance.fits(seats), period, mode)
        return now, waiting + (gains * chances).sum(1) - now

    def policy_value(self, rule: Rule) -> float:
        def offers(seats: Array, period: int, mode: int) -> Array:
            when = np.full(len(seats), period), np.full(len(seats), mode)
            return self.observer.offers_of(rule, seats, *when)

        return self.offers_value(offers)

    def offers_value(self, offers: Offers) -> float:
        return self._seat_space("use evaluate").policy_value(offers)
