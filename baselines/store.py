"""Baselines for one store, with one product or several versions."""

import numpy as np

from pricing_gym.baselines.base import Baselines, baselines_of
from pricing_gym.baselines.holding import LearningOptimum, Step
from pricing_gym.baselines.learning import HEURISTICS
from pricing_gym.baselines.nonperishable import NONPERISHABLE
from pricing_gym.core import Array
from pricing_gym.families.store.problem import Store
from pricing_gym.families.store.solver import StoreSolver
from pricing_gym.market.beliefs import Belief


class Optimal(LearningOptimum):
    solver: StoreSolver

    def offers_now(self, stock: Array, belief: Belief) -> Array:
        demand = self.model.demand
        stock = np.maximum(stock, 1)
        offers = demand.balanced(self.solver.table.value(stock, belief)[:, None] / belief.mean)
        if not self.model.stopping:
            return offers
        # A step may run on past the belief at which to stop, where the value is only the payment.
        past = demand.best(self.solver.cost_at_floor(stock[:, 0], belief))
        return np.where(self.solver.stops(stock[:, 0], belief), past, offers[:, 0])[:, None]

    def stops(self, stock: Array, belief: Belief, offers: Array) -> Array | None:
        if not self.model.stopping:
            return None
        stock = np.maximum(stock, 1)
        stops = self.solver.stops(stock[:, 0], belief)
        return stops | (self._continuation_gain(stock, belief, offers) < 0) if self.holds else stops

    def _continuation_gain(self, stock: Array, belief: Belief, offers: Array) -> Array:
        """Return how much more than stopping it earns to hold these offers for one step, and then
        act optimally.
        """
        model = self.model
        solver = self.solver
        prices = self.actions.nearest(offers)
        step = Step(model, stock, belief, prices)
        units = step.stock[:, 0]
        mean = step.belief.mean[:, 0]
        payment = model.payment(units, mean)
        cost = solver.cost_at_floor(units, step.belief)
        excess = solver.table.value(step.stock, step.belief) - payment
        customers, costs, waiting, ticks = step.integral(
            np.column_stack([mean, mean * cost, payment, excess])
        ).T
        sales = model.demand.chance(prices[:, 0]) * (prices[:, 0] * customers - costs)
        return sales - waiting + step.tick_rate * ticks


@baselines_of.register
def _(problem: Store) -> Baselines:
    return {"optimal": Optimal, **HEURISTICS, **NONPERISHABLE}
