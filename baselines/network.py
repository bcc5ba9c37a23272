"""Baselines for airline networks."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from pricing_gym.baselines.base import Baseline, Baselines, Random, baselines_of, require
from pricing_gym.core import Array, checks
from pricing_gym.core.lanes import Lanes
from pricing_gym.core.problem import Problem
from pricing_gym.families.network import affine, pairwise, sampled
from pricing_gym.families.network.actions import NetworkActions
from pricing_gym.families.network.concave import SeatValues
from pricing_gym.families.network.dlp import DeterministicLP
from pricing_gym.families.network.observers import NetworkObserver, NetworkSituation
from pricing_gym.families.network.parameters import NetworkParameters
from pricing_gym.families.network.problem import Network
from pricing_gym.families.network.solver import NetworkSolver
from pricing_gym.market.streams import SAMPLING, Draws, derive_seed


class NetworkBaseline(Baseline):
    problem: Network
    model: NetworkParameters
    actions: NetworkActions
    observer: NetworkObserver
    solver: NetworkSolver


class CostRule(NetworkBaseline):
    """Opens what pays best over each product's cost, which need not be a sum over its legs."""

    def __init__(self, problem: Network) -> None:
        super().__init__(problem)
        require(problem.actions.mode != "bid_prices", "bid prices cannot express it")

    def act(self, observations: Array, memory: Array, draws: Draws) -> Array:
        seats, period, mode, request = self.observer.read(observations)
        offers = self.model.instance.best_offers(self.costs(seats, period, mode), seats)
        return self.actions.encode_offers(offers, request)

    @abstractmethod
    def costs(self, seats: Array, period: Array, mode: Array) -> Array: ...


class Optimal(CostRule):
    def __init__(self, problem: Network) -> None:
        super().__init__(problem)
        require(
            self.solver.keeps_optimum, f"the network is too large; use {self.solver.fallback_bound}"
        )

    def costs(self, seats: Array, period: Array, mode: Array) -> Array:
        return self.solver.optimum.costs(seats, period, mode)[1]


class Pairwise(CostRule):
    def __init__(self, problem: Network) -> None:
        super().__init__(problem)
        reason = pairwise.obstacle(self.model.instance)
        require(not reason, f"the network is too large: {reason}; use concave_alp")

    def costs(self, seats: Array, period: Array, mode: Array) -> Array:
        return self.solver.paired.appraise(seats, period, mode)[2]


class Schedule:
    """Says when an LP is solved again: in every period, or at `resolves` evenly spaced times."""

    def __init__(self, resolves: Any, periods: int) -> None:
        self.resolves = self.periods = periods
        if resolves is not None:
            self.resolves = min(checks.integer("resolves", resolves, 1, 10**9), periods)

    def due(self, period: Array, solves_so_far: Array) -> Array:
        """Return which lanes must solve the LP again now, and bring their counts of solves up to
        date.
        """
        solves = period * self.resolves // self.periods + 1
        due = solves != solves_so_far
        solves_so_far[:] = solves
        return due


class CoinFlips(Random):
    def closed_form(self, problem: Problem) -> float | None:
        if not isinstance(problem, Network) or problem.actions.mode == "bid_prices":
            return None
        return NetworkSolver(problem).offers_value(lambda *_: np.array(0.5))


class BidPriceRule(NetworkBaseline):
    refuses_ties = False

    def act(self, observations: Array, memory: Array, draws: Draws) -> Array:
        seats, period, mode, request = self.observer.read(observations)
        bids = self.bids(seats, period, mode, memory)
        return self.actions.encode_bids(bids, seats, request, self.refuses_ties)

    @abstractmethod
    def bids(self, seats: Array, period: Array, mode: Array, memory: Array) -> Array: ...


class AcceptAll(BidPriceRule):
    def bids(self, seats: Array, period: Array, mode: Array, memory: Array) -> Array:
        return np.zeros(seats.shape)


class Dlp(BidPriceRule):
    """The deterministic LP's duals, solved every period or `resolves` evenly spaced times."""

    def __init__(self, problem: Network, resolves: Any = None, ties: Any = "sell") -> None:
        super().__init__(problem)
        self.refuses_ties = checks.choice("ties", ties, ("sell", "refuse")) == "refuse"
        periods = self.model.instance.periods
        self._schedule = Schedule(resolves, periods)
        # The number of solves so far, and their last bid prices.
        self.memory_size = 1 + self.model.instance.legs if self._schedule.resolves < periods else 0

    @cached_property
    def _program(self) -> DeterministicLP:
        return DeterministicLP(self.model.instance)

    def bids(self, seats: Array, period: Array, mode: Array, memory: Array) -> Array:
        if not self.memory_size:
            return self._program.bid_prices(seats, period, mode)
        due = self._schedule.due(period, memory[:, 0])
        memory[due, 1:] = self._program.bid_prices(seats[due], period[due], mode[due])
        return memory[:, 1:]

    def needs_memory(self, observations: Array) -> bool:
        return bool(self.observer.read(observations).period.any())


class AffineAlp(BidPriceRule):
    def __init__(self, problem: Network) -> None:
        super().__init__(problem)
        rows = affine.affine_rows(self.model.instance)
        most = affine.MAX_ROWS
        require(rows <= most, f"its LP is limited to {most:,} rows; use concave_alp")
        self.by_request = rows > affine.SLOW_ROWS

    def bids(self, seats: Array, period: Array, mode: Array, memory: Array) -> Array:
        return self.solver.affine[1][period, mode]


class Concave(BidPriceRule):
    def bids(self, seats: Array, period: Array, mode: Array, memory: Array) -> Array:
        return self.solver.concave.bid_prices(seats, period, mode)


class SampledAlp(BidPriceRule):
    """Bid prices from the thesis's relaxed LP, with constraints at sampled states.

    They are `samples` states that the re-solved deterministic LP visits, or "all".
    """

    by_request = True
    revision = 1
    reduced = False

    def __init__(self, problem: Network, samples: Any = 2000) -> None:
        super().__init__(problem)
        self.samples = None
        if samples not in (None, "all"):
            self.samples = checks.integer('samples, if not "all",', samples, 1, 1_000_000)
        rows = sampled.estimate_rows(self.model.instance, self.samples, self.reduced)
        require(
            rows <= sampled.MAX_ROWS,
            f"its LP could have {rows:,} rows, and the limit is {sampled.MAX_ROWS:,}; "
            "use fewer samples, a smaller network, or concave_alp",
        )

    def _visited(self, count: int) -> NetworkSituation:
        problem = self.problem
        guide = Dlp(self.problem)
        seed = derive_seed(int(self._generator.integers(2**62)), SAMPLING)
        # Whole seasons, so that every period has constraints.
        lanes = Lanes.started(problem, seed, -(-count // self.model.instance.periods))
        states = []
        while lanes.running.any():
            states.append(lanes.state[:, lanes.running])
            lanes.step(guide.predict(lanes.observations)[0])
        return NetworkSituation.of(problem.state_layout.view(np.hstack(states)).public)

    @cached_property
    def _solution(self) -> tuple[float, SeatValues]:
        solve = sampled.solve_reduced_alp if self.reduced else sampled.solve_alp
        return solve(self.model.instance, self._visited(self.samples) if self.samples else None)

    @property
    def lp_value(self) -> float:
        """The LP's value. With constraints left out, it is no bound on revenue."""
        return self._solution[0]

    def bids(self, seats: Array, period: Array, mode: Array, memory: Array) -> Array:
        return self._solution[1].bid_prices(seats, period, mode)


class SampledReducedAlp(SampledAlp):
    """Bid prices from the thesis's reduced LP, on the blocks that sampled states fall in."""

    reduced = True


@baselines_of.register
def _(problem: Network) -> Baselines:
    return {
        "optimal": Optimal,
        "pairwise": Pairwise,
        "concave_alp": Concave,
        "affine_alp": AffineAlp,
        "dlp": Dlp,
        "accept_all": AcceptAll,
        "random": CoinFlips,
        "sampled_alp": SampledAlp,
        "sampled_reduced_alp": SampledReducedAlp,
    }
