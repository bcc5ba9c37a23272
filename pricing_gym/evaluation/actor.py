"""Any policy, behind one way of asking it for actions."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from pricing_gym.core import Array, checks
from pricing_gym.evaluation.shortcuts import Shortcut


class Batched:
    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function = function

    def __call__(self, observations: Any) -> Any:
        return self.function(observations)


def batched(function: Callable[[Any], Any]) -> Batched:
    """Mark a function of a batch of observations as a policy. It is scored many times faster.

    Args:
        function: From an array with a row for each episode, however many, to an array or a tensor
            with an action for each. It must keep no memory: a policy with one needs `predict`.

    Returns:
        A policy for `evaluate`, `compare`, `record` and `expected_value`.

    Example:
        >>> keep_pace = pricing_gym.batched(lambda seen: 0.45 + 0.6 * (seen[:, 1] - seen[:, 0]))
        >>> round(pricing_gym.evaluate(keep_pace, gym.make("FiniteHorizon-v0")).fraction, 3)
        0.996
    """
    if not callable(function):
        raise checks.refusal("what batched is given", "a function", function)
    return Batched(function)


def _as_batch(observation: Any) -> Any:
    if isinstance(observation, dict):
        return {key: _as_batch(value) for key, value in observation.items()}
    return np.asarray(observation)[None]


class Actor:
    """Carries a policy's state through a batch of episodes.

    A policy is a function of one observation or of a batch, or has Stable-Baselines3's `predict`.
    """

    def __init__(self, policy: Any, deterministic: bool = True) -> None:
        self.policy, self.deterministic = policy, checks.flag("deterministic", deterministic)
        has_predict, self._is_batched = hasattr(policy, "predict"), isinstance(policy, Batched)
        #: Such a function may remember its episode, so it gets one episode at a time.
        self.is_function = not (has_predict or self._is_batched)
        if self.is_function and not callable(policy):
            allowed = "a function of one observation, or have a predict method"
            raise checks.refusal("policy", allowed, policy)
        parameters = inspect.signature(policy.predict).parameters if has_predict else {}
        self.takes_masks = "action_masks" in parameters
        takes_all = any(each.kind == each.VAR_KEYWORD for each in parameters.values())
        keywords = "state", "episode_start", "deterministic"
        self._keywords = [key for key in keywords if takes_all or key in parameters]
        #: Whether lanes may be dropped: only our own policies' states have a known layout.
        self.is_lanewise = hasattr(policy, "first_state")
        #: What stands between the environment and the policy, in place of wrappers.
        self.shortcut = Shortcut()
        #: Whether actions must be left as tensors, for a wrapper that expects them.
        self.keeps_tensors = False
        self.state: Any = None
        self._starting = True

    def begin(self, first_seed: int, count: int) -> None:
        seeds = np.arange(first_seed, first_seed + count, dtype=np.uint64)
        self.state = self.policy.first_state(seeds) if self.is_lanewise else None
        self.shortcut.begin()
        self._starting = True

    def keep(self, lanes: Array) -> None:
        self.state = self.state and tuple(part[lanes] for part in self.state)

    def act(self, observations: Any, lanes: int | None, masks: Array | None = None) -> Any:
        """The action for one observation (`lanes` is None), or the actions for a batch."""
        shortcut = self.shortcut
        if not (shortcut.observation_maps or shortcut.action_maps):
            return self._ask(observations, lanes, masks)
        if lanes is None:
            action = self._ask(shortcut.observations(_as_batch(observations))[0], None, masks)
            return shortcut.actions([action])[0]
        return shortcut.actions(self._ask(shortcut.observations(observations), lanes, masks))

    def _converted(self, actions: Any) -> Any:
        if self.keeps_tensors or not hasattr(actions, "detach"):
            return actions
        return actions.detach().cpu().numpy()

    def _ask(self, observations: Any, lanes: int | None, masks: Array | None) -> Any:
        if self.is_function:
            if lanes is None:
                return self._converted(self.policy(observations))
            return [self._converted(self.policy(observation)) for observation in observations]
        if self._is_batched:
            actions = self._converted(
                self.policy(observations if lanes else _as_batch(observations))
            )
            has_rows = checks.is_list(actions) or bool(getattr(actions, "shape", ()))
            if not (has_rows and len(actions) == (lanes or 1)):
                allowed = f"an action for each of its {lanes or 1} observation(s)"
                raise checks.refusal("what a batched function returns", allowed, actions)
            return actions if lanes else actions[0]
        starts = np.full(lanes or 1, self._starting)
        given = {"state": self.state, "episode_start": starts, "deterministic": self.deterministic}
        keywords = {key: given[key] for key in self._keywords}
        if masks is not None:
            keywords["action_masks"] = masks
        answer = self.policy.predict(observations, **keywords)
        if not (isinstance(answer, tuple) and len(answer) == 2):
            raise checks.refusal("what predict returns", "a tuple (action, state)", answer)
        actions, self.state = answer
        self._starting = False
        return self._converted(actions)
