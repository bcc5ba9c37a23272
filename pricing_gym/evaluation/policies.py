"""What a policy may be, and the adapter through which every policy is asked for actions."""

import inspect
from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

import numpy as np
from gymnasium import Space

from pricing_gym.core import Array, checks
from pricing_gym.core.problem import Problem


@runtime_checkable
class Policy(Protocol):
    """The type of a policy: an object with Stable-Baselines3's `predict`.

    `predict(observation, state=None, episode_start=None, deterministic=True)` returns the action,
    and the state to pass to the next call. It may take one observation, a batch, or both. It may
    leave out any of those keywords, and it is given `action_masks` if it has that one. Wherever a
    policy is asked for, a function of one observation or a `batched` one will do too.

    Examples:
        >>> isinstance(baselines.make("random", gym.make("FiniteHorizon-v0")), pricing_gym.Policy)
        True
    """

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]: ...


PolicyLike = Policy | Callable[[Any], Any]


class ForgottenState(ValueError):
    """A policy with memory was asked to act in mid-episode without it."""

    def __str__(self) -> str:
        return (
            "this policy has memory, and was called in mid-episode without `state`; write "
            "`action, state = policy.predict(observation, state)`, or pass episode_start=True "
            "where an episode does start"
        )


class NativePolicy:
    """The base of this package's baselines and agents, whose behaviour needs no probing.

    Its state is a tuple of arrays with a row for each episode, so finished episodes can be dropped.
    """

    #: The problem whose own observations it reads, or None in someone else's environment.
    problem: Problem | None = None
    #: None if that depends on the spaces, and is to be found by trying.
    takes_batches: bool | None = True

    def first_state(self, seeds: Array) -> tuple[Array, ...] | None:
        """Return the state for new episodes, whose random draws follow from these seeds."""
        return None

    def provenance(self) -> dict[str, Any]:
        """Return the fields of a result that say how an agent was trained."""
        return {}

    def for_task(self, features: Array) -> "NativePolicy | None":
        """Return the policy for one task of a list, if this one is made of such policies."""
        return None

    def closed_form(self, problem: Problem) -> float | None:
        """Return the expected revenue on `problem`, where the general method cannot give it."""
        return None

    def instantaneous_rule(self) -> "NativePolicy | None":
        """Return the same rule on belief observations, for a seller who can reprice at any time."""
        return None


class Batched:
    """A function of a batch of observations."""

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

    Examples:
        >>> keep_pace = pricing_gym.batched(lambda seen: 0.45 + 0.6 * (seen[:, 1] - seen[:, 0]))
        >>> round(pricing_gym.evaluate(keep_pace, gym.make("FiniteHorizon-v0")).fraction, 3)
        0.996
    """
    if not callable(function):
        raise checks.refusal("what batched is given", "a function", function)
    return Batched(function)


def map_arrays(function: Callable[[Any], Any], value: Any) -> Any:
    """Apply a function to an array, or to each array of a Dict or Tuple space's element."""
    if isinstance(value, dict):
        return {key: map_arrays(function, part) for key, part in value.items()}
    if isinstance(value, tuple):
        return tuple(map_arrays(function, part) for part in value)
    return function(value)


def batch_of_one(value: Any) -> Any:
    return map_arrays(lambda part: (part if is_tensor(part) else np.asarray(part))[None], value)


def row_of(batch: Any, row: int) -> Any:
    return map_arrays(lambda part: part[row], batch)


def is_tensor(value: Any) -> bool:
    return hasattr(value, "detach")


def as_numpy(value: Any) -> Any:
    return value.detach().cpu().numpy() if is_tensor(value) else value


class Actor:
    """Asks any policy for actions, and carries its state through the episodes.

    A `predict` may take only single observations or only batches. The form that the environment
    gives is tried first, and the other one if that fails.
    """

    def __init__(self, policy: PolicyLike, action_space: Space[Any], deterministic: bool) -> None:
        self.policy: Any = policy
        self.native = policy if isinstance(policy, NativePolicy) else None
        self.action_space = action_space
        self.deterministic = checks.flag("deterministic", deterministic)
        self.has_predict = hasattr(policy, "predict")
        if not (self.has_predict or callable(policy)):
            allowed = "a function of one observation, or have a predict method"
            raise checks.refusal("policy", allowed, policy)
        predict: Any = getattr(policy, "predict", None)
        parameters = inspect.signature(predict).parameters if self.has_predict else {}
        takes_all = any(each.kind == each.VAR_KEYWORD for each in parameters.values())
        keywords = "state", "episode_start", "deterministic"
        self._keywords = [key for key in keywords if takes_all or key in parameters]
        self.takes_masks = "action_masks" in parameters
        #: Whether it is given batches. None until a `predict` has shown which form it takes.
        self.takes_batches: bool | None = None
        if self.native:
            self.takes_batches = self.native.takes_batches
        elif not self.has_predict:
            self.takes_batches = isinstance(policy, Batched)
        #: Whether to try a batch of one before a single observation.
        self.prefers_batches = False
        #: Whether actions must be left as tensors, for a wrapper that expects them.
        self.keeps_tensors = False
        #: What the policy's observations pass through first, such as a model's own normaliser.
        self.preprocess: Callable[[Any], Any] | None = None
        self.state: Any = None
        self._is_starting = True

    @property
    def reads_inner_observations(self) -> bool:
        """Our baselines and agents are made for the innermost environment, whatever wraps it."""
        return bool(self.native and self.native.problem)

    def begin(self, first_seed: int, count: int) -> None:
        """Start `count` episodes, which have successive seeds."""
        self.state = None
        if self.native:
            seeds = np.arange(first_seed, first_seed + count, dtype=np.uint64)
            self.state = self.native.first_state(seeds)
        self._is_starting = True

    def keep(self, lanes: Array) -> None:
        """Drop the state of all other episodes. Only a native policy allows this."""
        self.state = self.state and tuple(part[lanes] for part in self.state)

    def act_on_one(self, observation: Any, masks: Array | None = None) -> Any:
        """Return the action for a single observation."""
        if self.takes_batches is None:
            return self._find_form(observation, masks)
        if self.takes_batches:
            masks = None if masks is None else batch_of_one(masks)
            return row_of(self._ask_batch(batch_of_one(observation), 1, masks), 0)
        return self._ask(observation, 1, masks)

    def act_on_batch(
        self, observations: Any, count: int, masks: Array | None = None, lane: int = 0
    ) -> Any:
        """Return an action for each of `count` observations, which the policy gets together.

        A policy for single observations acts in `lane`, and the others copy its action.
        """
        error = None
        if self.takes_batches is not False:
            try:
                actions = self._ask_batch(observations, count, masks)
            except Exception as batch_error:
                if self.takes_batches:
                    raise
                error = batch_error
            else:
                self.takes_batches = True
                return actions
            self.state, self._is_starting = None, True
        try:
            action = self._ask(
                row_of(observations, lane), 1, None if masks is None else masks[lane]
            )
        except Exception as single_error:
            raise error or single_error from None
        if error and not self._fits(action):
            raise error
        self.takes_batches = False
        if self.action_space.shape is None:
            return map_arrays(lambda part: np.stack([part] * count), action)
        if is_tensor(action):
            return action.expand(count, *action.shape)
        return self._shaped(np.stack([action] * count), count)

    def _find_form(self, observation: Any, masks: Array | None) -> Any:
        """Act on an episode's first observation, in whichever form gives an action."""
        outcomes = []
        for takes_batches in (self.prefers_batches, not self.prefers_batches):
            self.takes_batches = takes_batches
            self.state, self._is_starting = None, True
            try:
                action = self.act_on_one(observation, masks)
            except Exception as error:
                action = error
            else:
                if self._fits(action):
                    return action
            outcomes.append((self.takes_batches, self.state, action))
        # An action of an odd shape is for the environment to take or to refuse.
        answers = [each for each in outcomes if not isinstance(each[2], Exception)]
        if not answers:
            raise outcomes[0][2]
        self.takes_batches, self.state, action = answers[0]
        self._is_starting = False
        return action

    def _fits(self, action: Any) -> bool:
        shape = self.action_space.shape
        return shape is None or np.shape(action) in (shape, () if shape == (1,) else shape)

    def _ask_batch(self, observations: Any, count: int, masks: Array | None) -> Any:
        actions = self._ask(observations, count, masks)
        if self.action_space.shape is None:
            return actions
        has_rows = checks.is_list(actions) or bool(getattr(actions, "shape", ()))
        if not (has_rows and len(actions) == count):
            allowed = f"an action for each of its {count} observation(s)"
            raise checks.refusal("what a policy returns for a batch", allowed, actions)
        return actions if is_tensor(actions) else self._shaped(np.asarray(actions), count)

    def _shaped(self, actions: Array, count: int) -> Array:
        """Turn lone prices into the column that the space has."""
        is_flat = self.action_space.shape == (1,) and actions.shape == (count,)
        return actions[:, None] if is_flat else actions

    def _ask(self, observations: Any, count: int, masks: Array | None) -> Any:
        if self.preprocess:
            observations = self.preprocess(observations)
        if self.has_predict:
            actions = self._predict(observations, count, masks)
        else:
            actions = self.policy(observations)
        return actions if self.keeps_tensors else as_numpy(actions)

    def _predict(self, observations: Any, count: int, masks: Array | None) -> Any:
        given = {
            "state": self.state,
            "episode_start": np.full(count, self._is_starting),
            "deterministic": self.deterministic,
        }
        keywords = {key: given[key] for key in self._keywords}
        if masks is not None:
            keywords["action_masks"] = masks
        answer = self.policy.predict(observations, **keywords)
        if not (isinstance(answer, tuple) and len(answer) == 2):
            raise checks.refusal("what predict returns", "a tuple (action, state)", answer)
        actions, self.state = answer
        self._is_starting = False
        return actions
