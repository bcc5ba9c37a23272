"""Each episode's plain return and variance-reduced score, from the steps that it took."""

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.solver import Solver
from pricing_gym.core.steps import TERMINATED

#: Steps are appraised this many at a time.
_CHUNK = 4096


class Tally:
    def __init__(self, solver: Solver, episodes: int) -> None:
        self.solver = solver
        self.returns, self.scores = np.zeros(episodes), np.full(episodes, solver.start_value())
        self._steps: list[tuple[Array, Array, Array, Array]] = []
        self._waiting = 0

    def add(self, episodes: Array, before: Array, actions: Array, after: Array) -> None:
        self._steps.append((episodes, before, actions, after))
        self._waiting += len(episodes)
        if self._waiting >= _CHUNK:
            self.flush()

    def flush(self) -> None:
        if self._steps:
            episodes, before, actions, after = zip(*self._steps, strict=True)
            gains = self.solver.advantage(np.hstack(before), np.vstack(actions), np.hstack(after))
            np.add.at(self.scores, np.concatenate(episodes), gains)
        self._steps, self._waiting = [], 0

    def close(self, episodes: Array, state: Array) -> None:
        """An episode that was cut short forgoes the value of its last state."""
        cut = self.solver.state_layout.view(state).status != TERMINATED
        if cut.any():
            self.scores[episodes[cut]] -= self.solver.value(state[:, cut])
