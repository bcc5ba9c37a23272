"""The discounted revenue from holding one price for ever."""

import numpy as np

from pricing_gym.core import Array
from pricing_gym.families.learning.parameters import LearningParameters


def discounted_sales(stock: int, sale_rate: Array) -> tuple[Array, Array]:
    """Return the expected discounted units sold at a constant sale rate, and the expected discount
    factor at the sell-out.
    """
    log_discount = -stock * np.log1p(1 / np.maximum(sale_rate, 1e-300))
    return -sale_rate * np.expm1(log_discount), np.exp(log_discount)


def held_values(market: LearningParameters, stock: int, prices: Array, rates: Array) -> Array:
    """Return one store's value for each row of prices, held for ever, at each known rate."""
    chance, revenue = market.outcome(prices)
    sold, discount = discounted_sales(stock, chance * rates)
    return revenue / np.maximum(chance, 1e-300) * sold + market.payment(0, rates) * discount
