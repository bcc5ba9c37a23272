"""Rules in real units, and the exact values of a finite problem. None of these sees a `truth`."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from pricing_gym.baselines.finite import UsersRule, chosen_by
from pricing_gym.baselines.tasks import PerTask
from pricing_gym.core import Array, checks
from pricing_gym.envs.registry import find_problem
from pricing_gym.evaluation.stacks import innermost
from pricing_gym.families.finite import values
from pricing_gym.families.finite.calling import users_code
from pricing_gym.families.finite.definition import FiniteMDP
from pricing_gym.families.finite.model import FiniteModel
from pricing_gym.families.finite.observer import Situation
from pricing_gym.families.finite.problem import FiniteProblem

Function = Callable[[Any], Mapping[str, Any]]


def _problem_in(env: Any) -> Any:
    problem = find_problem(innermost(env))
    if not (problem and isinstance(problem.tasks[0], FiniteProblem)):
        raise checks.refusal("env", "the environment of a registered mdp.FiniteMDP", env)
    return problem


def model_of(source: Any) -> FiniteModel:
    """Return the model of a `FiniteMDP`, or the one that an environment's seller is told."""
    if isinstance(source, FiniteMDP):
        return FiniteModel(source)
    if (problem := _problem_in(source)).is_task_list:
        raise ValueError("this needs one problem, and the environment has a list of tasks")
    return problem.model.finite


def definition(env: Any) -> Any:
    """Return an environment's `FiniteMDP`, with the arguments that the seller is told.

    Args:
        env: The environment of a finite problem, in any wrappers.

    Returns:
        An instance of the registered class.

    Examples:
        >>> mdp.definition(gym.make("Overbooking-v0", seats=20)).seats
        20
    """
    return model_of(env).definition


def rule(function: Function, env: Any) -> Any:
    """Make a policy from a function of the state, in real units.

    Args:
        function: From a `state`, whose variables, context and `period` are arrays with an entry
            for each episode, to a dict with a value from its list for each action variable.
        env: The environment of a finite problem.

    Returns:
        A policy with `predict`, which is scored as fast as a baseline.

    Examples:
        >>> env = gym.make("ContextualPricing-v0")
        >>> policy = mdp.rule(lambda state: {"price": 120 + 40 * state.feature_0}, env)
        >>> round(pricing_gym.expected_value(policy, env) / pricing_gym.bound(env), 2)
        0.85
    """
    if not callable(function):
        raise checks.refusal("a rule", "a function of the state", function)
    problem = _problem_in(env)
    make: Any = functools.partial(UsersRule, function=function)
    return PerTask(problem, make) if problem.is_task_list else make(problem)


def value(function: Function, env: Any) -> float:
    """Return a rule's exact expected return. It is quick enough to search over rules with.

    Args:
        function: As for `rule`.
        env: The environment of a finite problem, or a `FiniteMDP`.

    Returns:
        The expected return under the arguments that the seller is told.

    Examples:
        >>> round(mdp.value(lambda state: {"price": 20}, gym.make("ReferencePrice-v0")), 1)
        1413.5
    """
    model = model_of(env)
    choose = functools.partial(chosen_by, function, model)
    return float(values.rule_values(model.table, choose)[model.start])


class Solution:
    """The optimum of a finite problem, as `solve` returns it.

    Attributes:
        value: The most that can be expected from the start.
    """

    def __init__(self, _model: FiniteModel) -> None:
        self._model = _model
        self._values = values.optimal_values(_model.table)
        self.value = float(self._values[0, _model.start])

    def action(self, state: Any, **changes: Any) -> dict[str, Array]:
        """Return the best action in a rule's `state`, with any variables replaced by `changes`."""
        model = self._model
        names = [*model.states.lists, *model.contexts.lists, *["period"] * bool(model.periods)]
        checks.known_keys("the state", changes, names, "variable")
        with users_code("the state"):
            given = [changes[name] if name in changes else getattr(state, name) for name in names]
        columns = dict(zip(names, np.broadcast_arrays(*map(np.atleast_1d, given)), strict=True))
        states = model.states.numbers_of("the state", {k: columns[k] for k in model.states.lists})
        contexts, are_rows = model.contexts.find(model.contexts.scale(columns, len(states)))
        periods = columns.get("period", 0 * states)
        if not are_rows.all() or periods.min() < 0 or periods.max() >= max(model.periods, 1):
            raise ValueError(f"the state has a context or a period that {model.name} lacks")
        at = Situation(periods, states, contexts)
        return model.actions.values(values.best_actions(model.table, self._values, at)[0])


def solve(env: Any) -> Solution:
    """Solve a finite problem. A heuristic can solve a simpler one, and act by that solution.

    Args:
        env: The environment of a finite problem, or a `FiniteMDP`, which need not be registered.

    Returns:
        A `Solution`, whose `action` is a function for `rule`.

    Examples:
        >>> env = gym.make("ReferencePrice-v0")
        >>> forgetful = dataclasses.replace(mdp.definition(env), memory=0.0)
        >>> policy = mdp.rule(mdp.solve(forgetful).action, env)
        >>> pricing_gym.expected_value(policy, env) < pricing_gym.bound(env)
        True
    """
    return Solution(model_of(env))


def arrays(env: Any, period: int = 0) -> tuple[Array, sparse.csr_array]:
    """Return a finite problem's expected rewards and transitions, for a solver of your own.

    There is a row for each state, context and action, in that order and with the last variable
    fastest. The `final_reward` is not included.

    Args:
        env: The environment of a finite problem, or a `FiniteMDP`.
        period: Which period's, from 0.

    Returns:
        A vector of rewards, and a sparse matrix with a column for each state. Its entries are the
        chances of going on to that state, so they include the `discount`.

    Examples:
        >>> rewards, transitions = mdp.arrays(gym.make("ReferencePrice-v0"))
        >>> rewards.shape, transitions.shape
        ((441,), (441, 21))
    """
    model = model_of(env)
    first = checks.integer("period", period, 0, max(model.periods - 1, 0)) * model.table.period_rows
    return values.rewards_and_transitions(model.table, first + np.arange(math.prod(model.shape)))
