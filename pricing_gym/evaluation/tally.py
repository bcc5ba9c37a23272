"""Each episode's plain return and variance-reduced score, from the steps that it took."""

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.solver import Solver
from pricing_gym.core.steps import TERMINATED


class Tally:
    def __init__(self, solver: Solver, episodes: int) -> None:
        self.solver, self._start = solver, solver.start_value()
        self.returns, self.scores = np.zeros(episodes), np.full(episodes, self._start)
        #: Each episode's task, if there are tasks.
        self.tasks = np.zeros(episodes, np.int32) if solver.problem.is_task_list else None
        self._steps: list[tuple[Array, Array, Array, Array]] = []
        self._waiting = 0

    def add(self, episodes: Array, before: Array, actions: Array, after: Array) -> None:
        self._steps.append((episodes, before, actions, after))
        self._waiting += len(episodes)
        if self._waiting >= self.solver.chunk:
            self.flush()

    def flush(self) -> None:
        if self._steps:
            episodes, before, actions, after = zip(*self._steps, strict=True)
            gains = self.solver.advantage(np.hstack(before), np.vstack(actions), np.hstack(after))
            np.add.at(self.scores, np.concatenate(episodes), gains)
        self._steps, self._waiting = [], 0

    def close(self, episodes: Array, state: Array) -> None:
        """An episode that was cut short forgoes the value of its last state."""
        if self.tasks is not None:
            self.tasks[episodes] = tasks = self.solver.problem.task_indices(state)
            self.scores[episodes] += self.solver.start_values[tasks] - self._start
        cut = self.solver.state_layout.view(state).status != TERMINATED
        if cut.any():
            self.scores[episodes[cut]] -= self.solver.value(state[:, cut])
