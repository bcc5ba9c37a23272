"""Records what the innermost environment does, from inside all of its wrappers.

Steps are logged as bytes, and turned into arrays thousands at a time: a single environment steps
in less time than numpy takes to copy a few arrays.
"""

import math
from typing import Any

import gymnasium as gym
import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.lanes import Lanes
from pricing_gym.core.problem import Problem
from pricing_gym.core.steps import RUNNING
from pricing_gym.envs.shell import CopyInScoring
from pricing_gym.evaluation.transitions import IGNORED, Endings, InnerSteps

#: Steps are handed on in groups of about this many.
GROUP = 4096


class StepRecorder:
    """Assigns the innermost steps of each lane to an episode."""

    def __init__(self, width: int, problem: Problem | None, lanes_per_entry: int) -> None:
        self._problem = problem
        self._lanes_per_entry = lanes_per_entry
        #: The episode that each lane's steps now belong to.
        self.labels = np.full(width, IGNORED)
        #: Counts the outermost resets.
        self.round = 0
        #: What decided each lane's market at its last reset: a key, or the seed that arrived.
        self.markets: list[int | None] = [None] * width
        #: Lanes that were reset within their episodes. A vector environment does that just before
        #: it reports their ending, and anything else is a fault.
        self.restarted: set[int] = set()
        #: For each inner step, the fields of `InnerSteps` as bytes.
        self.log: list[tuple[bytes, ...]] = []
        self.most_entries = max(GROUP // lanes_per_entry, width // lanes_per_entry)
        self.finished: list[int] = []
        # Episode i has the slot i modulo their number, of which there are enough for all that wait.
        self._slot_episodes = np.full(GROUP + 3 * width, IGNORED)
        self._last_states = (
            problem.state_layout.zeros(len(self._slot_episodes)) if problem else None
        )

    def note_reset(self, lane: int, market: int | None, has_stepped: bool) -> None:
        if not has_stepped:
            self.markets[lane] = market
        elif self.labels[lane] != IGNORED:
            self.labels[lane] = IGNORED
            self.restarted.add(lane)

    def _logged_steps(self) -> InnerSteps:
        fields = [b"".join(field) for field in zip(*self.log, strict=True)]
        episodes, rewards = np.frombuffer(fields[0], np.int64), np.frombuffer(fields[1])
        count = len(episodes)

        def by_row(data: bytes) -> Array:
            entries = np.frombuffer(data).reshape(len(self.log), -1, self._lanes_per_entry)
            return entries.transpose(1, 0, 2).reshape(-1, count)

        steps = InnerSteps(episodes, rewards)
        if self._problem:
            actions = np.frombuffer(fields[3]).reshape(count, -1)
            steps = InnerSteps(episodes, rewards, by_row(fields[2]), actions, by_row(fields[4]))
        if fields[5:]:
            observations = np.frombuffer(fields[6], np.float32).reshape(count, -1)
            steps = steps._replace(reports=by_row(fields[5]), observations=observations)
        return steps

    def collect(self) -> tuple[InnerSteps | None, Endings | None]:
        """Return the steps that count and the episodes that have ended, since the last call."""
        steps = None
        if self.log:
            steps = self._logged_steps()
            self.log.clear()
            counts = steps.episodes != IGNORED
            if self._problem:
                counts &= self._problem.state_layout.view(steps.before).status == RUNNING
            steps = steps.take(np.flatnonzero(counts))
            slots = steps.episodes % len(self._slot_episodes)
            self._slot_episodes[slots] = steps.episodes
            if self._last_states is not None:
                self._last_states[:, slots] = steps.after
        if not self.finished:
            return steps, None
        ended = np.array(self.finished)
        self.finished.clear()
        slots = ended % len(self._slot_episodes)
        if (self._slot_episodes[slots] != ended).any():
            raise replaced_environment()
        states = None if self._last_states is None else self._last_states.take(slots, 1)
        return steps, Endings(ended, states)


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
        self._first_lane = first_lane
        self._labels = recorder.labels[first_lane : first_lane + len(lanes.actions)]
        self._rewards = lanes.reported.reward
        self._is_detailed = is_detailed
        self._stepped_in_round = -1

    def for_copy(self) -> CopyInScoring:
        return CopyInScoring()

    def after_reset(self, indices: Array) -> None:
        recorder = self._recorder
        has_stepped = self._stepped_in_round == recorder.round
        if has_stepped:
            indices = indices[self._labels[indices] != IGNORED]
        keys = self._lanes.keys.current[indices].tolist()
        for index, key in zip(indices.tolist(), keys, strict=True):
            recorder.note_reset(self._first_lane + index, key, has_stepped)
        self.after_change()

    def after_change(self) -> None:
        """Take the state as it now is for the one that the next step starts from."""
        self._state = self._lanes.state.tobytes()

    def before_step(self) -> None:
        if self._lanes.state.tobytes() != self._state:
            raise ValueError(
                "the environment's state was changed between its steps, so the episode has no score"
            )
        if self._is_detailed:
            self._observations = self._lanes.observations.tobytes()

    def after_step(self) -> None:
        lanes = self._lanes
        before = self._state
        after = self._state = lanes.state.tobytes()
        entry: tuple[bytes, ...] = (
            self._labels.tobytes(),
            self._rewards.tobytes(),
            before,
            lanes.actions.tobytes(),
            after,
        )
        if self._is_detailed:
            entry += lanes.report.tobytes(), self._observations
        self._recorder.log.append(entry)
        self._stepped_in_round = self._recorder.round


class ReportingWrapper(gym.Wrapper[Any, Any, Any, Any]):
    """Reports someone's own environment. It goes inside the wrappers that may rescale rewards."""

    def __init__(self, env: Any, recorder: StepRecorder, lane: int) -> None:
        super().__init__(env)
        self._recorder = recorder
        self._lane = lane
        self._label = recorder.labels[lane : lane + 1]
        self._stepped_in_round = -1

    def reset(self, **kwargs: Any) -> Any:  # Gymnasium's checker looks for this very name.
        result = self.env.reset(**kwargs)
        has_stepped = self._stepped_in_round == self._recorder.round
        self._recorder.note_reset(self._lane, kwargs.get("seed"), has_stepped)
        return result

    def step(self, action: Any) -> Any:
        result = self.env.step(action)
        if not math.isfinite(reward := float(result[1])):
            raise ValueError(f"the environment's rewards must be finite, and one was {reward}")
        self._recorder.log.append((self._label.tobytes(), np.float64(reward).tobytes()))
        self._stepped_in_round = self._recorder.round
        return result
