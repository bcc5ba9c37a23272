"""The arguments of a network: its data, or the size and the seed of one to generate."""

import os
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from pricing_gym.core import Array, checks
from pricing_gym.core.problem import Parameters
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


class NetworkParameters(Parameters):
    actions: NetworkActions

    def __init__(self, arguments: dict[str, Any]) -> None:
        super().__init__(arguments)
        self.instance = self._read_instance()
        self.actions = NetworkActions(arguments["actions"], self.instance)
        self.money_unit = float(self.instance.fares.mean())

    def _read_instance(self) -> Instance:
        given = self.arguments["instance"]
        if given is None:
            return from_dict(built_in())
        if isinstance(given, str | os.PathLike):
            given = topaloglu.read(Path(given))
        instance = from_dict(given)
        # The data itself, so that stored results and agents outlive the file.
        self.arguments["instance"] = instance.as_json()
        return instance


class M1Parameters(NetworkParameters):
    """A generated network with steady demand."""

    fewest_periods: ClassVar[int] = 1

    def _read_instance(self) -> Instance:
        spokes = self._take("spokes", checks.integer, 1, MAX_SPOKES)
        capacity = self._take("capacity", checks.integer, 1, MAX_SEATS)
        periods = self._take("periods", checks.integer, self.fewest_periods, MAX_PERIODS)
        seed = self._take("instance_seed", checks.seed)
        return generate(spokes, capacity, seed, *self._modes(periods))

    def _modes(self, periods: int) -> tuple[list[float], Array]:
        """Each mode's chance of a request, and the transitions: periods × modes × next modes."""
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
