"""The arguments of a choice network: its data, a JSON file, or the size of one to generate."""

import copy
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np

from pricing_gym.core import Array, checks
from pricing_gym.core.descriptions import log_scaled
from pricing_gym.core.documents import read_json
from pricing_gym.families.choice import examples
from pricing_gym.families.choice.instance import ChoiceInstance, from_dict
from pricing_gym.families.network.actions import NetworkActions
from pricing_gym.families.network.instance import MAX_PERIODS, MAX_SEATS
from pricing_gym.families.network.parameters import NetworkParameters


class ChoiceActions(NetworkActions):
    """A network's actions without `accept`, since a customer requests no single product."""

    modes = ("offer_set", "bid_prices")


def _opened(given: Any) -> Any:
    return (
        read_json(Path(given), "choice network") if isinstance(given, str | os.PathLike) else given
    )


def _read_hub(given: Mapping[str, Any]) -> dict[str, int]:
    hub = examples.HUB_DEFAULTS | checks.fields(
        "instance", given, ["spokes"], list(examples.HUB_DEFAULTS)[1:]
    )
    limits = {"spokes": examples.MAX_SPOKES, "capacity": MAX_SEATS, "periods": MAX_PERIODS}
    sizes = {
        key: checks.integer(f"instance[{key!r}]", hub[key], 1, most) for key, most in limits.items()
    }
    return sizes | {"seed": checks.seed("instance['seed']", hub["seed"])}


def _asks_for_hub(given: Any) -> bool:
    return isinstance(given, Mapping) and "spokes" in given


class ChoiceParameters(NetworkParameters):
    actions_class = ChoiceActions
    instance: ChoiceInstance

    def _read_instance(self) -> ChoiceInstance:
        if self.arguments["instance"] is None:
            return from_dict(examples.parallel_flights())
        if _asks_for_hub(given := _opened(self.arguments["instance"])):
            hub = self.arguments["instance"] = _read_hub(given)
            return from_dict(examples.hub_and_spoke(**hub))
        instance = from_dict(given)
        # The data itself, so that stored results and agents outlive the file.
        self.arguments["instance"] = instance.as_json()
        return instance

    def under(self, truth: Mapping[str, Any]) -> tuple[Self, dict[str, Any]]:
        """Return the true market. Its `instance` may be partial, and differ only in segments."""
        checks.known_keys("it", truth, self.customer_arguments, "argument about customers")
        told = self.instance.as_json()
        given = _opened(truth["instance"])
        if not isinstance(given, Mapping):
            raise checks.refusal("instance", "a dict, or the path of a file", given)
        if _asks_for_hub(self.arguments["instance"]) and "seed" in given:
            # That network's customers, at this one's fares.
            other = examples.hub_and_spoke(**_read_hub(self.arguments["instance"] | dict(given)))
            given = other | {"fares": told["fares"]}
        instance = from_dict(told | dict(given))
        true = instance.as_json()
        market = copy.copy(self)
        for name in told:
            if name != "segments" and true[name] != told[name]:
                raise ValueError(f"instance may change its segments, not {name}")
        full = {"instance": {"segments": true["segments"]}}
        if true != told:
            market.instance = instance
            market.arguments = self.arguments | {"truth": full}
        return market, full

    def describe(self) -> dict[str, float]:
        instance = self.instance
        numbers = super().describe()
        alone = instance.sale_chances(np.eye(instance.products)).sum(1)
        together = instance.sale_chances(np.ones((1, instance.products)))[0]
        for name, chances in {"alone": alone, "among_all": together}.items():
            for product, chance in enumerate(chances):
                numbers[f"log_sales_{name}_{product}"] = log_scaled(1 + chance * instance.periods)
        return numbers

    def unobserved_parameters(self) -> list[Array]:
        arrivals, weights, no_purchase = self.instance.segments
        shares = weights / np.maximum(weights.sum(1) + no_purchase, checks.TINY)[:, None]
        return [self.instance.incidence, arrivals, shares]
