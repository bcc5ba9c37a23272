"""Baselines for one store, with one product or several versions."""

from pricing_gym.baselines.base import Baselines, baselines_of
from pricing_gym.baselines.learning import HEURISTICS, BeliefRule
from pricing_gym.baselines.nonperishable import NONPERISHABLE
from pricing_gym.core import Array
from pricing_gym.families.store.problem import Store
from pricing_gym.market.beliefs import Belief
from pricing_gym.market.streams import Draws


class Optimal(BeliefRule):
    def offers(self, stock: Array, belief: Belief, draws: Draws) -> Array:
        value = self.solver.pooled.value(stock, belief.exposure[:, 0])
        return self.model.demand.balanced(value[:, None] / belief.mean)

    def stops(self, stock: Array, belief: Belief) -> Array:
        model, pooled, exposure = self.model, self.solver.pooled, belief.exposure[:, 0]
        mean, dispersion = (part[:, 0] for part in belief.segment_moments)
        payment = model.payment(stock, mean)
        # The value meets the payment tangentially, so the table alone would blur the threshold.
        # It is where going on for an instant stops paying.
        cost = payment + model.terminal_slope * dispersion
        cost -= pooled.value(stock[:, None] - 1, exposure)
        at_floor = pooled.value(stock[:, None], exposure) <= payment * (1 + 1e-5)
        return at_floor & (mean * model.demand.profit(cost) <= payment)


@baselines_of.register
def _(problem: Store) -> Baselines:
    return {"optimal": Optimal, **HEURISTICS, **NONPERISHABLE}
