"""The arguments of one store, with one product or several versions of it."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np

from pricing_gym.core import checks
from pricing_gym.core.actions import PriceActions
from pricing_gym.core.descriptions import log_scaled
from pricing_gym.core.problem import MAX_INVENTORY
from pricing_gym.families.learning.parameters import LearningParameters
from pricing_gym.market.demand import MAX_VERSIONS, Versions, read_demand
from pricing_gym.market.priors import read_prior


class StoreParameters(LearningParameters):
    customer_arguments: ClassVar[tuple[str, ...]] = ("prior", "demand")

    def __init__(self, arguments: dict[str, Any]) -> None:
        super().__init__(arguments)
        self.units = self._take("inventory", checks.integer, 1, MAX_INVENTORY)
        self.arguments["prior"], self.prior = read_prior(
            "prior", arguments["prior"], self.discount_rate
        )
        self._read_product()
        self.inventory = np.array([self.units])
        self.priors = [self.prior]
        self.routing = np.ones((1, 1))
        self.money_unit = self.demand.scale
        top_price = self.demand.top_price(self.prior.busy_rate)
        self.actions = PriceActions(self.arguments, top_price, self.demand.versions, self.stopping)

    def _read_product(self) -> None:
        """Set the demand and the payments."""
        self.arguments["demand"], self.demand = read_demand(self.arguments["demand"])
        self.stopping = self._take("stopping", checks.flag)
        self.terminal_reward = self._take("terminal_reward", checks.number, 0)
        self.terminal_slope = self._take("terminal_slope", checks.number, 0) * self.discount_rate
        self.salvage = self._take("salvage", checks.number, 0)

    def describe(self) -> dict[str, float]:
        payments = {
            name: getattr(self, name) for name in ("terminal_reward", "terminal_slope", "salvage")
        }
        scaled = {f"log_{k}": log_scaled(1 + v / self.demand.scale) for k, v in payments.items()}
        return super().describe() | scaled


class VersioningParameters(StoreParameters):
    customer_arguments = ("prior", "sensitivities", "qualities")

    def under(self, truth: Mapping[str, Any]) -> tuple[Self, dict[str, Any]]:
        market, full = super().under(truth)
        if market.demand.versions != self.demand.versions:
            raise ValueError(
                f"the true market must have the model's {self.demand.versions} versions"
            )
        return market, full

    def _read_product(self) -> None:
        sensitivities = self._take("sensitivities", checks.number_list, MAX_VERSIONS)
        qualities = self._take("qualities", checks.number_list, MAX_VERSIONS, -100, 100)
        checks.same_length({"sensitivities": sensitivities, "qualities": qualities})
        self.demand = Versions(sensitivities, qualities)
