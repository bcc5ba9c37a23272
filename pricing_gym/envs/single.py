"""The environment that `gym.make` returns."""

import copy
from typing import Any

import gymnasium as gym
import numpy as np

from pricing_gym.core import Array, checks
from pricing_gym.core.lanes import Lanes
from pricing_gym.core.problem import Problem
from pricing_gym.core.rows import Field
from pricing_gym.core.steps import TERMINATED, TRUNCATED
from pricing_gym.envs.registry import make_problem
from pricing_gym.envs.rendering import METADATA, EpisodeRenderer
from pricing_gym.envs.seeding import Seeding, reset_seed
from pricing_gym.envs.shell import FixedArguments, ResetNeeded, Scored, warn_of_unknown_options

_ONLY_LANE = np.zeros(1, dtype=np.int64)


class _CachedViews:
    """What a step uses, looked up once: at two microseconds a step, every lookup shows.

    A memoryview reads and writes Python's own floats, in a third of numpy's time.
    """

    def __init__(self, lanes: Lanes, full_info: bool) -> None:
        self.reset = lanes.resetting
        self.step = lanes.stepping
        self.shape = lanes.problem.actions.shape
        self.is_one_number = lanes.problem.actions.width == 1
        self.action = lanes.actions[0]
        self.observation = lanes.observations[0]
        column = lanes.report[:, 0]
        self.first_entry: Any = self.action.data
        self.report: Any = column.data
        self.reward: Any = lanes.reported.reward.data
        self.ending: Any = lanes.reported.ending.data
        events, revealed = lanes.problem.info_fields
        self.last_fields = _sort(events + revealed, column)
        self.fields = self.last_fields if full_info else _sort(events, column)


def _sort(fields: list[Field], column: Array) -> tuple[list[Any], list[Any], list[Any]]:
    """The fields that `info` shows as floats, as whole numbers, and as arrays."""
    single = [field for field in fields if isinstance(field.rows, int)]
    return (
        [(name, row) for name, row, kind in single if kind is float],
        [(name, row) for name, row, kind in single if kind is int],
        [(name, column[rows], kind) for name, rows, kind in fields if isinstance(rows, slice)],
    )


class PricingEnv(FixedArguments, Scored, Seeding, gym.Env[Array, Any]):
    """A single environment of one of our problems. An instance has that problem's docstring."""

    metadata = METADATA

    def __init__(
        self,
        problem: str | Problem,
        render_mode: str | None = None,
        full_info: bool = False,
        **arguments: Any,
    ) -> None:
        self.problem = make_problem(problem, arguments) if isinstance(problem, str) else problem
        self.__doc__ = type(self.problem.tasks[0]).__doc__
        self.render_mode = render_mode
        self.full_info = checks.flag("full_info", full_info)
        self.observation_space = copy.deepcopy(self.problem.observer.space)
        self.action_space = self.problem.actions.fresh_space()
        self.observation_names = list(self.problem.observer.entries)
        self.lanes = self.problem.new_lanes(1)
        self.listener = None
        self.renderer = (
            EpisodeRenderer(self.problem, render_mode) if render_mode is not None else None
        )
        self._is_seeded = self._running = False
        self._views: _CachedViews | None = None
        self._shows_masks = self.full_info and self.problem.has_masks
        self.argument_names = self.problem.argument_names

    def __getstate__(self) -> dict[str, Any]:
        # Copying cuts views loose from their arrays.
        return super().__getstate__() | {"_views": None}

    def _drop_views(self) -> None:
        self._views = None

    def _prepare(self) -> _CachedViews:
        self._views = _CachedViews(self.lanes, self.full_info)
        return self._views

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        seed = seed if seed is None else reset_seed(seed)
        if options:
            self.refuse_arguments(options)
            warn_of_unknown_options(self.lanes.apply_options(_ONLY_LANE, options))
        if seed is not None:
            super().reset(seed=seed)
        elif not self._is_seeded:
            seed = self._implicit_seed()
        if seed is not None:
            self.lanes.seed(_ONLY_LANE, [seed])
        views = self._views or self._prepare()
        views.reset((_ONLY_LANE,))
        self._is_seeded = self._running = True
        if self.renderer:
            self.renderer.start(self.lanes.state)
        if self.listener:
            self.listener.after_reset(_ONLY_LANE)
        return views.observation.copy(), self._blank_info() if self.full_info else {}

    def _blank_info(self) -> dict[str, Any]:
        events, revealed = self.problem.info_fields
        info = {
            name: kind(0) if isinstance(rows, int) else np.zeros(rows.stop - rows.start, kind)
            for name, rows, kind in events + revealed
        }
        if self._shows_masks:
            info["action_mask"] = self.action_masks().astype(np.int8)
        return info

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        if not self._running:
            raise ResetNeeded("no episode is running: call reset() before step()")
        views = self._views or self._prepare()
        if type(action) is not np.ndarray or action.shape != views.shape:
            views.action[:] = self.problem.actions.shaped(action, None)
        elif views.is_one_number and type(number := action.item()) is float:
            views.first_entry[0] = number
        else:
            is_numeric = action.dtype.kind in "fi"
            views.action[:] = action if is_numeric else self.problem.actions.shaped(action, None)
        if self.listener:
            self.listener.before_step()
        if not views.step(()):
            raise self.problem.actions.invalid(self.lanes.actions)
        report = views.report
        info = {}
        reward = views.reward[0]
        ending = views.ending[0]
        numbers, counts, arrays = views.last_fields if ending else views.fields
        for name, row in numbers:
            info[name] = report[row]
        for name, row in counts:
            info[name] = int(report[row])
        if arrays:
            for name, rows, kind in arrays:
                info[name] = rows.astype(kind)
        if self._shows_masks:
            info["action_mask"] = self.action_masks().astype(np.int8)
        if ending:
            self._running = False
        if self.listener:
            self.listener.after_step()
        if self.renderer:
            self.renderer.record(self.lanes.state, self.lanes.actions, reward, info)
        return views.observation.copy(), reward, ending == TERMINATED, ending == TRUNCATED, info

    def action_masks(self) -> Array:
        return self.problem.action_masks(self.lanes.state)[0]

    def render(self) -> Any:
        return self.renderer.render() if self.renderer else None

    def close(self) -> None:
        if self.renderer:
            self.renderer.close()
