"""What the evaluator asks of each problem's solver."""

import functools
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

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
    """Those of the last few markets are kept, and any that a solver still holds."""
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

    #: Steps are best appraised this many at a time.
    chunk = 4096

    def __init__(self, problem: Problem) -> None:
        self.problem, self.market, self.state_layout = problem, problem.market, problem.state_layout
        # A policy acts and observes as the model has it, whatever the market.
        self.actions, self.observer = problem.actions, problem.belief_observer

    @functools.cached_property
    def solutions(self) -> Solutions:
        return _solutions(self.problem.market_key)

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
        """The mean of V at the start."""
        return self.reference()

    @abstractmethod
    def value(self, state: Array) -> Array:
        """V in each lane, discounted as rewards are."""

    @abstractmethod
    def advantage(self, before: Array, actions: Array, after: Array) -> Array:
        """The predictable part of each step's reward plus its change in V."""

    def policy_value(self, rule: Rule) -> float:
        raise ValueError(f"{self.problem.id} has no exact value for this policy; use evaluate")
