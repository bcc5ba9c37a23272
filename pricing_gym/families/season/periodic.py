"""One period of a season in which a price is held for a whole period."""

import math

from pricing_gym.core import Array
from pricing_gym.core.jit import kernel
from pricing_gym.market.demand import Curve, price_for_chance

_GOLDEN = (3 - math.sqrt(5)) / 2


@kernel
def _period_value(later: Array, stock: int, price: float, demand: float) -> float:
    """Return E[price · sold + later[stock − sold]], where sold = min(stock, Poisson(demand))."""
    if demand <= 0:
        return later[stock]
    first = int(max(demand - 8 * math.sqrt(demand), 0))
    last = int(demand + 8 * math.sqrt(demand) + 10)
    mass = math.exp(first * math.log(demand) - demand - math.lgamma(first + 1))
    value = 0.0
    total = 0.0
    for sold in range(first, min(last + 1, stock)):
        value += mass * (price * sold + later[stock - sold])
        total += mass
        mass *= demand / (sold + 1)
    return value / total if last < stock else value + (1 - total) * price * stock


@kernel
def fill_period_values(
    table: Array, periods_left: Array, stock: Array, prices: Array, demands: Array, result: Array
) -> None:
    for i in range(len(result)):
        result[i] = _period_value(table[periods_left[i]], stock[i], prices[i], demands[i])


@kernel
def _value_at(curve: Curve, customers: float, later: Array, stock: int, log_chance: float) -> float:
    if log_chance > 0:
        return -math.inf
    chance = math.exp(log_chance)
    return _period_value(later, stock, price_for_chance(curve, chance), customers * chance)


@kernel
def optimise_period(
    curve: Curve, customers: float, later: Array, values: Array, prices: Array
) -> None:
    """Fill in each stock's best price for one period, and its value.

    A golden-section search on the log chance of a sale starts from the best one for a unit less.
    """
    middle = math.log(min(0.3, 1 / customers))
    for stock in range(1, len(values)):
        best = _value_at(curve, customers, later, stock, middle)
        low, high = middle, middle
        for direction in (1, -1):
            width = 0.01
            while width < 100:
                edge = middle + direction * width
                value = _value_at(curve, customers, later, stock, edge)
                if value <= best:
                    break
                low, high = (middle, high) if direction > 0 else (low, middle)
                middle = edge
                best = value
                width = 2 * width
            low, high = (low, edge) if direction > 0 else (edge, high)
        while high - low > 1e-6:
            upwards = high - middle > middle - low
            probe = middle + _GOLDEN * ((high if upwards else low) - middle)
            value = _value_at(curve, customers, later, stock, probe)
            if value > best:
                low, high = (middle, high) if upwards else (low, middle)
                middle = probe
                best = value
            else:
                low, high = (low, probe) if upwards else (probe, high)
        values[stock] = best
        prices[stock] = price_for_chance(curve, math.exp(middle))
