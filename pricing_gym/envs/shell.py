"""What the single and the vector environment do alike."""

import warnings
from collections.abc import Iterable
from typing import Any

import gymnasium as gym
import numpy as np

from pricing_gym.core import checks
from pricing_gym.core.problem import HARDENING, Problem


class ResetNeeded(gym.error.ResetNeeded, RuntimeError):
    """A step was asked of an episode that has ended or not begun."""


def reset_seed(value: Any) -> int:
    """Check a seed for `reset`. Gymnasium's have up to 128 bits, and a lane uses the last 64."""
    if not (checks.is_number(value) and 0 <= value < 2**256 and value == int(value)):
        raise checks.refusal("seed", "a whole number from 0", value)
    return int(value)


def warn_of_ignored(how: str, names: Iterable[Any]) -> None:
    if listed := ", ".join(map(str, names)):
        warnings.warn(
            f"{how} {listed} has no effect: give an environment its arguments when you make it",
            stacklevel=3,
        )


class Seeding:
    """Gymnasium's `np_random`, for episodes that follow from a seed and not from a generator."""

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
        self._np_random = generator
        self._np_random_seed = -1
        self._is_seeded = False

    def _implicit_seed(self) -> int:
        """Return the seed for a reset that was given none. `np_random_seed` then replays it."""
        generator = self.np_random
        seed = self._np_random_seed
        return int(generator.integers(2**62)) if seed is None or seed < 0 else seed

    def _warn_of_assigned_arguments(self) -> None:
        warn_of_ignored(
            "setting", [name for name in self.problem.arguments | HARDENING if hasattr(self, name)]
        )
