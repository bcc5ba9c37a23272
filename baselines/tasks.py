"""A baseline for a list of tasks: the rule that is made for whichever task an observation shows."""

from collections.abc import Callable, Iterator

import numpy as np

from pricing_gym.baselines.base import Baseline, NotApplicable
from pricing_gym.core import Array
from pricing_gym.core.problem import Problem
from pricing_gym.core.progress import track
from pricing_gym.market.streams import Draws
from pricing_gym.task_lists.problem import TaskList, TaskObserver
from pricing_gym.task_lists.solver import by_task


class PerTask(Baseline):
    problem: TaskList
    observer: TaskObserver

    def __init__(self, problem: Problem, make: Callable[[Problem], Baseline]) -> None:
        self.rules: dict[int, Baseline] = {}
        super().__init__(problem)
        for place in np.unique(self.observer.identify(self.observer.features)).tolist():
            try:
                self.rules[place] = make(self.problem.tasks[place])
            except ValueError as error:
                kind = NotApplicable if isinstance(error, NotApplicable) else ValueError
                raise kind(f"in tasks[{place}], {error}") from None
        if not all(isinstance(rule, Baseline) for rule in self.rules.values()):
            raise ValueError("with tasks, a finite problem's own baseline must come from mdp.rule")
        self.memory_size = max(rule.state_size for rule in self.rules.values())
        self.by_request = any(rule.by_request for rule in self.rules.values())
        self.randomised = any(rule.randomised for rule in self.rules.values())

    def reseed(self, seed: int) -> None:
        super().reseed(seed)
        for rule in self.rules.values():
            rule.reseed(seed)

    def for_task(self, features: Array) -> Baseline:
        return self.rules[int(self.observer.identify(features[None])[0])]

    def _split_by_task(self, observations: Array) -> Iterator[tuple[Baseline, Array, Array]]:
        """Yield each rule that is needed, its rows, and their observations less the features."""
        width = self.observer.task_width
        groups = list(by_task(self.observer.identify(observations[:, width:])))
        for place, rows in track(groups, "solving for each task's policy"):
            yield self.rules[place], rows, observations[rows, :width]

    def act(self, observations: Array, memory: Array, draws: Draws) -> Array:
        cursor = draws.cursor
        actions = np.empty((len(observations), *self.actions.shape), self.action_space.dtype)
        for rule, rows, seen in self._split_by_task(observations):
            task_memory = memory[rows, : rule.state_size]
            task_cursor = cursor[rows]
            actions[rows] = rule.decide(seen, task_memory, task_cursor)
            memory[rows, : rule.state_size] = task_memory
            cursor[rows] = task_cursor
        return actions

    def needs_memory(self, observations: Array) -> bool:
        return any(rule.is_mid_episode(seen) for rule, _, seen in self._split_by_task(observations))
