"""Araman and Caldentey's two-price policy."""

from functools import cached_property

import numpy as np

from pricing_gym.baselines.base import require
from pricing_gym.baselines.learning import LearningBaseline
from pricing_gym.core import Array
from pricing_gym.core.problem import Problem
from pricing_gym.core.progress import track
from pricing_gym.families.learning.constant_price import held_values
from pricing_gym.families.price_search import best_price, candidates
from pricing_gym.families.store.parameters import StoreParameters
from pricing_gym.families.store.problem import Store
from pricing_gym.families.store.solver import StoreSolver
from pricing_gym.market.demand import Versions
from pricing_gym.market.priors import MAX_EXPOSURE
from pricing_gym.market.streams import Draws


def require_nonperishable(model: StoreParameters) -> None:
    require(not isinstance(model.demand, Versions), "it sets a single price")
    require(
        model.prior.is_points or model.stopping or model.payment(0, np.ones(1)) > 0,
        "it needs a prior of points, a terminal reward or stopping",
    )


class TwoPrice(LearningBaseline):
    """One price until the first sale, then the best constant price for the belief at that sale."""

    model: StoreParameters
    solver: StoreSolver
    memory_size = 2

    def __init__(self, problem: Store) -> None:
        super().__init__(problem)
        require_nonperishable(self.model)
        # Exposures at the first sale, spread by ratio: a high first price makes them tiny.
        self._logs = np.linspace(
            np.log(1e-9 * self.model.prior.exposure_unit), np.log(MAX_EXPOSURE), 1201
        )

    @cached_property
    def _second_stage(self) -> tuple[Array, Array, Array]:
        """By exposure: the first sale's density, the second price, and density × its value."""
        model, (rates, weights) = self.model, self.solver.nodes
        densities = weights * rates * np.exp(-np.exp(self._logs)[:, None] * rates)
        prices = candidates(self.actions, 1500)
        worth, best = np.full(len(densities), -np.inf), np.zeros(len(densities))
        for chunk in track(np.array_split(prices, 1 + len(prices) // 256), "trying second prices"):
            values = densities @ held_values(model, model.units - 1, chunk, rates).T
            best = np.where(values.max(1) > worth, chunk[values.argmax(1)], best)
            worth = np.maximum(worth, values.max(1))
        # Where the density underflows, the price at the last exposure that can occur stands.
        possible = np.minimum(np.arange(len(worth)), np.count_nonzero(worth > 1e-250) - 1)
        return densities.sum(1), best[possible], worth

    def _values(self, first_prices: Array) -> Array:
        from scipy.integrate import simpson  # Slow to import, and needed by no other baseline.

        density, _, worth = self._second_stage
        exposure = np.exp(self._logs)
        chances = np.maximum(self.model.demand.chance(first_prices), 1e-100)
        discount = np.exp(-exposure / chances[:, None])
        return simpson(
            discount * exposure * (first_prices[:, None] * density + worth), x=self._logs
        )

    @cached_property
    def _first_price(self) -> float:
        return best_price(self._values, self.actions)

    def act(self, observations: Array, memory: Array, draws: Draws) -> Array:
        _, belief = self.observer.read(observations)
        chosen, second = memory.T
        now = (belief.sales[:, 0] > 0) & (chosen == 0)
        logs = np.log(np.maximum(belief.exposure[now, 0], 1e-300))
        chosen[now], second[now] = 1, np.interp(logs, self._logs, self._second_stage[1])
        return self.actions.encode(np.where(chosen > 0, second, self._first_price))

    def needs_history(self, observations: Array) -> bool:
        return bool((self.observer.read(observations)[1].sales > 1).any())

    def closed_form(self, problem: Problem) -> float | None:
        others = {"clock": None, "discounting": None}
        if problem.arguments | others != self.problem.arguments | others:
            return None
        return float(self._values(np.array([self._first_price]))[0])
