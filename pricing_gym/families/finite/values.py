"""Dynamic programming on a table: the optimum, and the value of any rule.

Values are shaped (periods + 1, states), and are means over the context that is still to be drawn.
Without a deadline they have one row.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from pricing_gym.core import Array
from pricing_gym.core.jit import inlined, kernel
from pricing_gym.core.progress import track
from pricing_gym.families.finite.observer import Situation
from pricing_gym.families.finite.table import OutcomeTable

#: From situations to the number of the action in each.
Choose = Callable[[Situation], Array]
#: A rule is asked about several periods at once, up to this many situations.
_ASKED_AT_ONCE = 50_000
#: Up to this many states, a policy's linear equations are solved directly.
_DIRECT_STATES = 2000
#: Policy iteration stops when no action is better by this share of the largest value.
_ROUNDING = 1e-12


@inlined
def first_row(table: OutcomeTable, period: int, state: int, context: int) -> int:
    """Return the table's row of a situation's first action."""
    return period * table.period_rows + (state * table.contexts + context) * table.actions


@inlined
def _action_value(table: OutcomeTable, row: int, values: Array, later: int) -> float:
    """Return Q: a row's expected reward, and the value that follows in the row `later`."""
    total = 0.0
    for outcome in range(table.starts[row], table.starts[row + 1]):
        following = table.following[outcome]
        onward = table.discount * values[later, following] if following >= 0 else 0.0
        total += table.chances[outcome] * (table.rewards[outcome] + onward)
    return total


@kernel
def _fill_action_values(
    table: OutcomeTable, values: Array, at: Situation, actions: Array, out: Array
) -> None:
    for i in range(len(out)):
        row = first_row(table, at.period[i], at.state[i], at.context[i]) + actions[i]
        out[i] = _action_value(table, row, values, min(at.period[i] + 1, len(values) - 1))


@kernel
def _fill_best(
    table: OutcomeTable, values: Array, at: Situation, actions: Array, out: Array
) -> None:
    for i in range(len(out)):
        row = first_row(table, at.period[i], at.state[i], at.context[i])
        later = min(at.period[i] + 1, len(values) - 1)
        out[i] = -math.inf
        for action in range(table.actions):
            value = _action_value(table, row + action, values, later)
            if value > out[i]:
                out[i] = value
                actions[i] = action


def _as_indices(at: Situation, table: OutcomeTable) -> Situation:
    """Return contiguous whole numbers, with the deadline read as the last period."""
    period = np.minimum(at.period, max(table.periods - 1, 0))
    return Situation(*(np.ascontiguousarray(each, np.int64) for each in (period, *at[1:])))


def action_values(table: OutcomeTable, values: Array, at: Situation, actions: Array) -> Array:
    """Return Q for an action in each situation, if `values` follow it."""
    out = np.empty(len(actions))
    _fill_action_values(table, values, _as_indices(at, table), np.array(actions, np.int64), out)
    return out


def best_actions(table: OutcomeTable, values: Array, at: Situation) -> tuple[Array, Array]:
    """Return the first best action in each situation and its Q, if `values` follow it."""
    actions = np.zeros(len(at.state), dtype=np.int64)
    out = np.empty(len(actions))
    _fill_best(table, values, _as_indices(at, table), actions, out)
    return actions, out


def every_situation(table: OutcomeTable, period: int) -> Situation:
    """Return each state with each context, in the table's order."""
    states, contexts = np.divmod(
        np.arange(len(table.final_rewards) * table.contexts), table.contexts
    )
    return Situation(np.full(len(states), period), states, contexts)


def _mean_over_contexts(table: OutcomeTable, values: Array) -> Array:
    return values.reshape(-1, table.contexts).mean(1) if table.contexts > 1 else values


def rewards_and_transitions(table: OutcomeTable, rows: Array) -> tuple[Array, sparse.csr_array]:
    """Return these rows' expected rewards, and their chances of going on to each state."""
    counts = table.starts[rows + 1] - table.starts[rows]
    owners = np.repeat(np.arange(len(rows)), counts)
    outcomes = np.arange(len(owners)) + (table.starts[rows] - counts.cumsum() + counts)[owners]
    chances = table.chances[outcomes]
    following = table.following[outcomes]
    goes_on = following >= 0
    entries = table.discount * chances[goes_on], (owners[goes_on], following[goes_on])
    transitions = sparse.csr_array(entries, (len(rows), len(table.final_rewards)))
    return np.bincount(owners, chances * table.rewards[outcomes], len(rows)), transitions


def _stationary_values(table: OutcomeTable, actions: Array, guess: Array | None = None) -> Array:
    """Solve for the values of taking these actions for ever, with one for each situation."""
    from scipy.sparse import linalg  # Slow to import, and only this needs it.

    rewards, transitions = rewards_and_transitions(
        table, np.arange(len(actions)) * table.actions + actions
    )
    identity = sparse.eye_array(len(table.final_rewards), format="csr")
    mean = sparse.kron(identity, np.full((1, table.contexts), 1 / table.contexts), format="csr")
    matrix = identity - mean @ transitions
    earned = mean @ rewards
    if len(earned) > _DIRECT_STATES:  # A direct solution can fill in, and an iterative one stall.
        solution, _ = linalg.bicgstab(matrix, earned, guess, rtol=1e-13, maxiter=2000)
        if abs(matrix @ solution - earned).max() <= _ROUNDING * abs(solution).max():
            return solution[None]
    return np.atleast_1d(linalg.spsolve(matrix.tocsc(), earned))[None]


def _policy_iteration(table: OutcomeTable) -> Array:
    at = every_situation(table, 0)
    values = np.zeros((1, len(table.final_rewards)))
    actions, _ = best_actions(table, values, at)
    while True:
        values = _stationary_values(table, actions, values[0])
        best, highest = best_actions(table, values, at)
        gains = highest - action_values(table, values, at, actions)
        is_better = gains > _ROUNDING * abs(values).max()
        if not is_better.any():
            return values
        actions = np.where(is_better, best, actions)


def optimal_values(table: OutcomeTable) -> Array:
    """Return the optimum, by backward induction or, without a deadline, by policy iteration."""
    if not table.periods:
        return _policy_iteration(table)
    values = np.empty((table.periods + 1, len(table.final_rewards)))
    values[-1] = table.final_rewards
    at = every_situation(table, 0)
    for period in track(range(table.periods)[::-1], "solving for the optimum"):
        at.period[:] = period
        values[period] = _mean_over_contexts(table, best_actions(table, values, at)[1])
    return values


@kernel
def _follow(table: OutcomeTable, actions: Array, first_period: int, values: Array) -> None:
    """Step back through some periods, with `actions` shaped (periods, states, contexts).

    `values` has two rows, and holds the values of period p in the row p % 2.
    """
    for period in range(first_period + len(actions) - 1, first_period - 1, -1):
        for state in range(values.shape[1]):
            total = 0.0
            for context in range(table.contexts):
                action = actions[period - first_period, state, context]
                row = first_row(table, period, state, context) + action
                total += _action_value(table, row, values, (period + 1) % 2)
            values[period % 2, state] = total / table.contexts


def rule_values(table: OutcomeTable, choose: Choose) -> Array:
    """Return what a rule earns from each state in the first period, shaped (states,)."""
    at = every_situation(table, 0)
    if not table.periods:
        return _stationary_values(table, choose(at))[0]
    values = np.tile(table.final_rewards, (2, 1))
    span = max(_ASKED_AT_ONCE // len(at.state), 1)
    for first in range(0, table.periods, span)[::-1]:
        periods = np.arange(first, min(first + span, table.periods))
        asked = Situation(periods.repeat(len(at.state)), *np.tile(at[1:], len(periods)))
        actions = np.array(choose(asked), np.int64).reshape(len(periods), -1, table.contexts)
        _follow(table, actions, first, values)
    return values[0]


def held_values(table: OutcomeTable, start: int) -> Array:
    """Return what each action earns from the state `start` if it is held throughout."""

    def held(action: int) -> float:
        return rule_values(table, lambda at: np.full(len(at.state), action))[start]

    return np.array([held(each) for each in track(range(table.actions), "trying fixed actions")])
