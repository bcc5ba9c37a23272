"""Values that are computed rather than simulated."""

from typing import Any

import numpy as np

from pricing_gym import checks
from pricing_gym.checks import Array
from pricing_gym.envs.registry import problem_of
from pricing_gym.evaluation.actor import Actor, check_spaces
from pricing_gym.evaluation.episodes import is_bare
from pricing_gym.solvers import solver_for


def bound(env: Any, name: str | None = None) -> float:
    """An upper bound on any policy's expected revenue.

    By default it is the tightest within fixed limits of size: the optimum where that is computed.
    The names are optimum, clairvoyant, fluid, dlp, affine_alp and concave_alp, where they apply.
    """
    problem = problem_of(env)
    solver = solver_for(problem)
    if name is None:
        return float(solver.reference())
    bounds = solver.bounds()
    return float(bounds[checks.choice(f"a bound for {problem.id}", name, bounds)]())


def expected_value(policy: Any, env: Any) -> float:
    """A policy's expected revenue if its prices reacted continuously, without simulation.

    Raises `ValueError` for a policy that is random or has memory, and where the problem is too
    large. It leaves out the cost of holding prices between steps, which `evaluate` includes.
    """
    problem, actor = problem_of(env), Actor(policy)
    if not is_bare(env):
        raise ValueError(
            "expected_value cannot honour wrappers; pass env.unwrapped, or use evaluate"
        )
    check_spaces(policy, problem.observation_space, problem.actions.space)
    if hasattr(policy, "closed_form") and (value := policy.closed_form(problem)) is not None:
        return float(value)

    def ask(observations: Array) -> Array:
        actor.begin(0, len(observations))
        actions = actor.act(observations.copy(), len(observations))
        if actor.state is not None:
            raise ValueError("a policy with memory or randomness has no exact value; use evaluate")
        return problem.actions.checked_rows(actions, len(observations))

    def rule(observations: Array) -> Array:
        probe = observations[:: max(len(observations) // 16, 1)]
        if not np.array_equal(ask(probe), ask(probe)):
            raise ValueError("a policy that acts at random has no exact value; use evaluate")
        return ask(observations)

    return float(solver_for(problem).policy_value(rule))
