"""Baselines for several stores."""

import numpy as np

from pricing_gym.baselines.base import Baseline, require
from pricing_gym.baselines.learning import HEURISTICS
from pricing_gym.checks import Array
from pricing_gym.market.streams import Draws
from pricing_gym.problems.base import Problem


class Optimal(Baseline):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        require(not self.solver.obstacle, f"the optimum {self.solver.obstacle}")

    def act(self, observations: Array, memory: Array, draws: Draws) -> Array:
        stock, belief = self.problem.read(observations)
        costs = self.solver.pooled.costs(stock, belief.exposure[:, 0])
        return self.problem.encode(self.problem.demand.best(np.where(stock > 0, costs, 0)))


BASELINES = {"optimal": Optimal, **HEURISTICS}
