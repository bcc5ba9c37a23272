"""The environment that `gym.make` returns."""

import copy
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from pricing_gym import checks
from pricing_gym.checks import Array
from pricing_gym.envs.lanes import Lanes
from pricing_gym.envs.registry import make_problem
from pricing_gym.envs.rendering import METADATA, Screen
from pricing_gym.jit import bind
from pricing_gym.problems.base import ELAPSED, ENDING, FIELDS, REWARD, TERMINATED, TRUNCATED

_ONLY_LANE = np.zeros(1, dtype=np.int64)


class PricingEnv(gym.Env[Array, Any]):
    """One lane of a problem. The problem's docstring describes the environment."""

    metadata = METADATA

    def __init__(self, problem: str, render_mode: str | None = None, **arguments: Any) -> None:
        self.problem = make_problem(problem, arguments)
        self.render_mode = render_mode
        self.observation_space = copy.deepcopy(self.problem.observation_space)
        self.action_space = self.problem.actions.fresh_space()
        self.observation_names = list(self.problem.layout)
        self.lanes = Lanes(self.problem, 1)
        #: For scoring: called with the state before each step, its action, and its reward.
        self.listener: Callable[[Array, Array, float], None] | None = None
        self.screen = Screen(self.problem, render_mode) if render_mode is not None else None
        self._seeded = self._running = False
        self._bind()

    def _bind(self) -> None:
        """Prepare what `step` uses, since at a microsecond a step every lookup shows."""
        problem, lanes = self.problem, self.lanes
        self._shape = problem.actions.shape or None
        self._actions = np.zeros((1, problem.actions.width))
        self._action, self._report = self._actions[0], lanes.report[:, 0]
        self._observation = lanes.observations[0]
        common = *problem.constants, lanes.state, lanes.keys
        self._reset = bind(problem.reset_kernel, *common, _ONLY_LANE, lanes.observations)
        self._step = bind(
            problem.step_kernel, *common, self._actions, lanes.observations, lanes.report
        )
        self._one_price = [field.size for field in problem.fields if not field.hidden] == [None] * 2

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_reset": None, "_step": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._bind()  # Copying cuts views loose from their arrays.

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        if seed is not None:
            seed = checks.seed("seed", seed)
            super().reset(seed=seed)
        elif not self._seeded:
            seed = int(self.np_random.integers(2**62))
        if seed is not None:
            self.lanes.seed(_ONLY_LANE, [seed])
        self._reset()
        self._seeded = self._running = True
        if self.screen:
            self.screen.start(self.lanes.state)
        return self._observation.copy(), {}

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        if not self._running:
            raise ResetNeeded("no episode is running: call reset() before step()")
        if type(action) is np.ndarray and action.shape == self._shape and action.dtype.kind in "fi":
            if self._shape == (1,):
                self._action[0] = action.item()
            else:
                self._action[:] = action
        else:
            self._actions[...] = self.problem.actions.rows(action, None)
        before = self.lanes.state.copy() if self.listener else None
        if not self._step():
            raise self.problem.actions.invalid(self._actions)
        report = self._report.tolist()
        ending = report[ENDING]
        if self._one_price and not ending:
            sales = int(report[FIELDS + 1])
            info = {"price": report[FIELDS], "sales": sales, "time": report[ELAPSED]}
        else:
            info = self._info(report)
            self._running = not ending
        if self.listener and before is not None:
            self.listener(before, self._actions.copy(), report[REWARD])
        if self.screen:
            self.screen.record(self.lanes.state, self._actions, report[REWARD], info)
        observation = self._observation.copy()
        return observation, report[REWARD], ending == TERMINATED, ending == TRUNCATED, info

    def _info(self, report: list[float]) -> dict[str, Any]:
        info: dict[str, Any] = {"time": report[ELAPSED]}
        for field, rows in self.problem.field_rows:
            if report[ENDING] or not field.hidden:
                value = report[rows]
                info[field.name] = np.array(value, field.type) if field.size else field.type(value)
        return info

    def action_masks(self) -> Array:
        return self.problem.action_masks(self.lanes.state)[0]

    def render(self) -> Any:
        return self.screen.render() if self.screen else None

    def close(self) -> None:
        if self.screen:
            self.screen.close()


class ResetNeeded(gym.error.ResetNeeded, RuntimeError):
    """A step was asked of an episode that has ended or not begun."""
