"""Poisson demand that is cut off at the stock."""

import numpy as np
from scipy import special

from pricing_gym.core import Array


def expected_sales(stock: Array | float, demand: Array | float) -> Array:
    """Return E[min(stock, D)], where D is Poisson with the mean `demand`."""
    stock, demand = np.broadcast_arrays(stock, demand)
    result = np.array(np.minimum(stock, demand), dtype=float)
    binds = (abs(stock - demand) < 9 * np.sqrt(demand) + 25) & (stock > 0)
    units = stock[binds]
    mean = demand[binds]
    below = np.where(units >= 2, special.pdtr(np.maximum(units - 2, 0), mean), 0.0)
    result[binds] = mean * below + units * special.pdtrc(units - 1, mean)
    return result
