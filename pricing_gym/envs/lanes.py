"""A batch of episodes of one problem: the arrays that its kernels work on."""

from collections.abc import Iterable

import numpy as np

from pricing_gym.checks import Array
from pricing_gym.market.streams import EPISODE, SEED
from pricing_gym.problems.base import RUNNING, STATUS, TERMINATED, Problem


class Lanes:
    def __init__(self, problem: Problem, count: int) -> None:
        self.problem = problem
        self.state = np.zeros((problem.state_height, count))
        self.state[STATUS] = TERMINATED
        self.keys = np.zeros((3, count), dtype=np.uint64)
        self.report = np.zeros((problem.report_height, count))
        self.observations = np.zeros((count, len(problem.layout)), dtype=np.float32)

    @classmethod
    def started(cls, problem: Problem, first_seed: int, count: int) -> "Lanes":
        """Lane i at the start of the first episode of seed `first_seed` + i."""
        lanes, every = cls(problem, count), np.arange(count)
        lanes.seed(every, range(first_seed, first_seed + count))
        lanes.reset(every)
        return lanes

    @property
    def running(self) -> Array:
        return self.state[STATUS] == RUNNING

    def seed(self, lanes: Array, seeds: Iterable[int]) -> None:
        self.keys[SEED, lanes] = np.array([seed % 2**64 for seed in seeds], dtype=np.uint64)
        self.keys[EPISODE, lanes] = 0

    def reset(self, lanes: Array) -> None:
        """Start the next episode in the lanes with these indices."""
        problem = self.problem
        problem.reset_kernel(*problem.constants, self.state, self.keys, lanes, self.observations)

    def step(self, actions: Array) -> Array:
        """Step the running lanes. The next step overwrites the report that this returns."""
        problem = self.problem
        arrays = self.state, self.keys, actions, self.observations, self.report
        if not problem.step_kernel(*problem.constants, *arrays):
            raise problem.actions.invalid(actions)
        return self.report

    def keep(self, lanes: Array) -> None:
        """Drop all lanes but those with these indices."""
        self.state, self.keys = self.state.take(lanes, 1), self.keys.take(lanes, 1)
        self.report, self.observations = self.report.take(lanes, 1), self.observations[lanes]
