"""Araman and Caldentey's heuristics."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from pricing_gym.baselines.base import Baselines, require
from pricing_gym.baselines.learning import BeliefRule, Greedy
from pricing_gym.baselines.two_price import TwoPrice, require_nonperishable
from pricing_gym.core import Array
from pricing_gym.families.store.parameters import StoreParameters
from pricing_gym.families.store.problem import Store
from pricing_gym.market.beliefs import Belief
from pricing_gym.market.streams import Draws


class Asymptotic(Greedy):
    """The paper's name for the greedy price."""

    model: StoreParameters

    def __init__(self, problem: Store) -> None:
        super().__init__(problem)
        require_nonperishable(self.model)


class Approximation(BeliefRule):
    """The greedy price for a value A(stock, mean rate). It stops where A is the payment."""

    model: StoreParameters

    def __init__(self, problem: Store) -> None:
        super().__init__(problem)
        require_nonperishable(self.model)

    @abstractmethod
    def going_on(self, stock: Array, mean: Array) -> tuple[Array, Array]:
        """A and its slope in the mean rate, before the payment's floor."""

    def offers(self, stock: Array, belief: Belief, draws: Draws) -> Array:
        mean, jump = belief.segment_moments
        value, slope = self.going_on(stock, mean)
        after, _ = self.going_on(stock - 1, mean + jump)
        if self.model.stopping:
            after = np.maximum(after, self.model.payment(stock - 1, mean + jump))
        return self.model.demand.best(value + jump * slope - after)

    def stops(self, stock: Array, belief: Belief) -> Array:
        mean = belief.mean[:, 0]
        return self.going_on(stock, mean)[0] <= self.model.payment(stock, mean)


class Myopic(Approximation):
    """A is the known-rate value at the mean. Unlike certainty equivalence, it overprices."""

    def going_on(self, stock: Array, mean: Array) -> tuple[Array, Array]:
        return self.solver.known_rate.value_and_slope(stock, mean)


class BoundRule(Approximation):
    """A is piecewise linear in the chance of the high rate, up to that rate's known value."""

    def __init__(self, problem: Store) -> None:
        super().__init__(problem)
        require(self.model.stopping, "it needs stopping")
        rates = np.sort(self.model.prior.rates)
        require(self.model.prior.is_points and len(rates) == 2, "it needs a two-point prior")
        require(
            not (self.model.terminal_slope or self.model.salvage), "it needs a constant payment"
        )
        self.low, self.high = rates
        self.reward = self.model.terminal_reward
        require(
            self.low < self.reward / self.model.demand.profit(0.0) < self.high,
            "it needs a terminal reward that only the high rate beats",
        )

    @cached_property
    def known_high(self) -> Array:
        return self.solver.known_rate.value(np.arange(self.model.units + 1), self.high)

    @cached_property
    def lower_thresholds(self) -> Array:
        """Where posting the high rate's prices, whatever the rate, is worth the reward."""
        demand = self.model.demand
        prices = demand.best(np.diff(self.known_high))
        earned = [self.reward]
        for price, flow in zip(prices, self.low * demand.chance(prices), strict=True):
            earned.append(flow * (price + earned[-1]) / (1 + flow))
        at_low = np.array(earned[1:])
        return np.append(0.5, (self.reward - at_low) / (self.known_high[1:] - at_low))

    @cached_property
    def upper_thresholds(self) -> Array:
        """Where going on stops paying, were the value after a sale its upper bound."""
        excess = self.known_high[:-1] - self.reward
        below, above = np.zeros_like(excess), np.ones_like(excess)
        for _ in range(50):
            chance = (below + above) / 2
            mean = self.low + chance * (self.high - self.low)
            pays = (
                mean * self.model.demand.profit(-chance * self.high / mean * excess) > self.reward
            )
            below, above = np.where(pays, below, chance), np.where(pays, chance, above)
        return np.append(0.5, above)

    @abstractmethod
    def knots(self, stock: Array) -> tuple[Array, Array]:
        """The chances at which A is the reward, and halfway from it to the high rate's value."""

    def going_on(self, stock: Array, mean: Array) -> tuple[Array, Array]:
        threshold, knee = self.knots(stock)
        chance = (mean - self.low) / (self.high - self.low)
        half = (self.known_high[stock] - self.reward) / 2
        slope = half / np.where(chance < knee, knee - threshold, 1 - knee)
        return self.reward + half + slope * (chance - knee), slope / (self.high - self.low)


class LowerBound(BoundRule):
    def knots(self, stock: Array) -> tuple[Array, Array]:
        return self.lower_thresholds[stock], (1 + self.lower_thresholds[stock]) / 2


class UpperBound(BoundRule):
    def knots(self, stock: Array) -> tuple[Array, Array]:
        return self.upper_thresholds[stock], (1 + self.upper_thresholds[stock]) / 2


class Hybrid(BoundRule):
    def knots(self, stock: Array) -> tuple[Array, Array]:
        return self.upper_thresholds[stock], (1 + self.lower_thresholds[stock]) / 2


NONPERISHABLE: Baselines = {
    "asymptotic": Asymptotic,
    "myopic": Myopic,
    "two_price": TwoPrice,
    "lower_bound": LowerBound,
    "upper_bound": UpperBound,
    "hybrid": Hybrid,
}
