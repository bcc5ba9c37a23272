"""The search for the best price to hold."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.actions import PriceActions
from pricing_gym.core.solver import Solver
from pricing_gym.numerics.search import best_of


class PriceSolver(Solver):
    """The solver of a problem whose actions are prices."""

    actions: PriceActions

    @abstractmethod
    def constant_value(self, prices: Array) -> float:
        """Return the expected revenue from holding these prices throughout."""

    @abstractmethod
    def best_constant_prices(self) -> Array: ...


def candidates(actions: PriceActions, count: int = 200) -> Array:
    """Return prices that the actions can post: their grid, or about `count` that are spread evenly
    and more by ratio.
    """
    if actions.mode == "discrete":
        return np.unique(actions.grid)
    shares = np.union1d(np.linspace(0, 1, count), np.geomspace(1e-6, 1, count // 2))
    return actions.low + shares * (actions.high - actions.low)


def best_price(values: Callable[[Array], Array], actions: PriceActions) -> float:
    return best_of(values, candidates(actions), refine=actions.mode != "discrete")
