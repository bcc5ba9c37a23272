"""Values that are computed rather than simulated."""

import math
from typing import Any, NamedTuple

import numpy as np

from pricing_gym.core import Array, checks
from pricing_gym.core.problem import Problem
from pricing_gym.core.progress import track
from pricing_gym.core.solver import Solver
from pricing_gym.envs.registry import find_problem, registration_of
from pricing_gym.envs.wrapping import is_bare, layers
from pricing_gym.evaluation.isolation import held_still
from pricing_gym.evaluation.matching import actor_for
from pricing_gym.evaluation.policies import Actor, PolicyLike
from pricing_gym.evaluation.stacks import Stack

#: The name of a bound that came with someone's own environment, and that we cannot vouch for.
REGISTERED_BOUND = "registered"


class Reference(NamedTuple):
    value: float
    name: str
    by_task: tuple["Reference", ...] = ()
    #: The least standard error of a score, as a share of it.
    accuracy: float = 0.0
    #: Whether it allows prices that the environment's grid or range does not.
    has_more_prices: bool = False


def has_fewer_prices(arguments: dict[str, Any], reference_name: str | None) -> bool:
    """Return whether one of our problems limits prices in a way that its reference ignores."""
    if "rivals" in arguments:  # A best response has the seller's own prices.
        return False
    has_grid = "price_grid" in arguments and arguments.get("actions") == "discrete"
    # The fluid bound of an unknown demand curve keeps to the price range.
    has_range = arguments.get("price_range") is not None and reference_name != "fluid"
    return has_grid or has_range


def _reference_by(solver: Solver) -> Reference:
    whole = float(solver.reference()), solver.reference_name
    parts = solver.task_solvers if solver.problem.is_task_list else []
    has_more_prices = has_fewer_prices(solver.problem.arguments, solver.reference_name)
    return Reference(*whole, tuple(map(_reference_by, parts)), solver.accuracy, has_more_prices)


def reference_of(env: Any) -> Reference | None:
    """What a score in this environment is a share of, if anything."""
    if problem := find_problem(env):
        return _reference_by(problem.solver())
    entry = registration_of(env)
    if entry is None or entry.bound is None:
        return None
    value = entry.bound(layers(env)[-1])
    if not (checks.is_number(value) and 0 < value < math.inf):
        raise checks.refusal(f"the bound of {env.spec.id}", "a positive number", value)
    return Reference(float(value), REGISTERED_BOUND)


def bound(env: Any, name: str | None = None) -> float:
    """An upper bound on any policy's expected revenue.

    Args:
        env: One of our environments, or one that was registered with a bound.
        name: `"optimum"`, `"clairvoyant"`, `"fluid"`, `"dlp"`, `"affine_alp"`, `"concave_alp"`,
            `"pathwise"`, `"cdlp"` or `"decomposition"`, where it applies. By default, the tightest
            within fixed limits of size. `"pathwise"` is an estimate, with its margin added.

    Returns:
        The bound, in the environment's money.

    Examples:
        >>> env = gym.make("DecayBalancing-v0")
        >>> round(pricing_gym.bound(env), 3), round(pricing_gym.bound(env, "clairvoyant"), 3)
        (2.109, 2.207)
    """
    env = Stack(env).example
    if name is not None and (problem := find_problem(env)):
        bounds = problem.solver().bounds()
        return float(bounds[checks.choice(f"a bound for {problem.id}", name, bounds)]())
    if (reference := reference_of(env)) is None:
        raise ValueError("this environment has no bound; give one to pricing_gym.register")
    if name is not None:
        checks.choice("a bound for this environment", name, [reference.name])
    return reference.value


def expected_value(policy: PolicyLike, env: Any) -> float:
    """A policy's expected revenue if its prices reacted continuously, without simulation.

    It leaves out the cost of holding prices between steps, which `evaluate` includes.

    Args:
        policy: As for `evaluate`.
        env: One of our environments, unwrapped.

    Returns:
        The expected revenue, in the environment's money.

    Raises:
        ValueError: For a policy that is random or has memory, or a problem that is too large.

    Examples:
        >>> env = gym.make("FiniteHorizon-v0")
        >>> round(pricing_gym.expected_value(baselines.make("fixed_price", env), env), 2)
        6.28
    """
    problem = find_problem(env)
    if problem is None:
        raise ValueError("only pricing-gym's own problems have exact values; use evaluate")
    if not is_bare(env):
        raise ValueError(
            "expected_value cannot honour wrappers; pass env.unwrapped, or use evaluate"
        )
    actor = actor_for(policy, Stack(env))
    # The solver asks about states that the environment is not in.
    with (
        held_still([actor], seed=0),
        env.unwrapped.unreadable("expected_value does not step it; use evaluate"),
    ):
        return _mean_value(problem, actor)


def _mean_value(problem: Problem, actor: Actor) -> float:
    if not problem.is_task_list:
        return _value_on(problem, actor)
    values = []
    for index in track(range(len(problem.tasks)), "solving each task"):
        features = problem.observer.task_features(index)
        if actor.native and (part := actor.native.for_task(features)):
            values.append(_value_on(problem.tasks[index], _actor_like(actor, part)))
        else:
            values.append(_value_on(problem.tasks[index], actor, features))
    return float(np.mean(values))


def _actor_like(actor: Actor, policy: Any) -> Actor:
    return Actor(policy, actor.action_space, deterministic=True)


def ask_at_start(actor: Actor, problem: Problem, observations: Array) -> Array:
    """Return checked action rows for observations, each taken as an episode's first."""
    count = len(observations)
    if actor.is_declared:
        actor.begin(0, count)
        actions = actor.act_on_batch(observations.copy(), count)
    else:
        actions = []
        for row in observations.copy():
            actor.begin(0, 1)
            actions.append(actor.act_on_one(row))
    return problem.actions.checked_rows(actions, count)


def _value_on(problem: Problem, actor: Actor, features: Array | None = None) -> float:
    """Return a policy's value on one task. In a list, `features` follow its observations."""
    if actor.native and (value := actor.native.closed_form(problem)) is not None:
        return float(value)
    if actor.native and (instantaneous := actor.native.instantaneous_rule()):
        actor = _actor_like(actor, instantaneous)
    elif problem.observer is not problem.belief_observer:
        raise ValueError("a policy that reads a history has no exact value; use evaluate")

    extremes: list[float] = []

    def rule(observations: Array) -> Array:
        if features is not None:
            observations = np.hstack([observations, np.tile(features, (len(observations), 1))])
        _refuse_memory_and_chance(actor, problem, observations[:: max(len(observations) // 16, 1)])
        actions = ask_at_start(actor, problem, observations)
        prices = actions[:, : problem.actions.slots]
        extremes.extend([prices.min(), prices.max()] if prices.size else [])
        return actions

    value = float(problem.solver().policy_value(rule))
    if extremes:
        problem.actions.check_not_all_outside(min(extremes), max(extremes))
    return value


def _refuse_memory_and_chance(actor: Actor, problem: Problem, observations: Array) -> None:
    """Refuse a policy that keeps a state, or that answers the same observations in two ways."""
    first = ask_at_start(actor, problem, observations)
    if actor.state is None and actor.is_declared:
        again = actor.act_on_batch(observations.copy(), len(first))
    elif actor.state is None:
        again = [actor.act_on_one(row) for row in observations.copy()]
    if actor.state is not None or not np.array_equal(
        first, problem.actions.rows(again, len(first))
    ):
        raise ValueError("a policy with memory or randomness has no exact value; use evaluate")
