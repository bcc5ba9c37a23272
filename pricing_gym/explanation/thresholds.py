"""For a market that is either small or large: how sure to be before starting, and when to stop."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pricing_gym.core import Array
from pricing_gym.envs.registry import find_problem
from pricing_gym.evaluation.stacks import Stack
from pricing_gym.families.store.problem import two_points_of
from pricing_gym.families.store.two_point import has_linear_bounds


@dataclass(frozen=True)
class Thresholds:
    """Beliefs, as chances of the higher arrival rate: one less Araman and Caldentey's q.

    Attributes:
        stock: The stock levels, from 1 to the inventory.
        stop: At each, a seller who may stop should do so below this belief.
        break_even: At each, a seller who may not should decline the stock below this belief.
        value_bounds: The paper's (26): a lower and an upper bound on the optimum with stopping, at
            the inventory and the prior. None unless the payment is a constant that only the high
            rate beats.
        limit_bounds: The paper's (27): the same for a stock without end.
    """

    stock: Array
    stop: Array
    break_even: Array
    value_bounds: tuple[float, float] | None
    limit_bounds: tuple[float, float] | None


def thresholds(env: Any) -> Thresholds:
    """At each stock, the belief below which to stop, and the one at which selling breaks even.

    Both compare selling with the payment for stopping, for a seller who can react at any instant.

    Args:
        env: A store with a prior of two points, and no `terminal_slope`.

    Returns:
        The `Thresholds`.

    Examples:
        >>> found = pricing_gym.thresholds(gym.make("NonperishableStopping-v0"))
        >>> found.stop[:2].round(3), found.break_even[:2].round(3)
        (array([0.259, 0.165]), array([0.603, 0.543]))
    """
    problem = find_problem(Stack(env).example)
    if not (points := two_points_of(problem)):
        raise ValueError("thresholds need one store, a prior of two points, and no terminal_slope")
    bounds: list[Any] = [None, None]
    if has_linear_bounds(points.market):
        pairs = points.linear_bounds(points.chance), points.limit_bounds(points.chance)
        bounds = [(float(lower), float(upper)) for lower, upper in pairs]
    stock = np.arange(1, points.market.units + 1)
    return Thresholds(stock, points.stop_chances(), points.break_even_chances(), *bounds)
