"""The arguments of a chain of stores."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from pricing_gym.core import checks
from pricing_gym.core.actions import PriceActions
from pricing_gym.core.problem import MAX_INVENTORY
from pricing_gym.families.learning.parameters import LearningParameters
from pricing_gym.market.demand import read_demand
from pricing_gym.market.priors import read_prior

MAX_STORES = 200
MAX_SEGMENTS = 100


class ChainParameters(LearningParameters):
    customer_arguments = ("priors", "routing", "demand")

    def __init__(self, arguments: dict[str, Any]) -> None:
        super().__init__(arguments)
        arguments = self.arguments
        arguments["inventory"] = [
            checks.integer(f"inventory[{i}]", units, 0, MAX_INVENTORY)
            for i, units in enumerate(checks.items("inventory", arguments["inventory"], MAX_STORES))
        ]
        self.inventory = np.array(arguments["inventory"])
        self._read_segments(arguments)
        if not self.inventory @ self.routing.sum(1) > 0:
            raise checks.refusal("inventory", "positive in a visited store", arguments["inventory"])
        arguments["demand"], self.demand = read_demand(arguments["demand"])
        busiest = np.max(self.routing @ [prior.busy_rate for prior in self.priors])
        self.actions = PriceActions(arguments, self.demand.top_price(busiest), len(self.inventory))
        self.money_unit = self.demand.scale
        #: The priors as kernels read them, with a record for each segment.
        self.prior_table = np.concatenate([prior.table for prior in self.priors])

    def under(self, truth: Mapping[str, Any]) -> tuple[Self, dict[str, Any]]:
        market, full = super().under(truth)
        if len(market.priors) != len(self.priors):
            raise ValueError(f"the true market must have the model's {len(self.priors)} segments")
        return market, full

    def describe(self) -> dict[str, float]:
        shares = {f"routing_{i}_{j}": share for (i, j), share in np.ndenumerate(self.routing)}
        return super().describe() | shares

    def _read_segments(self, arguments: dict[str, Any]) -> None:
        given = checks.items("priors", arguments["priors"], MAX_SEGMENTS)
        arguments["priors"] = []
        self.priors = []
        for j, value in enumerate(given):
            full, prior = read_prior(f"priors[{j}]", value, self.discount_rate)
            if "weights" in full:
                raise checks.refusal(f"priors[{j}]", "a single Gamma", value)
            arguments["priors"].append(full)
            self.priors.append(prior)
        rows = checks.items("routing", arguments["routing"], MAX_STORES)
        checks.same_length({"inventory": self.inventory, "routing": rows})
        for i, row in enumerate(rows):
            rows[i] = checks.number_list(f"routing[{i}]", row, MAX_SEGMENTS, 0, 1)
            checks.same_length({f"routing[{i}]": row, "priors": given})
        arguments["routing"] = rows
        self.routing = np.array(rows)
        for j, column in enumerate(self.routing.T):
            checks.sum_to_one(f"column {j} of routing", column)
