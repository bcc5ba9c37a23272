"""One state of a chain with two segments, solved over the plane of their two exposures.

With wᵢⱼ = routingᵢⱼ · mean rateⱼ, the value J solves

    J = Σᵢⱼ wᵢⱼ · F̄(priceᵢ) · (priceᵢ + afterᵢⱼ − keptⱼ)

over the stores i with stock. As in `bellman`, keptⱼ = J + jumpⱼ · Dⱼ[J] is what a sale to segment j
gives up. Exposures only grow, so each point follows from those before it on both axes.
"""

from typing import NamedTuple

from pricing_gym.core import Array
from pricing_gym.core.jit import kernel
from pricing_gym.market.demand import Curve, best_offer
from pricing_gym.numerics.sweep import Equation, linear_terms

#: Newton's method stops when costs move by this share of the price scale. Its error is the square.
_TOLERANCE = 1e-4
_MOST_ITERATIONS = 2000


class Axis(NamedTuple):
    """What the solver needs of one segment's belief, at each exposure on its grid."""

    terms: Equation
    means: Array
    #: Its share of each store.
    routing: Array
    #: The value after it buys in each store, as (stores, first axis, second axis).
    after: Array


@kernel
def sweep_optimal(curve: Curve, first: Axis, second: Axis, values: Array, costs: Array) -> None:
    """Fill in the optimum, and each store's cost of a unit: its mean of kept − after."""
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            # kept = c · J − d
            _, _, c1, d1 = linear_terms(first.terms, values[:, j], i)
            _, _, c2, d2 = linear_terms(second.terms, values[i], j)
            # Costs change slowly, so start from the J that leaves the first store's as it was.
            guess = costs[0, i, j - 1] if j else costs[0, i - 1, 0] if i else 0.0
            if i and j:
                guess += costs[0, i - 1, j] - costs[0, i - 1, j - 1]
            value = 0.0
            for iteration in range(_MOST_ITERATIONS):
                source = 0.0
                flow = 0.0
                for store in range(len(costs)):
                    w1 = first.routing[store] * first.means[i]
                    w2 = second.routing[store] * second.means[j]
                    # The store's rate times its cost is slope · J − offset.
                    rate = w1 + w2
                    slope = w1 * c1 + w2 * c2
                    offset = w1 * (d1 + first.after[store, i, j])
                    offset += w2 * (d2 + second.after[store, i, j])
                    if iteration == store == 0:
                        value = (rate * guess + offset) / slope
                    cost = costs[store, i, j] = (slope * value - offset) / rate
                    price, chance, _ = best_offer(curve, cost)
                    source += chance * (rate * price + offset)
                    flow += chance * slope
                previous = value
                value = source / (1 + flow)
                moved = abs(value - previous) * max(c1, c2)
                if moved <= _TOLERANCE * curve.scale + 1e-12 * value * max(c1, c2):
                    break
            values[i, j] = value


@kernel
def sweep_policy(chances: Array, revenues: Array, first: Axis, second: Axis, values: Array) -> None:
    """Fill in a policy's value, from each store's chance of a sale and revenue per customer."""
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            _, _, c1, d1 = linear_terms(first.terms, values[:, j], i)
            _, _, c2, d2 = linear_terms(second.terms, values[i], j)
            source = 0.0
            flow = 0.0
            for store in range(len(chances)):
                w1 = first.routing[store] * first.means[i]
                w2 = second.routing[store] * second.means[j]
                offset = w1 * (d1 + first.after[store, i, j])
                offset += w2 * (d2 + second.after[store, i, j])
                source += (w1 + w2) * revenues[store, i, j] + chances[store, i, j] * offset
                flow += chances[store, i, j] * (w1 * c1 + w2 * c2)
            values[i, j] = source / (1 + flow)
