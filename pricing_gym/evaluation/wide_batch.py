"""The fast way to play: thousands of episodes at once, with the wrappers' work done by functions.

Knowing a wrapper's class only proposes such a function. The probes decide whether it is used.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorActionWrapper, VectorObservationWrapper

from pricing_gym.core import Array
from pricing_gym.core.lanes import Lanes
from pricing_gym.core.problem import Problem
from pricing_gym.envs.wrapping import layers
from pricing_gym.evaluation import sb3
from pricing_gym.evaluation.recorder import IGNORED
from pricing_gym.evaluation.runners import Runner
from pricing_gym.evaluation.stacks import Stack, is_inert, library_name, only_transforms
from pricing_gym.evaluation.transitions import Endings, InnerSteps, Outcome

WIDTH = 4096
#: Dropping lanes that have ended takes time too, so it waits until only this share is running.
_BUSY_SHARE = 0.9
_PLAIN_CORES = ("PricingVectorEnv", "SyncVectorEnv", "SequentialVecEnv", sb3.LOCAL_VEC_ENV)


@dataclasses.dataclass
class Imitation:
    """What an environment's wrappers do. Both lists hold vector wrappers, from the inside out."""

    observation_wrappers: list[Any] = dataclasses.field(default_factory=list)
    action_wrappers: list[Any] = dataclasses.field(default_factory=list)
    step_limit: int | None = None


def changes_only_observations(wrapper: Any) -> bool:
    kinds = gym.ObservationWrapper, VectorObservationWrapper
    is_named = library_name(wrapper) in (*sb3.OBSERVATION_WRAPPERS, "FrameStackObservation")
    return is_named or any(only_transforms(wrapper, kind) for kind in kinds)


def changes_only_actions(wrapper: Any) -> bool:
    return any(only_transforms(wrapper, kind) for kind in (gym.ActionWrapper, VectorActionWrapper))


def propose_imitation(
    stack: Stack, is_bypassed: Callable[[Any], bool] = lambda _: False
) -> Imitation | None:
    """Return what a wide batch would do in the wrappers' place, or None if they must be run."""
    if stack.problem is None:
        return None
    innermost = [layers(env)[-1] for env in stack.singles]
    if not (stack.is_single or library_name(stack.core) in _PLAIN_CORES):
        return None
    if not all(map(library_name, innermost)):
        return None
    limits = {stack.core.max_episode_steps} if stack.is_native else set()
    for env in stack.singles:
        wrappers = [w for w in layers(env)[:-1] if not (is_inert(w) or is_bypassed(w))]
        if any(library_name(wrapper) != "TimeLimit" for wrapper in wrappers):
            return None
        limits.add(min((wrapper._max_episode_steps for wrapper in wrappers), default=None))
    if len(limits) > 1:
        return None
    imitation = Imitation(step_limit=limits.pop())
    for wrapper in reversed(stack.vector_wrappers):
        if is_inert(wrapper) or is_bypassed(wrapper):
            continue
        if _as_function(wrapper) is None:
            return None
        acts = isinstance(wrapper, VectorActionWrapper)
        (imitation.action_wrappers if acts else imitation.observation_wrappers).append(wrapper)
    return imitation


def _as_function(wrapper: Any) -> Any:
    """Return a vector wrapper's work as a function of a new batch of episodes, or None."""
    if library_name(wrapper) in sb3.OBSERVATION_WRAPPERS:
        return sb3.observation_map(wrapper)
    for kind, method in (
        (VectorObservationWrapper, "observations"),
        (VectorActionWrapper, "actions"),
    ):
        if only_transforms(wrapper, kind):
            # Gymnasium loops over the function of a single wrapper, which mostly takes batches too.
            single = vars(wrapper).get("wrapper")
            return single.func if library_name(single) else getattr(wrapper, method)
    return None


class WideRunner(Runner):
    """Steps a batch of the problem itself, and leaves the user's environment untouched."""

    capacity = WIDTH

    def __init__(
        self, problem: Problem, imitation: Imitation | None = None, is_detailed: bool = False
    ) -> None:
        self.problem = problem
        self.imitation = imitation or Imitation()
        self.is_detailed = is_detailed

    def reset(self, seed: int, episodes: Array) -> Array:
        self.lanes = Lanes.started(self.problem, seed, len(episodes))
        self.episodes = episodes
        self.unfinished = len(episodes)
        self._steps = 0
        self._observation_maps = list(map(_as_function, self.imitation.observation_wrappers))
        self._action_maps = list(map(_as_function, reversed(self.imitation.action_wrappers)))
        return self._observations()

    def _observations(self) -> Array:
        observations = self.lanes.observations.copy()
        for function in self._observation_maps:
            observations = function(observations)
        return observations

    def masks(self) -> Array | None:
        return self.problem.action_masks(self.lanes.state) if self.problem.actions.choices else None

    def drop_finished(self) -> Array | None:
        if self.unfinished >= _BUSY_SHARE * len(self.episodes):
            return None
        kept = np.flatnonzero(self.episodes != IGNORED)
        self.lanes.keep(kept)
        self.episodes = self.episodes[kept]
        return kept

    def step(self, actions: Any) -> Outcome:
        lanes = self.lanes
        for function in self._action_maps:
            actions = function(np.asarray(actions))
        rows = self.problem.actions.rows(actions, len(self.episodes))
        is_live = self.episodes != IGNORED
        rows[~is_live] = 0  # Whatever a policy makes of a last observation is harmless.
        live = np.flatnonzero(is_live)
        before = lanes.state.take(live, 1)
        observations = lanes.observations[live] if self.is_detailed else None
        report = lanes.step(rows)
        after = lanes.state.take(live, 1)
        reports = lanes.report.take(live, 1) if self.is_detailed else None
        inner = InnerSteps(
            self.episodes[live],
            report.reward[live],
            before,
            rows[live],
            after,
            reports,
            observations,
        )
        self._steps += 1
        ended = ~lanes.running[live] | (self._steps == self.imitation.step_limit)
        endings = None
        if ended.any():
            endings = Endings(inner.episodes[ended], after[:, ended])
            self.episodes = self.episodes.copy()
            self.episodes[live[ended]] = IGNORED
            self.unfinished -= len(endings.episodes)
        return Outcome(self._observations(), inner, endings)
