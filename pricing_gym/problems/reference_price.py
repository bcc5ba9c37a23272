"""Customers who remember past prices."""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from pricing_gym import mdp


@dataclass(frozen=True)
class ReferencePrice(mdp.FiniteMDP):
    """Decide when to run a promotion, for customers who remember past prices.

    Customers compare the price with a reference, which moves towards each price that they see. It
    is rounded at random to a neighbouring allowed price. The defaults were picked for their gaps:
    promotions pay because a bargain weighs more than a loss. With `gain_effect=0.3` and
    `loss_effect=0.9`, a fixed price earns 99.95%.

    ## Actions
    The `price`.

    ## Observations
    The `reference`, and `time_left`.

    ## Reward
    The price less the unit cost, times the units sold. Sales are binomial, with a logistic chance.

    ## Starting state
    The reference is `first_reference`.

    ## Episode end
    Terminated at the deadline.

    ## Arguments
    - `periods`, `prices`, `unit_cost`: the steps, the allowed prices in rising order, and the cost.
    - `customers`: how many come in each period.
    - `median_value`, `scale`: the centre and the scale of the logistic, in money.
    - `gain_effect`, `loss_effect`: the worth of each unit of money below the reference, and the
      cost of each above it.
    - `memory`, `first_reference`: the old reference's weight in the new one, and the first one.

    ## References
    The model and its defaults are ours.
    """

    periods: int = 26
    prices: tuple[float, ...] = tuple(range(10, 31))
    unit_cost: float = 8
    customers: int = 12
    scale: float = 4
    median_value: float = 18
    gain_effect: float = 1.0
    loss_effect: float = 0.4
    memory: float = 0.6
    first_reference: float = 20

    def __post_init__(self) -> None:
        if len(self.prices) < 2 or list(self.prices) != sorted(self.prices):
            raise ValueError("prices must have two or more entries, in rising order")

    def states(self) -> dict[str, Any]:
        return {"reference": self.prices}

    def actions(self) -> dict[str, Any]:
        return {"price": self.prices}

    def start(self) -> dict[str, Any]:
        return {"reference": self.first_reference}

    def outcomes(self, state: Any, action: Any) -> Iterator[mdp.Outcome]:
        gain = state.reference - action.price
        effect = gain * np.where(gain > 0, self.gain_effect, self.loss_effect)
        chance = special.expit((self.median_value - action.price + effect) / self.scale)
        ladder = np.array(self.prices)
        target = self.memory * state.reference + (1 - self.memory) * action.price
        place = np.interp(target, ladder, np.arange(len(ladder)))
        below = np.minimum(place.astype(int), len(ladder) - 2)
        for sales in range(self.customers + 1):
            likelihood = stats.binom.pmf(sales, self.customers, chance)
            profit = sales * (action.price - self.unit_cost)
            yield mdp.Outcome(likelihood * (below + 1 - place), profit, reference=ladder[below])
            yield mdp.Outcome(likelihood * (place - below), profit, reference=ladder[below + 1])


def high_low(env: Any) -> Any:
    """Return the best rule with a lower price in every kth period back from the last."""
    problem = mdp.definition(env)

    def promote(low: float, high: float, every: int, state: Any) -> dict[str, Any]:
        return {"price": np.where((problem.periods - 1 - state.period) % every, high, low)}

    pairs = itertools.combinations(problem.prices, 2)
    rules = (functools.partial(promote, *pair, k) for pair in pairs for k in range(2, 7))
    return mdp.rule(max(rules, key=lambda rule: mdp.value(rule, env)), env)


BASELINES = {"high_low": high_low}
