"""What the evaluator asks of each problem's solver."""

import functools
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.problem import Problem

Value = TypeVar("Value")
#: A memoryless policy: from a batch of observations to checked action rows.
Rule = Callable[[Array], Array]


class Solutions(dict[str, Any]):
    """What has been computed for one market."""


_in_use = weakref.WeakValueDictionary[str, Solutions]()


@functools.lru_cache(maxsize=4)
def _solutions(market_key: str) -> Solutions:
    """Return a market's cache. It lives while a solver holds it, or while it is recent."""
    return _in_use.setdefault(market_key, Solutions())


def shared(compute: Callable[[Any], Value]) -> "functools.cached_property[Value]":
    """A cached property that all solvers of the same market share."""

    @functools.wraps(compute)
    def lookup(solver: "Solver") -> Value:
        known = solver.solutions
        if compute.__qualname__ not in known:
            known[compute.__qualname__] = compute(solver)
        return known[compute.__qualname__]

    return functools.cached_property(lookup)


class Solver(ABC):
    """The market's bounds, and a value function V that is near its optimum.

    An episode's score is `start_value`, plus each step's `advantage`, less `value` at the last
    state if the episode was cut short. Its mean is the policy's value for any V.
    """

    #: `advantage` is fastest on about this many steps at a time.
    chunk = 4096
    #: The least standard error of a score, as a share of it: what V's numerical error allows.
    accuracy = 0.0

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.market = problem.market
        self.state_layout = problem.state_layout
        # A policy acts and observes as the model has it, whatever the market.
        self.actions = problem.actions
        self.observer = problem.belief_observer

    @functools.cached_property
    def solutions(self) -> Solutions:
        return _solutions(self.problem.market_key)

    @property
    def task_solvers(self) -> list["Solver"]:
        """The solver of each of the problem's `tasks`."""
        return [self]

    @functools.cached_property
    def start_values(self) -> Array:
        """Each task's `start_value`."""
        return np.array([self.start_value()])

    @abstractmethod
    def bounds(self) -> dict[str, Callable[[], float]]:
        """Each bound by name. One that is too large to compute raises `ValueError`."""

    @property
    def reference_name(self) -> str:
        """The tightest bound within fixed limits of size."""
        return next(iter(self.bounds()))

    def reference(self) -> float:
        return self.bounds()[self.reference_name]()

    def start_value(self) -> float:
        """Return the mean of V at the start of an episode."""
        return self.reference()

    @abstractmethod
    def value(self, state: Array) -> Array:
        """Return V, discounted to time 0 and shaped (lanes,), for a state of (rows, lanes)."""

    @abstractmethod
    def advantage(self, before: Array, actions: Array, after: Array) -> Array:
        """Return each step's reward plus its change in V, less their zero-mean noise.

        States are (rows, steps), actions (steps, width), and the result (steps,).
        """

    def value_and_advantage(
        self, before: Array, actions: Array, after: Array
    ) -> tuple[Array, Array]:
        """Return `value` before each step, and its `advantage`. A solver may share their work."""
        return self.value(before), self.advantage(before, actions, after)

    def optimal_values(self, observations: Array) -> Array:
        """Return the optimum from each of a batch of belief observations on, as (lanes,).

        It is called only where the reference is the optimum.
        """
        raise ValueError(f"{self.problem.id} cannot compute the optimum from an observation")

    def policy_value(self, rule: Rule) -> float:
        """Return a memoryless policy's expected revenue, without simulation."""
        raise ValueError(f"{self.problem.id} has no exact value for this policy; use evaluate")
