"""What a policy may be, and the adapter through which every policy is asked for actions."""

import difflib
import inspect
import sys
from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

import numpy as np
from gymnasium import Space

from pricing_gym.core import Array, checks
from pricing_gym.core.problem import Problem

_KEYWORDS = ("state", "episode_start", "deterministic", "action_masks")


@runtime_checkable
class Policy(Protocol):
    """The type of a policy: an object with Stable-Baselines3's `predict`.

    `predict(observation, state=None, episode_start=None, deterministic=True)` returns the action,
    and the state to pass to the next call. It is given what its environment returns: one
    observation, or a batch. It may leave out any of those keywords, and it is given `action_masks`
    if it has that one. If the object has a `reset()`, that is called before each episode. Wherever
    a policy is asked for, a function of one observation or a `batched` one will do too.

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
    """The base of this package's baselines and agents, whose episodes are independent.

    Its state is a tuple of arrays with a row for each episode, so finished episodes can be dropped.
    """

    #: The problem whose own observations it reads, or None in someone else's environment.
    problem: Problem | None = None
    #: None if that depends on the spaces, and is to be found by trying.
    takes_batches: bool | None = True
    #: Whether it was made from the problem's equations.
    uses_model = True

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
    """A policy that its user has declared safe for a wide batch. It acts as the policy itself."""

    def __init__(self, function: Any) -> None:
        self.function = function
        if hasattr(function, "predict"):
            self.predict = function.predict

    def __call__(self, observations: Any) -> Any:
        return self.function(observations)


def batched(function: Any) -> Batched:
    """Declare that a policy takes batches of any size. It is then scored many times faster.

    This is your statement that each row's action is independent of the other rows, and that the
    policy reads only its arguments.

    Args:
        function: From an array with a row for each episode to an array or a tensor with an action
            for each. Or an object with such a `predict`, which may keep a memory in its `state`.

    Returns:
        A policy for `evaluate`, `compare`, `record` and `expected_value`.

    Examples:
        >>> keep_pace = pricing_gym.batched(lambda seen: 0.45 + 0.6 * (seen[:, 1] - seen[:, 0]))
        >>> round(pricing_gym.evaluate(keep_pace, gym.make("FiniteHorizon-v0")).fraction, 3)
        0.996
    """
    if not (callable(function) or hasattr(function, "predict")):
        raise checks.refusal("what batched is given", "a function, or have a predict", function)
    return function if isinstance(function, Batched) else Batched(function)


def undeclared(policy: Any) -> Any:
    """Return the policy that `batched` was given, or else the policy itself."""
    return policy.function if isinstance(policy, Batched) else policy


def is_torch_module(value: Any) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(value, torch.nn.Module)


def direct_parts(policy: Any) -> list[Any]:
    """List a policy, or a bound method's object, and the values of its attributes."""
    owner = policy.__self__ if inspect.ismethod(policy) else policy
    return [owner, *getattr(owner, "__dict__", {}).values()]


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
    return hasattr(value, "requires_grad")


def as_numpy(value: Any) -> Any:
    return value.detach().cpu().numpy() if hasattr(value, "requires_grad") else value


def _keywords_of(predict: Callable[..., Any]) -> list[str]:
    """Return which of our keywords a `predict` takes, and refuse one that it seems to misspell."""
    parameters = inspect.signature(predict).parameters
    for name in [name for name in parameters if name not in _KEYWORDS][1:]:
        for meant in difflib.get_close_matches(name, _KEYWORDS, n=1, cutoff=0.85):
            raise ValueError(f"predict's argument {name} would never be passed; name it {meant}")
    takes_any = any(each.kind == each.VAR_KEYWORD for each in parameters.values())
    return [key for key in _KEYWORDS if key in parameters or (takes_any and key != "action_masks")]


def _reset_of(policy: Any) -> Callable[[], Any] | None:
    reset = getattr(policy, "reset", None)
    if not callable(reset):
        return None
    try:
        inspect.signature(reset).bind()
    except TypeError:
        raise ValueError(
            "the policy's reset is called before each episode, and so must need no arguments"
        ) from None
    return reset


class TakesNoBatch(Exception):
    """A `predict` failed on its first batch, and is to be given one observation at a time."""


class Actor:
    """Asks any policy for actions, and carries its state through the episodes."""

    #: Whether it is one of Stable-Baselines3's models, with the library's own `predict`.
    is_library_model = False

    def __init__(self, policy: PolicyLike, action_space: Space[Any], deterministic: bool) -> None:
        self.is_batched = isinstance(policy, Batched)
        self.policy = policy = undeclared(policy)
        is_ours = type(policy).__module__.startswith("pricing_gym.")  # A subclass may do anything.
        self.native = policy if is_ours and isinstance(policy, NativePolicy) else None
        self.action_space = action_space
        self.deterministic = checks.flag("deterministic", deterministic)
        self.has_predict = hasattr(policy, "predict")
        if not (self.has_predict or callable(policy)):
            allowed = "a function of one observation, or have a predict method"
            raise checks.refusal("policy", allowed, policy)
        self._keywords = _keywords_of(self.policy.predict) if self.has_predict else []
        self._reset = _reset_of(policy)
        self.takes_masks = "action_masks" in self._keywords
        #: Whether it is given batches. None until a `predict` has answered once.
        self.takes_batches: bool | None = None if self.has_predict else False
        if self.native:
            self.takes_batches = self.native.takes_batches
        elif self.is_batched or self.is_library_model:
            self.takes_batches = True
        #: Whether actions must be left as tensors, for a wrapper that expects them.
        self.keeps_tensors = False
        #: What the policy's observations pass through first, such as a model's own normaliser.
        self.preprocess: Callable[[Any], Any] | None = None
        #: What a reader of its score should know.
        self.notes: list[str] = []
        self.state: Any = None
        self._is_starting = True
        self._batch_error: Exception | None = None

    @property
    def reads_inner_observations(self) -> bool:
        """Our baselines and agents are made for the innermost environment, whatever wraps it."""
        return bool(self.native and self.native.problem)

    @property
    def is_declared(self) -> bool:
        """Whether it is known to take batches of any size, and to treat their rows apart."""
        return self.reads_inner_observations or self.is_library_model or self.is_batched

    @property
    def is_batched_function(self) -> bool:
        """Whether it is declared to take any rows, and has nowhere to keep a memory of them."""
        return self.is_batched and not (self.has_predict or self._reset)

    @property
    def allows_dropping_rows(self) -> bool:
        return bool(self.native) or self.is_batched_function

    def begin(self, first_seed: int, count: int) -> None:
        """Start `count` episodes, which have successive seeds."""
        self.state = None
        self._is_starting = True
        if self.native:
            seeds = np.arange(first_seed, first_seed + count, dtype=np.uint64)
            self.state = self.native.first_state(seeds)
        elif self._reset:
            self._reset()

    def keep(self, lanes: Array) -> None:
        """Drop the state of all other episodes, if `allows_dropping_rows`."""
        self.state = self.state and tuple(part[lanes] for part in self.state)

    def act_on_one(self, observation: Any, masks: Array | None = None) -> Any:
        """Return the action for a single observation."""
        if self.takes_batches is False:
            return self._ask(observation, 1, masks)
        if self.takes_batches is None:
            return self._first_action(observation, masks)
        masks = None if masks is None else batch_of_one(masks)
        return row_of(self._ask_batch(batch_of_one(observation), 1, masks), 0)

    def _first_action(self, observation: Any, masks: Array | None) -> Any:
        """Give `predict` one observation or, if it fails on that, batches of one from now on."""
        state = self.state
        try:
            action = self._ask(observation, 1, masks)
            shape = self.action_space.shape
            if shape is not None and np.shape(action) not in (
                shape,
                () if shape == (1,) else shape,
            ):
                raise checks.refusal("the policy's action", f"in {self.action_space}", action)
        except Exception as error:
            if self._batch_error:
                raise self._batch_error from error
            self.begin(0, 1)
            self.state = state
            self.takes_batches = True
            try:
                return self.act_on_one(observation, masks)
            except Exception:
                raise error from None
        self.takes_batches = False
        return action

    def act_on_batch(
        self, observations: Any, count: int, masks: Array | None = None, lane: int = 0
    ) -> Any:
        """Return an action for each of `count` observations.

        A policy for single observations acts in `lane`, and the other lanes copy its action.
        """
        if self.takes_batches:
            return self._ask_batch(observations, count, masks)
        if self.takes_batches is None and not self._batch_error:
            try:
                actions = self._ask_batch(observations, count, masks)
            except Exception as error:
                self._batch_error = error
                raise TakesNoBatch from error
            self.takes_batches = True
            return actions
        action = self.act_on_one(row_of(observations, lane), None if masks is None else masks[lane])
        if self.action_space.shape is None:
            return map_arrays(lambda part: np.stack([part] * count), action)
        if is_tensor(action):
            return action.expand(count, *action.shape)
        return self._shaped(np.repeat([action], count, axis=0), count)

    def _ask_batch(self, observations: Any, count: int, masks: Array | None) -> Any:
        actions = self._ask(observations, count, masks)
        if self.action_space.shape is None:
            return actions
        has_rows = bool(getattr(actions, "shape", ())) or checks.is_list(actions)
        if not (has_rows and len(actions) == count):
            allowed = f"an action for each of its {count} observation(s)"
            raise checks.refusal("what a policy returns for a batch", allowed, actions)
        return actions if is_tensor(actions) else self._shaped(np.asarray(actions), count)

    def _shaped(self, actions: Array, count: int) -> Array:
        """Turn lone prices into the column that the space has."""
        is_flat = actions.shape == (count,) and self.action_space.shape == (1,)
        return actions[:, None] if is_flat else actions

    def _ask(self, observations: Any, count: int, masks: Array | None) -> Any:
        if self.preprocess:
            observations = self.preprocess(observations)
        if self.has_predict:
            actions = self._predict(observations, count, masks)
        else:
            try:
                actions = self.policy(observations)
            except (TypeError, AttributeError) as error:
                if not is_torch_module(self.policy):
                    raise
                raise ValueError(
                    "a torch module takes tensors, and a policy is given arrays; pass "
                    "pricing_gym.batched(lambda seen: module(torch.as_tensor(seen)))"
                ) from error
        return actions if self.keeps_tensors else as_numpy(actions)

    def _predict(self, observations: Any, count: int, masks: Array | None) -> Any:
        given = {"state": self.state, "deterministic": self.deterministic, "action_masks": masks}
        if "episode_start" in self._keywords:
            given["episode_start"] = (np.ones if self._is_starting else np.zeros)(count, bool)
        answer = self.policy.predict(observations, **{key: given[key] for key in self._keywords})
        if not (isinstance(answer, tuple) and len(answer) == 2):
            raise checks.refusal("what predict returns", "a tuple (action, state)", answer)
        actions, self.state = answer
        if self.state is not None and "state" not in self._keywords:
            raise ValueError(
                "predict returns a state, but has no argument named state to take it back; add "
                "one, or return None in its place"
            )
        self._is_starting = False
        return actions
