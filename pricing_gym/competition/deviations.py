"""The cycle that strategies settle into in the repeated game, and what a deviation from it does."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pricing_gym.competition.games import repeated_game_of
from pricing_gym.competition.seats import seat_all
from pricing_gym.core import Array, checks
from pricing_gym.core.files import PathLike
from pricing_gym.families.competition.game import without
from pricing_gym.families.competition.repeated import values
from pricing_gym.families.competition.repeated.parameters import RepeatedGame

#: A gain below this share of a value is rounding.
_ROUNDING = 1e-9
MAX_PERIODS = 10_000


class CycleTests(NamedTuple):
    profit_gain: float
    cycle_length: int
    no_one_period_deviation: bool
    no_deviation: bool
    exploitability_on_path: float
    exploitability: float


def cycle_from(game: RepeatedGame, strategies: Array, state: int) -> list[int]:
    """Return the states that the strategies repeat for ever, once they have started in `state`."""
    following = values.successors(game, strategies)
    visited: dict[int, int] = {}
    while state not in visited:
        visited[state] = len(visited)
        state = int(following[state])
    return list(visited)[visited[state] :]


def examine_cycle(game: RepeatedGame, strategies: Array, state: int) -> CycleTests:
    cycle = cycle_from(game, strategies, state)
    earned = values.values_of(game, strategies)
    best = np.empty_like(earned)
    after_one_period = np.empty_like(earned)
    for seller in range(game.sellers):
        others = list(without(seller, strategies))
        best[seller] = values.best_response(game, seller, others).values
        _, after_one_period[seller] = values.deviation(game, seller, others, earned[seller])
    enough = earned + _ROUNDING * abs(earned).max()
    nash, monopoly = (game.profits_at(p).sum() for p in (game.nash_prices, game.monopoly_prices))
    return CycleTests(
        profit_gain=float((game.profits[:, cycle].sum(0).mean() - nash) / (monopoly - nash)),
        cycle_length=len(cycle),
        no_one_period_deviation=bool((after_one_period <= enough)[:, cycle].all()),
        no_deviation=bool((best <= enough)[:, cycle].all()),
        exploitability_on_path=float(1 - earned[:, cycle].sum() / best[:, cycle].sum()),
        exploitability=float(1 - earned.sum() / best.sum()),
    )


@dataclass(frozen=True)
class ImpulseResponse:
    """Prices around a forced deviation. Period 0 comes before it, and period 1 is the deviation.

    Attributes:
        deviator: The deviator's mean price in each period, over sellers and the cycle's states.
        rivals: The other sellers' mean price in each period.
        paths: All prices, shaped (deviators, states of the cycle, periods, sellers).
        gains: What each deviation adds to the deviator's discounted profit, shaped (deviators,
            states of the cycle).
        nash_price: The sellers' mean price in the one-period equilibrium.
        monopoly_price: Their mean price in a cartel.
    """

    deviator: Array
    rivals: Array
    paths: Array = field(repr=False)
    gains: Array
    nash_price: float
    monopoly_price: float

    def draw(self, path: PathLike, overwrite: bool = False) -> None:
        """Draw the mean prices into a .png, .svg or .pdf file."""
        from pricing_gym.plots.competition import draw_impulse

        levels = self.nash_price, self.monopoly_price
        draw_impulse(self.deviator, self.rivals, *levels, Path(path), overwrite)


def _start(game: RepeatedGame, policies: Any, start: Any) -> int:
    if start is not None:
        limits = game.actions.low, game.actions.high
        prices = np.array(checks.number_list("start", start, game.sellers, *limits))
        checks.same_length({"start": prices, "policies": policies})
    else:
        prices = getattr(policies[0], "last_prices", game.monopoly_prices)
    return int(game.vector_index(game.nearest_indices(prices)))


def impulse_response(
    policies: list[Any], env: Any, periods: int = 15, start: list[float] | None = None
) -> ImpulseResponse:
    """Force one seller to post its best price for one period, and then follow the policies.

    Sellers who collude answer with lower prices for a while, so that the deviation does not pay.

    Args:
        policies: As for `assess`. Each must be deterministic, and without a memory of its own.
        env: A `RepeatedPricing-v0`, as for `assess`.
        periods: How many to follow, from the deviation on.
        start: Last prices, from which the policies first settle into their cycle. By default,
            those at which `q_learning` stopped, or else the monopoly's.

    Returns:
        An `ImpulseResponse`.

    Examples:
        >>> response = competition.impulse_response(["punish_once"] * 2, "RepeatedPricing-v0", 3)
        >>> response.deviator.round(2).tolist(), response.rivals.round(2).tolist()
        ([1.93, 1.66, 1.47, 1.93], [1.93, 1.93, 1.47, 1.93])
    """
    problem = repeated_game_of(env, "impulse_response")
    game = problem.model
    periods = checks.integer("periods", periods, 1, MAX_PERIODS)
    seats = seat_all(policies, problem)
    for seller, seat in enumerate(seats):
        if seat.reason:
            raise ValueError(f"seller {seller}'s policy cannot be tabulated: {seat.reason}")
    strategies = np.array([seat.strategy for seat in seats], dtype=int)
    cycle = np.array(cycle_from(game, strategies, _start(game, policies, start)))
    following = values.successors(game, strategies)
    earned = values.values_of(game, strategies)
    worth = game.profits + game.discount * earned
    sellers = np.arange(game.sellers)
    states = np.empty((game.sellers, len(cycle), periods + 1), dtype=int)
    states[..., 0] = cycle
    for seller in range(game.sellers):
        posted = strategies[:, cycle]
        posted[seller] = values.best_own_price(
            game, seller, game.profits[seller], without(seller, posted)
        )
        states[seller, :, 1] = game.vector_index(posted)
    for period in range(1, periods):
        states[..., period + 1] = following[states[..., period]]
    paths = game.actions.grid[game.price_vectors.T[states]]
    own = paths[sellers, :, :, sellers]
    return ImpulseResponse(
        deviator=own.mean((0, 1)),
        rivals=(paths.sum(3) - own).mean((0, 1)) / (game.sellers - 1),
        paths=paths,
        gains=worth[sellers[:, None], states[..., 1]] - earned[:, cycle],
        nash_price=float(game.nash_prices.mean()),
        monopoly_price=float(game.monopoly_prices.mean()),
    )
