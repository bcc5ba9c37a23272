"""The user's own environment, in its three forms, behind the interface that the driver steps."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorWrapper

from pricing_gym.core import Array
from pricing_gym.core.problem import NoMasks
from pricing_gym.envs.wrapping import layers
from pricing_gym.evaluation import sb3
from pricing_gym.evaluation.policies import as_numpy
from pricing_gym.evaluation.recorder import (
    LanesListener,
    ReportingWrapper,
    StepRecorder,
    replaced_environment,
)
from pricing_gym.evaluation.stacks import Stack, library_name
from pricing_gym.evaluation.transitions import IGNORED, Endings, InnerSteps

#: In someone's own environment without a time limit, a longer episode is taken to be endless.
MAX_EPISODE_STEPS = 100_000
#: This many first episodes are checked for repeated markets.
_REMEMBERED = 10_000
REPEATED_MARKETS = "a wrapper replaces the seed at reset, so the same markets recur"


class Runner(ABC):
    """Plays episodes in rounds. A round resets all lanes, and ends with their first episodes."""

    #: How many episodes a round may have.
    capacity: int
    is_single = False
    #: Whether each step is handed on at once, with the details that traces and pictures need.
    is_detailed: bool
    #: Whether enough has happened to call `collect`.
    is_due = True
    #: Each lane's episode, or `IGNORED`.
    episodes: Array
    #: How many of the round's episodes have not ended.
    unfinished: int
    #: The lane of the round's first episode.
    first_lane = 0
    #: If a round holds several blocks of episodes, the first lane of each.
    block_starts: list[int] = []
    drops_rows = False
    #: For a single environment, all that its last `step` returned.
    result: Any = None

    @abstractmethod
    def reset(self, seed: int, first: int, count: int) -> Any:
        """Start `count` episodes, with numbers from `first` and seeds from `seed` on."""

    @abstractmethod
    def step(self, actions: Any) -> Any:
        """Take a step. Like `reset`, it returns what the policy is to be shown."""

    @abstractmethod
    def collect(self) -> tuple[InnerSteps | None, Endings | None]:
        """Return the innermost steps and the endings since the last call."""

    @abstractmethod
    def masks(self) -> Array | None:
        """Return the action masks, or None if the environment has none."""

    def drop_finished(self) -> Array | None:
        """Perhaps drop lanes whose episodes have ended. If so, return the indices of the others."""
        return None

    def start_over(self, capacity: int) -> None:
        """Forget the first round, which has only just begun, and play rounds of another size."""
        self.capacity = capacity


class StackRunner(Runner):
    """Steps the user's own objects. Make it within `borrowed`, which removes its recorder again."""

    def __init__(
        self, stack: Stack, capacity: int, shows_inner_observations: bool, is_detailed: bool
    ) -> None:
        self.stack = stack
        self.env = stack.env
        self.capacity = capacity
        self.is_detailed = is_detailed
        self.recorder = StepRecorder(
            stack.width, stack.problem, 1 if stack.singles else stack.width
        )
        self.episodes = np.full(stack.width, IGNORED)
        self._shows_inner = shows_inner_observations
        for lane, inner in enumerate(stack.innermost):
            if stack.problem:
                inner.listener = LanesListener(self.recorder, inner.lanes, lane, is_detailed)
            else:
                self._insert(ReportingWrapper(inner, self.recorder, lane), lane)
        self._unwrapped = [env.unwrapped for env in stack.singles]
        has_limit = any(library_name(each) == "TimeLimit" for each in stack.active_wrappers)
        self._most_steps = np.inf if stack.problem or has_limit else MAX_EPISODE_STEPS
        self._has_masks = True
        self._seen_markets: set[int | None] = set()

    def _insert(self, reporter: ReportingWrapper, lane: int) -> None:
        wrappers = layers(self.stack.singles[lane])[:-1]
        if wrappers:
            wrappers[-1].env = reporter
        elif self.is_single:
            self.env = reporter
        else:
            self.stack.core.envs[lane] = reporter

    def reset(self, seed: int, first: int, count: int) -> Any:
        # Rounds take turns in the lanes, whose wrappers may differ.
        turns = self.stack.width // self.capacity
        lane = self.first_lane = first // self.capacity % turns * self.capacity
        recorder = self.recorder
        recorder.round += 1
        self.episodes[lane : lane + count] = range(first, first + count)
        recorder.labels[:] = self.episodes
        self.unfinished = count
        self._steps = 0
        observations = self._reset(seed - lane)
        if [env.unwrapped for env in self.stack.singles] != self._unwrapped:
            raise replaced_environment()
        self._check_no_restart()
        return self._inner_observations() if self._shows_inner else observations

    def start_over(self, capacity: int) -> None:
        self.capacity = capacity
        self.episodes[:] = IGNORED
        self.recorder.log.clear()

    def _inner_observations(self) -> Array:
        rows = np.concatenate([inner.lanes.observations for inner in self.stack.innermost])
        return rows[0] if self.is_single else rows

    def step(self, actions: Any) -> Any:
        self._steps += 1
        if self._steps > self._most_steps:
            raise ValueError(
                f"an episode did not end within {MAX_EPISODE_STEPS:,} steps; have the environment "
                "end it, or give it max_episode_steps"
            )
        observations = self._step(actions)
        recorder = self.recorder
        if recorder.restarted:
            self._check_no_restart()
        self.is_due = len(recorder.log) >= recorder.most_entries
        return self._inner_observations() if self._shows_inner else observations

    def _check_no_restart(self) -> None:
        if self.recorder.restarted:
            raise ValueError(
                "a wrapper or the policy reset the environment within an episode, which then has "
                "no score"
            )

    def _finish(self, lane: int) -> None:
        """Close the episode of a lane that the outermost wrapper has ended."""
        recorder = self.recorder
        if recorder.markets[lane] in self._seen_markets:
            raise ValueError(REPEATED_MARKETS)
        if len(self._seen_markets) < _REMEMBERED:
            self._seen_markets.add(recorder.markets[lane])
        recorder.finished.append(self.episodes[lane])
        recorder.restarted.discard(lane)
        self.episodes[lane] = recorder.labels[lane] = IGNORED
        self.unfinished -= 1

    def _finish_all(self, ended: Array) -> None:
        if ended.any():
            for lane in np.flatnonzero(ended & (self.episodes != IGNORED)).tolist():
                self._finish(lane)

    def collect(self) -> tuple[InnerSteps | None, Endings | None]:
        return self.recorder.collect()

    def masks(self) -> Array | None:
        try:
            masks = self._masks() if self._has_masks else None
        except NoMasks:
            masks = None
        self._has_masks = masks is not None
        return masks

    @abstractmethod
    def _reset(self, seed: int) -> Any:
        """Reset each lane i with `seed` + i, and return the observations."""

    @abstractmethod
    def _step(self, actions: Any) -> Any:
        """Step all lanes, finish those that end, and return the observations."""

    @abstractmethod
    def _masks(self) -> Array | None:
        """Ask the outermost layer that has masks, as sb3-contrib does."""


def _single_masks(env: Any) -> Array | None:
    return env.get_wrapper_attr("action_masks")() if env.has_wrapper_attr("action_masks") else None


class SingleRunner(StackRunner):
    is_single = True
    #: What the latest reset returned.
    reset_info: dict[str, Any]

    def _reset(self, seed: int) -> Any:
        observation, self.reset_info = self.env.reset(seed=seed)
        return observation

    def _step(self, actions: Any) -> Any:
        result = self.result = self.env.step(actions)
        if result[2] or result[3]:
            self._finish(0)
        return result[0]

    def _masks(self) -> Array | None:
        return _single_masks(self.env)


class _VectorRunner(StackRunner):
    def _reset(self, seed: int) -> Any:
        seeds = list(range(seed, seed + self.stack.width))
        return self.env.reset(seed=seeds if self.stack.is_native else seed)[0]

    def _step(self, actions: Any) -> Any:
        observations, _, terminated, truncated, _ = self.env.step(actions)
        ended = np.logical_or(as_numpy(terminated), as_numpy(truncated))
        self._finish_all(ended)
        if self.env.metadata.get("autoreset_mode") == AutoresetMode.DISABLED and ended.any():
            observations, _ = self.env.reset(options={"reset_mask": ended})
        return observations

    def _masks(self) -> Array | None:
        layer = self.env
        while isinstance(layer, VectorWrapper) and not hasattr(layer, "action_masks"):
            layer = layer.env
        if hasattr(layer, "action_masks"):
            return layer.action_masks()
        masks: list[Any] = [_single_masks(env) for env in self.stack.singles]
        return None if masks[0] is None else np.stack(masks)


class _VecEnvRunner(StackRunner):
    def _reset(self, seed: int) -> Any:
        takes_list = self.stack.is_native or hasattr(self.stack.core, "seed_limit")
        self.env.seed(list(range(seed, seed + self.stack.width)) if takes_list else seed)
        return self.env.reset()

    def _step(self, actions: Any) -> Any:
        observations, _, ended, _ = self.env.step(actions)
        self._finish_all(np.asarray(ended, dtype=bool))
        return observations

    def _masks(self) -> Array | None:
        return sb3.vec_env_masks(self.env)


def stack_runner(
    stack: Stack, capacity: int, shows_inner_observations: bool = False, is_detailed: bool = False
) -> StackRunner:
    """Return the runner for the form that the user's environment has."""
    kind = SingleRunner if stack.is_single else _VecEnvRunner if stack.is_vec_env else _VectorRunner
    return kind(stack, capacity, shows_inner_observations, is_detailed)
