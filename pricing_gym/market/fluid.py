"""Two-parameter demand rates, a·e^(−bp) or max(a − bp, 0), and their fluid relaxation.

These take numbers or arrays alike, in Python or inside a kernel.
"""

from typing import Any

import numpy as np

from pricing_gym.core.jit import inlined

FAMILIES = ("exponential", "linear")


@inlined
def demand_rate(linear: bool, intercept: Any, sensitivity: Any, price: Any) -> Any:
    if linear:
        return np.maximum(intercept - sensitivity * price, 0.0)
    return intercept * np.exp(-sensitivity * price)


@inlined
def fluid_price(
    linear: bool, intercept: Any, sensitivity: Any, stock: Any, low: float, high: float
) -> Any:
    """Return the revenue-maximising price, or the higher one that just sells `stock` in
    unit time.
    """
    if linear:
        scaled = np.maximum(intercept / 2, intercept - stock)
    else:
        scaled = np.log(np.maximum(np.e, intercept / stock))
    return np.minimum(np.maximum(scaled / sensitivity, low), high)


@inlined
def fluid_revenue(
    linear: bool, intercept: Any, sensitivity: Any, stock: Any, low: float, high: float
) -> Any:
    price = fluid_price(linear, intercept, sensitivity, stock, low, high)
    return price * np.minimum(demand_rate(linear, intercept, sensitivity, price), stock)
