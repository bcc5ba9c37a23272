"""The worth of holding one price, and the search for the best one."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar

from pricing_gym.checks import Array
from pricing_gym.problems.actions import PriceActions
from pricing_gym.problems.learning import LearningProblem


def discounted_sales(stock: int, sale_rate: Array) -> tuple[Array, Array]:
    """Expected discounted units sold at a constant rate, and the discount at the sell-out."""
    log_discount = -stock * np.log1p(1 / np.maximum(sale_rate, 1e-300))
    return -sale_rate * np.expm1(log_discount), np.exp(log_discount)


def held_values(problem: LearningProblem, stock: int, prices: Array, rates: Array) -> Array:
    """One store's value for each row of prices, held for ever, at each known rate."""
    chance, revenue = problem.outcome(prices)
    sold, discount = discounted_sales(stock, chance * rates)
    return revenue / np.maximum(chance, 1e-300) * sold + problem.payment(0, rates) * discount


def candidates(actions: PriceActions, count: int = 200) -> Array:
    """Prices that the actions can post, spread evenly and by ratio."""
    if actions.mode == "discrete":
        return np.unique(actions.grid)
    shares = np.union1d(np.linspace(0, 1, count), np.geomspace(1e-6, 1, count // 2))
    return actions.low + shares * (actions.high - actions.low)


def best_of(values: Callable[[Array], Array], offers: Array, refine: bool) -> float:
    """The best of these rising offers or, with `refine`, of anything between them."""
    scores = np.concatenate(
        [values(part) for part in np.array_split(offers, 1 + len(offers) // 64)]
    )
    best = int(scores.argmax())
    if refine:
        ends = offers[max(best - 1, 0)], offers[min(best + 1, len(offers) - 1)]
        found = minimize_scalar(
            lambda offer: -values(np.array([offer]))[0],
            bounds=ends,
            options={"xatol": 1e-7 * (ends[1] - ends[0])},
        )
        if -found.fun > scores[best]:
            return float(found.x)
    return float(offers[best])


def best_price(values: Callable[[Array], Array], actions: PriceActions) -> float:
    return best_of(values, candidates(actions), refine=actions.mode != "discrete")
