"""Baselines for several stores."""

import numpy as np

from pricing_gym.baselines.base import Baselines, baselines_of, require
from pricing_gym.baselines.holding import LearningOptimum
from pricing_gym.baselines.learning import HEURISTICS
from pricing_gym.core import Array
from pricing_gym.families.chain.problem import Chain
from pricing_gym.families.chain.solver import ChainSolver
from pricing_gym.market.beliefs import Belief


class Optimal(LearningOptimum):
    solver: ChainSolver

    def __init__(self, problem: Chain) -> None:
        super().__init__(problem)
        require(not self.solver.obstacle, f"the optimum {self.solver.obstacle}")

    def offers_now(self, stock: Array, belief: Belief) -> Array:
        return self.model.demand.best(
            np.where(stock > 0, self.solver.table.costs(stock, belief), 0)
        )


@baselines_of.register
def _(problem: Chain) -> Baselines:
    return {"optimal": Optimal, **HEURISTICS}
