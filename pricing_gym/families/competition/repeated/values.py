"""The repeated game's named strategies, what strategies earn, and the best response to them."""

from typing import NamedTuple

import numpy as np

from pricing_gym.core import Array
from pricing_gym.families.competition.game import without
from pricing_gym.families.competition.repeated.parameters import RepeatedGame

NAMES = ("nash", "monopoly", "match", "undercut", "myopic", "grim", "punish_once")


class RepeatedBestResponse(NamedTuple):
    #: Each has an entry for each vector of last prices.
    values: Array
    strategy: Array


def best_own_price(game: RepeatedGame, seller: int, values: Array, others: Array) -> Array:
    """Return the own grid index that leads to the largest of `values`, given the others'."""
    return game.by_own_price(seller, values).argmax(0)[tuple(others.astype(int))]


def named_strategy(game: RepeatedGame, name: str, seller: int) -> Array:
    game.check_size()
    last = game.price_vectors
    nash = game.nearest_indices(game.nash_prices)
    monopoly = game.nearest_indices(game.monopoly_prices)
    lowest = without(seller, last).min(0)
    kept = (last == monopoly[:, None]).all(0)
    punished = (last == nash[:, None]).all(0)
    strategies = {
        "nash": np.full(len(lowest), nash[seller]),
        "monopoly": np.full(len(lowest), monopoly[seller]),
        "match": lowest,
        "undercut": np.maximum(lowest - 1, nash[seller]),
        "myopic": best_own_price(game, seller, game.profits[seller], without(seller, last)),
        "grim": np.where(kept, monopoly[seller], nash[seller]),
        "punish_once": np.where(kept | punished, monopoly[seller], nash[seller]),
    }
    return strategies[name].astype(np.float32)


def successors(game: RepeatedGame, strategies: list[Array] | Array) -> Array:
    """Return the state that follows each state."""
    return game.vector_index(np.array(strategies, dtype=int))


def values_of(game: RepeatedGame, strategies: list[Array] | Array) -> Array:
    """Return each seller's discounted profit from each state on, shaped (sellers, states)."""
    ahead = successors(game, strategies)
    values = game.profits[:, ahead]
    discount = game.discount
    while discount > 1e-18:  # Each round doubles the periods that are counted.
        values = values + discount * values[:, ahead]
        ahead = ahead[ahead]
        discount *= discount
    return values


def deviation(
    game: RepeatedGame, seller: int, others: list[Array], values: Array
) -> tuple[Array, Array]:
    """Return the best price for one period, followed by `values`, and what that is worth."""
    worth = game.profits[seller] + game.discount * values
    answers = np.array(others)
    best = best_own_price(game, seller, worth, answers)
    return best, worth[successors(game, np.insert(answers, seller, best, axis=0))]


def best_response(game: RepeatedGame, seller: int, others: list[Array]) -> RepeatedBestResponse:
    """Solve one seller's problem against the others' strategies, by policy iteration."""
    strategy, _ = deviation(game, seller, others, 0 * game.profits[seller])
    while True:
        values = values_of(game, np.insert(others, seller, strategy, axis=0))[seller]
        better, worth = deviation(game, seller, others, values)
        improves = worth > values + 1e-13 * abs(values).max()
        if not improves.any():
            return RepeatedBestResponse(values, strategy.astype(np.float32))
        strategy = np.where(improves, better, strategy)
