"""Wrappers as functions of a batch of any width, so that a score needs no narrow environment."""

import copy
import dataclasses
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorActionWrapper, VectorObservationWrapper

from pricing_gym.core import Array
from pricing_gym.envs.wrapping import layers
from pricing_gym.evaluation.stacks import Stack, is_inert, library_name, only_transforms

Map = Callable[[Array], Array]
_CACHED_ROWS = 256


class FrameStack:
    """`VecFrameStack`, for episodes that all begin together."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.frames: Array | None = None

    def __call__(self, observations: Array) -> Array:
        older = np.tile(0 * observations, self.count) if self.frames is None else self.frames
        self.frames = np.hstack([older[:, observations.shape[1] :], observations])
        return self.frames.copy()


@dataclasses.dataclass
class Shortcut:
    """All that an environment's wrappers do. Both lists run from the inside out."""

    observation_maps: list[Map] = dataclasses.field(default_factory=list)
    action_maps: list[Map] = dataclasses.field(default_factory=list)
    step_limit: int | None = None

    def begin(self) -> None:
        for each in self.observation_maps:
            if isinstance(each, FrameStack):
                each.frames = None

    def observations(self, batch: Array) -> Array:
        for each in self.observation_maps:
            batch = each(batch)
        return batch

    def actions(self, batch: Any) -> Array:
        for each in reversed(self.action_maps):
            batch = each(np.asarray(batch))
        return batch


def find_shortcut(stack: Stack, is_bypassed: Callable[[Any], bool]) -> Shortcut | None:
    """None if some wrapper must really be run."""
    limits = {stack.core.max_episode_steps} if stack.is_native else set()
    for env in stack.singles:
        wrappers = [w for w in layers(env)[:-1] if not (is_inert(w) or is_bypassed(w))]
        if any(library_name(wrapper) != "TimeLimit" for wrapper in wrappers):
            return None
        limits.add(min((wrapper._max_episode_steps for wrapper in wrappers), default=None))
    if len(limits) > 1:
        return None
    shortcut = Shortcut(step_limit=next(iter(limits), None))
    for wrapper in reversed(stack.vector_wrappers):
        if is_inert(wrapper) or is_bypassed(wrapper):
            continue
        if (found := _as_map(wrapper)) is None:
            return None
        acts = isinstance(wrapper, VectorActionWrapper)
        (shortcut.action_maps if acts else shortcut.observation_maps).append(found)
    return shortcut


def changes_only_observations(wrapper: Any) -> bool:
    kinds = gym.ObservationWrapper, VectorObservationWrapper
    named = library_name(wrapper) in ("VecNormalize", "VecFrameStack", "FrameStackObservation")
    return named or any(only_transforms(wrapper, kind) for kind in kinds)


def changes_only_actions(wrapper: Any) -> bool:
    return any(only_transforms(wrapper, kind) for kind in (gym.ActionWrapper, VectorActionWrapper))


def _as_map(wrapper: Any) -> Map | None:
    if library_name(wrapper) == "VecNormalize":
        return _normaliser(wrapper)
    if library_name(wrapper) == "VecFrameStack" and len(wrapper.venv.observation_space.shape) == 1:
        return FrameStack(wrapper.stacked_obs.n_stack)
    if only_transforms(wrapper, VectorObservationWrapper):
        return _widened(wrapper, wrapper.observations, wrapper.env.observation_space)
    if only_transforms(wrapper, VectorActionWrapper):
        return _widened(wrapper, wrapper.actions, wrapper.action_space)
    return None


def _normaliser(wrapper: Any) -> Map:
    """`VecNormalize`'s own sums, but in place: on long observations they outweigh the scoring."""
    if isinstance(wrapper.obs_rms, dict):
        return wrapper.normalize_obs
    mean, spread = wrapper.obs_rms.mean, np.sqrt(wrapper.obs_rms.var + wrapper.epsilon)

    def normalise(observations: Array) -> Array:
        result = np.empty(observations.shape, dtype=np.float32)
        for first in range(0, len(result), _CACHED_ROWS):
            rows = slice(first, first + _CACHED_ROWS)
            np.divide(observations[rows] - mean, spread, out=result[rows], casting="same_kind")
        return result.clip(-wrapper.clip_obs, wrapper.clip_obs, out=result)

    return normalise


def _widened(wrapper: Any, method: Map, space: gym.Space[Any]) -> Map | None:
    """The wrapper's function, if a trial shows that it has no memory and treats each row alone."""
    # Gymnasium loops over the function of a single wrapper, which mostly takes a batch as well.
    function = wrapper.wrapper.func if library_name(vars(wrapper).get("wrapper")) else method
    (space := copy.deepcopy(space)).seed(0)
    try:
        samples = [space.sample() for _ in range(3)]
        expected = np.concatenate([method(sample.copy()) for sample in samples])
        wide = function(np.concatenate(samples)[:0:-1].copy())
        return function if type(wide) is np.ndarray and np.allclose(wide, expected[:0:-1]) else None
    except Exception:  # Whatever it trips over, running the wrapper itself is still right.
        return None
