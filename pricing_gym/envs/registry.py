"""The environment ids, and the problem behind each."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import gymnasium as gym

from pricing_gym import checks

if TYPE_CHECKING:
    from pricing_gym.problems.base import Problem

PROBLEMS = {
    "DecayBalancing-v0": "store:Store",
    "Nonperishable-v0": "store:Nonperishable",
    "NonperishableStopping-v0": "store:NonperishableStopping",
    "ProductVersioning-v0": "versioning:Versioning",
    "MultiStore-v0": "chain:Chain",
    "FiniteHorizon-v0": "season:Season",
    "UnknownDemand-v0": "unknown_demand:UnknownDemand",
    "AirlineNetworkM1-v0": "network:M1",
    "AirlineNetworkM2-v0": "network:M2",
    "AirlineNetworkM3-v0": "network:M3",
    "AirlineNetwork-v0": "network:Network",
}


def register_all() -> None:
    for env_id in PROBLEMS:
        # The shell checks the order of calls itself, and tests run the checkers: their
        # wrappers would add a third to the cost of a step.
        gym.register(
            env_id,
            entry_point="pricing_gym.envs.single:PricingEnv",
            vector_entry_point="pricing_gym.envs.vector:PricingVectorEnv",
            kwargs={"problem": env_id},
            order_enforce=False,
            disable_env_checker=True,
        )


def problem_class(env_id: str) -> type["Problem"]:
    module, name = PROBLEMS[checks.choice("the environment id", env_id, PROBLEMS)].split(":")
    return getattr(import_module(f"pricing_gym.problems.{module}"), name)


def make_problem(env_id: str, arguments: dict[str, Any]) -> "Problem":
    return problem_class(env_id)(env_id, **arguments)


def problem_of(env: Any) -> "Problem":
    """The problem inside an environment, a vector environment or their wrappers."""
    from pricing_gym.problems.base import Problem

    problem = getattr(getattr(env, "unwrapped", None), "problem", None)
    if not (isinstance(env, gym.Env | gym.vector.VectorEnv) and isinstance(problem, Problem)):
        raise checks.refusal("env", "a pricing-gym environment from gym.make", env)
    return problem
