"""The arguments of a network: its data, or the size and the seed of one to generate."""

import copy
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from pricing_gym.core import Array, checks
from pricing_gym.core.descriptions import log_scaled
from pricing_gym.core.documents import read_json
from pricing_gym.core.problem import Parameters
from pricing_gym.core.text import read_text
from pricing_gym.families.network import topaloglu
from pricing_gym.families.network.actions import NetworkActions
from pricing_gym.families.network.instance import (
    MAX_PERIODS,
    MAX_SEATS,
    Instance,
    built_in,
    from_dict,
    generate,
)

MAX_SPOKES = 50
#: The chance of a request in each demand mode of M2 and M3.
_MEDIUM_HIGH_LOW = [0.45, 0.9, 0.3]
#: The entries of an instance that describe customers.
_CHANCES = ("arrival_probabilities", "mode_transitions")


def _read_file(path: Path) -> Any:
    """Return the instance in a JSON file, or in one of Topaloglu's."""
    is_json = read_text(path, topaloglu.MAX_BYTES).lstrip().startswith(("{", "["))
    return read_json(path, "network") if is_json else topaloglu.read(path)


class NetworkParameters(Parameters):
    actions: NetworkActions
    actions_class: ClassVar[type[NetworkActions]] = NetworkActions
    customer_arguments: ClassVar[tuple[str, ...]] = ("instance",)

    def __init__(self, arguments: dict[str, Any]) -> None:
        super().__init__(arguments)
        self.instance = self._read_instance()
        self.actions = self.actions_class(arguments["actions"], self.instance)
        self.money_unit = float(self.instance.fares.mean())

    def _read_instance(self) -> Instance:
        given = self.arguments["instance"]
        if given is None:
            return from_dict(built_in())
        if isinstance(given, str | os.PathLike):
            given = _read_file(Path(given))
        instance = from_dict(given)
        # The data itself, so that stored results and agents outlive the file.
        self.arguments["instance"] = instance.as_json()
        return instance

    def under(self, truth: Mapping[str, Any]) -> tuple[Self, dict[str, Any]]:
        """Return the true market. Its `instance` may be partial, and differ only in its chances."""
        checks.known_keys("it", truth, self.customer_arguments, "argument about customers")
        told = self.instance.as_json()
        full = {}
        chances = {name: told[name] for name in _CHANCES}
        if "instance_seed" in truth:  # That network's mix of requests, at this one's fares.
            other = type(self)(self.arguments | {"instance_seed": truth["instance_seed"]})
            chances["arrival_probabilities"] = other.instance.arrival_probabilities.tolist()
            full["instance_seed"] = other.arguments["instance_seed"]
        if "instance" in truth:
            given = truth["instance"]
            given = _read_file(Path(given)) if isinstance(given, str | os.PathLike) else given
            if not isinstance(given, Mapping):
                raise checks.refusal("instance", "a dict, or the path of a file", given)
            true = from_dict(told | chances | dict(given)).as_json()
            for name in told.keys() - set(_CHANCES):
                if true[name] != told[name]:
                    raise ValueError(f"instance may change {' and '.join(_CHANCES)}, not {name}")
            if np.shape(true[_CHANCES[0]]) != self.instance.arrival_probabilities.shape:
                raise ValueError(f"instance must have the model's {self.instance.modes} modes")
            full["instance"] = chances = {name: true[name] for name in _CHANCES}
        market = copy.copy(self)
        if told | chances != told:
            market.instance = from_dict(told | chances)
            market.arguments = self.arguments | {"truth": full}
        return market, full

    def describe(self) -> dict[str, float]:
        instance = self.instance
        requests = np.einsum("nm,nmf->mf", instance.mode_chances, instance.arrival_probabilities)
        numbers = {f"log_seats_{i}": log_scaled(1 + x) for i, x in enumerate(instance.capacities)}
        numbers["log_periods"] = log_scaled(instance.periods)
        numbers |= {f"fare_{f}": x / self.actions.top_fare for f, x in enumerate(instance.fares)}
        for (mode, product), count in np.ndenumerate(requests):
            numbers[f"log_requests_{mode}_{product}"] = log_scaled(1 + count)
        return numbers

    def unobserved_parameters(self) -> list[Array]:
        return [getattr(self.instance, name) for name in ("incidence", *_CHANCES)]


class M1Parameters(NetworkParameters):
    """A generated network with steady demand."""

    fewest_periods: ClassVar[int] = 1
    customer_arguments = ("instance_seed", "instance")

    def _read_instance(self) -> Instance:
        spokes = self._take("spokes", checks.integer, 1, MAX_SPOKES)
        capacity = self._take("capacity", checks.integer, 1, MAX_SEATS)
        seed = self._take("instance_seed", checks.seed)

        def with_periods(periods: int) -> Instance:
            return generate(spokes, capacity, seed, *self._modes(periods))

        if self.arguments.get("load_factor") is None:
            self.arguments.pop("load_factor", None)  # So that stored results keep their identity.
            return with_periods(
                self._take("periods", checks.integer, self.fewest_periods, MAX_PERIODS)
            )
        wanted = self._take("load_factor", checks.number)
        self.arguments["periods"] = None
        # The load is almost proportional to the periods: only the modes' timing departs from that.
        instance = with_periods(100)
        for _ in range(3):
            periods = round(instance.periods * wanted / instance.load_factor)
            name = f"the periods that give a load_factor of {wanted:g}"
            instance = with_periods(checks.integer(name, periods, self.fewest_periods, MAX_PERIODS))
        return instance

    def _modes(self, periods: int) -> tuple[list[float], Array]:
        """Return each mode's chance of a request, and the transitions: periods × modes × next
        modes.
        """
        return [0.3], np.ones((periods, 1, 1))


class M2Parameters(M1Parameters):
    """Medium demand turns high or low in mid-season."""

    fewest_periods = 2

    def _modes(self, periods: int) -> tuple[list[float], Array]:
        transitions = np.tile(np.eye(3), (periods, 1, 1))
        transitions[periods // 2, 0] = [0, 0.5, 0.5]
        return _MEDIUM_HIGH_LOW, transitions


class M3Parameters(M2Parameters):
    """Medium demand turns high or low at a random time."""

    def _modes(self, periods: int) -> tuple[list[float], Array]:
        transitions = np.tile(np.eye(3), (periods, 1, 1))
        transitions[:, 0] = [1 - 2 / periods, 1 / periods, 1 / periods]
        return _MEDIUM_HIGH_LOW, transitions
