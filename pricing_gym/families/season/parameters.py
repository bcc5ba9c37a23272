"""The arguments of a season with known demand."""

from typing import Any

from pricing_gym.core import Array, checks
from pricing_gym.core.actions import PriceActions
from pricing_gym.core.descriptions import log_scaled
from pricing_gym.core.problem import MAX_INVENTORY, Parameters
from pricing_gym.market.demand import read_demand
from pricing_gym.market.priors import CUSTOMERS

MAX_STEPS = 100_000
#: The most units times periods: the periodic optimum searches for a price at each.
MAX_PERIODIC_STATES = 5_000_000


class SeasonParameters(Parameters):
    actions: PriceActions
    customer_arguments = ("arrival_rate", "demand")

    def __init__(self, arguments: dict[str, Any]) -> None:
        super().__init__(arguments)
        self.units = self._take("inventory", checks.integer, 1, MAX_INVENTORY)
        self.arrival_rate = self._take("arrival_rate", checks.number)
        self.horizon = self._take("horizon", checks.number)
        expected = self.arrival_rate * self.horizon
        #: Expected arrivals in a whole season.
        self.customers = checks.number("arrival_rate × horizon", expected, *CUSTOMERS)
        self.arguments["demand"], self.demand = read_demand(arguments["demand"])
        #: The number of ticks or, if there are periods, of those.
        self.steps = self._take("ticks", checks.integer, 1, MAX_STEPS)
        self.periodic = arguments["periods"] is not None
        if self.periodic:
            self.steps = self._take("periods", checks.integer, 1, MAX_STEPS)
            checks.integer("inventory × periods", self.units * self.steps, 1, MAX_PERIODIC_STATES)
        self.actions = PriceActions(self.arguments, self.demand.top_price(self.customers))
        self.money_unit = self.demand.scale

    def describe(self) -> dict[str, float]:
        numbers = {
            "log_stock": log_scaled(1 + self.units),
            "log_customers": log_scaled(self.customers),
            "log_steps": log_scaled(self.steps),
            "periodic": float(self.periodic),
        }
        return numbers | self.demand.describe() | self.actions.describe(self.demand.scale)

    def unobserved_parameters(self) -> list[Array]:
        return self.actions.unobserved_parameters()
