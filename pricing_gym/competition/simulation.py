"""Plays a pairing's games: to estimate revenues, and to check that tables hold in real play."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pricing_gym.agents.tabulation import DEPARTS_FROM_TABLE, agrees_with_table
from pricing_gym.competition.seats import Seat
from pricing_gym.core import Array
from pricing_gym.core.lanes import Lanes
from pricing_gym.core.progress import track
from pricing_gym.evaluation.isolation import held_still
from pricing_gym.evaluation.wide_batch import WIDTH
from pricing_gym.families.competition.problem import GameProblem
from pricing_gym.families.competition.repeated.parameters import MAX_PERIODS
from pricing_gym.market.streams import EVALUATION, POLICY, SAMPLING, derive_seed

#: The steps of a pairing's own play in which each policy must do as its table says.
_CHECKED_STEPS = 20_000
#: Periods that are discounted by less than this are not all played.
_LEAST_DISCOUNT = 1e-9


class _Step(NamedTuple):
    #: Before the step, shaped (rows, games).
    state: Array
    #: Both are shaped (sellers, games). The rewards are weighted as they count in a return.
    actions: Array
    rewards: Array


def _actions(seats: list[Seat], game: GameProblem, lanes: Lanes) -> Array:
    count = len(lanes.actions)
    observations = lanes.observations.reshape(count, game.players, -1)
    actions = np.zeros((count, game.players))
    for seller, (strategy, actor, _) in enumerate(seats):
        seen = observations[:, seller].copy()
        if actor:
            chosen = actor.act_on_batch(seen, count) if count > 1 else [actor.act_on_one(seen[0])]
            actions[:, seller] = game.model.actions.rows(chosen, count)[:, 0]
        elif strategy is not None:
            actions[:, seller] = game.look_up(strategy, lanes.state)
    return actions


def _steps(seats: list[Seat], game: GameProblem, first_seed: int, count: int) -> Iterator[_Step]:
    """Play `count` games side by side, and yield each step.

    A game that leaves its discount to the agent has no end, and a cut would lose the rest of its
    value. So from its `periods` on, the weight of rewards stays as it is, and the game goes on with
    the chance of the discount factor in each period. That is unbiased.
    """
    discount = game.agent_discount
    horizon = 0
    last_periods = np.full(count, np.inf)
    if discount < 1:
        negligible = math.ceil(math.log(_LEAST_DISCOUNT, discount)) if discount else 1
        horizon = min(game.arguments["periods"], negligible)
        last_periods = horizon + np.random.default_rng(first_seed).geometric(1 - discount, count)
        game = type(game)(game.id, game.arguments | {"periods": MAX_PERIODS}, all_sellers=True)
    lanes = Lanes.started(game, first_seed, count)
    for seller, seat in enumerate(seats):
        if seat.actor:  # Each seller's own random draws must differ from the others'.
            seat.actor.begin(derive_seed(first_seed + seller, POLICY), count)
    period = 0
    while lanes.running.any():
        state = lanes.state.copy()
        actions = _actions(seats, game, lanes)
        report: Any = lanes.step(actions)
        yield _Step(state, actions.T, discount ** min(period, horizon) * report.rewards)
        period += 1
        lanes.truncate(np.flatnonzero(last_periods == period))


def _held_still(seats: list[Seat], seed: int) -> Any:
    return held_still([seat.actor for seat in seats if seat.actor], derive_seed(seed, SAMPLING))


def simulate(seats: list[Seat], game: GameProblem, episodes: int, seed: int) -> Array:
    """Return each seller's return in each episode, shaped (sellers, episodes)."""
    # Someone else's policy may keep its memory or its noise anywhere, so it plays one at a time.
    width = WIDTH if all(seat.actor is None or seat.actor.native for seat in seats) else 1
    first_seed = derive_seed(seed, EVALUATION)
    returns = np.zeros((game.players, episodes))
    with _held_still(seats, seed):
        for first in track(range(0, episodes, width), "playing episodes"):
            count = min(width, episodes - first)
            for step in _steps(seats, game, first_seed + first, count):
                returns[:, first : first + count] += step.rewards
    return returns


def checked_in_play(seats: list[Seat], game: GameProblem, episodes: int, seed: int) -> list[Seat]:
    """Return the seats, less each table that its policy departs from against these very rivals."""
    doubted = {
        seller: seat.strategy
        for seller, seat in enumerate(seats)
        if seat.actor and seat.strategy is not None
    }
    if not doubted:
        return seats
    checked = list(seats)
    first_seed = derive_seed(seed, EVALUATION)
    steps = (step for i in range(episodes) for step in _steps(seats, game, first_seed + i, 1))
    with _held_still(seats, seed):
        for step in itertools.islice(steps, _CHECKED_STEPS):
            for seller, strategy in doubted.items():
                if not agrees_with_table(step.actions[seller, 0], strategy, game, step.state):
                    checked[seller] = Seat(actor=seats[seller].actor, reason=DEPARTS_FROM_TABLE)
    return checked
