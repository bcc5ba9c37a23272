"""The arguments of a season with several sellers, and the numbering of its states."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from pricing_gym.core import Array, checks
from pricing_gym.core.actions import PriceActions
from pricing_gym.core.problem import MAX_INVENTORY
from pricing_gym.families.competition.game import Game

MAX_PERIODS = 10_000
#: The most periods times stock states, without and with the vectors of last prices.
MAX_STATES = 5_000_000
MAX_REACTIVE_STATES = 200_000_000
#: The most states of one period, which are worked on at once.
MAX_PERIOD_STATES = 10_000_000


class SeasonGame(Game):
    """A strategy is shaped (periods, stock states, vectors of last prices).

    Its last axis has length 1 unless it is *reactive*, which means that it reads last prices.
    """

    seller_arguments = ("inventory", "quality")

    def __init__(self, arguments: dict[str, Any]) -> None:
        super().__init__(arguments)
        self.inventory = self._take_by_seller("inventory", checks.integer, 1, MAX_INVENTORY)
        self.periods = self._take("periods", checks.integer, 1, MAX_PERIODS)
        self.arrival = self._take("arrival_probability", checks.number, checks.TINY, 1.0)
        self.sees_stocks = self._take("see_stocks", checks.flag)
        self.sees_prices = self._take("see_prices", checks.flag)
        top_price = max(0.0, float(self.quality.max())) + 3 * self.scale
        self.actions = PriceActions(self.arguments, top_price)
        self._check_utilities(self.actions.low)
        self.stock_shape = tuple((self.inventory + 1).tolist())
        self.stock_states = math.prod(self.stock_shape)

    def check_size(self, is_reactive: bool = False) -> None:
        states = self.periods * self.stock_states
        checks.integer("periods × the combinations of the sellers' stocks", states, 1, MAX_STATES)
        if is_reactive:
            vectors = self.grid_size**self.sellers
            name = "the combinations of stocks and last prices"
            checks.integer(f"periods × {name}", states * vectors, 1, MAX_REACTIVE_STATES)
            checks.integer(name, self.stock_states * vectors, 1, MAX_PERIOD_STATES)

    @cached_property
    def stocks(self) -> Array:
        """Each stock state's units, shaped (sellers, stock states). The last one is the start."""
        return np.indices(self.stock_shape).reshape(self.sellers, -1)

    @cached_property
    def in_stock(self) -> Array:
        return self.stocks > 0

    @cached_property
    def after_sale(self) -> Array:
        """The stock state after a sale by each seller. One that is sold out changes nothing."""
        strides = [math.prod(self.stock_shape[seller + 1 :]) for seller in range(self.sellers)]
        return np.arange(self.stock_states) - np.array(strides)[:, None] * self.in_stock

    def stock_index(self, stocks: Array) -> Array:
        return np.ravel_multi_index(tuple(stocks.astype(int)), self.stock_shape)

    def clip(self, prices: Array) -> Array:
        return prices.clip(self.actions.low, self.actions.high)

    def actions_for(self, prices: Array) -> Array:
        """Return the entries of a strategy that post these prices, or the nearest on a grid."""
        if self.actions.choices:
            return self.nearest_indices(prices).astype(np.float32)
        return self.actions.encode(prices).reshape(prices.shape)

    def prices_of(self, actions: Array) -> Array:
        rows = np.array(actions, dtype=float, order="C").reshape(-1, 1)
        return self.actions.posted(rows).reshape(actions.shape)
