"""What the value approximator needs to know of each problem: all from its public model."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from pricing_gym.checks import Array
from pricing_gym.market.beliefs import Belief
from pricing_gym.market.counts import expected_sales
from pricing_gym.problems.learning import LearningProblem
from pricing_gym.problems.network import Network
from pricing_gym.problems.season import Season

#: From features and rough values to learnt values: each is the rough one times exp(network).
Values = Callable[[Array, Array], Array]
Generator = np.random.Generator


class ValueModel(ABC):
    def __init__(self, problem: Any) -> None:
        self.problem = problem

    @abstractmethod
    def describe(self, observations: Array) -> tuple[Array, Array]:
        """The network's inputs, and rough values of the right size, a column per output."""

    @abstractmethod
    def act(self, observations: Array, values: Values, explore: Generator | None) -> Array: ...

    @abstractmethod
    def targets(self, observations: Array, values: Values, generator: Generator) -> Array:
        """The expected outcome of following the policy for a short while, then getting `values`."""

    def one_unit_less(self, observations: Array, generator: Generator) -> Array | None:
        """Neighbouring states, where the policy acts on the differences between values."""
        return None


class StoresModel(ValueModel):
    """The store, versions and chains: a value per store, and the decay balance price for it.

    With stopping, the value is that of going on; the policy stops where it falls to the payment.
    """

    problem: LearningProblem
    #: How long a target holds its prices, in units of the time over which the belief moves.
    HOLD = 0.5

    def _describe(self, stock: Array, belief: Belief) -> tuple[Array, Array]:
        problem, units = self.problem, np.maximum(stock, 1)
        shown = problem.observe(stock, belief)[:, : len(problem.layout) - problem.discounts_reward]
        pace = belief.mean / units
        rough = math.e * problem.demand.profit(0.0) * units * np.log1p(pace / math.e)
        rough += problem.payment(stock, belief.mean) * (
            1 if problem.stopping else pace / (1 + pace)
        )
        features = [shown, 1 / units, np.log1p(pace) / 4, 1 / (1 + pace)]
        return np.concatenate(features, axis=1), rough * (stock > 0)

    def describe(self, observations: Array) -> tuple[Array, Array]:
        return self._describe(*self.problem.read(observations))

    def _worth(self, stock: Array, belief: Belief, values: Values) -> tuple[Array, Array]:
        """The value of each store, and whether it is the payment."""
        problem, going_on = self.problem, values(*self._describe(stock, belief))
        payment = problem.payment(stock, belief.mean)
        # No store beats an endless stock. Without this cap, errors in rare states can run away.
        most = belief.mean * problem.demand.profit(0.0) + payment
        going_on = np.minimum(going_on, most)
        paid = (stock == 0) | (problem.stopping & (going_on <= payment))
        return np.where(paid, payment, going_on), paid[:, 0]

    def act(self, observations: Array, values: Values, explore: Generator | None) -> Array:
        stock, belief = self.problem.read(observations)
        worth, stops = self._worth(stock, belief, values)
        if explore:
            worth *= explore.lognormal(0, 0.3, worth.shape)
            stops &= explore.random(len(stops)) < 0.15
        offers = self.problem.demand.balanced(worth / belief.mean)
        return self.problem.encode(offers, stops & self.problem.stopping)

    def targets(self, observations: Array, values: Values, generator: Generator) -> Array:
        problem, routing = self.problem, self.problem.routing
        stock, belief = problem.read(observations)
        offers = problem.demand.balanced(self._worth(stock, belief, values)[0] / belief.mean)
        prices = problem.actions.nearest(problem.demand.prices(offers))
        chances, revenues = (part * (stock > 0) for part in problem.outcome(prices))
        speeds = chances @ routing
        hold = self.HOLD / (1 + (speeds * sum(belief.segment_moments)).sum(1, keepdims=True))

        def without_sale(time: Array) -> tuple[Belief, Array]:
            later = belief.moved(exposure=speeds * time)
            return later, np.exp(later.log_evidence - belief.log_evidence - time)

        later, weight = without_sale(hold)
        result = weight * self._worth(stock, later, values)[0]
        stores, segments = np.nonzero(routing)
        sold, counted = np.eye(len(routing), dtype=int)[stores], np.eye(routing.shape[1])[segments]
        after = np.maximum(stock[:, None] - sold, 0).reshape(-1, len(routing))
        for node in (0.5 - 12**-0.5, 0.5 + 12**-0.5):  # Gauss's rule for the time of a sale.
            later, weight = without_sale(node * hold)
            sales = (later.sales[:, None] + counted).reshape(len(after), -1)
            told = problem.belief(sales, np.repeat(later.exposure, len(stores), axis=0))
            worth = self._worth(after, told, values)[0].reshape(len(stock), len(stores), -1)
            flows = (chances[:, stores] * routing[stores, segments]) * later.segment_moments[0][
                :, segments
            ]
            result += (
                weight * hold / 2 * (later.mean * revenues + (flows[..., None] * worth).sum(1))
            )
        return result


class SeasonModel(ValueModel):
    """The greedy price for the value of the last unit."""

    problem: Season

    def _describe(self, stock: Array, time_left: Array) -> tuple[Array, Array]:
        problem, units = self.problem, np.maximum(stock, 1)
        demand = problem.demand
        pace = np.maximum(time_left, 0) * problem.customers / units
        best_chance = demand.chance(demand.best(0.0))
        # The revenue if sales ran smoothly, at a rate that eases into the stock's limit.
        chance = best_chance / (1 + (best_chance * pace) ** 2) ** 0.5
        rough = stock * pace * chance * demand.inverse(chance)
        features = [
            stock / problem.units,
            time_left,
            1 / units,
            np.log1p(pace),
            chance / best_chance,
        ]
        return np.stack(features, 1), rough[:, None]

    def describe(self, observations: Array) -> tuple[Array, Array]:
        return self._describe(*self.problem.read(observations))

    def _cost(self, stock: Array, time_left: Array, values: Values) -> tuple[Array, Array]:
        stocks = np.concatenate([stock, np.maximum(stock - 1, 0)])
        here, fewer = values(*self._describe(stocks, np.tile(time_left, 2))).reshape(2, -1)
        return here, here - fewer

    def _prices(self, stock: Array, time_left: Array, values: Values) -> Array:
        # A price that is held for a step should suit the step's middle.
        middle = np.maximum(time_left - 0.5 / self.problem.steps, 0)
        return self.problem.demand.best(np.maximum(self._cost(stock, middle, values)[1], 0))

    def act(self, observations: Array, values: Values, explore: Generator | None) -> Array:
        prices = self._prices(*self.problem.read(observations), values)
        if explore:
            prices *= explore.lognormal(0, 0.1, len(prices))
        return self.problem.actions.encode(prices)

    def targets(self, observations: Array, values: Values, generator: Generator) -> Array:
        problem = self.problem
        stock, time_left = problem.read(observations)
        prices = problem.actions.nearest(self._prices(stock, time_left, values))[:, 0]
        hold = np.minimum(time_left, 1 / (problem.steps if problem.periodic else 50))
        demand = hold * problem.customers * problem.demand.chance(prices)
        here, cost = self._cost(stock, time_left - hold, values)
        # The linear part of the value is averaged exactly, and only the rest by a draw.
        sold = np.minimum(generator.poisson(demand), stock)
        rest = values(*self._describe(stock - sold, time_left - hold))[:, 0] - here + cost * sold
        return (here + expected_sales(stock, demand) * (prices - cost) + rest)[:, None]

    def one_unit_less(self, observations: Array, generator: Generator) -> Array:
        stock, time_left = self.problem.read(observations)
        return self.problem.observe(stock - 1, time_left)


class NetworkModel(ValueModel):
    """The value of the seats after a period's sale. A product's bid price is the value it takes."""

    problem: Network

    def __init__(self, problem: Network) -> None:
        super().__init__(problem)
        instance = problem.instance
        self._routes, self._route_of = np.unique(
            instance.incidence.T.astype(int), axis=0, return_inverse=True
        )
        # Each leg's expected requests after each period, and its equal share of their fares.
        later = np.zeros_like(instance.arrival_probabilities)
        later[:-1] = instance.mode_transitions[:-1] @ instance.demand_to_come[1:]
        self._demand = later @ instance.incidence.T
        self._revenue = later * instance.fares / instance.incidence.sum(0) @ instance.incidence.T

    def _describe(self, seats: Array, period: Array, mode: Array) -> tuple[Array, Array]:
        instance, demand = self.problem.instance, self._demand[period, mode]
        served = seats / np.sqrt(seats**2 + demand**2 + 1e-9)
        rough = (self._revenue[period, mode] * served * (1.3 - 0.3 * served)).sum(1, keepdims=True)
        features = [seats / np.maximum(instance.capacities, 1), served, 1 / (1 + seats)]
        features += [period[:, None] / instance.periods, np.eye(instance.modes)[mode]]
        return np.concatenate(features, axis=1, dtype=np.float32), rough

    def describe(self, observations: Array) -> tuple[Array, Array]:
        return self._describe(*self.problem.read(observations)[:3])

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
        actions, (*state, request) = self.problem.actions, self.problem.read(observations)
        by_leg = actions.mode == "bid_prices"
        taken = np.eye(self.problem.legs, dtype=int) if by_leg else self._routes
        _, costs = self._costs(state[0], state[1], state[2], taken, values)
        if explore:
            costs *= explore.lognormal(0, 0.2, costs.shape)
        if by_leg:
            return actions.encode_bids(costs, request)
        return actions.encode_offers(actions.covers(costs[:, self._route_of]), request)

    def targets(self, observations: Array, values: Values, generator: Generator) -> Array:
        instance = self.problem.instance
        seats, period, mode, _ = self.problem.read(observations)
        chances = instance.mode_transitions[period, mode] * (period[:, None] + 1 < instance.periods)
        lanes, following = np.nonzero(chances)
        seats, period = seats[lanes], period[lanes] + 1
        waiting, costs = self._costs(seats, period, following, self._routes, values)
        gains = np.maximum(instance.fares - costs[:, self._route_of], 0) * instance.fits(seats)
        worth = waiting + (gains * instance.arrival_probabilities[period, following]).sum(1)
        # Nothing beats selling every request. Without this cap, errors can run away.
        worth = np.minimum(worth, instance.demand_to_come[period, following] @ instance.fares)
        return np.bincount(lanes, chances[lanes, following] * worth, len(chances))[:, None]

    def one_unit_less(self, observations: Array, generator: Generator) -> Array:
        situation = self.problem.read(observations)
        taken = self._routes[generator.integers(len(self._routes), size=len(observations))]
        return self.problem.observe(
            situation._replace(seats=np.maximum(situation.seats - taken, 0))
        )


MODELS: dict[str, type[ValueModel]] = {
    "store": StoresModel,
    "chain": StoresModel,
    "season": SeasonModel,
    "network": NetworkModel,
}
