"""The baselines that every finite problem has, and a user's own rule."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pricing_gym.baselines.base import Baseline, Baselines, Random, baselines_of
from pricing_gym.core import Array, checks
from pricing_gym.envs.logs import draw_actions, logging_chances
from pricing_gym.families.finite import values
from pricing_gym.families.finite.actions import ListActions
from pricing_gym.families.finite.calling import users_code
from pricing_gym.families.finite.model import FiniteModel
from pricing_gym.families.finite.observer import FiniteObserver, Situation
from pricing_gym.families.finite.parameters import FiniteParameters
from pricing_gym.families.finite.problem import FiniteProblem
from pricing_gym.families.finite.solver import FiniteSolver
from pricing_gym.market.streams import Draws


class FiniteBaseline(Baseline):
    model: FiniteParameters
    actions: ListActions
    observer: FiniteObserver
    solver: FiniteSolver

    def choose(self, at: Situation) -> Array:
        """Return the number of the action in each situation."""
        raise NotImplementedError

    def act(self, observations: Array, memory: Array, draws: Draws) -> Array:
        return self.actions.encode(self.choose(self.observer.read(observations)))


class Optimal(FiniteBaseline):
    def choose(self, at: Situation) -> Array:
        return values.best_actions(self.solver.table, self.solver.optimum, at)[0]


class Myopic(FiniteBaseline):
    """Takes the action with the best expected reward in this step."""

    def choose(self, at: Situation) -> Array:
        nothing_later = np.zeros((1, self.model.finite.states.count))
        return values.best_actions(self.solver.table, nothing_later, at)[0]


class FixedAction(FiniteBaseline):
    """The best single action, held throughout."""

    def choose(self, at: Situation) -> Array:
        return np.full(len(at.state), self.solver.best_fixed_action)


class LoggingPolicy(FiniteBaseline):
    """The policy that made a task's logs."""

    randomised = True
    # A log's propensities give it away, so it stands with the methods that learn from the log.
    uses_model = False

    def __init__(self, problem: FiniteProblem, reach: int) -> None:
        super().__init__(problem)
        self._chances = logging_chances(problem, reach)

    def act(self, observations: Array, memory: Array, draws: Draws) -> Array:
        return self.actions.encode(draw_actions(self._chances, draws))


def chosen_by(function: Callable[[Any], Any], model: FiniteModel, at: Situation) -> Array:
    """Return the numbers of the actions that a user's rule takes in these situations."""
    # An episode's last observation is at the deadline, where no rule need be defined.
    period = np.minimum(at.period, max(model.periods - 1, 0))
    with users_code("the rule"):
        answer = function(model.state_values(period, at.state, at.context))
    numbers = model.actions.numbers_of("the rule's action", answer)
    if numbers.shape not in ((), period.shape):
        raise checks.refusal("the rule's action", "a number, or one for each state", answer)
    return np.broadcast_to(numbers, period.shape)


class UsersRule(FiniteBaseline):
    """A function from a state to a dict of actions, both in real units."""

    def __init__(self, problem: FiniteProblem, function: Callable[[Any], Any]) -> None:
        super().__init__(problem)
        self._function = function

    def choose(self, at: Situation) -> Array:
        return chosen_by(self._function, self.model.finite, at)


@baselines_of.register
def _(problem: FiniteProblem) -> Baselines:
    return {"optimal": Optimal, "myopic": Myopic, "fixed_price": FixedAction, "random": Random}
