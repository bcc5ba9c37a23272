"""What the single and the vector environment do alike."""

import warnings
from collections.abc import Iterable
from typing import Any

import gymnasium as gym
import numpy as np

from pricing_gym.core import Array, checks
from pricing_gym.core.lanes import Lanes
from pricing_gym.core.problem import HARDENING, Problem
from pricing_gym.families.tasks.lanes import TaskLanes


class ResetNeeded(gym.error.ResetNeeded, RuntimeError):
    """A step was asked of an episode that has ended or not begun."""


def reset_seed(value: Any) -> int:
    """Gymnasium's own seeds have up to 128 bits. A lane takes the last 64."""
    if not (checks.is_number(value) and 0 <= value < 2**256 and value == int(value)):
        raise checks.refusal("seed", "a whole number from 0", value)
    return int(value)


def warn_of_ignored(how: str, names: Iterable[Any]) -> None:
    if listed := ", ".join(map(str, names)):
        warnings.warn(
            f"{how} {listed} has no effect: give an environment its arguments when you make it",
            stacklevel=3,
        )


def apply_options(batch: Lanes, lanes: Array, options: dict[str, Any]) -> None:
    """Those of a reset of the lanes with these indices."""
    ignored = dict(options)
    if isinstance(batch, TaskLanes):
        batch.choose_tasks(lanes, ignored.pop("task", None))
    warn_of_ignored("the option", ignored)


class Seeding:
    """Episodes follow from a seed, so a generator that is assigned supplies the next one."""

    problem: Problem
    _np_random: np.random.Generator | None
    _np_random_seed: int | None
    _is_seeded = False

    @property
    def np_random(self) -> np.random.Generator:
        if self._np_random is None:
            self._np_random, self._np_random_seed = gym.utils.seeding.np_random()
        return self._np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random, self._np_random_seed, self._is_seeded = generator, -1, False

    def _own_seed(self) -> int:
        """For a reset without one. As in Gymnasium, `np_random_seed` then replays the episode."""
        generator, seed = self.np_random, self._np_random_seed
        return int(generator.integers(2**62)) if seed is None or seed < 0 else seed

    def _warn_of_assigned_arguments(self) -> None:
        warn_of_ignored(
            "setting", [name for name in self.problem.arguments | HARDENING if hasattr(self, name)]
        )
