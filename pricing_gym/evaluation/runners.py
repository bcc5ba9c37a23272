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
    IGNORED,
    LanesListener,
    ReportingWrapper,
    StepRecorder,
    replaced_environment,
)
from pricing_gym.evaluation.stacks import Stack, library_name
from pricing_gym.evaluation.transitions import Outcome

#: In someone's own environment without a time limit, a longer episode is taken to be endless.
MAX_EPISODE_STEPS = 100_000
#: Recorded steps are checked and handed on in groups of this many, which is faster than one by one.
_GROUP = 4096


class Runner(ABC):
    """Plays episodes in rounds. A round resets all lanes, and ends with their first episodes."""

    #: How many episodes a round may have.
    capacity: int
    is_single = False
    #: Whether transitions hold copies and details, as traces and pictures need.
    is_detailed: bool
    #: Each lane's episode, or `IGNORED`. It is replaced, and never changed in place.
    episodes: Array
    #: How many of the round's episodes have not ended.
    unfinished: int
    #: The lane of the round's first episode.
    first_lane = 0

    @abstractmethod
    def reset(self, seed: int, episodes: Array) -> Any:
        """Start these episodes, with seeds from `seed` on, and return the observations."""

    @abstractmethod
    def step(self, actions: Any) -> Outcome: ...

    @abstractmethod
    def masks(self) -> Array | None:
        """Return the action masks, or None if the environment has none."""

    def drop_finished(self) -> Array | None:
        """Perhaps drop lanes whose episodes have ended. If so, return the indices of the others."""
        return None


class StackRunner(Runner):
    """Steps the user's own objects. Make it within `borrowed`, which removes its recorder again."""

    def __init__(self, stack: Stack, shows_inner_observations: bool, is_detailed: bool) -> None:
        self.stack = stack
        self.env = stack.env
        self.capacity = stack.width
        self.is_detailed = is_detailed
        self.recorder = StepRecorder(stack.width, stack.problem)
        self._shows_inner = shows_inner_observations
        self._inner = [layers(env)[-1] for env in stack.singles] or [stack.core]
        for lane, inner in enumerate(self._inner):
            if stack.problem:
                inner.listener = LanesListener(self.recorder, inner.lanes, lane, is_detailed)
            else:
                self._insert(ReportingWrapper(inner, self.recorder, lane), lane)
        self._unwrapped = [env.unwrapped for env in stack.singles]
        has_limit = any(library_name(each) == "TimeLimit" for each in stack.active_wrappers)
        self._most_steps = np.inf if stack.problem or has_limit else MAX_EPISODE_STEPS
        self._has_masks = True

    def _insert(self, reporter: ReportingWrapper, lane: int) -> None:
        wrappers = layers(self.stack.singles[lane])[:-1]
        if wrappers:
            wrappers[-1].env = reporter
        elif self.is_single:
            self.env = reporter
        else:
            self.stack.core.envs[lane] = reporter

    def reset(self, seed: int, episodes: Array) -> Any:
        # Played one at a time, episodes still take turns in the lanes, whose wrappers may differ.
        lane = self.first_lane = int(episodes[0]) % self.stack.width
        self.episodes = np.full(self.stack.width, IGNORED)
        self.episodes[lane : lane + len(episodes)] = episodes
        self.unfinished = len(episodes)
        self._steps = 0
        self.recorder.begin(self.episodes)
        observations = self._reset(seed - lane)
        for env, unwrapped in zip(self.stack.singles, self._unwrapped, strict=True):
            if env.unwrapped is not unwrapped:
                raise replaced_environment()
        return self._shown(observations)

    def _shown(self, observations: Any) -> Any:
        if not self._shows_inner:
            return observations
        rows = np.vstack([inner.lanes.observations for inner in self._inner])
        return rows[0] if self.is_single else rows

    def step(self, actions: Any) -> Outcome:
        self._steps += 1
        if self._steps > self._most_steps:
            raise ValueError(
                f"an episode did not end within {MAX_EPISODE_STEPS:,} steps; have the environment "
                "end it, or give it max_episode_steps"
            )
        observations, ended, result = self._step(actions)
        inner = endings = None
        if ended is not None or self.is_detailed or self.recorder.waiting >= _GROUP:
            inner = self.recorder.drain()
        if ended is not None:
            endings = self.recorder.finish(ended, self.episodes[ended])
            self.episodes = self.episodes.copy()
            self.episodes[ended] = IGNORED
            self.unfinished -= len(ended)
        return Outcome(self._shown(observations), inner, endings, result)

    def _counted(self, ended: Array) -> Array | None:
        lanes = np.flatnonzero(ended & (self.episodes != IGNORED))
        return lanes if len(lanes) else None

    def masks(self) -> Array | None:
        try:
            masks = self._masks() if self._has_masks else None
        except NoMasks:
            masks = None
        self._has_masks = masks is not None
        return masks

    @abstractmethod
    def _reset(self, seed: int) -> Any: ...

    @abstractmethod
    def _step(self, actions: Any) -> tuple[Any, Array | None, Any]:
        """Return the observations, any lanes whose episodes ended, and a single step's result."""

    @abstractmethod
    def _masks(self) -> Array | None:
        """Ask the outermost layer that has masks, as sb3-contrib does."""


def _single_masks(env: Any) -> Array | None:
    return env.get_wrapper_attr("action_masks")() if env.has_wrapper_attr("action_masks") else None


class SingleRunner(StackRunner):
    is_single = True
    _ONLY_LANE = np.zeros(1, dtype=int)
    #: What the latest reset returned.
    reset_info: dict[str, Any]

    def _reset(self, seed: int) -> Any:
        observation, self.reset_info = self.env.reset(seed=seed)
        return observation

    def _step(self, actions: Any) -> tuple[Any, Array | None, Any]:
        result = self.env.step(actions)
        return result[0], self._ONLY_LANE if result[2] or result[3] else None, result

    def _masks(self) -> Array | None:
        return _single_masks(self.env)


class _VectorRunner(StackRunner):
    def _reset(self, seed: int) -> Any:
        return self.env.reset(seed=list(range(seed, seed + self.stack.width)))[0]

    def _step(self, actions: Any) -> tuple[Any, Array | None, Any]:
        observations, _, terminated, truncated, _ = self.env.step(actions)
        ended = np.asarray(as_numpy(terminated)) | np.asarray(as_numpy(truncated))
        if self.env.metadata.get("autoreset_mode") == AutoresetMode.DISABLED and ended.any():
            observations, _ = self.env.reset(options={"reset_mask": ended.copy()})
        return observations, self._counted(ended), None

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
        is_ours = type(self.stack.core).__module__.startswith("pricing_gym")
        self.env.seed(list(range(seed, seed + self.stack.width)) if is_ours else seed)
        return self.env.reset()

    def _step(self, actions: Any) -> tuple[Any, Array | None, Any]:
        observations, _, ended, _ = self.env.step(actions)
        return observations, self._counted(np.asarray(ended, dtype=bool)), None

    def _masks(self) -> Array | None:
        return sb3.vec_env_masks(self.env)


def stack_runner(stack: Stack, shows_inner_observations: bool, is_detailed: bool) -> StackRunner:
    """Return the runner for the form that the user's environment has."""
    kind = SingleRunner if stack.is_single else _VecEnvRunner if stack.is_vec_env else _VectorRunner
    return kind(stack, shows_inner_observations, is_detailed)
