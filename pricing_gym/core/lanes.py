"""A batch of episodes of one problem, stepped side by side. Each episode's place is a lane."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.binding import Binder, Bound
from pricing_gym.core.problem import Problem
from pricing_gym.core.steps import RUNNING, TERMINATED, TRUNCATED, AnyReport, AnyState, Keys

#: What is made from the arrays on first use, and so goes stale when they are replaced or copied.
_DERIVED = ("rows", "reported", "resetting", "stepping")


class Lanes:
    """A batch of episodes."""

    def __init__(self, problem: Problem, count: int) -> None:
        self.problem = problem
        #: These three are shaped (rows, lanes), by the problem's and the observer's layouts.
        self.state = problem.state_layout.zeros(count)
        self.report = problem.report_layout.zeros(count)
        self.memory = problem.observer.memory_layout.zeros(count)
        self.keys = Keys(*np.zeros((len(Keys._fields), count), dtype=np.uint64))
        #: Shaped (lanes, entries of an action), in float64.
        self.actions = np.zeros((count, problem.actions.width))
        #: Shaped (lanes, entries of an observation), in float32.
        self.observations = problem.observer.blank(count)
        self.rows.status[:] = TERMINATED
        self._all_settings = problem.all_settings()

    @staticmethod
    def started(problem: Problem, first_seed: int, count: int) -> "Lanes":
        """Return a batch in which lane i has begun the first episode of seed `first_seed` + i."""
        lanes = problem.new_lanes(count)
        every = np.arange(count)
        lanes.seed(every, range(first_seed, first_seed + count))
        lanes.reset(every)
        return lanes

    def __getstate__(self) -> dict[str, Any]:
        left_out = *_DERIVED, "_binders"
        return {name: value for name, value in vars(self).items() if name not in left_out}

    @cached_property
    def rows(self) -> AnyState:
        return self.problem.state_layout.view(self.state)

    @cached_property
    def reported(self) -> AnyReport:
        return self.problem.report_layout.view(self.report)

    @cached_property
    def _binders(self) -> tuple[Binder, Binder]:
        problem = self.problem
        first = problem.tasks[0]
        observer = first.observer
        indices = np.zeros(0, np.int64)
        return (
            Binder(first.reset_kernel, observer.start_kernel, indices),
            Binder(problem.step_kernel, observer.update_kernel),
        )

    @cached_property
    def resetting(self) -> Bound:
        """Runs the problem's reset kernel, then the observer's. Pass `(int64 lane indices,)`."""
        return self._bind_reset()

    @cached_property
    def stepping(self) -> Bound:
        """Runs the problem's step kernel, then the observer's. Pass `()`."""
        return self._bind_step()

    def _settings(self) -> tuple[Any, ...]:
        """Return what the kernels read of the market, of the model and of the observer."""
        return self._all_settings

    def _own_observations(self) -> Array:
        """Return the columns of `observations` that the observer's kernels write."""
        return self.observations

    def _bind_reset(self) -> Bound:
        market, model, shown = self._settings()
        memory = self.problem.observer.memory_layout.view(self.memory)
        return self._binders[0](
            (market, model, self.rows, self.keys),
            (shown, self.rows.public, memory, self._own_observations()),
        )

    def _bind_step(self) -> Bound:
        market, model, shown = self._settings()
        report = self.reported
        memory = self.problem.observer.memory_layout.view(self.memory)
        return self._binders[1](
            (market, model, self.rows, self.keys.current, self.actions, report),
            (shown, self.rows.public, report.events, memory, self._own_observations()),
        )

    @property
    def running(self) -> Array:
        return self.rows.status == RUNNING

    def seed(self, lanes: Array, seeds: Iterable[int]) -> None:
        offset = self.problem.seed_offset
        self.keys.seed[lanes] = np.array([(seed + offset) % 2**64 for seed in seeds], np.uint64)
        self.keys.episode[lanes] = 0

    def apply_options(self, lanes: Array, options: dict[str, Any]) -> dict[str, Any]:
        """Apply the options of a reset to these lanes, and return those that have no effect."""
        return options

    def reset(self, lanes: Array) -> None:
        """Start the next episode in the lanes with these indices."""
        self.resetting((np.ascontiguousarray(lanes, dtype=np.int64),))

    def step(self, actions: Array) -> AnyReport:
        """Step the running lanes, with a row of `actions` each. The report lasts one step."""
        self.actions[...] = actions
        if not self.stepping(()):
            raise self.problem.actions.invalid(self.actions)
        return self.reported

    def truncate(self, lanes: Array) -> None:
        """End the episodes in the lanes with these indices, if they are running."""
        self.rows.status[lanes[self.running[lanes]]] = TRUNCATED

    def keep(self, lanes: Array) -> None:
        """Drop all lanes but those with these indices."""
        self.state = self.state.take(lanes, 1)
        self.report = self.report.take(lanes, 1)
        self.memory = self.memory.take(lanes, 1)
        self.keys = Keys(*(row[lanes] for row in self.keys))
        self.actions = self.actions[lanes]
        self.observations = self.observations[lanes]
        for name in _DERIVED:
            vars(self).pop(name, None)
