"""The arguments that all stores that learn their market's size have."""

from functools import cached_property

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.descriptions import log_scaled
from pricing_gym.families.learning.clock import ClockedParameters
from pricing_gym.market.beliefs import Belief
from pricing_gym.market.demand import Demand
from pricing_gym.market.priors import Prior


class LearningParameters(ClockedParameters):
    """Stores that sell to segments of unknown size. A lone store is the case with one of each."""

    demand: Demand
    #: Each segment's prior on its arrival rate.
    priors: list[Prior]
    #: Stores × segments: the chance that a segment's customer visits a store.
    routing: Array
    #: Each store's starting units.
    inventory: Array
    stopping = False
    #: Paid on selling out or stopping: a constant, per unit of λ/α, and per unit left.
    terminal_reward = terminal_slope = salvage = 0.0

    @property
    def exposure_units(self) -> list[float]:
        return [prior.exposure_unit for prior in self.priors]

    def describe(self) -> dict[str, float]:
        numbers = {}
        scale = self.demand.scale
        for i, units in enumerate(self.inventory):
            numbers[f"log_stock_{i}"] = log_scaled(1 + units)
        for j, prior in enumerate(self.priors):
            numbers |= {f"{name}_{j}": value for name, value in prior.describe().items()}
        numbers["log_clock"] = log_scaled(self.tick_rate)
        return numbers | self.demand.describe() | self.actions.describe(scale)

    def unobserved_parameters(self) -> list[Array]:
        components = [np.array([p.weights, p.shapes, p.rates]) for p in self.priors]
        return components + self.actions.unobserved_parameters()

    def belief(self, sales: Array, exposure: Array) -> Belief:
        return Belief(self.priors, self.routing, sales, exposure)

    def first_belief(self) -> Belief:
        nothing = np.zeros((1, len(self.priors)))
        return self.belief(nothing, nothing)

    @cached_property
    def first_moments(self) -> Array:
        """Each segment's prior mean and dispersion, shaped (2, segments)."""
        return np.array([prior.first_moments() for prior in self.priors]).T.copy()

    def payment(self, stock: Array | int, rate: Array) -> Array:
        """Return what stopping, or selling out, pays at this rate or mean rate."""
        return self.terminal_reward + self.terminal_slope * rate + self.salvage * stock

    def outcome(self, prices: Array) -> tuple[Array, Array]:
        """Return each store's chance of a sale, and its revenue per customer, from prices shaped
        (lanes, slots).
        """
        return self.demand.outcome(prices.reshape(len(prices), len(self.inventory), -1))

    def encode(self, offers: Array, stops: Array | None = None) -> Array:
        """Return the actions for an offer per store."""
        return self.actions.encode(self.demand.prices(offers), stops)
