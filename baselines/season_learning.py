"""Baselines for a deadline and a market of unknown size."""

from abc import abstractmethod

from pricing_gym.baselines.base import (
    Baseline,
    Baselines,
    FixedPrice,
    HeldOptimum,
    Random,
    baselines_of,
)
from pricing_gym.baselines.season import SALE_WEIGHTS, sale_times
from pricing_gym.core import Array
from pricing_gym.families.season_learning.observers import SeasonBeliefObserver
from pricing_gym.families.season_learning.parameters import SeasonLearningParameters
from pricing_gym.families.season_learning.problem import SeasonLearning
from pricing_gym.families.season_learning.solver import SeasonLearningSolver
from pricing_gym.market.beliefs import Belief
from pricing_gym.market.streams import Draws


class MarginRule(Baseline):
    """Posts the price that maximises the margin over an estimate of a unit's opportunity cost."""

    model: SeasonLearningParameters
    observer: SeasonBeliefObserver
    solver: SeasonLearningSolver

    def act(self, observations: Array, memory: Array, draws: Draws) -> Array:
        cost = self.cost(*self.observer.read_with_time(observations), draws)
        return self.model.encode(self.model.demand.best(cost))

    @abstractmethod
    def cost(self, stock: Array, belief: Belief, time_left: Array, draws: Draws) -> Array: ...


class Optimal(HeldOptimum, MarginRule):
    revision = 0

    def cost(self, stock: Array, belief: Belief, time_left: Array, draws: Draws) -> Array:
        model = self.model
        optimum = self.solver.optimum
        exposure = belief.exposure[:, 0]
        now = optimum.cost(stock, model.scaled_time_to_go(time_left, exposure))
        if not self.holds:
            return now
        chance = model.demand.chance(model.demand.best(now))
        mean, dispersion = (part[:, 0] for part in belief.segment_moments)
        tick_rate = model.tick_rate * (1 + chance * dispersion)
        times = sale_times(chance * (mean + dispersion) + tick_rate, time_left)
        return SALE_WEIGHTS @ optimum.cost(
            stock, model.scaled_time_to_go(time_left - times, exposure + chance * times)
        )


class Greedy(MarginRule):
    """Posts the price that would be optimal if the clairvoyant's value were the optimum."""

    def cost(self, stock: Array, belief: Belief, time_left: Array, draws: Draws) -> Array:
        return self.solver.greedy_cost(
            stock, self.model.scaled_time_to_go(time_left, belief.exposure[:, 0])
        )


class CertaintyEquivalent(MarginRule):
    """Posts the optimal price for a known arrival rate that equals the belief's mean."""

    def rate(self, belief: Belief, draws: Draws) -> Array:
        return belief.mean

    def cost(self, stock: Array, belief: Belief, time_left: Array, draws: Draws) -> Array:
        return self.solver.known_rate.cost(stock, self.rate(belief, draws)[:, 0] * time_left)


class NoLearning(CertaintyEquivalent):
    def rate(self, belief: Belief, draws: Draws) -> Array:
        return self.model.first_belief().mean


class Thompson(CertaintyEquivalent):
    randomised = True

    def rate(self, belief: Belief, draws: Draws) -> Array:
        return belief.sample(draws)


@baselines_of.register
def _(problem: SeasonLearning) -> Baselines:
    return {
        "optimal": Optimal,
        "greedy": Greedy,
        "certainty_equivalent": CertaintyEquivalent,
        "no_learning": NoLearning,
        "thompson": Thompson,
        "fixed_price": FixedPrice,
        "random": Random,
    }
