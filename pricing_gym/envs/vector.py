"""The native vector environment that `gym.make_vec` returns."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from pricing_gym.core import Array, checks
from pricing_gym.core.problem import Problem
from pricing_gym.core.steps import TERMINATED, TRUNCATED
from pricing_gym.envs.registry import make_problem
from pricing_gym.envs.rendering import METADATA, EpisodeRenderer
from pricing_gym.envs.seeding import Seeding, lane_seeds
from pricing_gym.envs.shell import FixedArguments, ResetNeeded, Scored, warn_of_unknown_options

MAX_ENVS = 10_000_000


class PricingVectorEnv(FixedArguments, Scored, Seeding, VectorEnv):
    """Lanes of a problem. Each replays a single environment, with its seed from `lane_seeds`."""

    #: Set here too, since Gymnasium closes an environment whose constructor has failed.
    _renderers: Sequence[EpisodeRenderer] = ()

    def __init__(
        self,
        problem: str | Problem,
        num_envs: int = 1,
        autoreset_mode: str | AutoresetMode = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        full_info: bool = False,
        max_episode_steps: int | None = None,
        **arguments: Any,
    ) -> None:
        self.num_envs = checks.integer("num_envs", num_envs, 1, MAX_ENVS)
        if not isinstance(autoreset_mode, AutoresetMode):
            checks.choice("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {**METADATA, "autoreset_mode": self.autoreset_mode}
        self.problem = make_problem(problem, arguments) if isinstance(problem, str) else problem
        self.__doc__ = type(self.problem.tasks[0]).__doc__
        self.render_mode = render_mode
        self.full_info = checks.flag("full_info", full_info)
        self.single_observation_space = copy.deepcopy(self.problem.observer.space)
        self.single_action_space = self.problem.actions.fresh_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_names = list(self.problem.observer.entries)
        self.lanes = self.problem.new_lanes(self.num_envs)
        if render_mode is not None:
            self._renderers = [
                EpisodeRenderer(self.problem, render_mode) for _ in range(self.num_envs)
            ]
        self._ended = np.zeros(self.num_envs, dtype=bool)
        self._started = False
        self.max_episode_steps = max_episode_steps
        if max_episode_steps is not None:
            self.max_episode_steps = checks.integer(
                "max_episode_steps", max_episode_steps, 1, 2**62
            )
        self._steps = np.zeros(self.num_envs, dtype=np.int64)
        self._info_fields = self.problem.info_fields
        self._shows_masks = self.full_info and self.problem.has_masks
        self.argument_names = self.problem.argument_names

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Array, dict[str, Any]]:
        lanes = self._lanes_to_reset(options)
        self.refuse_arguments(options or {})
        seeds = self._seeds(seed)
        if others := {key: value for key, value in (options or {}).items() if key != "reset_mask"}:
            warn_of_unknown_options(self.lanes.apply_options(lanes, others))
        if not self._is_seeded and None in seeds:
            drawn = lane_seeds(self._implicit_seed(), self.num_envs)
            seeds = [drawn[i] if given is None else given for i, given in enumerate(seeds)]
        chosen = {lane: value for lane in lanes.tolist() if (value := seeds[lane]) is not None}
        self.lanes.seed(np.array(list(chosen), dtype=int), chosen.values())
        self._restart(lanes)
        self._ended[lanes] = False
        self._started = True
        self._is_seeded = True
        nowhere, fresh_lanes = np.zeros((2, self.num_envs), dtype=bool)
        fresh_lanes[lanes] = True
        return self.lanes.observations.copy(), self._info(nowhere, nowhere, fresh_lanes)

    def _lanes_to_reset(self, options: dict[str, Any] | None) -> Array:
        if not options or "reset_mask" not in options:
            return np.arange(self.num_envs)
        mask = np.asarray(options["reset_mask"])
        if mask.dtype != bool or mask.shape != (self.num_envs,) or not mask.any():
            allowed = f"a bool array of shape ({self.num_envs},) with a true entry"
            raise checks.refusal("reset_mask", allowed, options["reset_mask"])
        if not (self._started or mask.all()):
            raise ResetNeeded("the first reset() must cover every environment")
        return np.flatnonzero(mask)

    def _seeds(self, seed: Any) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        seeds = lane_seeds(seed, self.num_envs)
        if not checks.is_list(seed):
            super().reset(seed=seeds[0])
        return seeds

    def _restart(self, lanes: Array) -> None:
        self.lanes.reset(lanes)
        if self.max_episode_steps:
            self._steps[lanes] = 0
        if self.listener:
            self.listener.after_reset(lanes)
        if self._renderers:
            state = self.lanes.state
            for lane in lanes:
                self._renderers[lane].start(state[:, [lane]])

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        mode = self.autoreset_mode
        waiting = self._ended
        if not self._started:
            raise ResetNeeded("call reset() before step()")
        if mode == AutoresetMode.DISABLED and waiting.any():
            raise ResetNeeded(
                f"environment {waiting.argmax()} has ended: "
                "call reset(options={'reset_mask': ...}) before step()"
            )
        if self.listener:
            self.listener.before_step()
        report = self.lanes.step(self.problem.actions.shaped(actions, self.num_envs))
        if self.listener:
            self.listener.after_step()
        terminated = report.ending == TERMINATED
        truncated = report.ending == TRUNCATED
        ended = revealing = terminated | truncated
        if self.max_episode_steps:
            truncated |= self._reach_limit(~waiting)
            ended = terminated | truncated
        idle = waiting.nonzero()[0]
        info = self._info(~waiting, revealing, waiting, idle)
        if self._renderers:
            self._record(report.reward, info)
        if mode == AutoresetMode.SAME_STEP:
            if ended.any():
                info = self._finish(ended, revealing)
        else:
            if mode == AutoresetMode.NEXT_STEP and len(idle):
                self._restart(idle)
                if self._shows_masks:
                    info["action_mask"] = self.action_masks().astype(np.int8)
            self._ended = ended
        rewards = report.reward.copy()
        return self.lanes.observations.copy(), rewards, terminated, truncated, info

    def _reach_limit(self, stepped: Array) -> Array:
        """Count a step, and stop the lanes that have had their last, as `TimeLimit` would."""
        self._steps += stepped
        cut = stepped & (self._steps == self.max_episode_steps)
        self.lanes.truncate(cut.nonzero()[0])
        if self.listener:
            self.listener.after_change()
        return cut

    def _finish(self, ended: Array, revealing: Array) -> dict[str, Any]:
        """Restart the ended lanes at once, and move what they reported under `final_info`."""
        lanes = ended.nonzero()[0]
        final = np.full(self.num_envs, None, dtype=object)
        for lane, observation in zip(lanes, self.lanes.observations[lanes], strict=True):
            final[lane] = observation
        final_info = self._info(ended, revealing, np.zeros_like(ended))
        self._restart(lanes)
        return self._info(~ended, np.zeros_like(ended), ended) | {
            "final_obs": final,
            "_final_obs": ended,
            "final_info": final_info,
            "_final_info": ended.copy(),
        }

    def _info(
        self, stepped: Array, ended: Array, fresh: Array, others: Array | None = None
    ) -> dict[str, Any]:
        """Batched `info`, with zeros in the lanes that did not step. `fresh` ones were reset.

        `others` lists the lanes that did not step, where the caller has that at hand.
        """
        others = (~stepped).nonzero()[0] if others is None else others
        events, revealed = self._info_fields
        if self.full_info:
            groups = [(events + revealed, stepped | fresh)]
        elif len(others) == self.num_envs:
            return {}
        else:
            groups = [(events, stepped), (revealed if ended.any() else [], ended)]
        info: dict[str, Any] = {}
        for fields, shown in groups:
            for name, rows, kind in fields:
                info[name] = self.lanes.report[rows].T.astype(kind)
                info[f"_{name}"] = shown.copy()
                if len(others) and (fields is events or self.full_info):  # Else they are zero.
                    info[name][others] = 0
        if self._shows_masks:
            info["_action_mask"] = stepped | fresh
            info["action_mask"] = (self.action_masks() & (stepped | fresh)[:, None]).astype(np.int8)
        return info

    def _record(self, rewards: Array, info: dict[str, Any]) -> None:
        states = self.lanes.state
        for lane in np.flatnonzero(~self._ended).tolist():
            events = {name: values[lane] for name, values in info.items()}
            state = states[:, [lane]]
            actions = self.lanes.actions[[lane]]
            self._renderers[lane].record(state, actions, rewards[lane], events)

    def action_masks(self) -> Array:
        return self.problem.action_masks(self.lanes.state)

    def render(self) -> Any:
        return tuple(renderer.render() for renderer in self._renderers) or None

    def close_extras(self, **kwargs: Any) -> None:
        for renderer in self._renderers:
            renderer.close()
