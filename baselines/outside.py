"""The baseline that any Gymnasium environment has."""

import copy
from typing import Any

import numpy as np
from gymnasium import spaces

from pricing_gym.core import Array
from pricing_gym.evaluation.policies import NativePolicy
from pricing_gym.market.streams import SAMPLING, derive_seed


def _for_sampling(masks: Any, space: spaces.Space[Any]) -> Any:
    """Turn masks in sb3-contrib's layout into what this space's `sample` takes."""
    allowed = np.asarray(masks, dtype=bool).astype(np.int8).ravel()
    if isinstance(space, spaces.MultiBinary):
        # For each entry, 0 and 1 force that value, and 2 leaves it to chance.
        may_be_zero, may_be_one = allowed.reshape(-1, 2).T
        return (may_be_one * (1 + may_be_zero)).reshape(space.shape)
    if isinstance(space, spaces.MultiDiscrete):
        return tuple(np.split(allowed, np.cumsum(space.nvec)[:-1]))
    return allowed if isinstance(space, spaces.Discrete) else None


class RandomActions(NativePolicy):
    """Samples of the actions that the masks allow, for one observation at a time."""

    by_request = False
    takes_batches = False

    def __init__(self, env: Any) -> None:
        self._env = env
        is_discrete = not isinstance(env.action_space, spaces.Box)
        self._has_masks = is_discrete and env.has_wrapper_attr("action_masks")
        self.action_space = copy.deepcopy(env.action_space)
        self.reseed(0)

    def reseed(self, seed: int) -> None:
        # Seeded alike, the space and the environment would draw the very same numbers.
        self.action_space.seed(derive_seed(seed, SAMPLING))

    def first_state(self, seeds: Array) -> None:
        """Seed the random draws from an evaluation's first seed. There is no state."""
        self.reseed(int(seeds[0]))

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[Any, None]:
        if action_masks is None and self._has_masks:
            action_masks = self._env.get_wrapper_attr("action_masks")()
        if action_masks is None:
            return self.action_space.sample(), None
        return self.action_space.sample(_for_sampling(action_masks, self.action_space)), None
