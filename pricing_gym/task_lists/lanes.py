"""A batch of episodes whose tasks differ. Each lane occupies a slot in the pool of its task."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pricing_gym.core import Array, checks
from pricing_gym.core.binding import Bound
from pricing_gym.core.jit import kernel
from pricing_gym.core.lanes import Lanes
from pricing_gym.core.steps import RUNNING, TRUNCATED, AnyState, Keys
from pricing_gym.market.streams import next_task
from pricing_gym.task_lists.pools import Pools, pool_sizes

if TYPE_CHECKING:
    from pricing_gym.task_lists.problem import TaskList

_NOT_CHOSEN = -1


@kernel
def _draw_tasks(seeds: Array, episodes: Array, task_count: int, tasks: Array) -> None:
    """Fill in a random task wherever the user has chosen none."""
    for i in range(len(tasks)):
        if tasks[i] == _NOT_CHOSEN:
            tasks[i] = next_task(seeds[i], episodes[i], task_count)


class TaskLanes(Lanes):
    """Steps each task's pool in turn, and gathers the results in the order of the lanes."""

    problem: "TaskList"

    def __init__(self, problem: "TaskList", count: int) -> None:
        self.problem = problem
        self.report = problem.report_layout.zeros(count)
        self.keys = Keys(*np.zeros((len(Keys._fields), count), dtype=np.uint64))
        self.actions = np.zeros((count, problem.actions.width))
        self.observations = problem.observer.blank(count)
        #: For each lane: its task, the task chosen for its next episode, and its slot.
        self._tasks = np.arange(count) % len(problem.tasks)
        self._chosen = np.full(count, _NOT_CHOSEN)
        self._pools = Pools(problem.tasks, pool_sizes(self._count_tasks(self._tasks)))
        self._slots = self._pools.assign_slots(self._tasks)

    def _count_tasks(self, tasks: Array) -> Array:
        return np.bincount(tasks, minlength=len(self.problem.tasks))

    def apply_options(self, lanes: Array, options: dict[str, Any]) -> dict[str, Any]:
        """The option `task` is one task for all lanes, or a list with a task or None for each."""
        others = dict(options)
        given = others.pop("task", None)
        count = len(self.actions)
        listed = given if checks.is_list(given) else [given] * count
        if len(listed) != count:
            raise checks.refusal("the option task", f"a number or a list of {count}", given)
        last = len(self.problem.tasks) - 1
        self._chosen[lanes] = [
            _NOT_CHOSEN
            if listed[lane] is None
            else checks.integer("the option task", listed[lane], 0, last)
            for lane in lanes
        ]
        return others

    def _move(self, lanes: Array, new_tasks: Array) -> None:
        """Give these lanes slots in their new tasks' pools, which are resized if need be."""
        tasks = self._tasks.copy()
        tasks[lanes] = new_tasks
        counts = self._count_tasks(tasks)
        pools = self._pools
        overflows = (counts > pools.sizes).any()
        # Else giving all lanes one task, once, would slow every later step.
        is_wasteful = (
            len(lanes) == len(tasks) and pools.sizes.sum() > 1.5 * pool_sizes(counts).sum()
        )
        if overflows or is_wasteful:
            sizes = pool_sizes(counts)
            if not is_wasteful:
                sizes = np.maximum(sizes, pools.sizes)
            resized = Pools(self.problem.tasks, sizes)
            slots = resized.assign_slots(tasks)
            resized.copy_episodes(slots, pools, self._slots)
            self._pools = resized
            self._slots = slots
        else:
            pools.release(self._slots[lanes])
            self._slots[lanes] = pools.assign_slots(new_tasks)
        self._tasks = tasks

    def _reset(self, arguments: tuple[Array]) -> None:
        (lanes,) = arguments
        keys = self.keys
        tasks = self._chosen[lanes]
        _draw_tasks(keys.seed[lanes], keys.episode[lanes], len(self.problem.tasks), tasks)
        self._chosen[lanes] = _NOT_CHOSEN
        self._move(lanes, tasks)

        pools = self._pools
        slots = self._slots[lanes]
        pools.keys.seed[slots] = keys.seed[lanes]
        pools.keys.episode[slots] = keys.episode[lanes]
        order = np.argsort(slots)
        slots_in_pool = (slots - pools.first_slots[tasks])[order]
        counts = self._count_tasks(tasks)
        restarted = np.flatnonzero(counts)
        start = 0
        for task, count in zip(restarted.tolist(), counts[restarted].tolist(), strict=True):
            pools.batch(task).resetting((slots_in_pool[start : start + count],))
            start += count
        keys.episode[lanes] = pools.keys.episode[slots]
        keys.current[lanes] = pools.keys.current[slots]
        width = self.problem.observer.task_width
        self.observations[lanes, :width] = pools.observations[slots]
        self.observations[lanes, width:] = self.problem.observer.features[tasks]

    def _step(self, arguments: tuple[()]) -> bool:
        if not self.problem.actions.are_valid(self.actions):
            return False
        pools = self._pools
        pools.actions[self._slots] = self.actions
        for task in np.flatnonzero(self._count_tasks(self._tasks)).tolist():
            pools.batch(task).stepping(())
        width = self.problem.observer.task_width
        self.observations[:, :width] = pools.observations.take(self._slots, axis=0)
        self.report[:-1] = pools.report.read(self._slots)
        self.report[-1] = self._tasks * (self.reported.ending != RUNNING)
        return True

    @cached_property
    def resetting(self) -> Bound:
        return self._reset

    @cached_property
    def stepping(self) -> Bound:
        return self._step

    @property
    def state(self) -> Array:  # type: ignore[override]
        """A copy of the lanes' state, gathered from the pools. Its last row is the task."""
        return np.vstack([self._pools.state.read(self._slots), self._tasks])

    @property
    def rows(self) -> AnyState:
        return self.problem.state_layout.view(self.state)

    @property
    def running(self) -> Array:
        return self._pools.status(self._slots) == RUNNING

    def truncate(self, lanes: Array) -> None:
        self._pools.set_status(self._slots[lanes[self.running[lanes]]], TRUNCATED)

    def keep(self, lanes: Array) -> None:
        self._pools.release(np.delete(self._slots, lanes))
        self._slots = self._slots[lanes]
        self._tasks = self._tasks[lanes]
        self._chosen = self._chosen[lanes]
        self.keys = Keys(*(row[lanes] for row in self.keys))
        self.report = self.report.take(lanes, 1)
        self.actions = self.actions[lanes]
        self.observations = self.observations[lanes]
        vars(self).pop("reported", None)
