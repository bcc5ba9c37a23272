"""Baselines for several stores."""

import numpy as np

from pricing_gym.baselines.base import Baselines, baselines_of, require
from pricing_gym.baselines.learning import HEURISTICS, LearningBaseline
from pricing_gym.core import Array
from pricing_gym.families.chain.problem import Chain
from pricing_gym.families.chain.solver import ChainSolver
from pricing_gym.market.streams import Draws


class Optimal(LearningBaseline):
    solver: ChainSolver

    def __init__(self, problem: Chain) -> None:
        super().__init__(problem)
        require(not self.solver.obstacle, f"the optimum {self.solver.obstacle}")

    def act(self, observations: Array, memory: Array, draws: Draws) -> Array:
        stock, belief = self.observer.read(observations)
        costs = self.solver.pooled.costs(stock, belief.exposure[:, 0])
        return self.model.encode(self.model.demand.best(np.where(stock > 0, costs, 0)))


@baselines_of.register
def _(problem: Chain) -> Baselines:
    return {"optimal": Optimal, **HEURISTICS}
