"""Baselines for networks whose customers choose."""

from functools import cached_property
from typing import Any

import numpy as np

from pricing_gym.baselines.base import Baseline, Baselines, Random, baselines_of, require
from pricing_gym.baselines.network import Optimal, Schedule
from pricing_gym.core import Array
from pricing_gym.core.progress import track
from pricing_gym.families.choice.cdlp import ChoiceLP
from pricing_gym.families.choice.parameters import ChoiceActions, ChoiceParameters
from pricing_gym.families.choice.problem import ChoiceNetwork
from pricing_gym.families.choice.solver import ChoiceSolver
from pricing_gym.families.network.observers import NetworkObserver
from pricing_gym.market.streams import Draws

#: A set is remembered as whole numbers of this many bits, which floats hold exactly.
_BITS = 32


class ChoiceBaseline(Baseline):
    model: ChoiceParameters
    actions: ChoiceActions
    observer: NetworkObserver
    solver: ChoiceSolver


class Decomposition(ChoiceBaseline):
    def act(self, observations: Array, memory: Array, draws: Draws) -> Array:
        seats, period, mode, request = self.observer.read(observations)
        bids = self.solver.decomposition[1].bid_prices(seats, period, mode)
        return self.actions.encode_bids(bids, seats, request)


class OfferAll(ChoiceBaseline):
    def __init__(self, problem: ChoiceNetwork) -> None:
        super().__init__(problem)
        require(problem.actions.mode != "bid_prices", "bid prices cannot express it")

    def act(self, observations: Array, memory: Array, draws: Draws) -> Array:
        return np.ones((len(observations), self.model.instance.products), self.action_space.dtype)


class Cdlp(ChoiceBaseline):
    """Draws a set in proportion to its time in the LP, solved `resolves` times or every period."""

    randomised = True

    def __init__(self, problem: ChoiceNetwork, resolves: Any = 5) -> None:
        super().__init__(problem)
        require(problem.actions.mode != "bid_prices", "bid prices cannot express it")
        instance = self.model.instance
        self._schedule = Schedule(resolves, instance.periods)
        # The number of solves so far; then, for each set of the last plan, its end and its bits.
        self._plan_shape = instance.legs + 1, 1 + -(-instance.products // _BITS)
        self.memory_size = 1 + self._plan_shape[0] * self._plan_shape[1]

    @cached_property
    def _program(self) -> ChoiceLP:
        return ChoiceLP(self.model.instance)

    def _plan(self, state: Array) -> Array:
        *_, sets, ends = self._program.plan(state[1:], self.model.instance.periods - state[0])
        bits = np.pad(sets, ((0, 0), (0, -sets.shape[1] % _BITS)))
        plan = np.ones(self._plan_shape)
        plan[: len(ends)] = np.column_stack([ends, np.packbits(bits, 1).view(np.uint32)])
        return plan.ravel()

    def act(self, observations: Array, memory: Array, draws: Draws) -> Array:
        seats, period, _, request = self.observer.read(observations)
        if (due := self._schedule.due(period, memory[:, 0])).any():
            states, which = np.unique(
                np.column_stack([period, seats])[due], axis=0, return_inverse=True
            )
            plans = [self._plan(state) for state in track(list(states), "solving each lane's LP")]
            memory[due, 1:] = np.array(plans)[which.ravel()]
        plans_now = memory[:, 1:].reshape(-1, *self._plan_shape)
        drawn = (plans_now[..., 0] < draws.uniform(1)).sum(1)
        words = np.ascontiguousarray(plans_now[np.arange(len(drawn)), drawn, 1:], np.uint32)
        offers = np.unpackbits(words.view(np.uint8), 1, self.model.instance.products)
        return self.actions.encode_offers(offers, request)

    def needs_memory(self, observations: Array) -> bool:
        return bool(self.observer.read(observations).period.any())


@baselines_of.register
def _(problem: ChoiceNetwork) -> Baselines:
    return {
        "optimal": Optimal,
        "decomposition": Decomposition,
        "cdlp": Cdlp,
        "offer_all": OfferAll,
        "random": Random,
    }
