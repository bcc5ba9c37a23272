"""Scenario files: an environment's id and arguments, and how they were fitted."""

import dataclasses
from pathlib import Path
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from pricing_gym.envs.registry import make_problem
from pricing_gym.files import Document, PathLike, Record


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
        make_problem(scenario.id, scenario.arguments)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return scenario


def spec_of(scenario: Scenario) -> EnvSpec:
    registered = gym.spec(scenario.id)
    return dataclasses.replace(registered, kwargs=registered.kwargs | scenario.arguments)


def load_scenario(path: PathLike) -> EnvSpec:
    """A scenario file as a spec for `gym.make` and `gym.make_vec`."""
    return spec_of(read_scenario(path))
