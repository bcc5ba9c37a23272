"""Scenario files: an environment's id and arguments, and how they were fitted."""

import dataclasses
from pathlib import Path
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from pricing_gym.core.documents import Document, Record
from pricing_gym.core.files import PathLike
from pricing_gym.envs.registry import check_stored_arguments
from pricing_gym.envs.settings import Setting


class Calibration(Record):
    time_unit: str = "day"
    #: The lowest and the highest price in the sales file.
    observed_prices: tuple[float, float]
    fit: dict[str, Any] = {}


class Scenario(Document):
    KIND = "scenario"
    id: str
    arguments: dict[str, Any] = {}
    calibration: Calibration | None = None


def read_scenario(path: PathLike) -> Scenario:
    scenario = Scenario.read(Path(path))
    try:
        check_stored_arguments(scenario.id, scenario.arguments)
        Setting(scenario.id, scenario.arguments).in_full()
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return scenario


def spec_of(scenario: Scenario) -> EnvSpec:
    registered = gym.spec(scenario.id)
    return dataclasses.replace(registered, kwargs=registered.kwargs | scenario.arguments)


def load_scenario(path: PathLike) -> EnvSpec:
    """Read a scenario: an environment's id and arguments.

    Args:
        path: A scenario file, as `fit` writes them.

    Returns:
        A spec for `gym.make` and `gym.make_vec`.

    Examples:
        >>> pricing_gym.fit("examples/simulated_sales.csv", 20, deadline=30).save("season.json")
        >>> gym.make(pricing_gym.load_scenario("season.json")).spec.id
        'FiniteHorizon-v0'
    """
    return spec_of(read_scenario(path))
