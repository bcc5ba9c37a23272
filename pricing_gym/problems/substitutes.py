"""Products that take sales from each other."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from pricing_gym import mdp


@dataclass(frozen=True)
class Substitutes(mdp.FiniteMDP):
    """Price products that take sales from each other, each with its own stock.

    A period brings one customer at most, who chooses among the products in stock and buying
    nothing, by a multinomial logit. The defaults were picked for their gaps.

    ## Actions
    A price for each product.

    ## Observations
    Each product's stock, and `time_left`.

    ## Reward
    The price of the product that is sold.

    ## Starting state
    Full stocks.

    ## Episode end
    Terminated on selling everything or at the deadline.

    ## Arguments
    - `inventories`, `qualities`: each product's units, and its worth in money.
    - `prices`: those allowed for every product.
    - `scale`: how little customers care about a difference in price, in money.
    - `periods`, `arrival_chance`: the steps, and the chance of a customer in each.

    ## References
    Dong, Kouvelis and Tian (2009), Dynamic pricing and inventory control of substitute products.
    The defaults are ours.
    """

    inventories: tuple[int, ...] = (3, 5, 7)
    qualities: tuple[float, ...] = (14, 11, 8)
    prices: tuple[float, ...] = (4, 6, 8, 10, 12, 14, 16, 18, 20)
    scale: float = 1.5
    periods: int = 50
    arrival_chance: float = 0.5

    def __post_init__(self) -> None:
        if len(self.inventories) != len(self.qualities):
            raise ValueError("inventories and qualities must have an entry for each product")

    def states(self) -> dict[str, Any]:
        return {f"stock_{k}": range(units + 1) for k, units in enumerate(self.inventories)}

    def actions(self) -> dict[str, Any]:
        return {f"price_{k}": self.prices for k in range(len(self.inventories))}

    def start(self) -> dict[str, Any]:
        return dict(zip(self.states(), self.inventories, strict=True))

    def price_of(self, product: int, action: Any) -> Any:
        return getattr(action, f"price_{product}")

    def outcomes(self, state: Any, action: Any) -> Iterator[mdp.Outcome]:
        products = range(len(self.inventories))
        stocks = [getattr(state, f"stock_{k}") for k in products]
        prices = [self.price_of(k, action) for k in products]
        appeals = [
            (stocks[k] > 0) * np.exp((self.qualities[k] - prices[k]) / self.scale) for k in products
        ]
        sales = [self.arrival_chance * appeal / (1 + sum(appeals)) for appeal in appeals]
        for k in products:
            yield mdp.Outcome(
                sales[k], prices[k], sum(stocks) == 1, **{f"stock_{k}": stocks[k] - 1}
            )
        yield mdp.Outcome(1 - sum(sales))


class OnePrice(Substitutes):
    """The same products, for a seller who must give them all one price."""

    def actions(self) -> dict[str, Any]:
        return {"price": self.prices}

    def price_of(self, product: int, action: Any) -> Any:
        return action.price


def same_price(env: Any) -> Any:
    """Return the policy that is optimal with one price for all products."""
    problem = mdp.definition(env)
    solution = mdp.solve(OnePrice(**asdict(problem)))
    return mdp.rule(
        lambda state: dict.fromkeys(problem.actions(), solution.action(state)["price"]), env
    )


BASELINES = {"same_price": same_price}
