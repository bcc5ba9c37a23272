"""Finds where the useful prices lie, by holding each of several through whole episodes.

They may be a sliver of the action's range. Noise that suits the whole range would then hardly ever
try them, and could never tell them apart.
"""

from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from pricing_gym.agents.trials import Trial, play
from pricing_gym.core import Array
from pricing_gym.core.problem import Problem

#: The first levels, as shares of the range: even ones, and more of them near the lowest price.
_FIRST_LEVELS = np.array([0, 1e-4, 1e-3, 4e-3, 0.015, 0.05, 0.12, 0.22, 0.35, 0.5, 0.7, 1])
_ROUNDS = 4
_LEVELS_OF_A_ROUND = 8
_MOST_MARKETS = 32
#: The recipe's noise suits a peak of the return that is this wide at half its height.
_USUAL_WIDTH = 0.35
#: A peak that is at least this share as wide needs no change.
_WIDE_ENOUGH = 0.6


class SearchResult(NamedTuple):
    #: The best level to hold, as a share of the range or of the list of choices.
    level: float
    #: The width of the useful prices, as a share of the usual one. It is 1 if they are not narrow.
    zoom: float
    steps_per_episode: float
    steps: int


def _held_actions(problem: Problem, levels: Array) -> Array:
    """Return actions with every price at these levels, which do not stop selling."""
    actions = problem.actions
    shares = np.zeros((len(levels), actions.width))
    shares[:, : actions.slots] = np.minimum(levels, 1 - 1e-9)[:, None]
    return actions.from_uniform(shares)


def _hold(problem: Problem, actions: Array, seeds: list[int], most_steps: int) -> Trial:
    return play(problem, lambda _, episodes: actions[episodes], seeds, most_steps)


def _peak(levels: Array, returns: Array) -> tuple[float, float, float]:
    """Return the best level, and the levels either side of it where half its gain is lost."""
    best = returns.argmax()
    # A price that never sells earns nothing, so that is the floor unless all prices lose money.
    floor = max(returns.min(), 0) if returns[best] > 0 else np.median(returns)
    half = (returns[best] + floor) / 2

    def crossing(outwards: Array) -> float:
        is_below = returns[outwards] < half
        if not is_below.any():
            return levels[outwards[-1]]
        outer, inner = outwards[is_below.argmax()], outwards[is_below.argmax() - 1]
        return np.interp(half, returns[[outer, inner]], levels[[outer, inner]])

    places = np.arange(len(levels))
    return levels[best], crossing(places[best::-1]), crossing(places[best:])


def find_start(problem: Problem, first_seed: int, most_steps: int) -> SearchResult:
    """Return what holding prices shows. The level is NaN if the steps do not suffice."""
    space = problem.actions.space
    new_levels = _FIRST_LEVELS
    rounds = _ROUNDS
    if isinstance(space, spaces.Discrete):
        new_levels = np.unique(np.linspace(0, space.n - 1, 12).round() + 0.5) / space.n
        rounds = 1

    pilot = _held_actions(problem, new_levels[[len(new_levels) // 2, -2]])
    steps = _hold(problem, pilot, [first_seed] * 2, most_steps // 4).steps
    length = max(steps / 2, 1)
    markets = int(np.clip(most_steps / (3 * len(new_levels) * length), 1, _MOST_MARKETS))

    levels = returns = np.zeros(0)
    start = SearchResult(np.nan, 1.0, length, steps)
    for _ in range(rounds):
        held = _held_actions(problem, new_levels.repeat(markets))
        seeds = list(range(first_seed, first_seed + markets)) * len(new_levels)
        trial = _hold(problem, held, seeds, most_steps - steps)
        steps += trial.steps
        if not trial.have_ended.all():
            break
        levels, places = np.unique(np.append(levels, new_levels), return_index=True)
        returns = np.append(returns, trial.returns.reshape(-1, markets).mean(1))[places]
        level, low, high = _peak(levels, returns)
        zoom = (high - low) / _USUAL_WIDTH
        if zoom < _WIDE_ENOUGH and level > low:
            # Revenue may fall steeply below the best price and slowly above it.
            zoom = min(zoom, (level - low) / _USUAL_WIDTH)
        start = SearchResult(
            level, 1.0 if zoom >= _WIDE_ENOUGH else zoom, trial.steps / len(held), steps
        )
        if start.zoom == 1:
            break
        new_levels = np.linspace(low, high, _LEVELS_OF_A_ROUND)
    return start._replace(steps=steps)
