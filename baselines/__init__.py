"""The papers' policies, each with Stable-Baselines3's `predict`."""

from typing import Any

from pricing_gym.baselines.catalogue import Catalogue
from pricing_gym.core import checks
from pricing_gym.envs.registry import find_problem, registration_of
from pricing_gym.evaluation.stacks import Stack

__all__ = ["make", "names"]


def _catalogue(env: Any) -> Catalogue:
    env = Stack(env).example
    if not (find_problem(env) or registration_of(env)):
        allowed = "a pricing-gym environment, or one from pricing_gym.register, made by gym.make"
        raise checks.refusal("env", allowed, env)
    return Catalogue(env)


def names(env: Any) -> list[str]:
    """List the baselines that apply to an environment, in its action mode.

    Args:
        env: One of our environments, or a registered one.

    Returns:
        The names that `make` takes.

    Examples:
        >>> baselines.names(gym.make("FiniteHorizon-v0"))[:3]
        ['optimal', 'revenue_approximation', 'run_out_rate']
    """
    return _catalogue(env).names()


def make(name: str, env: Any, **keywords: Any) -> Any:
    """Make a baseline, for an environment's public parameters and its action mode.

    Args:
        name: One of `names(env)`.
        env: One of our environments, or a registered one.
        **keywords: All take `seed`, for their draws outside `evaluate`. The page on baselines
            lists the others.

    Returns:
        A policy with `predict`. A registered baseline is whatever its function returns.

    Examples:
        >>> env = gym.make("FiniteHorizon-v0", actions="price")
        >>> action, state = baselines.make("fluid_price", env).predict(env.reset(seed=0)[0])
        >>> action.item()
        1.5
    """
    return _catalogue(env).make(name, keywords)
