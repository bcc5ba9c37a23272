"""A value model: a guess at each state's value in closed form, a policy, and learning targets.

The learnt value is guess · exp(network(features)). The guess gets the size right, at any stock
and in any unit of money, so the network has only a small correction to learn.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import singledispatch

from numpy.random import Generator

from pricing_gym.core import Array
from pricing_gym.core.problem import Problem
from pricing_gym.envs.settings import Setting

#: From features and guesses to the learnt values.
Values = Callable[[Array, Array], Array]


class ValueModel(ABC):
    def __init__(self, problem: Problem) -> None:
        self.model = problem.model
        self.actions = problem.actions
        self.observer = problem.belief_observer

    @abstractmethod
    def describe(self, observations: Array) -> tuple[Array, Array]:
        """The network's features, and the guesses, with a column for each of its outputs."""

    @abstractmethod
    def act(self, observations: Array, values: Values, explore: Generator | None) -> Array:
        """The actions that these values call for, with noise if given a generator."""

    def act_with_lookahead(self, observations: Array, values: Values) -> Array:
        """Better actions, where they cost too much to use while learning."""
        return self.act(observations, values, None)

    @abstractmethod
    def targets(self, observations: Array, values: Values, generator: Generator) -> Array:
        """The expected outcome of following the policy for a short while, then getting `values`."""

    def training_states(self, visited: Array, generator: Generator) -> Array:
        """Return the observations to learn from, given a batch of those that were visited."""
        return visited

    def one_unit_less(self, observations: Array, generator: Generator) -> Array | None:
        """Neighbouring states, where the policy acts on the differences between values."""
        return None


@singledispatch
def value_model(problem: Problem | Setting) -> ValueModel:
    """Return the problem's value model. A family registers one for its problem's class."""
    if "tasks" in problem.arguments:
        raise ValueError("the value approximator learns one model, not a list of tasks; use ppo")
    raise ValueError(
        f"the value approximator needs a known demand model, which {problem.id} does not "
        "have; use ppo, sac or dqn"
    )
