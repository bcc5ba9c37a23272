"""A list of tasks as one problem. An observation is the task's own, and then its numbers."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np

from pricing_gym.core import Array, checks
from pricing_gym.core.descriptions import MAX_TASKS, TASK_BOUND
from pricing_gym.core.files import digest
from pricing_gym.core.problem import Observer, Problem
from pricing_gym.core.progress import track
from pricing_gym.families.tasks.lanes import TaskLanes
from pricing_gym.families.tasks.solver import TaskSolver, by_task

#: Arguments that all tasks share.
_SHARED = ("observation", "tasks", "actions")


class TaskObserver(Observer):
    """The lanes do its writing."""

    def __init__(self, tasks: list[Problem]) -> None:
        descriptions = [task.model.describe() for task in tasks]
        first, own = tasks[0], tasks[0].observer.widest_entries
        for place, (task, description) in enumerate(zip(tasks, descriptions, strict=True)):
            if task.actions.space != first.actions.space:
                spaces = f"{task.actions.space}, and those of tasks[0] in {first.actions.space}"
                raise ValueError(f"the actions of tasks[{place}] are in {spaces}")
            if odd := (task.observer.entries | description).keys() ^ (own | descriptions[0]).keys():
                raise ValueError(
                    f"tasks[{place}] and tasks[0] differ in their observations: one has {min(odd)}"
                )
        #: How many entries come before the task's numbers.
        self.width = len(own)
        self.entries = own | {f"task_{name}": (-TASK_BOUND, TASK_BOUND) for name in descriptions[0]}
        self.numbers = np.array([list(each.values()) for each in descriptions], dtype=np.float32)
        self._weights = np.random.default_rng(0).integers(
            2**64, size=self.numbers.shape[1], dtype=np.uint64
        )
        self._hashes, self._firsts = np.unique(self._hash(self.numbers), return_index=True)
        for place, like in enumerate(self.lookalikes(self.numbers)):
            if place != like and not _agree(*(tasks[i].model.fine_print() for i in (place, like))):
                raise ValueError(
                    f"tasks[{like}] and tasks[{place}] differ in a way that an observation does "
                    "not show, so a seller could not tell which one it is in"
                )

    def _hash(self, numbers: Array) -> Array:
        # Adding zero turns −0 into 0.
        return (numbers.astype(np.float32) + 0).view(np.uint32) @ self._weights

    def lookalikes(self, numbers: Array) -> Array:
        """The first task with each row of numbers. Others differ only in their units, or truth."""
        hashes = self._hash(numbers)
        places = np.minimum(np.searchsorted(self._hashes, hashes), len(self._hashes) - 1)
        if (self._hashes[places] != hashes).any():
            raise ValueError(
                "the observation shows a task that this baseline was not made for; make it for "
                "this environment, and give it observations unchanged"
            )
        return self._firsts[places]


def _agree(first: list[Array], second: list[Array]) -> bool:
    pairs = zip(first, second, strict=True)
    return all(a.shape == b.shape and np.allclose(a, b, rtol=1e-6, atol=0) for a, b in pairs)


class TaskList(Problem):
    """`model`, `market` and `actions` are the first task's. A state's last row is its task."""

    observer: TaskObserver

    def __init__(self, kind: type[Problem], env_id: str, arguments: dict[str, Any]) -> None:
        self.id, self.kind, self.tasks = env_id, kind, list[Problem]()
        base, overrides = kind(env_id, arguments).arguments, []
        listed = checks.items("tasks", arguments["tasks"], MAX_TASKS)
        for place, given in enumerate(track(listed, "checking tasks")):
            if not isinstance(given, Mapping):
                raise checks.refusal(f"tasks[{place}]", "a dict of arguments", given)
            try:
                self.tasks.append(task := self._read_task(base, dict(given)))
            except ValueError as error:
                raise ValueError(f"tasks[{place}]: {error}") from None
            overrides.append(
                {name: task.arguments[name] for name in given if name in task.arguments}
            )
        self.arguments = base | {"tasks": overrides}
        self._lay_out()

    def _read_task(self, base: dict[str, Any], given: dict[str, Any]) -> Problem:
        for name in _SHARED:
            if name in given:
                raise ValueError(f"all tasks share one {name}; give it outside the list")
        if isinstance(truth := given.get("truth") or {}, Mapping):
            given["truth"] = base.get("truth", {}) | dict(truth)
        return self.kind(self.id, base | given)

    def _lay_out(self) -> None:
        first = self.tasks[0]
        self.model, self.market, self.actions = first.model, first.market, first.actions
        self.belief_observer = self.observer = TaskObserver(self.tasks)
        self.state_layout = first.state_layout.with_row("hidden", "task", int)
        # Tasks may differ in their truth alone, so `info` tells which it was only at the end.
        self.report_layout = first.report_layout.with_row("revealed", "task", int)

    def kernel_settings(self) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        return (), ()  # Each task has its own.

    @cached_property
    def as_told(self) -> Self:
        if all(task.as_told is task for task in self.tasks):
            return self
        told = [task | {"truth": None} for task in self.arguments["tasks"]]
        return type(self)(self.kind, self.id, self.arguments | {"truth": None, "tasks": told})

    def new_lanes(self, count: int) -> TaskLanes:
        return TaskLanes(self, count)

    def task_in(self, state: Array) -> Problem:
        return self.tasks[int(state[-1, 0])]

    def solver(self) -> TaskSolver:
        return TaskSolver(self)

    @cached_property
    def market_key(self) -> str:
        return digest([task.market_key for task in self.tasks])

    def action_masks(self, state: Array) -> Array:
        groups = list(by_task(state[-1].astype(int)))
        masks = np.vstack([self.tasks[task].action_masks(state[:, rows]) for task, rows in groups])
        return masks[np.argsort(np.concatenate([rows for _, rows in groups]))]
