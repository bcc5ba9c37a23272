"""Solves a task list, one task at a time. A bound on the list is the mean of the tasks' bounds."""

import functools
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.progress import track
from pricing_gym.core.solver import Solutions, Solver

if TYPE_CHECKING:
    from pricing_gym.task_lists.problem import TaskList

#: The name of a reference that is the optimum for some tasks, and a bound for others.
MIXED = "mixed"
MAX_BYTES = 4_000_000_000


def by_task(tasks: Array) -> Iterator[tuple[int, Array]]:
    """Yield each task that occurs in the array, with the indices at which it does."""
    order = np.argsort(tasks, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(tasks[order])) + 1):
        yield int(tasks[rows[0]]), rows


def bytes_in(value: Any, seen: set[int]) -> int:
    """Return the size of the arrays that `value` holds, but for those whose ids are in `seen`."""
    if id(value) in seen:
        return 0
    seen.add(id(value))
    if isinstance(value, np.ndarray):
        return value.nbytes
    parts = value.values() if isinstance(value, dict) else value
    if not isinstance(value, dict | list | tuple):
        parts = getattr(value, "__dict__", {}).values()
    return sum(bytes_in(part, seen) for part in parts)


@functools.lru_cache(maxsize=2)
def _kept(market_key: str) -> list[Solutions]:
    """Holds on to the solutions of the last lists, say one for training and one for testing."""
    return []


class TaskSolver(Solver):
    problem: "TaskList"

    def __init__(self, problem: "TaskList") -> None:
        super().__init__(problem)
        self._solvers = [task.solver() for task in problem.tasks]
        self.chunk = Solver.chunk * min(len(self._solvers), 32)

    @property
    def task_solvers(self) -> list[Solver]:
        return self._solvers

    @functools.cached_property
    def start_values(self) -> Array:
        values = []
        size = 0
        seen = set[int]()
        kept = _kept(self.problem.market_key)
        for place, solver in enumerate(track(self._solvers, "solving each task")):
            values.append(solver.start_value())
            size += bytes_in(solver.solutions, seen)
            if size > MAX_BYTES:
                kept.clear()
                raise ValueError(
                    f"the solutions of the first {place + 1:,} tasks take more than the limit of "
                    f"{MAX_BYTES / 1e9:g} GB; score fewer tasks at a time"
                )
            kept[place : place + 1] = [solver.solutions]
        return np.array(values)

    def start_value(self) -> float:
        return float(self.start_values.mean())

    def _mean_bound(self, name: str) -> float:
        if name in (MIXED, self.reference_name):
            self.start_value()  # Keeps the solutions, within their limit.
            return float(np.mean([solver.reference() for solver in self._solvers]))
        tasks = track(self.problem.tasks, "bounding each task")
        return float(np.mean([task.solver().bounds()[name]() for task in tasks]))

    def bounds(self) -> dict[str, Callable[[], float]]:
        names = [self.reference_name, *self._solvers[0].bounds()]
        return {name: functools.partial(self._mean_bound, name) for name in names}

    @functools.cached_property
    def reference_name(self) -> str:
        names = {solver.reference_name for solver in self._solvers}
        return names.pop() if len(names) == 1 else MIXED

    def value(self, state: Array) -> Array:
        values = np.empty(state.shape[1])
        for task, rows in by_task(self.problem.task_indices(state)):
            values[rows] = self._solvers[task].value(state.take(rows, 1))
        return values

    def advantage(self, before: Array, actions: Array, after: Array) -> Array:
        gains = np.empty(len(actions))
        for task, rows in by_task(self.problem.task_indices(before)):
            steps = before.take(rows, 1), actions[rows], after.take(rows, 1)
            gains[rows] = self._solvers[task].advantage(*steps)
        return gains
