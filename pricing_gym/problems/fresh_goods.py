"""Pricing and restocking goods that expire."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from pricing_gym import mdp


@dataclass(frozen=True)
class FreshGoods(mdp.FiniteMDP):
    """Decide how much to order and what to charge, when goods expire.

    An order arrives the next day, and can be sold for `life` days. Demand is Poisson, with a mean
    that falls in a straight line with the price. The defaults were picked for their gaps.

    ## Actions
    The day's `price`, and the units to `order`.

    ## Observations
    The units with each number of days left, and `time_left`.

    ## Reward
    The day's revenue, less the cost of its order.

    ## Starting state
    Empty shelves.

    ## Episode end
    Terminated at the deadline, when whatever is left is worthless.

    ## Arguments
    - `periods`, `life`: the days in all, and those for which a unit can be sold.
    - `largest_order`, `prices`: the most units in an order, and the allowed prices.
    - `customers`, `choke_price`: the mean demand at a price of 0, and the price at which it is 0.
    - `unit_cost`, `order_fee`: paid for each unit ordered, and for each order.
    - `newest_first`: whether shoppers take the freshest units, or else the oldest.

    ## References
    With one price and the oldest first, it is the single product of Hendrix, Ortega, Haijema,
    Buisman and García (2019), On computing optimal policies in perishable inventory control using
    value iteration. The defaults are ours.
    """

    periods: int = 28
    life: int = 3
    largest_order: int = 10
    prices: tuple[float, ...] = (2, 2.5, 3, 3.5, 4, 4.5, 5)
    customers: float = 12
    choke_price: float = 6
    unit_cost: float = 2
    order_fee: float = 0
    newest_first: bool = True

    def states(self) -> dict[str, Any]:
        units = range(self.largest_order + 1)
        return {f"days_left_{days}": units for days in range(1, self.life + 1)}

    def actions(self) -> dict[str, Any]:
        return {"price": self.prices, "order": range(self.largest_order + 1)}

    def start(self) -> dict[str, Any]:
        return dict.fromkeys(self.states(), 0)

    def outcomes(self, state: Any, action: Any) -> Iterator[mdp.Outcome]:
        shelves = [getattr(state, name) for name in self.states()]
        stock = sum(shelves)
        mean = self.customers * np.maximum(1 - action.price / self.choke_price, 0)
        cost = self.unit_cost * action.order + self.order_fee * (action.order > 0)
        for sales in range(self.life * self.largest_order + 1):
            sells_out = stats.poisson.sf(sales - 1, mean) * (sales == stock)
            chance = np.where(sales < stock, stats.poisson.pmf(sales, mean), sells_out)
            left = list(shelves)
            wanted = sales
            for shelf in reversed(range(self.life)) if self.newest_first else range(self.life):
                taken = np.minimum(left[shelf], wanted)
                left[shelf] = left[shelf] - taken
                wanted = wanted - taken
            tomorrow = dict(zip(self.states(), [*left[1:], action.order], strict=True))
            yield mdp.Outcome(chance, sales * action.price - cost, **tomorrow)


def base_stock(env: Any) -> Any:
    """Return the best rule with one price and one level to order up to, but for the last day."""
    problem = mdp.definition(env)

    def order_up_to(price: float, level: int, state: Any) -> dict[str, Any]:
        stock = sum(getattr(state, name) for name in problem.states() if "days_left" in name)
        order = np.clip(level - stock, 0, problem.largest_order)
        return {"price": price, "order": order * (state.period < problem.periods - 1)}

    levels = range((problem.life + 1) * problem.largest_order + 1)
    rules = (functools.partial(order_up_to, p, level) for p in problem.prices for level in levels)
    return mdp.rule(max(rules, key=lambda rule: mdp.value(rule, env)), env)


BASELINES = {"base_stock": base_stock}
