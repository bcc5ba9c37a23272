"""What the solvers of the store and of the chain share."""

from abc import abstractmethod

import numpy as np

from pricing_gym.checks import Array
from pricing_gym.solvers.base import BaseSolver, Rule, shared
from pricing_gym.solvers.known_rate import KnownRate
from pricing_gym.solvers.pooled import Pooled


class LearningSolver(BaseSolver):
    @shared
    def known_rate(self) -> KnownRate:
        return KnownRate(self.problem)

    @shared
    def pooled(self) -> Pooled:
        return self._pool()

    @abstractmethod
    def _pool(self) -> Pooled: ...

    @abstractmethod
    def constant_value(self, prices: Array) -> float:
        """The value of holding these prices for ever."""

    @abstractmethod
    def best_constant_prices(self) -> Array: ...

    def value(self, state: Array) -> Array:
        return self.pooled.state_value(state)

    def advantage(self, before: Array, actions: Array, after: Array) -> Array:
        prices, stops = self.problem.actions.decode(actions)
        return self.pooled.advantage(before, prices, stops, after)

    def policy_value(self, rule: Rule) -> float:
        def time_blind(observations: Array) -> Array:
            later = observations[::97].copy()
            later[:, -1] = 0.5
            if not np.array_equal(rule(later), rule(observations[::97])):
                raise ValueError(
                    "this policy's prices depend on the discount factor, so it has no exact "
                    "value here; use evaluate"
                )
            return rule(observations)

        checked = time_blind if self.problem.discounts_reward else rule
        return self.pooled.policy_value(self.problem, checked)
