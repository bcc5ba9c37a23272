"""A list of tasks as one problem. Each episode draws one of them."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np

from pricing_gym.core import Array, checks
from pricing_gym.core.descriptions import MAX_TASKS, TASK_BOUND
from pricing_gym.core.files import digest
from pricing_gym.core.problem import Observer, Problem
from pricing_gym.core.progress import track
from pricing_gym.task_lists.lanes import TaskLanes
from pricing_gym.task_lists.parameters import ParameterTable
from pricing_gym.task_lists.solver import TaskSolver, by_task, bytes_in

#: Arguments that all tasks share.
_SHARED = ("observation", "tasks", "actions", "task_features", "split")
#: The most that all tasks' tables may take. Only finite problems and large networks come near it.
MAX_TABLE_BYTES = 4e9


class TaskObserver(Observer):
    """Shows a task's observation, followed by its features: its parameters, free of units.

    The tasks' own kernels write the first part, and `TaskLanes` writes the features.
    """

    def __init__(self, tasks: list[Problem], shows_features: bool) -> None:
        descriptions = [task.model.describe() if shows_features else {} for task in tasks]
        first = tasks[0]
        self._first_observer = first.observer
        self.memory_layout = first.observer.memory_layout
        task_entries = first.observer.widest_entries
        names = (task_entries | descriptions[0]).keys()
        for index, (task, description) in enumerate(zip(tasks, descriptions, strict=True)):
            if task.actions.space != first.actions.space:
                spaces = f"{task.actions.space}, and those of tasks[0] in {first.actions.space}"
                raise ValueError(f"the actions of tasks[{index}] are in {spaces}")
            if odd := (task.observer.entries | description).keys() ^ names:
                raise ValueError(
                    f"tasks[{index}] and tasks[0] differ in their observations: one has {min(odd)}"
                )
        #: How many entries come before the features.
        self.task_width = len(task_entries)
        bounds = -TASK_BOUND, TASK_BOUND
        self.entries = task_entries | {f"task_{name}": bounds for name in descriptions[0]}
        #: Shaped (tasks, features).
        self.features = np.array([list(each.values()) for each in descriptions], dtype=np.float32)
        self._hash_weights = np.random.default_rng(0).integers(
            2**64, size=self.features.shape[1], dtype=np.uint64
        )
        self._hashes, self._first_tasks = np.unique(self._hash(self.features), return_index=True)
        for index, twin in enumerate(self.identify(self.features)):
            unobserved = (tasks[i].model.unobserved_parameters() for i in (index, twin))
            if shows_features and index != twin and not _agree(*unobserved):
                raise ValueError(
                    f"tasks[{twin}] and tasks[{index}] differ in a way that an observation does "
                    "not show, so a seller could not tell which one it is in"
                )

    @property
    def shows_episode_start(self) -> bool:
        return self._first_observer.shows_episode_start

    def is_first(self, observations: Array) -> Array:
        return self._first_observer.is_first(observations[:, : self.task_width])

    def task_features(self, task: int) -> Array:
        return self.features[task]

    def twins(self, task: int) -> Array:
        """Return the tasks whose features are this one's."""
        return np.flatnonzero((self.features == self.features[task]).all(1))

    def _hash(self, features: Array) -> Array:
        # Adding zero turns −0 into 0.
        return (features.astype(np.float32) + 0).view(np.uint32) @ self._hash_weights

    def identify(self, features: Array) -> Array:
        """Return the index of the first task that has each row of features.

        Other tasks with the same features differ from it only in their units or their truth.
        """
        hashes = self._hash(features)
        found = np.minimum(np.searchsorted(self._hashes, hashes), len(self._hashes) - 1)
        if (self._hashes[found] != hashes).any():
            raise ValueError(
                "the observation shows a task that this baseline was not made for; make it for "
                "this environment, and give it observations unchanged"
            )
        return self._first_tasks[found]


def _agree(first: list[Array], second: list[Array]) -> bool:
    pairs = zip(first, second, strict=True)
    return all(a.shape == b.shape and np.allclose(a, b, rtol=1e-6, atol=0) for a, b in pairs)


class TaskList(Problem):
    """Problems of one family, of which each episode draws one.

    `model`, `market` and `actions` are the first task's. A state's last row is the lane's task.
    """

    observer: TaskObserver

    def __init__(self, kind: type[Problem], env_id: str, arguments: dict[str, Any]) -> None:
        self.id = env_id
        self.kind = kind
        self.step_kernel = kind.step_kernel
        self._tasks = list[Problem]()
        base = kind(env_id, arguments).arguments
        overrides = []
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
        if not arguments.get("task_features", True):
            self.arguments["task_features"] = False
        self._lay_out()

    def _read_task(self, base: dict[str, Any], given: dict[str, Any]) -> Problem:
        for name in _SHARED:
            if name in given:
                raise ValueError(f"all tasks share one {name}; give it outside the list")
        if isinstance(truth := given.get("truth") or {}, Mapping):
            given["truth"] = base.get("truth", {}) | dict(truth)
        if given.keys() & set(self.kind.alternatives):
            base = {
                name: value for name, value in base.items() if name not in self.kind.alternatives
            }
        return self.kind(self.id, base | given)

    def _lay_out(self) -> None:
        first = self.tasks[0]
        self.model = first.model
        self.market = first.market
        self.actions = first.actions
        self.belief_observer = self.observer = TaskObserver(
            self.tasks, "task_features" not in self.arguments
        )
        self.state_layout = first.state_layout.with_row("hidden", "task", int)
        # Tasks may differ in their truth alone, so `info` tells which it was only at the end.
        self.report_layout = first.report_layout.with_row("revealed", "task", int)

    def kernel_settings(self) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        return (), ()  # Each task has its own.

    def all_settings(self) -> ParameterTable:
        return self._parameter_table

    @cached_property
    def _parameter_table(self) -> ParameterTable:
        settings = []
        size = 0
        for count, task in enumerate(track(self.tasks, "preparing tasks"), 1):
            settings.append(task.all_settings())
            size += bytes_in(settings[-1], set())
            if size > MAX_TABLE_BYTES:
                raise ValueError(
                    f"the tables of the first {count:,} tasks take more than "
                    f"{MAX_TABLE_BYTES / 1e9:g} GB; use fewer or smaller tasks"
                )
        return ParameterTable(settings)

    @cached_property
    def without_truth(self) -> Self:
        if all(task.without_truth is task for task in self.tasks):
            return self
        told = [task | {"truth": None} for task in self.arguments["tasks"]]
        return type(self)(self.kind, self.id, self.arguments | {"truth": None, "tasks": told})

    def public_arguments(self) -> dict[str, Any]:
        tasks = [
            {name: value for name, value in task.public_arguments().items() if name not in _SHARED}
            for task in self.tasks
        ]
        return self.without_truth.arguments | {"tasks": tasks}

    def new_lanes(self, count: int) -> TaskLanes:
        return TaskLanes(self, count)

    @property
    def tasks(self) -> list[Problem]:
        return self._tasks

    @property
    def variable_names(self) -> tuple[list[str], list[str]] | None:
        return self.tasks[0].variable_names

    def stock(self, state: Array) -> Array:
        groups = list(by_task(self.task_indices(state)))
        stocks = np.vstack([self.tasks[task].stock(state[:, rows]) for task, rows in groups])
        return stocks[np.argsort(np.concatenate([rows for _, rows in groups]))]

    def task_indices(self, state: Array) -> Array:
        return state[-1].astype(int)

    def solver(self) -> TaskSolver:
        return TaskSolver(self)

    @cached_property
    def market_key(self) -> str:
        return digest([task.market_key for task in self.tasks])

    def action_masks(self, state: Array) -> Array:
        groups = list(by_task(self.task_indices(state)))
        masks = np.vstack([self.tasks[task].action_masks(state[:, rows]) for task, rows in groups])
        return masks[np.argsort(np.concatenate([rows for _, rows in groups]))]
