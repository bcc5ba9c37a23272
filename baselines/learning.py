"""Farias and Van Roy's heuristics. In a chain, each store applies its rule to its own rate."""

import math
from abc import abstractmethod
from functools import cached_property

import numpy as np
from scipy import special

from pricing_gym.baselines.base import Baseline, Baselines, FixedPrice, Random
from pricing_gym.core import Array
from pricing_gym.core.actions import PriceActions
from pricing_gym.families.learning.observers import BeliefObserver
from pricing_gym.families.learning.parameters import LearningParameters
from pricing_gym.families.learning.solver import LearningSolver
from pricing_gym.market.beliefs import Belief
from pricing_gym.market.demand import EXPONENTIAL, ISOELASTIC, LOGIT
from pricing_gym.market.priors import MAX_EXPOSURE
from pricing_gym.market.streams import Draws
from pricing_gym.numerics.grid import Grid

#: Decay balancing tabulates stores of up to this many units. Its prices then have six digits.
_TABLED = 50
_TABLE_POINTS = 2049


class LearningBaseline(Baseline):
    model: LearningParameters
    actions: PriceActions
    observer: BeliefObserver
    solver: LearningSolver


class BeliefRule(LearningBaseline):
    """A policy whose prices and stops are a function of the stock and the belief."""

    def act(self, observations: Array, memory: Array, draws: Draws) -> Array:
        stock, belief = self.observer.read(observations)
        stock = np.maximum(stock, 1)  # An empty store's price does not matter.
        stops = self.stops(stock[:, 0], belief) if self.model.stopping else None
        return self.model.encode(self.offers(stock, belief, draws), stops)

    @abstractmethod
    def offers(self, stock: Array, belief: Belief, draws: Draws) -> Array:
        """Return an offer for each store."""

    def stops(self, stock: Array, belief: Belief) -> Array | None:
        return None

    def offers_if_known(self, stock: Array, rate: Array) -> Array:
        return self.model.demand.balanced(self.solver.known_rate.value(stock, rate) / rate)


class DecayBalancing(BeliefRule):
    """Farias and Van Roy's rule: the balance equation, with E[J_λ] in place of the optimum."""

    def offers(self, stock: Array, belief: Belief, draws: Draws) -> Array:
        if self._table is None:
            return self.model.demand.balanced(self._value_per_customer(stock, belief))
        grid, table = self._table
        return self.model.demand.balanced(np.exp(grid.interpolate(table, stock, belief.exposure)))

    def _value_per_customer(self, stock: Array, belief: Belief) -> Array:
        return self.solver.known_rate.expected_quickly(stock, belief) / belief.mean

    @cached_property
    def _table(self) -> tuple[Grid, Array] | None:
        """The log value per customer by stock and exposure, or None unless there is one store."""
        model = self.model
        prior = self.model.priors[0]
        units = int(self.model.inventory.sum())
        if self.observer.itemised or prior.is_points or len(prior.table) > 1 or units > _TABLED:
            return None
        grid = Grid(prior.exposure_unit, MAX_EXPOSURE, _TABLE_POINTS)
        stock = np.repeat(np.arange(units + 1), grid.size).clip(1)[:, None]
        belief = model.belief(units - stock, np.tile(grid.points, units + 1)[:, None])
        return grid, np.log(self._value_per_customer(stock, belief)).reshape(-1, grid.size)

    @property
    def kappa(self) -> float:
        """Farias and Van Roy's κ(a) = E[λ] / E[min(λ, E[λ])], for a Gamma prior of shape a."""
        model = self.model
        shapes = self.model.priors[0].shapes
        is_plain = model.routing.size == 1 and not (model.stopping or model.payment(0, np.ones(1)))
        if not (is_plain and len(shapes) == 1 and shapes[0]):
            raise ValueError("the guarantee is for one store, a Gamma prior, and no final payment")
        shape = shapes[0]
        return float(1 / (special.gammainc(shape + 1, shape) + special.gammaincc(shape, shape)))

    @property
    def guarantee(self) -> float:
        """The share of the optimum that it is proved to earn, if prices react continuously."""
        kappa = self.kappa
        curve = self.model.demand.curve
        if curve.kind == EXPONENTIAL:
            return 1 / (1 + math.log(kappa))
        if curve.kind == LOGIT:
            return 1.27 / (1.27 + math.log(kappa))
        if curve.kind == ISOELASTIC and curve.exponent > 2:
            return kappa ** (-1 / (curve.exponent - 1))
        raise ValueError(
            "the guarantee is for exponential or logit demand, or an elasticity over 2"
        )


class Greedy(BeliefRule):
    """Posts the price that would be optimal if the clairvoyant's value were the optimum."""

    def offers(self, stock: Array, belief: Belief, draws: Draws) -> Array:
        return self.model.demand.best(self.solver.known_rate.expected_cost(stock, belief))


class CertaintyEquivalent(BeliefRule):
    """Posts the optimal price for a known arrival rate that equals the belief's mean."""

    def offers(self, stock: Array, belief: Belief, draws: Draws) -> Array:
        return self.offers_if_known(stock, belief.mean)


class NoLearning(BeliefRule):
    """Posts the optimal price for a known arrival rate that equals the prior's mean."""

    def offers(self, stock: Array, belief: Belief, draws: Draws) -> Array:
        return self.offers_if_known(stock, self.model.first_belief().mean)


class Thompson(BeliefRule):
    """Posts the optimal price for an arrival rate that is drawn from the belief at each step."""

    randomised = True

    def offers(self, stock: Array, belief: Belief, draws: Draws) -> Array:
        return self.offers_if_known(stock, belief.sample(draws))


HEURISTICS: Baselines = {
    "decay_balancing": DecayBalancing,
    "greedy": Greedy,
    "certainty_equivalent": CertaintyEquivalent,
    "no_learning": NoLearning,
    "thompson": Thompson,
    "fixed_price": FixedPrice,
    "random": Random,
}
