"""The vector environment that a suite's task is trained in. It keeps to the protocol by itself."""

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from pricing_gym.core import Array, checks
from pricing_gym.core.problem import Problem
from pricing_gym.envs.vector import PricingVectorEnv


class BudgetSpent(RuntimeError):
    """A step would take an environment from `Task.make_train` past its budget. It is not taken.

    Args:
        steps: The steps that have been taken.
        budget: The most that may be taken.

    Examples:
        >>> envs = pricing_gym.suite("challenge")[0].make_train(num_envs=64, budget=100)
        >>> _ = envs.reset()
        >>> try:
        ...     while True:
        ...         _ = envs.step(envs.action_space.sample())
        ... except pricing_gym.BudgetSpent as spent:
        ...     print(spent)
        64 of 100 steps are spent, and another step in every environment would pass the budget
    """

    def __init__(self, steps: int, budget: int) -> None:
        super().__init__(steps, budget)

    def __str__(self) -> str:
        steps, budget = self.args
        return (
            f"{steps:,} of {budget:,} steps are spent, and another step in every environment "
            "would pass the budget"
        )


class TrainingEnv(PricingVectorEnv):
    """Counts its steps, meets a new market in every episode, and shows no hidden draw."""

    def __init__(
        self, problem: Problem, num_envs: int, first_seed: int, budget: int | None, **options: Any
    ) -> None:
        """Lane i plays the episodes of the seed `first_seed` + i, in order."""
        super().__init__(problem, num_envs, **options)
        self._budget = None if budget is None else checks.integer("budget", budget, 1, 10**15)
        self._steps_taken = 0
        self._info_fields = problem.info_fields[0], []
        self.lanes.seed(np.arange(self.num_envs), range(first_seed, first_seed + self.num_envs))
        self._is_seeded = True

    @property
    def steps(self) -> int:
        """The steps so far: one for each environment in each call of `step`."""
        return self._steps_taken

    @property
    def budget(self) -> int | None:
        return self._budget

    def _seeds(self, seed: int | Sequence[int | None] | None) -> list[int | None]:
        """Check a reset's seed, and leave the markets to the seed that it was made with."""
        super()._seeds(seed)
        return [None] * self.num_envs

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        if self._budget and self._steps_taken + self.num_envs > self._budget:
            raise BudgetSpent(self._steps_taken, self._budget)
        stepped = super().step(actions)
        self._steps_taken += self.num_envs
        return stepped

    def __getstate__(self) -> NoReturn:
        raise TypeError(
            "a training environment cannot be copied or pickled, since a copy would repeat its "
            "markets in steps that are not counted"
        )
