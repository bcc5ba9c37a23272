"""Prices from customers' features."""

import itertools
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import special

from pricing_gym import mdp


@dataclass(frozen=True)
class ContextualPricing(mdp.FiniteMDP):
    """Quote each customer a price from their features, with a scarce stock.

    One customer comes in each period, and each feature is drawn evenly from five levels between −1
    and 1. The log of their value is linear in the features, plus one product of two of them. They
    buy with a logistic chance, which is a half at their value. The defaults were picked for their
    gaps.

    ## Actions
    The `price`.

    ## Observations
    The `stock`, the customer's features, and `time_left`.

    ## Reward
    The price, if the customer buys.

    ## Starting state
    A full stock, and a first customer.

    ## Episode end
    Terminated on selling out or at the deadline.

    ## Arguments
    - `inventory`, `periods`, `prices`: the units, the customers, and the allowed prices.
    - `typical_value`: the value of a customer whose features are all 0.
    - `weights`: each feature's effect on the log of the value. There are two or more.
    - `interaction`: the effect of the first feature times the last but one.
    - `spread`: the logistic's scale, as a share of the value.

    ## References
    The model and its defaults are ours.
    """

    inventory: int = 12
    periods: int = 60
    prices: tuple[float, ...] = tuple(range(40, 260, 10))
    typical_value: float = 100
    weights: tuple[float, ...] = (0.3, -0.2, 0.1, 0.0)
    interaction: float = 0.25
    spread: float = 0.15

    def __post_init__(self) -> None:
        if not 2 <= len(self.weights) <= 8:
            raise ValueError("weights must have 2 to 8 entries")

    def states(self) -> dict[str, Any]:
        return {"stock": range(self.inventory + 1)}

    def contexts(self) -> dict[str, Any]:
        rows = np.array(list(itertools.product((-1, -0.5, 0, 0.5, 1), repeat=len(self.weights))))
        return {f"feature_{number}": column for number, column in enumerate(rows.T)}

    def actions(self) -> dict[str, Any]:
        return {"price": self.prices}

    def start(self) -> dict[str, Any]:
        return {"stock": self.inventory}

    def buying_chance(self, customer: Any, price: Any) -> Any:
        features = [getattr(customer, f"feature_{number}") for number in range(len(self.weights))]
        index = sum(weight * each for weight, each in zip(self.weights, features, strict=True))
        value = self.typical_value * np.exp(index + self.interaction * features[0] * features[-2])
        return special.expit((1 - price / value) / self.spread)

    def outcomes(self, state: Any, action: Any) -> Iterator[mdp.Outcome]:
        sale = self.buying_chance(state, action.price) * (state.stock > 0)
        yield mdp.Outcome(sale, action.price, ends=state.stock == 1, stock=state.stock - 1)
        yield mdp.Outcome(1 - sale)


class WithoutFeatures(ContextualPricing):
    """The same customers, for a seller who cannot tell them apart."""

    def contexts(self) -> dict[str, Any]:
        return {}

    def buying_chance(self, customer: Any, price: Any) -> Any:
        everyone = SimpleNamespace(**super().contexts())
        return super().buying_chance(everyone, price[..., None]).mean(-1)


def ignore_features(env: Any) -> Any:
    """Return the policy with the best price by stock and period, on average over customers."""
    return mdp.rule(mdp.solve(WithoutFeatures(**asdict(mdp.definition(env)))).action, env)


BASELINES = {"ignore_features": ignore_features}
