"""Araman and Caldentey's two-price policy."""

from typing import Any

import numpy as np

from pricing_gym.baselines.base import require
from pricing_gym.baselines.learning import LearningBaseline
from pricing_gym.core import Array, checks
from pricing_gym.core.problem import Problem
from pricing_gym.families.store.parameters import StoreParameters
from pricing_gym.families.store.price_change import AtBestTime, AtFirstSale, PriceChange
from pricing_gym.families.store.problem import Store
from pricing_gym.families.store.solver import StoreSolver
from pricing_gym.market.demand import Versions
from pricing_gym.market.streams import Draws

_SWITCHES: dict[str, type[PriceChange]] = {"first_sale": AtFirstSale, "best": AtBestTime}


def require_nonperishable(model: StoreParameters) -> None:
    require(not isinstance(model.demand, Versions), "it sets a single price")
    require(
        model.prior.is_points or model.stopping or model.payment(0, np.ones(1)) > 0,
        "it needs a prior of points, a terminal reward or stopping",
    )


class TwoPrice(LearningBaseline):
    """One price until the first sale, or until the best time, and then the best constant price."""

    model: StoreParameters
    solver: StoreSolver
    #: Whether the price has changed, and to what.
    memory_size = 2

    def __init__(self, problem: Store, switch: Any = "first_sale") -> None:
        super().__init__(problem)
        require_nonperishable(self.model)
        self.plan = _SWITCHES[checks.choice("switch", switch, _SWITCHES)](self.solver)

    def act(self, observations: Array, memory: Array, draws: Draws) -> Array:
        stock, belief = self.observer.read(observations)
        stock = stock[:, 0]
        exposure = belief.exposure[:, 0]
        (changed, second) = memory.T
        now = self.plan.is_due(stock, exposure) & (changed == 0)
        changed[now], second[now] = 1, self.plan.second_prices(stock[now], exposure[now])
        return self.actions.encode(np.where(changed > 0, second, self.plan.first_price))

    def needs_memory(self, observations: Array) -> bool:
        _, belief = self.observer.read(observations)
        is_late = belief.sales > 1 if isinstance(self.plan, AtFirstSale) else belief.exposure > 0
        return bool(is_late.any())

    def closed_form(self, problem: Problem) -> float | None:
        others = {"clock": None, "discounting": None, "observation": None}
        if problem.arguments | others != self.problem.arguments | others:
            return None
        return float(self.plan.values(np.array([self.plan.first_price]))[0])
