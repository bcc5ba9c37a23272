"""How a seed becomes episodes, in the single and the vector environment."""

from typing import Any

import gymnasium as gym
import numpy as np

from pricing_gym.core import checks
from pricing_gym.market.streams import LANES, derive_seed


def reset_seed(value: Any) -> int:
    """Check a seed for `reset`. Gymnasium's have up to 128 bits, and a lane uses the last 64."""
    if not (checks.is_number(value) and 0 <= value < 2**256 and value == int(value)):
        raise checks.refusal("seed", "a whole number from 0", value)
    return int(value)


def lane_seeds(seed: Any, count: int, limit: int = 2**64) -> list[Any]:
    """Return the seed of each of `count` lanes. A list is taken as it is, and may hold None.

    Lane 0 gets a whole number itself. The others count up from its hash, modulo `limit`, so that
    neighbouring numbers share no lane. They are successive so that the tasks of a list take turns.
    """
    if checks.is_list(seed):
        if len(seed) != count:
            raise checks.refusal("seed", f"a number or a list of {count}", seed)
        return [entry if entry is None else reset_seed(entry) for entry in seed]
    seed = reset_seed(seed)
    hashed = derive_seed(seed, LANES) % limit
    return [seed, *range(hashed + 1, hashed + count)]


class Seeding:
    """Gymnasium's `np_random`, for episodes that follow from a seed and not from a generator."""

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
