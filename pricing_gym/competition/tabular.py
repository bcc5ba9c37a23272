"""Tabular Q-learning in the repeated game, as in Calvano and others (2020)."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pricing_gym.agents.tabulation import seller_view
from pricing_gym.baselines.base import Baseline
from pricing_gym.competition.deviations import examine_cycle
from pricing_gym.competition.games import repeated_game_of
from pricing_gym.core import Array, checks
from pricing_gym.core.jit import inlined, kernel, uncompiled
from pricing_gym.core.progress import track
from pricing_gym.families.competition.repeated.parameters import RepeatedGame
from pricing_gym.families.competition.repeated.problem import RepeatedPricing
from pricing_gym.market.streams import MARKET, POLICY, Draws, uniform

MAX_RUNS = 100_000
MAX_STEPS = 10**12
#: The kernel returns to Python after this many steps, so that a run can be interrupted.
_STRETCH = 5_000_000


class Rule(NamedTuple):
    learning_rate: float
    discount: float
    exploration_decay: float
    patience: int


class Tables(NamedTuple):
    #: Shaped (sellers, states, prices), and (sellers, states).
    q_values: Array
    greedy: Array
    #: Each seller's action in the current step.
    actions: Array


@inlined
def _update(tables: Tables, seller: int, state: int, target: float, learning_rate: float) -> bool:
    """Move one Q-value towards its target. Returns whether the greedy price has changed."""
    row = tables.q_values[seller, state]
    action = tables.actions[seller]
    earlier = best = tables.greedy[seller, state]
    change = learning_rate * (target - row[action])
    row[action] += change
    if action != best:
        best = action if row[action] > row[best] else best
    elif change < 0:
        for other in range(len(row)):
            best = other if row[other] > row[best] else best
    tables.greedy[seller, state] = best
    return best != earlier


@kernel
def _learn(
    rule: Rule,
    profits: Array,
    tables: Tables,
    key: np.uint64,
    place: tuple[int, int, int],
    end: int,
) -> tuple[int, int, int]:
    """Learn until step `end`, or until convergence. `place` is as what it returns.

    That is the state, the steps so far, and the steps since a greedy price last changed.
    """
    state, step, stable_steps = place
    sellers, _, grid_size = tables.q_values.shape
    exploration = math.exp(-rule.exploration_decay * step)
    decay = math.exp(-rule.exploration_decay)
    while step < end and stable_steps < rule.patience:
        following = 0
        for seller in range(sellers):
            draw = uniform(key, POLICY, step * sellers + seller)
            action = tables.greedy[seller, state]
            if draw < exploration:  # The draw is then uniform below `exploration`.
                action = min(int(draw / exploration * grid_size), grid_size - 1)
            tables.actions[seller] = action
            following = following * grid_size + action
        stable_steps += 1
        for seller in range(sellers):
            later = tables.q_values[seller, following, tables.greedy[seller, following]]
            target = profits[seller, following] + rule.discount * later
            if _update(tables, seller, state, target, rule.learning_rate):
                stable_steps = 0
        state = following
        exploration *= decay
        step += 1
    return state, step, stable_steps


def first_q_values(game: RepeatedGame) -> Array:
    """Return what each price earns for ever against uniform rivals, shaped (sellers, prices)."""
    by_price = [game.by_own_price(i, profits) for i, profits in enumerate(game.profits)]
    return np.reshape(by_price, (game.sellers, game.grid_size, -1)).mean(2) / (1 - game.discount)


class GreedyPolicy(Baseline):
    """One seller's greedy prices. It acts on that seller's own observations."""

    problem: RepeatedPricing

    def __init__(self, view: Any, seller: int, strategy: Array, last_prices: Array) -> None:
        super().__init__(view)
        self._seller = seller
        self._strategy = strategy
        #: Every seller's price when learning stopped.
        self.last_prices = last_prices

    def act(self, observations: Array, memory: Array, draws: Draws) -> Array:
        last = self.problem.observer.read(observations, self._seller)
        return self._strategy[self.problem.model.vector_index(last)]


@dataclass(frozen=True)
class QLearningRun:
    """One run of Q-learning, and the cycle of prices that its greedy policies settle into.

    Attributes:
        policies: Each seller's greedy policy.
        steps: The periods that it took.
        converged: Whether it stopped because no greedy price was changing any more.
        profit_gain: The collusion index of the cycle's mean profit.
        cycle_length: The cycle's periods.
        no_one_period_deviation: Whether no seller gains on the cycle by deviating for one period,
            and then returning to its policy.
        no_deviation: Whether no seller gains on the cycle by any deviation, however long.
        exploitability_on_path: The exploitability from the cycle's states.
        exploitability: The exploitability from all states.
    """

    policies: list[GreedyPolicy] = field(repr=False)
    steps: int
    converged: bool
    profit_gain: float
    cycle_length: int
    no_one_period_deviation: bool
    no_deviation: bool
    exploitability_on_path: float
    exploitability: float


def learn_tables(
    game: RepeatedGame, rule: Rule, key: np.uint64, max_steps: int
) -> tuple[Tables, int, int, bool]:
    """Return one run's tables, its last state, its steps, and whether it converged."""
    states = game.profits.shape[1]
    q_values = np.repeat(first_q_values(game)[:, None], states, axis=1)
    tables = Tables(q_values, q_values.argmax(2), np.zeros(game.sellers, dtype=np.int64))
    state, steps, stable_steps = int(uncompiled(uniform, key, MARKET, 0) * states), 0, 0
    while steps < max_steps and stable_steps < rule.patience:
        place = state, steps, stable_steps
        end = min(steps + _STRETCH, max_steps)
        state, steps, stable_steps = _learn(rule, game.profits, tables, key, place, end)
    return tables, state, steps, stable_steps >= rule.patience


def q_learning(
    env: Any,
    runs: int = 100,
    seed: int = 0,
    *,
    learning_rate: float = 0.15,
    exploration_decay: float = 4e-6,
    patience: int = 100_000,
    max_steps: int = 1_000_000_000,
) -> list[QLearningRun]:
    """Let every seller learn by tabular Q-learning, each on its own, until none changes any more.

    A run is one unbroken game, discounted by `discount_factor`, whatever `discounting` says.

    Args:
        env: A `RepeatedPricing-v0`, as for `assess`.
        runs: How many independent runs.
        seed: The same one gives the same runs, and more runs begin with the same ones.
        learning_rate: How far a Q-value moves towards its target.
        exploration_decay: A seller posts a random price with the chance exp(−this × step).
        patience: A run has converged once no greedy price has changed for this many steps.
        max_steps: A run that has not converged stops here.

    Returns:
        A `QLearningRun` for each run.

    Examples:
        >>> runs = competition.q_learning("RepeatedPricing-v0", runs=5)
        >>> all(run.converged and run.profit_gain > 0.3 for run in runs)
        True
    """
    problem = repeated_game_of(env, "q_learning")
    game = problem.model
    rule = Rule(
        checks.number("learning_rate", learning_rate, checks.TINY, 1),
        game.discount,
        checks.number("exploration_decay", exploration_decay, 0, 1),
        checks.integer("patience", patience, 1, MAX_STEPS),
    )
    max_steps = checks.integer("max_steps", max_steps, 1, MAX_STEPS)
    keys = np.random.SeedSequence(checks.seed("seed", seed)).generate_state(
        checks.integer("runs", runs, 1, MAX_RUNS), np.uint64
    )
    views = [seller_view(problem, seller) for seller in range(game.sellers)]
    found = []
    for key in track(list(keys), "Q-learning"):
        tables, state, steps, converged = learn_tables(game, rule, key, max_steps)
        last_prices = game.actions.grid[game.price_vectors[:, state]]
        policies = [
            GreedyPolicy(view, seller, tables.greedy[seller], last_prices)
            for seller, view in enumerate(views)
        ]
        found.append(
            QLearningRun(policies, steps, converged, *examine_cycle(game, tables.greedy, state))
        )
    return found
