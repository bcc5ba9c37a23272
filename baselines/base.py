"""What all baselines share, and the two that every problem with prices has."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, singledispatch
from typing import Any, Self

import numpy as np

from pricing_gym.core import Array, checks
from pricing_gym.core.actions import PriceActions
from pricing_gym.core.problem import HistoryObserver, Problem
from pricing_gym.evaluation.policies import ForgottenState, NativePolicy
from pricing_gym.families.price_search import PriceSolver
from pricing_gym.market.streams import Draws

#: A row per lane: the policy's memory, and its place in its random stream.
State = tuple[Array, Array]


class NotApplicable(ValueError):
    """A baseline cannot be used with these arguments."""


def require(condition: object, reason: str) -> None:
    if not condition:
        raise NotApplicable(reason)


def observation_batch(observation: Any, shape: tuple[int, ...]) -> tuple[Array, bool]:
    """Check one observation of this shape, or a batch. Returns flat rows, and whether it is one."""
    observations = np.asarray(observation, dtype=float)
    is_one = observations.shape == shape
    if not is_one and observations.shape[1:] != shape:
        raise ValueError(
            f"an observation must have shape {shape}, with one more axis in front for a batch, "
            f"not {observations.shape}"
        )
    if not np.isfinite(observations).all():
        raise checks.refusal("an observation", "finite", observation)
    return observations.reshape(-1, math.prod(shape)), is_one


class Baseline(NativePolicy, ABC):
    """A policy that acts on batches, from observations and the seller's model alone.

    Constructors only check: whatever takes time is computed on first use.
    """

    problem: Problem
    memory_size = 0
    randomised = False
    #: Too slow for the leaderboard unless asked for.
    by_request = False
    #: Rises when the rule changes, so that its stored results are not taken for today's.
    revision = 0
    #: Whether it acts on what it observes, and so must remember a history.
    reads_observations = True

    def __init__(self, problem: Problem) -> None:
        self.problem = problem = problem.without_truth
        self.model = problem.model
        self.actions = problem.actions
        self.observer = problem.belief_observer
        self.solver = problem.solver()
        self.observation_space = problem.observer.space
        self.action_space = self.actions.space
        shown = problem.observer
        #: With `observation="history"`, this rebuilds the observations that `act` expects.
        self._history = (
            shown if self.reads_observations and isinstance(shown, HistoryObserver) else None
        )
        self.reseed(0)

    @property
    def state_size(self) -> int:
        """The numbers kept for each lane: the rule's memory, then any summary of the history."""
        return self.memory_size + (self._history.recall_size if self._history else 0)

    def instantaneous_rule(self) -> Self:
        rule = copy.copy(self)
        rule._history = None
        rule.observation_space = self.observer.space
        return rule

    def reseed(self, seed: int) -> None:
        self._generator = np.random.default_rng(seed)

    @abstractmethod
    def act(self, observations: Array, memory: Array, draws: Draws) -> Array:
        """Return an action for each observation.

        `memory` is zero at an episode's start, and is changed in place.
        """

    def decide(self, observations: Array, memory: Array, cursor: Array) -> Array:
        """Return actions for the environment's observations, rebuilding beliefs from a history."""
        if self._history:
            memory[self._history.is_first(observations)] = 0
            recalled = self._history.recall(observations, memory[:, self.memory_size :])
            observations = recalled.astype(float)
        return self.act(observations, memory[:, : self.memory_size], Draws(cursor))

    def is_mid_episode(self, observations: Array) -> bool:
        """Return whether deciding on these observations with a blank state would be wrong."""
        if self._history:
            return not self._history.is_first(observations).all()
        return self.needs_memory(observations)

    def first_state(self, seeds: Array) -> State | None:
        """Return the state for new episodes whose random draws follow from these seeds."""
        if not (self.state_size or self.randomised):
            return None
        return np.zeros((len(seeds), self.state_size)), np.column_stack([seeds, 0 * seeds])

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, State | None]:
        """Return the action for one observation, or a batch, and the state to pass to the next
        call.
        """
        batch, is_one = observation_batch(observation, self.observation_space.shape)
        state = self._next_state(batch, state, episode_start)
        memory, cursor = state or (np.empty((len(batch), 0)),) * 2
        actions = self.decide(batch, memory, cursor)
        return (actions[0] if is_one else actions), state

    def _next_state(self, batch: Array, state: Any, episode_start: Any) -> State | None:
        if not (self.state_size or self.randomised):
            return None
        if state is None:
            is_said_to_start = episode_start is not None and np.all(episode_start)
            if not is_said_to_start and self.is_mid_episode(batch):
                raise ForgottenState
            return self.first_state(
                self._generator.integers(2**62, size=len(batch), dtype=np.uint64)
            )
        memory, cursor = (np.array(part) for part in state)
        if memory.shape != (len(batch), self.state_size) or cursor.shape != (len(batch), 2):
            raise ValueError(f"state must be what predict returned for {len(batch)} observation(s)")
        if episode_start is not None:
            memory[np.broadcast_to(np.asarray(episode_start, dtype=bool), len(batch))] = 0
        return memory, cursor

    def needs_memory(self, observations: Array) -> bool:
        """Return whether acting on these observations with a blank memory would be wrong."""
        return False


class HeldOptimum(Baseline):
    """The optimal policy. It allows for holding its prices through a step."""

    revision = 1
    holds = True

    def instantaneous_rule(self) -> Self:
        return super().instantaneous_rule().at_each_instant()

    def at_each_instant(self) -> Self:
        """Return the rule for a seller who can reprice and stop at any time, which earns the
        optimum.
        """
        rule = copy.copy(self)
        rule.holds = False
        return rule


class Random(Baseline):
    """Draws each action uniformly from the action space."""

    reads_observations = False
    randomised = True

    def act(self, observations: Array, memory: Array, draws: Draws) -> Array:
        actions = self.actions
        return actions.from_uniform(draws.uniform(actions.width))


class FixedPrice(Baseline):
    """Constant prices: the best ones for expected revenue, or `price`."""

    reads_observations = False
    actions: PriceActions
    solver: PriceSolver

    def __init__(self, problem: Problem, price: Any = None) -> None:
        super().__init__(problem)
        actions = self.actions
        self._given = None
        if price is not None:
            listed = price if checks.is_list(price) else [price] * actions.slots
            if len(listed) != actions.slots:
                raise checks.refusal("price", f"a number or a list of {actions.slots}", price)
            checked = [checks.number("price", each, actions.low, actions.high) for each in listed]
            self._given = np.array(checked)

    @cached_property
    def _action(self) -> Array:
        prices = self.solver.best_constant_prices() if self._given is None else self._given
        return self.actions.encode(prices)

    def act(self, observations: Array, memory: Array, draws: Draws) -> Array:
        return np.repeat(self._action, len(observations), axis=0)

    def closed_form(self, problem: Problem) -> float | None:
        solver = problem.solver()
        if not isinstance(solver, PriceSolver):
            return None
        prices, _ = solver.actions.decode(solver.actions.rows(self._action, 1))
        return solver.constant_value(prices[0])


#: By name, what makes a baseline from a problem and any keywords.
Baselines = dict[str, Callable[..., Baseline]]


@singledispatch
def baselines_of(problem: Problem) -> Baselines:
    """Return a family's baselines by name, the best first, whatever the problem's arguments."""
    return {"random": Random}
