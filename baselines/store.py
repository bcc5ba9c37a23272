"""Baselines for one store, with one product or several versions."""

from pricing_gym.baselines.learning import HEURISTICS, BeliefRule
from pricing_gym.baselines.nonperishable import NONPERISHABLE
from pricing_gym.checks import Array
from pricing_gym.market.beliefs import Belief
from pricing_gym.market.streams import Draws


class Optimal(BeliefRule):
    def offers(self, stock: Array, belief: Belief, draws: Draws) -> Array:
        value = self.solver.pooled.value(stock, belief.exposure[:, 0])
        return self.problem.demand.balanced(value[:, None] / belief.mean)

    def stops(self, stock: Array, belief: Belief) -> Array:
        problem, pooled, exposure = self.problem, self.solver.pooled, belief.exposure[:, 0]
        mean, dispersion = (part[:, 0] for part in belief.segment_moments)
        payment = problem.payment(stock, mean)
        # The value meets the payment tangentially, so the table alone would blur the threshold.
        # It is where going on for an instant stops paying.
        cost = payment + problem.terminal_slope * dispersion
        cost -= pooled.value(stock[:, None] - 1, exposure)
        at_floor = pooled.value(stock[:, None], exposure) <= payment * (1 + 1e-5)
        return at_floor & (mean * problem.demand.profit(cost) <= payment)


BASELINES = {"optimal": Optimal, **HEURISTICS, **NONPERISHABLE}
