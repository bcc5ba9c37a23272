"""The papers' policies, each with Stable-Baselines3's `predict`."""

import inspect
from importlib import import_module
from typing import Any

from pricing_gym import checks
from pricing_gym.baselines.base import Baseline, NotApplicable
from pricing_gym.envs.registry import problem_of
from pricing_gym.problems.base import Problem

__all__ = ["make", "names"]


def _catalogue(problem: Problem) -> dict[str, type[Baseline]]:
    return import_module(f"{__name__}.{problem.family}").BASELINES


def names(env: Any) -> list[str]:
    """The baselines that apply to this environment, in its action mode."""
    problem, found = problem_of(env), []
    for name, kind in _catalogue(problem).items():
        try:
            kind(problem)
        except NotApplicable:
            continue
        found.append(name)
    return found


def make(name: str, env: Any, **keywords: Any) -> Baseline:
    """The baseline of this name, for this environment's public parameters and action mode.

    All take `seed`, for their draws outside `evaluate`. Some take `price`, `test_prices`,
    `family`, `known`, `resolves` or `samples`.
    """
    problem = problem_of(env)
    catalogue = _catalogue(problem)
    if not isinstance(name, str) or name not in catalogue:
        checks.choice(f"a baseline for {problem.id}", name, names(env))
    allowed = ["seed", *list(inspect.signature(catalogue[name]).parameters)[1:]]
    checks.known_keys(f"the baseline {name}", keywords, allowed, "keyword")
    seed = keywords.pop("seed", None)
    try:
        policy = catalogue[name](problem, **keywords)
    except NotApplicable as reason:
        raise NotApplicable(f"the baseline {name} does not apply here: {reason}") from None
    if seed is not None:
        policy.reseed(checks.seed("seed", seed))
    return policy
