"""The arguments of a season with a market of unknown size. Time is counted in horizons."""

from typing import Any

from pricing_gym.core import Array, checks
from pricing_gym.families.learning.parameters import LearningParameters
from pricing_gym.families.store.parameters import StoreParameters
from pricing_gym.market.demand import read_demand


class SeasonLearningParameters(StoreParameters):
    has_deadline = True

    def __init__(self, arguments: dict[str, Any]) -> None:
        super().__init__(arguments)
        if "weights" in self.arguments["prior"]:
            raise checks.refusal("prior", "a single Gamma", arguments["prior"])
        self.shape = float(self.prior.shapes[0])
        self.rate = float(self.prior.rates[0])

    def _read_product(self) -> None:
        self.arguments["demand"], self.demand = read_demand(self.arguments["demand"])

    def describe(self) -> dict[str, float]:
        return LearningParameters.describe(self)  # There are no payments.

    def shape_at(self, stock: Array | int) -> Array | float:
        """Return the belief's shape, which the sales so far fix."""
        return self.shape + (self.units - stock)

    def scaled_time_to_go(self, time_left: Array, exposure: Array) -> Array:
        """Return u, the time left over the belief's rate. u × shape is the customers to come."""
        return time_left / (self.rate + exposure)
