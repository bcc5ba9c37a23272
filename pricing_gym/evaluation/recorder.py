"""Records what the innermost environment does, from inside all of its wrappers."""

import math
from typing import Any

import gymnasium as gym
import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.lanes import Lanes
from pricing_gym.core.problem import Problem
from pricing_gym.core.steps import RUNNING
from pricing_gym.evaluation.transitions import Endings, InnerSteps

#: Labels for a lane that has no episode to count, and for one that was reset within its episode.
IGNORED = -1
_INTERRUPTED = -2
#: This many first episodes are checked for repeated markets.
_REMEMBERED = 10_000
REPEATED_MARKETS = "a wrapper replaces the seed at reset, so the same markets recur"


class StepRecorder:
    """Assigns the innermost steps of each lane to an episode, and refuses those that form none."""

    def __init__(self, width: int, problem: Problem | None) -> None:
        self._problem = problem
        self._labels = np.full(width, IGNORED)
        self._has_stepped = np.zeros(width, dtype=bool)
        #: What decided each lane's market at its reset: a key, or the seed that arrived.
        self.markets: list[int | None] = [None] * width
        self._seen_markets: set[int] = set()
        self._states = problem.state_layout.zeros(width) if problem else None
        self._log: list[InnerSteps] = []
        self._expected_states: list[Array] = []
        self.waiting = 0

    def begin(self, episodes: Array) -> None:
        """Expect a reset, after which each lane plays its entry of `episodes`."""
        self._labels[:] = episodes
        self._has_stepped[:] = False
        self.markets = [None] * len(episodes)
        self._log.clear()
        self._expected_states.clear()
        self.waiting = 0

    def forget_markets(self) -> None:
        """Allow the episodes so far to be played again."""
        self._seen_markets.clear()

    def note_reset(self, lanes: Array, markets: list[Any], states: Array | None) -> None:
        # A vector environment resets a lane before it reports the ending, so this is no fault yet.
        stepped = self._has_stepped[lanes]
        self._labels[lanes[stepped & (self._labels[lanes] != IGNORED)]] = _INTERRUPTED
        for index in np.flatnonzero(~stepped).tolist():
            self.markets[lanes[index]] = markets[index]
        if self._states is not None and states is not None:
            self._states[:, lanes[~stepped]] = states[:, ~stepped]

    def note_step(self, lanes: slice, *fields: Any) -> None:
        """`fields` are those of `InnerSteps` after `episodes`, with a step for each lane."""
        steps = InnerSteps(self._labels[lanes].copy(), *fields)
        self._log.append(steps)
        self._has_stepped[lanes] = True
        self.waiting += len(steps.episodes)
        if self._states is not None:
            self._expected_states.append(self._states[:, lanes].copy())
            self._states[:, lanes] = steps.after

    def drain(self) -> InnerSteps | None:
        """Check and return the steps that count, of those noted since the last call."""
        if not self._log:
            return None
        steps = InnerSteps.joined(self._log)
        counts = steps.episodes != IGNORED
        if self._problem:
            counts &= self._problem.state_layout.view(steps.before).status == RUNNING
        if (steps.episodes[counts] == _INTERRUPTED).any():
            raise ValueError(
                "a wrapper or the policy reset the environment within an episode, which then has "
                "no score"
            )
        if self._problem:
            differs = steps.before != np.concatenate(self._expected_states, axis=1)
            # One lane's reset may work in another's scratch rows.
            for field in self._problem.state_layout.groups.get("scratch", []):
                differs[field.rows] = False
            if (differs.any(0) & counts).any():
                raise ValueError(
                    "the environment's state was changed between its steps, so the episode has no "
                    "score"
                )
        self._log.clear()
        self._expected_states.clear()
        self.waiting = 0
        return steps if counts.all() else steps.take(np.flatnonzero(counts))

    def finish(self, lanes: Array, episodes: Array) -> Endings:
        """Close the episodes that the outermost wrapper has ended. Call `drain` first."""
        if not self._has_stepped[lanes].all():
            raise replaced_environment()
        for market in (self.markets[lane] for lane in lanes.tolist()):
            if market in self._seen_markets:
                raise ValueError(REPEATED_MARKETS)
            if market is not None and len(self._seen_markets) < _REMEMBERED:
                self._seen_markets.add(market)
        self._labels[lanes] = IGNORED
        return Endings(episodes, None if self._states is None else self._states[:, lanes])


def replaced_environment() -> ValueError:
    return ValueError(
        "a wrapper replaced the environment inside it, so the episodes have no one reference; "
        "score each of its tasks in an environment of its own"
    )


class LanesListener:
    """Reports the lanes of one of our environments, which calls it at each reset and step."""

    def __init__(
        self, recorder: StepRecorder, lanes: Lanes, first_lane: int, is_detailed: bool
    ) -> None:
        self._recorder = recorder
        self._lanes = lanes
        self._span = slice(first_lane, first_lane + len(lanes.actions))
        self._is_detailed = is_detailed
        self._observations: Array | None = None

    def after_reset(self, indices: Array) -> None:
        lanes = self._lanes
        markets = lanes.keys.current[indices].tolist()
        self._recorder.note_reset(indices + self._span.start, markets, lanes.state[:, indices])

    def before_step(self) -> None:
        self._before = self._lanes.state.copy()
        if self._is_detailed:
            self._observations = self._lanes.observations.copy()

    def after_step(self) -> None:
        lanes = self._lanes
        self._recorder.note_step(
            self._span,
            lanes.reported.reward.copy(),
            self._before,
            lanes.actions.copy(),
            lanes.state.copy(),
            lanes.report.copy() if self._is_detailed else None,
            self._observations,
        )


class ReportingWrapper(gym.Wrapper[Any, Any, Any, Any]):
    """Reports someone's own environment. It goes inside the wrappers that may rescale rewards."""

    def __init__(self, env: Any, recorder: StepRecorder, lane: int) -> None:
        super().__init__(env)
        self._recorder = recorder
        self._lane = lane

    def reset(self, **kwargs: Any) -> Any:  # Gymnasium's checker looks for this very name.
        result = self.env.reset(**kwargs)
        self._recorder.note_reset(np.array([self._lane]), [kwargs.get("seed")], None)
        return result

    def step(self, action: Any) -> Any:
        result = self.env.step(action)
        if not math.isfinite(reward := float(result[1])):
            raise ValueError(f"the environment's rewards must be finite, and one was {reward}")
        self._recorder.note_step(slice(self._lane, self._lane + 1), np.array([reward]))
        return result
