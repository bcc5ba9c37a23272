"""What all baselines share, and the two that every problem with prices has."""

import warnings
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from pricing_gym import checks
from pricing_gym.checks import Array
from pricing_gym.market.streams import Draws
from pricing_gym.problems.base import Problem
from pricing_gym.solvers import solver_for

#: A row per lane: the policy's memory, and its place in its random stream.
State = tuple[Array, Array]


class NotApplicable(ValueError):
    """A baseline cannot be used with these arguments."""


def require(condition: object, reason: str) -> None:
    if not condition:
        raise NotApplicable(reason)


class Policy(ABC):
    """A policy that acts on batches, from observations and the public parameters alone."""

    memory_size = 0
    randomised = False

    def __init__(self, problem: Problem) -> None:
        self.problem: Any = problem
        self.observation_space, self.action_space = problem.observation_space, problem.actions.space
        self.reseed(0)

    def reseed(self, seed: int) -> None:
        self._generator = np.random.default_rng(seed)

    @abstractmethod
    def act(self, observations: Array, memory: Array, draws: Draws) -> Array:
        """A batch of actions. `memory` is zero at an episode's start, and is changed in place."""

    def first_state(self, seeds: Array) -> State | None:
        """The state for new episodes whose random draws follow from these seeds."""
        if not (self.memory_size or self.randomised):
            return None
        return np.zeros((len(seeds), self.memory_size)), np.column_stack([seeds, 0 * seeds])

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, State | None]:
        """The action for one observation, or a batch, and the state to pass to the next call."""
        observations, width = np.asarray(observation, dtype=float), len(self.problem.layout)
        if observations.ndim not in (1, 2) or observations.shape[-1] != width:
            raise ValueError(
                f"an observation must have shape ({width},) or (n, {width}), not "
                f"{observations.shape}"
            )
        if not np.isfinite(observations).all():
            raise checks.refusal("an observation", "finite", observation)
        batch = observations.reshape(-1, width)
        state = self._next_state(batch, state, episode_start)
        memory, cursor = state or (np.empty((len(batch), 0)),) * 2
        actions = self.act(batch, memory, Draws(cursor))
        return (actions if observations.ndim == 2 else actions[0]), state

    def _next_state(self, batch: Array, state: Any, episode_start: Any) -> State | None:
        if not (self.memory_size or self.randomised):
            return None
        if state is None:
            if self.needs_history(batch):
                warnings.warn("this policy has memory: pass `state` back to predict", stacklevel=3)
            return self.first_state(
                self._generator.integers(2**62, size=len(batch), dtype=np.uint64)
            )
        memory, cursor = (np.array(part) for part in state)
        if memory.shape != (len(batch), self.memory_size) or cursor.shape != (len(batch), 2):
            raise ValueError(f"state must be what predict returned for {len(batch)} observation(s)")
        if episode_start is not None:
            memory[np.broadcast_to(np.asarray(episode_start, dtype=bool), len(batch))] = 0
        return memory, cursor

    def needs_history(self, observations: Array) -> bool:
        """Whether acting on these observations with a blank memory would be wrong."""
        return False


class Baseline(Policy):
    """Constructors only check: whatever takes time is computed on first use."""

    #: Too slow for the leaderboard unless asked for.
    by_request = False

    @cached_property
    def solver(self) -> Any:
        return solver_for(self.problem)

    def closed_form(self, problem: Problem) -> float | None:
        """The expected revenue on `problem`, where the general method cannot give it."""
        return None


class Random(Baseline):
    """Uniform over the action space."""

    randomised = True

    def act(self, observations: Array, memory: Array, draws: Draws) -> Array:
        actions = self.problem.actions
        return actions.from_uniform(draws.uniform(actions.width))


class FixedPrice(Baseline):
    """Constant prices: the best ones for expected revenue, or `price`."""

    def __init__(self, problem: Problem, price: Any = None) -> None:
        super().__init__(problem)
        actions, self._given = self.problem.actions, None
        if price is not None:
            listed = price if checks.is_list(price) else [price] * actions.slots
            if len(listed) != actions.slots:
                raise checks.refusal("price", f"a number or a list of {actions.slots}", price)
            checked = [checks.number("price", each, actions.low, actions.high) for each in listed]
            self._given = np.array(checked)

    @cached_property
    def _action(self) -> Array:
        prices = self.solver.best_constant_prices() if self._given is None else self._given
        return self.problem.actions.encode(prices)

    def act(self, observations: Array, memory: Array, draws: Draws) -> Array:
        return np.repeat(self._action, len(observations), axis=0)

    def closed_form(self, problem: Any) -> float:
        prices, _ = problem.actions.decode(problem.actions.rows(self._action, 1))
        return solver_for(problem).constant_value(prices[0])
