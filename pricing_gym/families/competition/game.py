"""What both games share: logit demand, the best reply to other prices, and a grid of prices.

Arrays of prices, weights and shares have a first axis for the sellers.
"""

import functools
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from pricing_gym.core import Array, checks
from pricing_gym.core.actions import PriceActions
from pricing_gym.core.problem import Parameters

MAX_SELLERS = 16
MAX_GRID = 1000
#: The most that a quality may exceed a price by, in units of `scale`. Beyond it, exp overflows.
MAX_UTILITY = 600
_MAX_ROUNDS = 100_000
#: A price this many steps of the grid above a midpoint still goes down to the lower neighbour.
_TIE = 1e-9


class Game(Parameters):
    """The arguments of either game. A subclass sets `actions`."""

    actions: PriceActions
    #: The arguments that take a number, or a list with an entry for each seller.
    seller_arguments: ClassVar[tuple[str, ...]]

    def __init__(self, arguments: dict[str, Any]) -> None:
        super().__init__(arguments)
        self.sellers = self._take("sellers", checks.integer, 2, MAX_SELLERS)
        self.quality = self._take_by_seller("quality", checks.number, -checks.HUGE)
        self.scale = self.money_unit = self._take("scale", checks.number)
        self.grid_size = self._take("price_grid", checks.integer, 2, MAX_GRID)

    def _take_by_seller(self, name: str, check: Callable[..., Any], *limits: Any) -> Array:
        """Check a number or a list, store a list only if sellers differ, and return an array."""
        given = self.arguments[name]
        if not checks.is_list(given):
            values = [check(name, given, *limits)] * self.sellers
        elif len(given) == self.sellers:
            values = [check(f"{name}[{i}]", each, *limits) for i, each in enumerate(given)]
        else:
            allowed = f"a number, or a list with an entry for each of the {self.sellers} sellers"
            raise checks.refusal(name, allowed, given)
        self.arguments[name] = values if len(set(values)) > 1 else values[0]
        return np.array(values)

    def _check_utilities(self, lowest_prices: Array | float) -> None:
        utility = ((self.quality - lowest_prices) / self.scale).max()
        checks.number("(quality − the lowest price) / scale", utility, -MAX_UTILITY, MAX_UTILITY)

    def arguments_seen_by(self, seller: int) -> dict[str, Any]:
        """Return the arguments of this game with the sellers renumbered, so that one is first."""
        rotated = {
            name: value[seller:] + value[:seller]
            for name in self.seller_arguments
            if isinstance(value := self.arguments[name], list)
        }
        return self.arguments | rotated

    def weights(self, prices: Array, in_stock: Array | bool = True) -> Array:
        quality = self.quality.reshape(-1, *[1] * (prices.ndim - 1))
        return np.exp((quality - prices) / self.scale) * in_stock

    def shares(self, prices: Array, in_stock: Array | bool = True) -> Array:
        """Return the chance that a customer buys from each seller."""
        weights = self.weights(prices, in_stock)
        return weights / (1 + weights.sum(0))

    def best_reply(self, seller: int, cost: Array | float, others_weight: Array) -> Array:
        """Return the price that maximises (price − cost) × share, whatever the price range.

        `others_weight` is 1, for buying nothing, plus the weights of the other sellers.
        """
        from scipy.special import wrightomega  # Slow to import, and stepping does not need it.

        power = (self.quality[seller] - cost) / self.scale - 1 - np.log(others_weight)
        return cost + self.scale * (1 + wrightomega(power))

    def settle(self, reply: Callable[[int, Array, Array], Array], prices: Array) -> Array:
        """Let the sellers reply in turn until no price moves, in each column of `prices`.

        `reply(seller, prices, columns)` is given the columns that still move, and their indices.
        """
        prices = prices.copy()
        columns = np.arange(prices.shape[1])
        for _ in range(_MAX_ROUNDS):
            moving = prices[:, columns]
            for seller in range(self.sellers):
                moving[seller] = reply(seller, moving, columns)
            moves = abs(moving - prices[:, columns])
            prices[:, columns] = moving
            columns = columns[(moves > 1e-12 * np.maximum(self.scale, moving / 10)).any(0)]
            if not len(columns):
                return prices
        raise ValueError("the sellers' replies to each other do not settle in this game")

    def nearest_indices(self, prices: Array) -> Array:
        """Return the indices of the nearest prices of the grid. A tie goes to the lower one."""
        actions = self.actions
        steps = (prices - actions.low) / (actions.high - actions.low) * (self.grid_size - 1)
        return np.ceil(steps - 0.5 - _TIE).clip(0, self.grid_size - 1).astype(int)

    def vector_index(self, indices: Any) -> Array:
        """Return the number of each vector of grid indices, which has an entry for each seller."""
        return np.ravel_multi_index(tuple(indices), (self.grid_size,) * self.sellers)

    @functools.cached_property
    def price_vectors(self) -> Array:
        """Return every vector of grid indices, shaped (sellers, vectors), in
        `vector_index` order.
        """
        return np.indices((self.grid_size,) * self.sellers).reshape(self.sellers, -1)


def without(seller: int, values: Array) -> Array:
    """Return the rows of all other sellers."""
    return np.delete(values, seller, axis=0)
