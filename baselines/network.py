"""Baselines for airline networks."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from pricing_gym import checks
from pricing_gym.baselines.base import Baseline, Random, require
from pricing_gym.checks import Array
from pricing_gym.envs.lanes import Lanes
from pricing_gym.market.streams import SAMPLING, Draws, derive_seed
from pricing_gym.problems.network import Network, Situation
from pricing_gym.solvers import network_affine, network_sampled, solver_for
from pricing_gym.solvers.network_concave import SeatValues
from pricing_gym.solvers.network_dlp import DeterministicLP


class Optimal(Baseline):
    def __init__(self, problem: Network) -> None:
        super().__init__(problem)
        require(
            self.solver.reference_name == "optimum", "the network is too large; use concave_alp"
        )
        require(problem.actions.mode != "bid_prices", "bid prices cannot express it")

    def act(self, observations: Array, memory: Array, draws: Draws) -> Array:
        seats, period, mode, request = self.problem.read(observations)
        _, _, costs = self.solver.optimum.appraise(seats, period, mode)
        return self.problem.actions.encode_offers(self.problem.instance.fares >= costs, request)


class CoinFlips(Random):
    def closed_form(self, problem: Any) -> float | None:
        if problem.actions.mode == "bid_prices":
            return None
        return solver_for(problem).offers_value(lambda *_: 0.5)


class BidPriceRule(Baseline):
    problem: Network

    def act(self, observations: Array, memory: Array, draws: Draws) -> Array:
        seats, period, mode, request = self.problem.read(observations)
        return self.problem.actions.encode_bids(self.bids(seats, period, mode, memory), request)

    @abstractmethod
    def bids(self, seats: Array, period: Array, mode: Array, memory: Array) -> Array: ...


class AcceptAll(BidPriceRule):
    def bids(self, seats: Array, period: Array, mode: Array, memory: Array) -> Array:
        return np.zeros(seats.shape)


class Dlp(BidPriceRule):
    """The deterministic LP's duals, solved every period or `resolves` evenly spaced times."""

    def __init__(self, problem: Network, resolves: Any = None) -> None:
        super().__init__(problem)
        periods = problem.instance.periods
        self.resolves = periods
        if resolves is not None:
            self.resolves = min(checks.integer("resolves", resolves, 1, 10**9), periods)
        # The number of solves so far, and their last bid prices.
        self.memory_size = 1 + problem.legs if self.resolves < periods else 0

    @cached_property
    def _program(self) -> DeterministicLP:
        return DeterministicLP(self.problem.instance)

    def bids(self, seats: Array, period: Array, mode: Array, memory: Array) -> Array:
        if not self.memory_size:
            return self._program.bid_prices(seats, period, mode)
        solves = period * self.resolves // self.problem.instance.periods + 1
        due = solves != memory[:, 0]
        memory[:, 0] = solves
        memory[due, 1:] = self._program.bid_prices(seats[due], period[due], mode[due])
        return memory[:, 1:]

    def needs_history(self, observations: Array) -> bool:
        return bool(self.problem.read(observations).period.any())


class Affine(BidPriceRule):
    def __init__(self, problem: Network) -> None:
        super().__init__(problem)
        small = network_affine.affine_rows(problem.instance) <= network_affine.MAX_ROWS
        require(small, f"its LP is limited to {network_affine.MAX_ROWS:,} rows; use concave_alp")

    def bids(self, seats: Array, period: Array, mode: Array, memory: Array) -> Array:
        return self.solver.affine[1][period, mode]


class Concave(BidPriceRule):
    def bids(self, seats: Array, period: Array, mode: Array, memory: Array) -> Array:
        return self.solver.concave.bid_prices(seats, period, mode)


class SampledAlp(BidPriceRule):
    """The thesis's RLP, on `samples` states that the re-solved DLP visits, or on "all"."""

    by_request = True
    reduced = False

    def __init__(self, problem: Network, samples: Any = 2000) -> None:
        super().__init__(problem)
        self.samples = None
        if samples not in (None, "all"):
            self.samples = checks.integer('samples, if not "all",', samples, 1, 1_000_000)
        rows = network_sampled.estimate_rows(problem.instance, self.samples, self.reduced)
        require(
            rows <= network_sampled.MAX_ROWS,
            f"its LP could have {rows:,} rows, and the limit is {network_sampled.MAX_ROWS:,}; "
            "use fewer samples, a smaller network, or concave_alp",
        )

    def _visited(self, count: int) -> Situation:
        problem, guide = self.problem, Dlp(self.problem)
        seed = derive_seed(int(self._generator.integers(2**62)), SAMPLING)
        # Whole seasons, so that every period has constraints.
        lanes = Lanes.started(problem, seed, -(-count // problem.instance.periods))
        states = []
        while lanes.running.any():
            states.append(lanes.state[:, lanes.running])
            actions, _ = guide.predict(lanes.observations)
            lanes.step(problem.actions.rows(actions, len(actions)))
        return problem.situation(np.hstack(states))

    @cached_property
    def _solution(self) -> tuple[float, SeatValues]:
        solve = network_sampled.solve_reduced_alp if self.reduced else network_sampled.solve_alp
        return solve(self.problem.instance, self._visited(self.samples) if self.samples else None)

    @property
    def lp_value(self) -> float:
        """The LP's value. With constraints left out, it is no bound on revenue."""
        return self._solution[0]

    def bids(self, seats: Array, period: Array, mode: Array, memory: Array) -> Array:
        return self._solution[1].bid_prices(seats, period, mode)


class SampledReducedAlp(SampledAlp):
    """The thesis's rALP, on the blocks that sampled states fall in, or on "all"."""

    reduced = True


BASELINES = {
    "optimal": Optimal,
    "concave_alp": Concave,
    "affine_alp": Affine,
    "dlp": Dlp,
    "accept_all": AcceptAll,
    "random": CoinFlips,
    "sampled_alp": SampledAlp,
    "sampled_reduced_alp": SampledReducedAlp,
}
