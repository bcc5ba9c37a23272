"""What each seller earns, how much more it could, and how near they are to a cartel."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pricing_gym.competition.games import game_of
from pricing_gym.competition.seats import Seat, seat_all
from pricing_gym.competition.simulation import checked_in_play, simulate
from pricing_gym.core import checks
from pricing_gym.evaluation.estimates import mean_and_error
from pricing_gym.families.competition.problem import GameProblem

MAX_EPISODES = 10_000_000
#: A cartel that gains less than this share over the equilibrium gives no scale to measure by.
_LEAST_CARTEL_GAIN = 1e-6


@dataclass(frozen=True)
class Outcome:
    """What a policy for each seller leads to. Lists have an entry for each seller.

    Attributes:
        revenues: Expected revenue, or discounted profit in the repeated game.
        best_responses: The most that a seller could expect against the others' policies, or None
            if one of those cannot be tabulated.
        exploitability: 1 less the sum of revenues over the sum of best responses, or None without
            those. It is 0 in an equilibrium.
        collusion_index: Where the sum of revenues lies, from the equilibrium's at 0 to the
            cartel's at 1. It is not clipped, and is None if a cartel gains nothing.
        equilibrium_revenues: The revenues in equilibrium, at continuous prices.
        cartel_revenue: The most that the sellers can earn together, at continuous prices.
        is_exact: False if a figure is simulated, or is only a bound.
        std_errors: Of the revenues. They are 0 unless those are simulated.
        collusion_std_error: Of the collusion index.
        notes: Which figures are simulated or bounds, and what else a reader must know.
    """

    revenues: list[float]
    best_responses: list[float | None]
    exploitability: float | None
    collusion_index: float | None
    equilibrium_revenues: list[float]
    cartel_revenue: float
    is_exact: bool
    std_errors: list[float]
    collusion_std_error: float
    notes: list[str]

    def measures(self) -> tuple[str, str]:
        """Return the collusion index and the exploitability as text."""
        index = "undefined" if self.collusion_index is None else f"{self.collusion_index:z.3f}"
        if self.collusion_std_error:
            index += f" ± {self.collusion_std_error:.3f}"
        if self.exploitability is None:
            return index, "unknown"
        return index, f"{'' if self.is_exact else 'at most '}{self.exploitability:z.2%}"

    def __str__(self) -> str:
        lines = ["collusion index {}, exploitability {}".format(*self.measures())]
        for seller, revenue in enumerate(self.revenues):
            error = f" ± {self.std_errors[seller]:.2g}" if self.std_errors[seller] else ""
            best = self.best_responses[seller]
            lines.append(
                f"seller {seller} earns {revenue:.6g}{error}; best response "
                f"{'unknown' if best is None else format(best, '.6g')}; in equilibrium "
                f"{self.equilibrium_revenues[seller]:.6g}"
            )
        return "\n".join([*lines, f"a cartel earns {self.cartel_revenue:.6g} in all", *self.notes])


def _best_response(seats: list[Seat], game: GameProblem, seller: int) -> float | None:
    others = [seat.strategy for seat in seats[:seller] + seats[seller + 1 :]]
    tables = [strategy for strategy in others if strategy is not None]
    return game.best_response_value(seller, tables) if len(tables) == len(others) else None


def assess_seats(seats: list[Seat], game: GameProblem, episodes: int, seed: int) -> Outcome:
    seats = checked_in_play(seats, game, episodes, seed)
    best = [_best_response(seats, game, seller) for seller in range(game.players)]
    tables = [seat.strategy for seat in seats if seat.strategy is not None]
    notes = [
        f"Seller {seller}'s policy cannot be tabulated: {seat.reason}."
        for seller, seat in enumerate(seats)
        if seat.reason
    ]
    errors, total_error, exploitability = [0.0] * game.players, 0.0, None
    if notes:
        returns = simulate(seats, game, episodes, seed)
        revenues, errors = np.transpose([mean_and_error(each) for each in returns]).tolist()
        _, total_error = mean_and_error(returns.sum(0))
        notes.append(
            f"So revenues are simulated, over {episodes:,} episodes and ± one standard error, and "
            "the exploitability is unknown."
        )
    else:
        revenues = game.revenues(tables).tolist()
        exploitability = max(1 - sum(revenues) / sum(each or 0.0 for each in best), 0.0)
    equilibrium, cartel = game.yardsticks()
    gain = cartel - float(equilibrium.sum())
    has_scale = gain > _LEAST_CARTEL_GAIN * cartel
    if not has_scale:
        notes.append("A cartel gains nothing in this game, so there is no collusion index.")
    return Outcome(
        revenues=revenues,
        best_responses=best,
        exploitability=exploitability,
        collusion_index=(sum(revenues) - float(equilibrium.sum())) / gain if has_scale else None,
        equilibrium_revenues=equilibrium.tolist(),
        cartel_revenue=cartel,
        is_exact=exploitability is not None and not game.hides_state,
        std_errors=errors,
        collusion_std_error=total_error / gain if has_scale else 0.0,
        notes=notes + game.caveats(),
    )


def assess(
    policies: list[Any], env: Any, episodes: int = 2000, seed: int = 0, deterministic: bool = True
) -> Outcome:
    """Measure how far the sellers' policies are from an equilibrium, and how near to a cartel.

    Read the two measures together: two sellers who match each other's prices are hardly
    exploitable, and almost a cartel. Deterministic policies without memory are tabulated over all
    states, and their figures are exact. If any policy is not of that kind, revenues are simulated.

    Args:
        policies: For each seller, a baseline's name, a saved agent's folder or a policy.
        env: The game, as its id or as any of its environments, in wrappers that change nothing.
        episodes: How many to play, if revenues must be simulated.
        seed: Which customers they meet.
        deterministic: Passed to each policy's `predict`.

    Returns:
        An `Outcome`.

    Examples:
        >>> env = competition.parallel_env("CompetingSeason-v0", actions="discrete")
        >>> outcome = competition.assess(["match", "match"], env)
        >>> round(outcome.collusion_index, 3), round(outcome.exploitability, 4)
        (0.996, 0.0065)
    """
    game = game_of(env)
    episodes = checks.integer("episodes", episodes, 2, MAX_EPISODES)
    seed = checks.seed("seed", seed)
    return assess_seats(seat_all(policies, game, deterministic), game, episodes, seed)
