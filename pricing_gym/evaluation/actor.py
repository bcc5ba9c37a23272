"""Any policy, behind one way of asking it for actions."""

import inspect
from typing import Any

import numpy as np
from gymnasium import spaces

from pricing_gym.core import Array, checks


def check_spaces(policy: Any, observation_space: Any, action_space: Any) -> None:
    """Refuse a policy that says it was made for other spaces."""
    seen, taken = getattr(policy, "observation_space", None), getattr(policy, "action_space", None)
    if isinstance(seen, spaces.Space) and seen.shape != observation_space.shape:
        raise ValueError(
            f"the policy was made for observations of shape {seen.shape}, "
            f"but this environment's have shape {observation_space.shape}"
        )
    if isinstance(taken, spaces.Space) and taken != action_space:
        raise ValueError(
            f"the policy was made for actions in {taken}, but this environment's are in "
            f"{action_space}; check the `actions` argument"
        )


class Actor:
    """Carries a policy's state through a batch of episodes.

    A policy is a plain function of one observation, or has Stable-Baselines3's `predict`.
    """

    def __init__(self, policy: Any) -> None:
        self.policy, self.is_function = policy, not hasattr(policy, "predict")
        if self.is_function and not callable(policy):
            allowed = "a function of one observation, or have a predict method"
            raise checks.refusal("policy", allowed, policy)
        parameters = {} if self.is_function else inspect.signature(policy.predict).parameters
        self.takes_masks = "action_masks" in parameters
        takes_all = any(each.kind == each.VAR_KEYWORD for each in parameters.values())
        keywords = "state", "episode_start", "deterministic"
        self._keywords = [key for key in keywords if takes_all or key in parameters]
        #: Whether lanes may be dropped: only our own policies' states have a known layout.
        self.is_lanewise = hasattr(policy, "first_state")
        self.state: Any = None
        self._starting = True

    def begin(self, first_seed: int, count: int) -> None:
        seeds = np.arange(first_seed, first_seed + count, dtype=np.uint64)
        self.state = self.policy.first_state(seeds) if self.is_lanewise else None
        self._starting = True

    def keep(self, lanes: Array) -> None:
        self.state = self.state and tuple(part[lanes] for part in self.state)

    def act(self, observations: Any, lanes: int | None, masks: Array | None = None) -> Any:
        """The action for one observation (`lanes` is None), or the actions for a batch."""
        if self.is_function:
            if lanes is None:
                return self.policy(observations)
            return [self.policy(observation) for observation in observations]
        starts = np.full(lanes or 1, self._starting)
        given = {"state": self.state, "episode_start": starts, "deterministic": True}
        keywords = {key: given[key] for key in self._keywords}
        if masks is not None:
            keywords["action_masks"] = masks
        answer = self.policy.predict(observations, **keywords)
        if not (isinstance(answer, tuple) and len(answer) == 2):
            raise checks.refusal("what predict returns", "a tuple (action, state)", answer)
        actions, self.state = answer
        self._starting = False
        return actions
