"""The arguments of a season whose demand curve is drawn anew for each episode."""

import math
from typing import Any

from pricing_gym.core import Array, checks
from pricing_gym.core.actions import PriceActions
from pricing_gym.core.descriptions import log_scaled
from pricing_gym.core.problem import Parameters
from pricing_gym.market.fluid import FAMILIES, demand_rate

MAX_PERIODS = 100_000
MAX_UNITS = 10**12


class UnknownDemandParameters(Parameters):
    actions: PriceActions
    customer_arguments = ("curves",)

    def __init__(self, arguments: dict[str, Any]) -> None:
        super().__init__(arguments)
        arguments = self.arguments
        self.market_size = self._take("market_size", checks.number, 1, 1e10)
        stock = self.market_size * self._take("inventory_ratio", checks.number)
        self.units = checks.integer(
            "the stock, market_size × inventory_ratio,", math.floor(stock + 0.5), 1, MAX_UNITS
        )
        #: The rounded stock over the market size.
        self.ratio = self.units / self.market_size
        self.periods = self._take("periods", checks.integer, 1, MAX_PERIODS)
        if arguments["price_range"] is None:
            arguments["price_range"] = [1, 9]
        self.actions = PriceActions(arguments, top_price=0)
        self._read_curves(arguments)
        self.money_unit = self.actions.high

    def describe(self) -> dict[str, float]:
        """Return the task features, with rates relative to the stock and prices to the highest."""
        high = self.actions.high
        slope_unit = (self.ratio if self.linear else 1) / high
        numbers = {
            "log_stock": log_scaled(1 + self.units),
            "log_market_size": log_scaled(self.market_size),
            "log_periods": log_scaled(self.periods),
            "linear": float(self.linear),
            "low_price": self.actions.low / high,
        }
        for end, name in enumerate(("low", "high")):
            numbers[f"log_{name}_intercept"] = log_scaled(self.intercepts[end] / self.ratio)
            numbers[f"log_{name}_sensitivity"] = log_scaled(self.sensitivities[end] / slope_unit)
        return numbers

    def unobserved_parameters(self) -> list[Array]:
        return self.actions.unobserved_parameters()

    def _read_curves(self, arguments: dict[str, Any]) -> None:
        kind = checks.kind("curves", arguments["curves"], FAMILIES)
        curves = checks.fields("curves", arguments["curves"], ["kind", "intercept", "sensitivity"])
        for key in ("intercept", "sensitivity"):
            curves[key] = checks.interval(
                f"curves[{key!r}]", curves[key], checks.TINY, equal_ends=True
            )
        arguments["curves"] = curves
        self.linear = kind == "linear"
        self.intercepts = curves["intercept"]
        self.sensitivities = curves["sensitivity"]
        checks.number("market_size × intercept", self.market_size * self.intercepts[1], 0, 1e13)
        busiest = self.intercepts[1], self.sensitivities[0]
        if not demand_rate(self.linear, *busiest, self.actions.low) > 1e-100:
            raise ValueError("no curve in curves has any demand in price_range; lower the prices")
