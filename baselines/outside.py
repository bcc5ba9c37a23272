"""The baseline that any Gymnasium environment has."""

import copy
from typing import Any

from pricing_gym.core import Array
from pricing_gym.evaluation.policies import NativePolicy
from pricing_gym.market.streams import SAMPLING, derive_seed


class RandomActions(NativePolicy):
    """Samples of the action space, for one observation at a time."""

    by_request = False
    takes_batches = False

    def __init__(self, env: Any) -> None:
        self.action_space = copy.deepcopy(env.action_space)
        self.reseed(0)

    def reseed(self, seed: int) -> None:
        # Seeded alike, the space and the environment would draw the very same numbers.
        self.action_space.seed(derive_seed(seed, SAMPLING))

    def first_state(self, seeds: Array) -> None:
        """An evaluation's seed fixes the draws."""
        self.reseed(int(seeds[0]))

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, None]:
        return self.action_space.sample(), None
