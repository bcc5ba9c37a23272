"""The arguments of a market that is one of two. Time is counted in mean lifetimes 1/α."""

from typing import Any

import numpy as np

from pricing_gym.core import Array, checks
from pricing_gym.core.actions import PriceActions
from pricing_gym.core.descriptions import log_scaled
from pricing_gym.core.problem import MAX_INVENTORY
from pricing_gym.families.learning.clock import ClockedParameters
from pricing_gym.families.two_markets.kernel import tick_rate
from pricing_gym.market.demand import Demand, read_demand
from pricing_gym.market.priors import CUSTOMERS
from pricing_gym.market.switching import Markets

#: In a lifetime. A step simulates each switch.
MAX_SWITCHES = 1000
#: Learning from more customers than this in a lifetime is too quick for the solver's grid.
MAX_CUSTOMERS = 1e6


def _pair(name: str, value: Any) -> list[Any]:
    if not (checks.is_list(value) and len(value) == 2):
        raise checks.refusal(name, "a list of two entries, one for each market", value)
    return list(value)


class TwoMarketsParameters(ClockedParameters):
    customer_arguments = ("markets", "weights", "switching")

    def __init__(self, arguments: dict[str, Any]) -> None:
        super().__init__(arguments)
        arguments = self.arguments
        self.units = self._take("inventory", checks.integer, 1, MAX_INVENTORY)
        self.demands: list[Demand] = []
        given = enumerate(_pair("markets", arguments["markets"]))
        arguments["markets"] = [self._read_market(f"markets[{k}]", each) for k, each in given]
        self.arrivals = np.array([each["arrival_rate"] for each in arguments["markets"]])
        self.arrivals /= self.discount_rate
        busiest = "the larger arrival_rate over discount_rate"
        checks.number(busiest, self.arrivals.max(), CUSTOMERS[0], MAX_CUSTOMERS)
        for name, most in (("weights", 1), ("switching", MAX_SWITCHES * self.discount_rate)):
            arguments[name] = checks.number_list(name, _pair(name, arguments[name]), 2, 0, most)
        checks.sum_to_one("weights", arguments["weights"])
        self.switching = np.array(arguments["switching"]) / self.discount_rate
        self.prior = arguments["weights"][1] / sum(arguments["weights"])
        if not self.arrivals @ (arguments["weights"] + self.switching[::-1]) > 0:
            raise ValueError("no market that can occur has any customers")
        first, second = self.demands
        pairs = (tuple(each.tolist()) for each in (self.arrivals, self.switching))
        self.markets = Markets(first.curve, second.curve, next(pairs), next(pairs), self.prior)
        self.actions = PriceActions(
            arguments, max(map(Demand.top_price, self.demands, self.arrivals))
        )
        self.money_unit = max(first.scale, second.scale)

    def _read_market(self, name: str, value: Any) -> dict[str, Any]:
        given = checks.fields(name, value, ["arrival_rate", "demand"])
        rate = checks.number(f"{name}['arrival_rate']", given["arrival_rate"], 0)
        try:
            full, demand = read_demand(given["demand"])
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
        self.demands.append(demand)
        return {"arrival_rate": rate, "demand": full}

    def sale_rates(self, prices: Array) -> Array:
        """Return each market's rate of sales at these prices, shaped (2, *prices.shape)."""
        pairs = zip(self.arrivals, self.demands, strict=True)
        return np.array([rate * demand.chance(prices) for rate, demand in pairs])

    def tick_rates(self, belief: Array, rates: Array) -> Array:
        return tick_rate(self.tick_rate, self.markets.switching, belief, *rates)

    def candidate_prices(self, count: int) -> Array:
        """Return about `count` prices over each curve's range, and those at which a curve has a
        corner.
        """
        found = [np.zeros(1)]
        for rate, demand in zip(self.arrivals, self.demands, strict=True):
            least = 0.01 / (rate + 5)
            chances = np.append(
                np.linspace(least, 1, count // 2), np.geomspace(least, 1, count // 2)
            )
            found += [demand.inverse(np.append(chances, 1e-12)), np.array([demand.scale])]
        return np.unique(np.maximum(np.concatenate(found), 0))

    def describe(self) -> dict[str, float]:
        numbers = {"log_stock": log_scaled(1 + self.units), "prior": self.prior}
        for k, demand in enumerate(self.demands):
            described = demand.describe() | {
                "log_scale": log_scaled(demand.scale / self.money_unit),
                "log_rate": log_scaled(self.arrivals[k]),
                "log_switching": log_scaled(1 + self.switching[k]),
            }
            numbers |= {f"{name}_{k}": value for name, value in described.items()}
        numbers["log_clock"] = log_scaled(self.tick_rate)
        return numbers | self.actions.describe(self.money_unit)

    def unobserved_parameters(self) -> list[Array]:
        return self.actions.unobserved_parameters()
