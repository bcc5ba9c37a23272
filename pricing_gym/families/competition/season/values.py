"""What strategies earn in a season, and the best response to them, by dynamic programming."""

from typing import NamedTuple

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.progress import track
from pricing_gym.families.competition.game import without
from pricing_gym.families.competition.season.parameters import SeasonGame


class SeasonBestResponse(NamedTuple):
    #: Shaped like a strategy, with one more period for the deadline.
    values: Array
    strategy: Array

    @property
    def start_value(self) -> float:
        return float(self.values[0, -1, 0])


def entries(table: Array, period: Array | int, stocks: Array, vectors: Array | int) -> Array:
    """Read a table that is shaped like a strategy. Only a reactive one reads the last prices."""
    return table[period, stocks, vectors if table.shape[2] > 1 else 0]


def lookahead(
    game: SeasonGame,
    seller: int,
    values: Array,
    period: Array | int,
    stocks: Array,
    prices: Array,
    posted: Array | int,
) -> Array:
    """Return a seller's expected revenue in a period, plus its expected value after it.

    `posted` is the number of the vector of `prices`, which the next period sees as last prices.
    """
    unchanged = entries(values, period + 1, stocks, posted)
    gains = entries(values, period + 1, game.after_sale[:, stocks], posted) - unchanged
    shares = game.shares(prices, game.in_stock[:, stocks])
    return unchanged + game.arrival * ((shares * gains).sum(0) + shares[seller] * prices[seller])


def best_price(
    game: SeasonGame, seller: int, prices: Array, in_stock: Array, gains: Array
) -> Array:
    """Return a seller's best price, given what a sale by each seller adds to its later value."""
    weights = without(seller, game.weights(prices, in_stock))
    others_weight = 1 + weights.sum(0)
    cost = (weights * without(seller, gains)).sum(0) / others_weight - gains[seller]
    return game.clip(game.best_reply(seller, cost, others_weight))


def _best_over_the_range(
    game: SeasonGame, seller: int, values: Array, period: int, answers: Array
) -> tuple[Array, Array]:
    stocks = np.arange(game.stock_states)
    prices = game.prices_of(np.insert(answers[..., 0], seller, 0, axis=0))
    later = values[period + 1, :, 0]
    prices[seller] = best_price(game, seller, prices, game.in_stock, later[game.after_sale] - later)
    best = lookahead(game, seller, values, period, stocks, prices, 0)
    return best[:, None], game.actions_for(prices[seller, :, None])


def _best_on_the_grid(
    game: SeasonGame, seller: int, values: Array, period: int, answers: Array
) -> tuple[Array, Array]:
    stocks = np.arange(game.stock_states)[:, None]
    answers = answers.astype(int)
    is_reactive = values.shape[2] > 1
    # Many last prices lead to the same answers, so back up each possible answer only once.
    shape = (game.grid_size,) * (game.sellers - 1)
    others = np.indices(shape).reshape(len(shape), 1, -1) if is_reactive else answers
    best = np.full((game.stock_states, others.shape[2]), -np.inf)
    choices = np.zeros(best.shape, dtype=np.float32)
    for choice in range(game.grid_size):
        indices = np.insert(others, seller, choice, axis=0)
        posted = game.vector_index(indices) if is_reactive else 0
        tried = lookahead(game, seller, values, period, stocks, game.actions.grid[indices], posted)
        choices[tried > best] = choice
        best = np.maximum(best, tried)
    columns = np.ravel_multi_index(tuple(answers), shape) if is_reactive else 0
    return best[stocks, columns], choices[stocks, columns]


def best_response(game: SeasonGame, seller: int, others: list[Array]) -> SeasonBestResponse:
    """Solve one seller's problem against the others' strategies, with the whole state in view."""
    shape = np.broadcast_shapes(*(strategy.shape for strategy in others))
    values = np.zeros((game.periods + 1, *shape[1:]))
    strategy = np.zeros(shape, dtype=np.float32)
    solve_period = _best_on_the_grid if game.actions.choices else _best_over_the_range
    for period in track(range(game.periods)[::-1], "solving the best response"):
        answers = np.stack([np.broadcast_to(each[period], shape[1:]) for each in others])
        values[period], strategy[period] = solve_period(game, seller, values, period, answers)
    return SeasonBestResponse(values, strategy)


def revenues(game: SeasonGame, strategies: list[Array]) -> Array:
    """Return each seller's expected revenue, by following the chance of each reachable state."""
    vector_count = max(strategy.shape[2] for strategy in strategies)
    stocks = np.array([game.stock_states - 1])
    vectors = np.zeros(1, dtype=int)
    chances: Array = np.ones(1)
    totals = np.zeros(game.sellers)
    for period in range(game.periods):
        actions = np.stack([entries(each, period, stocks, vectors) for each in strategies])
        prices = game.prices_of(actions)
        sales = game.arrival * game.shares(prices, game.in_stock[:, stocks])
        totals += (sales * prices) @ chances
        posted = game.vector_index(actions.astype(int)) if vector_count > 1 else 0
        outcomes = np.vstack([stocks, game.after_sale[:, stocks]]) * vector_count + posted
        states, places = np.unique(outcomes.ravel(), return_inverse=True)
        chances = np.bincount(places, (np.vstack([1 - sales.sum(0), sales]) * chances).ravel())
        stocks, vectors = np.divmod(states, vector_count)
    return totals
