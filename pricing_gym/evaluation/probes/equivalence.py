"""The probe of equivalence: the wide batch must replay what the user's own environment did.

The first steps are played in the user's environment, and compared with the same episodes in the
batch. For the rest of the run, whatever those steps changed in the environment is made unreadable,
so that a policy or a wrapper that depends on it fails, however late in an episode.
"""

import itertools
from collections import defaultdict, deque
from collections.abc import Callable, Generator, Iterator
from typing import Any, NamedTuple

import numpy as np

from pricing_gym.core import Array
from pricing_gym.evaluation.driver import play_episodes
from pricing_gym.evaluation.isolation import unreadable
from pricing_gym.evaluation.policies import Actor
from pricing_gym.evaluation.runners import StackRunner
from pricing_gym.evaluation.transitions import Transition

#: The probe takes at most this many steps, and fewer where each has many lanes.
_MOST_STEPS = 24
_FEWEST_STEPS = 6
_ROWS = 128
#: A network's sums are ordered by the batch's size, which moves their last digits.
TOLERANCE = 1e-4


class BatchDiffers(Exception):
    """The wide batch does not play as the user's environment does. The text says how."""


class _Rows(NamedTuple):
    """The probe's episodes at one step number, with a row for each."""

    episodes: Array
    observations: Array
    masks: Any
    actions: Array


class Reference:
    """The first steps of the first episodes, as the user's own environment played them."""

    def __init__(self, actor: Actor, runner: StackRunner, first_seed: int, episodes: int) -> None:
        parts = runner.stack.parts
        before = [_fingerprints(part) for part in parts]
        steps = min(max(_ROWS // runner.capacity, _FEWEST_STEPS), _MOST_STEPS)
        self._is_single = runner.is_single
        self.transitions = list(
            itertools.islice(play_episodes(actor, runner, first_seed, episodes), steps)
        )
        #: The attributes of the wrappers and environments that hold an episode's state.
        self.moving_attributes = [
            (part, name)
            for part, earlier in zip(parts, before, strict=True)
            for name, fingerprint in _fingerprints(part).items()
            if name == "lanes" or fingerprint != earlier.get(name)
        ]

    def rows_by_step(self) -> list[_Rows]:
        by_step = defaultdict(list)
        for transition in self.transitions:
            lanes = np.flatnonzero(transition.episodes >= 0)
            fields = transition.observations, transition.masks, transition.actions
            if self._is_single:
                rows = [None if each is None else np.asarray(each)[None] for each in fields]
            else:
                rows = [None if each is None else np.asarray(each)[lanes] for each in fields]
            by_step[transition.step].append((transition.episodes[lanes], *rows))
        return [_Rows(*map(_joined, zip(*rows, strict=True))) for rows in by_step.values()]


def _joined(parts: Any) -> Any:
    return None if parts[0] is None else np.concatenate(parts)


def _fingerprints(part: Any) -> dict[str, Any]:
    """Return a value for each attribute, which differs once the attribute has changed."""
    fingerprints: dict[str, Any] = {}
    for name, value in vars(part).items():
        if isinstance(value, np.ndarray):
            fingerprints[name] = value.tobytes()
        elif isinstance(value, list | deque):
            fingerprints[name] = list(map(id, value))
        else:
            fingerprints[name] = value if isinstance(value, int | float | str) else id(value)
    return fingerprints


def are_close(first: Any, second: Any) -> bool:
    first, second = (np.asarray(each, dtype=float).ravel() for each in (first, second))
    if first.shape != second.shape:
        return False
    return bool((abs(first - second) <= TOLERANCE * (1 + abs(second))).all())


class _Comparison:
    """Follows the batch's first steps, and compares them with the reference."""

    def __init__(self, reference: Reference, is_random: bool) -> None:
        self._expected = reference.rows_by_step()
        self._inner = [each.outcome.inner for each in reference.transitions if each.outcome.inner]
        self._is_random = is_random
        self._pairs: dict[str, list[tuple[Any, Any]]] = defaultdict(list)
        self._seen: list[Any] = []
        self._step = 0

    def override(self, actions: Array) -> Array:
        """A stochastic policy cannot repeat its draws, so these episodes take the reference's."""
        if self._step >= len(self._expected):
            return actions
        expected = self._expected[self._step]
        if self._is_random:
            actions = np.array(actions)
            actions[expected.episodes] = expected.actions.reshape(actions[expected.episodes].shape)
        self._pairs["actions"].append((actions[expected.episodes], expected.actions))
        return actions

    def follow(self, transition: Transition) -> None:
        if self._step >= len(self._expected):
            return
        expected = self._expected[self._step]
        episodes = expected.episodes
        self._pairs["observations"].append(
            (transition.observations[episodes], expected.observations)
        )
        if transition.masks is not None or expected.masks is not None:
            self._pairs["masks"].append((np.asarray(transition.masks)[episodes], expected.masks))
        inner: Any = transition.outcome.inner
        if (transition.episodes[episodes] < 0).any():
            raise BatchDiffers("its episodes end at other times")
        self._seen.append((episodes, inner.actions[np.searchsorted(inner.episodes, episodes)]))
        self._step += 1
        if self._step == len(self._expected):
            self._conclude()

    def _conclude(self) -> None:
        taken = [(steps.episodes, steps.actions) for steps in self._inner]
        self._pairs["actions after the wrappers"] = [(_by_episode(self._seen), _by_episode(taken))]
        for name, pairs in self._pairs.items():
            found, expected = (np.concatenate(each) for each in zip(*pairs, strict=True))
            if not are_close(found, expected):
                raise BatchDiffers(f"its {name} differ")

    @property
    def is_done(self) -> bool:
        return self._step == len(self._expected)


def _by_episode(steps: list[tuple[Array, Array]]) -> Array:
    """Join (episodes, values) pairs into values that are ordered by episode, and then by step."""
    episodes, values = (np.concatenate(each) for each in zip(*steps, strict=True))
    return values[np.argsort(episodes, kind="stable")]


def checked_against(
    reference: Reference, play: Callable[[Any], Iterator[Transition]], is_random: bool
) -> Generator[Transition, None, None]:
    """Yield the transitions of `play(override)`. Raises `BatchDiffers` if they must not count."""
    with unreadable(reference.moving_attributes, "a wide batch does not step it") as uses:
        try:
            comparison = _Comparison(reference, is_random)
            for transition in play(comparison.override):
                comparison.follow(transition)
                if uses:
                    break
                yield transition
        except (BatchDiffers, MemoryError):
            raise
        except (
            Exception
        ) as error:  # If the fault is the policy's own, it will recur, and be raised.
            if not uses:
                raise BatchDiffers(f"it raised {type(error).__name__}") from error
    if uses:
        raise BatchDiffers("the policy or a wrapper reads the environment")
    if not comparison.is_done:
        raise BatchDiffers("its episodes end at other times")
