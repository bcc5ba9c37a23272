"""Araman and Caldentey's heuristics."""

from abc import abstractmethod
from typing import Any

import numpy as np

from pricing_gym.baselines.base import Baselines, require
from pricing_gym.baselines.learning import BeliefRule, Greedy
from pricing_gym.baselines.two_price import TwoPrice, require_nonperishable
from pricing_gym.core import Array, checks
from pricing_gym.families.store.parameters import StoreParameters
from pricing_gym.families.store.problem import Store
from pricing_gym.families.store.solver import StoreSolver
from pricing_gym.families.store.two_point import TwoPoints, has_linear_bounds, has_two_points
from pricing_gym.market.beliefs import Belief
from pricing_gym.market.streams import Draws


class Asymptotic(Greedy):
    """Posts the greedy price, which Araman and Caldentey call asymptotic."""

    model: StoreParameters

    def __init__(self, problem: Store) -> None:
        super().__init__(problem)
        require_nonperishable(self.model)


class Approximation(BeliefRule):
    """The greedy price for a value A(stock, mean rate).

    It stops where A falls to the payment or, with `stop="optimal"`, where the optimal policy does.
    """

    model: StoreParameters
    solver: StoreSolver

    def __init__(self, problem: Store, stop: Any = "own") -> None:
        super().__init__(problem)
        require_nonperishable(self.model)
        self.stops_at_best = checks.choice("stop", stop, ("own", "optimal")) == "optimal"
        require(self.model.stopping or not self.stops_at_best, "stop='optimal' needs stopping")

    @abstractmethod
    def going_on(self, stock: Array, mean: Array) -> tuple[Array, Array]:
        """Return the approximate value of going on and its slope in the mean rate, before the
        payment is applied as a floor.
        """

    def offers(self, stock: Array, belief: Belief, draws: Draws) -> Array:
        mean, jump = belief.segment_moments
        value, slope = self.going_on(stock, mean)
        after, _ = self.going_on(stock - 1, mean + jump)
        if self.model.stopping:
            after = np.maximum(after, self.model.payment(stock - 1, mean + jump))
        if self.stops_at_best:  # It may then go on where A is only the payment.
            payment = self.model.payment(stock, mean)
            slope = np.where(value > payment, slope, self.model.terminal_slope)
            value = np.maximum(value, payment)
        return self.model.demand.best(value + jump * slope - after)

    def stops(self, stock: Array, belief: Belief) -> Array:
        if self.stops_at_best:
            return self.solver.stops(stock, belief)
        mean = belief.mean[:, 0]
        return self.going_on(stock, mean)[0] <= self.model.payment(stock, mean)


class Myopic(Approximation):
    """Is greedy for the known-rate value at the mean rate, which makes its prices too high."""

    def going_on(self, stock: Array, mean: Array) -> tuple[Array, Array]:
        return self.solver.known_rate.value_and_slope(stock, mean)


class BoundRule(Approximation):
    """Is greedy for a value that is piecewise linear in the chance of the high rate."""

    def __init__(self, problem: Store, stop: Any = "own") -> None:
        super().__init__(problem, stop)
        require(self.model.stopping, "it needs stopping")
        require(has_two_points(self.model), "it needs a two-point prior")
        require(
            has_linear_bounds(self.model),
            "it needs a constant terminal reward that only the high rate beats",
        )
        self.points = TwoPoints(self.model)

    @abstractmethod
    def knots(self, stock: Array) -> tuple[Array, Array]:
        """Return the chances of the high rate at which the approximate value is the terminal
        reward, and is halfway from it to the high rate's value.
        """

    def going_on(self, stock: Array, mean: Array) -> tuple[Array, Array]:
        threshold, knee = self.knots(stock)
        points = self.points
        reward = self.model.terminal_reward
        chance = (mean - points.low) / (points.high - points.low)
        half = (points.known_high[stock] - reward) / 2
        slope = half / np.where(chance < knee, knee - threshold, 1 - knee)
        return reward + half + slope * (chance - knee), slope / (points.high - points.low)


class LowerBound(BoundRule):
    def knots(self, stock: Array) -> tuple[Array, Array]:
        lower = self.points.lower_thresholds[stock]
        return lower, (1 + lower) / 2


class UpperBound(BoundRule):
    def knots(self, stock: Array) -> tuple[Array, Array]:
        upper = self.points.upper_thresholds[stock]
        return upper, (1 + upper) / 2


class Hybrid(BoundRule):
    def knots(self, stock: Array) -> tuple[Array, Array]:
        return self.points.upper_thresholds[stock], (1 + self.points.lower_thresholds[stock]) / 2


NONPERISHABLE: Baselines = {
    "asymptotic": Asymptotic,
    "myopic": Myopic,
    "two_price": TwoPrice,
    "lower_bound": LowerBound,
    "upper_bound": UpperBound,
    "hybrid": Hybrid,
}
