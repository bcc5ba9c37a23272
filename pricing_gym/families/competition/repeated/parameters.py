"""The arguments of the repeated game, and its one-period equilibrium and monopoly."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from pricing_gym.core import Array, checks
from pricing_gym.core.actions import PriceActions
from pricing_gym.families.competition.game import Game, without

MAX_STATES = 100_000
MAX_PERIODS = 10**9
#: Episodes that are cut with more than this share of their value to come have no score.
_NEGLIGIBLE_REST = 1e-4


class RepeatedGame(Game):
    """A state is a vector of last prices, and a strategy has a grid index for each."""

    seller_arguments = ("quality", "cost")

    def __init__(self, arguments: dict[str, Any]) -> None:
        super().__init__(arguments)
        self.cost = self._take_by_seller("cost", checks.number, 0.0)
        self.discount = self._take("discount_factor", checks.number, 0.0, 0.9999)
        discounting = self._take("discounting", checks.choice, ("termination", "agent"))
        self.ends_at_random = discounting == "termination"
        self.periods = self._take("periods", checks.integer, 1, MAX_PERIODS)
        self._take("actions", checks.choice, ("discrete",))
        self._check_utilities(self.cost)
        self.nash_prices = self._nash_prices()
        self.monopoly_prices = self._monopoly_prices()
        self._lay_out_grid(self._take("grid_margin", checks.number, 0.0, 10.0))

    def _nash_prices(self) -> Array:
        def reply(seller: int, prices: Array, columns: Array) -> Array:
            others_weight = 1 + without(seller, self.weights(prices)).sum(0)
            return self.best_reply(seller, self.cost[seller], others_weight)

        return self.settle(reply, self.cost[:, None] + self.scale)[:, 0]

    def _monopoly_prices(self) -> Array:
        from scipy.special import wrightomega  # Slow to import.

        power = np.logaddexp.reduce((self.quality - self.cost) / self.scale - 1)
        return self.cost + self.scale * (1 + wrightomega(power))

    def _lay_out_grid(self, margin: float) -> None:
        lowest = float(self.nash_prices.min())
        highest = float(self.monopoly_prices.max())
        span = highest - lowest
        if span < 1e-6 * highest:
            raise ValueError(
                "these sellers hardly compete: the Nash and the monopoly prices are the same, so "
                "no grid can span them; raise the quality, or lower the cost"
            )
        ends = [lowest - margin * span, highest + margin * span]
        if ends[0] < 0:
            raise ValueError(f"grid_margin={margin:g} puts the grid's lowest price below zero")
        self._check_utilities(ends[0])
        menu = {"actions": "discrete", "price_range": ends, "price_grid": self.grid_size}
        self.actions = PriceActions(menu, ends[1])
        self.actions.modes = ("discrete",)

    def check_size(self) -> None:
        checks.integer(
            "price_grid to the power of sellers", self.grid_size**self.sellers, 1, MAX_STATES
        )

    def refuse_early_cut(self) -> None:
        rest = self.discount**self.periods
        if not self.ends_at_random and rest > _NEGLIGIBLE_REST:
            needed = math.ceil(math.log(_NEGLIGIBLE_REST, self.discount))
            raise ValueError(
                f"episodes are cut after {self.periods} periods, when {rest:.2%} of the game's "
                f"value is still to come, so a score would miss that; raise periods to {needed}"
            )

    def profits_at(self, prices: Array) -> Array:
        """Return each seller's profit in one period."""
        cost = self.cost.reshape(-1, *[1] * (prices.ndim - 1))
        return (prices - cost) * self.shares(prices)

    @cached_property
    def profits(self) -> Array:
        """The profits at every vector of the grid's prices, shaped (sellers, vectors)."""
        self.check_size()
        return self.profits_at(self.actions.grid[self.price_vectors])

    def by_own_price(self, seller: int, values: Array) -> Array:
        """Reshape a value for each price vector so that it has an axis for each seller, with this
        seller's first.
        """
        return np.moveaxis(values.reshape((self.grid_size,) * self.sellers), seller, 0)
