"""A network: the value of the seats after a period's sale. A product costs the value it takes."""

import numpy as np
from numpy.random import Generator

from pricing_gym.agents.value_models.base import ValueModel, Values, value_model
from pricing_gym.core import Array
from pricing_gym.families.network.actions import NetworkActions
from pricing_gym.families.network.observers import NetworkObserver
from pricing_gym.families.network.problem import Network

#: A leg with room for few of its requests picks good ones, and earns this much above their mean.
_SELECTION_PREMIUM = 0.3
#: Exploration multiplies costs by lognormal noise of this spread.
_NOISE = 0.2


@value_model.register(Network)
class NetworkModel(ValueModel):
    actions: NetworkActions
    observer: NetworkObserver

    def __init__(self, problem: Network) -> None:
        super().__init__(problem)
        self.instance = instance = problem.model.instance
        # Products on the same legs cost the same, so each route is valued once.
        self._routes, self._route_of = np.unique(
            instance.incidence.T.astype(int), axis=0, return_inverse=True
        )
        # Each leg's expected requests after each period, and its equal share of their fares.
        later = np.zeros_like(instance.arrival_probabilities)
        later[:-1] = instance.mode_transitions[:-1] @ instance.demand_to_come[1:]
        self._demand = later @ instance.incidence.T
        self._revenue = later * instance.fares / instance.incidence.sum(0) @ instance.incidence.T

    def _describe(self, seats: Array, period: Array, mode: Array) -> tuple[Array, Array]:
        instance = self.instance
        demand = self._demand[period, mode]
        served = seats / np.sqrt(seats**2 + demand**2 + 1e-9)  # A smooth min(seats / demand, 1).
        premium = 1 + _SELECTION_PREMIUM - _SELECTION_PREMIUM * served
        guess = (self._revenue[period, mode] * served * premium).sum(1, keepdims=True)
        features = [seats / np.maximum(instance.capacities, 1), served, 1 / (1 + seats)]
        features += [period[:, None] / instance.periods, np.eye(instance.modes)[mode]]
        return np.concatenate(features, axis=1, dtype=np.float32), guess

    def describe(self, observations: Array) -> tuple[Array, Array]:
        seats, period, mode, _ = self.observer.read(observations)
        return self._describe(seats, period, mode)

    def _costs(
        self, seats: Array, period: Array, mode: Array, taken: Array, values: Values
    ) -> tuple[Array, Array]:
        """The value of the seats, and what each row of `taken` would remove from it."""
        options = np.concatenate([seats[:, None], np.maximum(seats[:, None] - taken, 0)], axis=1)
        when = (np.repeat(part, options.shape[1]) for part in (period, mode))
        worth = values(*self._describe(options.reshape(-1, seats.shape[1]), *when))
        worth = worth.reshape(options.shape[:2])
        return worth[:, 0], worth[:, :1] - worth[:, 1:]

    def act(self, observations: Array, values: Values, explore: Generator | None) -> Array:
        actions = self.actions
        (seats, period, mode, request) = self.observer.read(observations)
        by_leg = actions.mode == "bid_prices"
        taken = np.eye(self.instance.legs, dtype=int) if by_leg else self._routes
        _, costs = self._costs(seats, period, mode, taken, values)
        if explore:
            costs *= explore.lognormal(0, _NOISE, costs.shape)
        if by_leg:
            return actions.encode_bids(costs, seats, request)
        return actions.encode_offers(actions.open_at(costs[:, self._route_of], seats), request)

    def targets(self, observations: Array, values: Values, generator: Generator) -> Array:
        """The mean over the next period's mode of V, plus that period's best expected gain."""
        instance = self.instance
        seats, period, mode, _ = self.observer.read(observations)
        chances = instance.mode_transitions[period, mode] * (period[:, None] + 1 < instance.periods)
        lanes, following = np.nonzero(chances)
        seats = seats[lanes]
        period = period[lanes] + 1
        waiting, costs = self._costs(seats, period, following, self._routes, values)
        gains = (instance.fares - costs[:, self._route_of]) * instance.fits(seats)
        worth = waiting + instance.best_gain(gains, period, following)
        # Nothing beats having seats to spare. Without this cap, errors can run away.
        worth = np.minimum(worth, instance.demand_to_come[period, following] @ instance.fares)
        return np.bincount(lanes, chances[lanes, following] * worth, len(chances))[:, None]

    def one_unit_less(self, observations: Array, generator: Generator) -> Array:
        situation = self.observer.read(observations)
        taken = self._routes[generator.integers(len(self._routes), size=len(observations))]
        fewer = np.maximum(situation.seats - taken, 0)
        return self.observer.observe(situation._replace(seats=fewer))
