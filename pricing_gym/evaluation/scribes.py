"""Scribes sit inside all wrappers, and note what the innermost environment really did."""

import math
from typing import Any, Protocol

import gymnasium as gym
import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.steps import RUNNING
from pricing_gym.evaluation.tally import Tally

#: This many first episodes are checked for repeats.
_REMEMBERED = 10_000
_REPLACED = (
    "a wrapper replaced the environment inside it, so the episodes have no one reference; score "
    "each of its tasks in an environment of its own"
)
_INTERRUPTED = "a wrapper or the policy reset the environment within an episode, which has no score"
_TAMPERED = "the environment's state was changed between its steps, so the episode has no score"


class Scribe(Protocol):
    def begin(self, lane: int, episode: int) -> None:
        """The lane is about to be reset, for this episode."""

    def finish(self, lane: int) -> None:
        """The outermost wrapper has ended the lane's episode."""


def _refuse_repeat(key: int, seen: set[int]) -> None:
    if key in seen:
        raise ValueError("a wrapper replaces the seed at reset, so the same markets recur")
    if len(seen) < _REMEMBERED:
        seen.add(key)


class SingleScribe:
    """The listener of one of our single environments."""

    def __init__(self, env: Any, tally: Tally, seen: set[int]) -> None:
        self.env, self.inner, self.tally, self._seen = env, env.unwrapped, tally, seen
        self._episode: Array | None = None
        self.inner.listener = self

    def begin(self, lane: int, episode: int) -> None:
        self._episode, self._has_stepped, self._was_reset = np.array([episode]), False, False
        self._state: Array | None = None

    def started(self) -> None:
        if self._episode is not None:
            # A vector environment resets it before saying that the episode has ended.
            self._was_reset = self._has_stepped
            if not self._has_stepped:
                self._state = self.inner.lanes.state.copy()

    def stepped(self, before: Array, reward: float) -> None:
        if self._episode is None:
            return
        lanes = self.inner.lanes
        if self._was_reset:
            raise ValueError(_INTERRUPTED)
        if self._state is None or before.tobytes() != self._state.tobytes():
            raise ValueError(_TAMPERED)
        if not self._has_stepped:
            _refuse_repeat(int(lanes.keys.current[0]), self._seen)
        self._state, self._has_stepped = lanes.state.copy(), True
        self.tally.returns[self._episode[0]] += reward
        self.tally.add(self._episode, before, lanes.actions.copy(), self._state)

    def finish(self, lane: int) -> None:
        if self.env.unwrapped is not self.inner or self._episode is None or self._state is None:
            raise ValueError(_REPLACED)
        self.tally.close(self._episode, self._state)
        self._episode = None


class VectorScribe:
    """The listener of our native vector environment."""

    def __init__(self, env: Any, tally: Tally) -> None:
        self.lanes, self.tally, self._seen = env.lanes, tally, set[int]()
        self._episodes, self._state = np.zeros(env.num_envs, int), env.lanes.state.copy()
        self._open, self._started, self._has_stepped, self._was_reset = np.zeros(
            (4, env.num_envs), dtype=bool
        )
        # One lane's reset may work in another's scratch rows.
        self._lasting = np.ones(len(self._state), dtype=bool)
        for field in env.problem.state_layout.groups.get("scratch", []):
            self._lasting[field.rows] = False
        env.listener = self

    def begin(self, lane: int, episode: int) -> None:
        self._episodes[lane], self._open[lane] = episode, True
        self._started[lane] = self._has_stepped[lane] = self._was_reset[lane] = False

    def started(self, lanes: Array) -> None:
        fresh = lanes[~self._has_stepped[lanes]]
        self._was_reset[lanes], self._started[lanes] = self._has_stepped[lanes], True
        self._state[:, fresh] = self.lanes.state[:, fresh]

    def stepped(self, before: Array, rewards: Array) -> None:
        view = self.lanes.problem.state_layout.view
        live = np.flatnonzero(self._open & (view(before).status == RUNNING))
        if self._was_reset[live].any():
            raise ValueError(_INTERRUPTED)
        before, after = before.take(live, 1), self.lanes.state.take(live, 1)
        if (before != self._state.take(live, 1))[self._lasting].any():
            raise ValueError(_TAMPERED)
        for key in self.lanes.keys.current[live[~self._has_stepped[live]]].tolist():
            _refuse_repeat(key, self._seen)
        self._state[:, live], self._has_stepped[live] = after, True
        self.tally.returns[self._episodes[live]] += rewards[live]
        self.tally.add(self._episodes[live], before, self.lanes.actions[live], after)

    def finish(self, lane: int) -> None:
        if not self._started[lane]:
            raise ValueError(_REPLACED)
        self.tally.close(self._episodes[[lane]], self._state[:, [lane]])
        self._open[lane] = False


class Till(gym.Wrapper[Any, Any, Any, Any]):
    """Adds up the rewards of someone's own environment, before any wrapper rescales them."""

    def __init__(self, env: Any, returns: Array) -> None:
        super().__init__(env)
        self._returns, self._episode, self._revenue, self._steps = returns, 0, 0.0, 0

    def begin(self, lane: int, episode: int) -> None:
        self._episode, self._revenue, self._steps = episode, 0.0, 0

    def step(self, action: Any) -> Any:
        outcome = self.env.step(action)
        self._revenue, self._steps = self._revenue + float(outcome[1]), self._steps + 1
        return outcome

    def finish(self, lane: int) -> None:
        if not self._steps:
            raise ValueError(_REPLACED)
        if not math.isfinite(self._revenue):
            raise ValueError(f"the rewards of episode {self._episode} sum to {self._revenue}")
        self._returns[self._episode] = self._revenue
