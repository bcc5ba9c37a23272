"""The bounds and the approximate values of a network whose customers each want one product."""

from collections.abc import Callable

from pricing_gym.core import Array
from pricing_gym.core.solver import shared
from pricing_gym.families.network import pairwise, pathwise
from pricing_gym.families.network.affine import affine_rows, solve_affine
from pricing_gym.families.network.concave import LegValues, solve_concave
from pricing_gym.families.network.dlp import DeterministicLP
from pricing_gym.families.network.pairwise import PairValues
from pricing_gym.families.network.pathwise import Pathwise, solve_pathwise
from pricing_gym.families.network.seat_solver import SeatSolver, SeatValueFunction

_SMALL_AFFINE_ROWS = 5000


class NetworkSolver(SeatSolver):
    fallback_bound = "concave_alp"

    def bounds(self) -> dict[str, Callable[[], float]]:
        return {
            "optimum": lambda: self.optimal_value,
            "pathwise": lambda: min(self.sampled.bound, self.concave_bound),
            "concave_alp": lambda: self.concave_bound,
            "affine_alp": lambda: self.affine[0],
            "dlp": lambda: DeterministicLP(self.market.instance).bound(),
        }

    @property
    def reference_name(self) -> str:
        if self.keeps_optimum:
            return "optimum"
        return "concave_alp" if pathwise.obstacle(self.market.instance) else "pathwise"

    def approximation(self) -> tuple[str, SeatValueFunction]:
        if pairwise.obstacle(self.market.instance):
            return "concave_alp", self.concave
        return "pairwise", self.paired

    @shared
    def concave_bound(self) -> float:
        bound = self.concave.start_value()
        # An affine function is concave too. On small networks the two bounds can coincide, and
        # then the iterative one alone would end a little above the other.
        if affine_rows(self.market.instance) <= _SMALL_AFFINE_ROWS:
            return min(bound, self.affine[0])
        return bound

    @shared
    def concave(self) -> LegValues:
        return solve_concave(self.market.instance)

    @shared
    def paired(self) -> PairValues:
        return PairValues(self.concave)

    @shared
    def sampled(self) -> Pathwise:
        if reason := pathwise.obstacle(self.market.instance):
            raise ValueError(
                f"the network is too large for the pathwise bound: {reason}; use 'concave_alp'"
            )
        return solve_pathwise(self.paired)

    @shared
    def affine(self) -> tuple[float, Array]:
        return solve_affine(self.market.instance)
