"""Training settings, as data: a recipe per algorithm, and a few exceptions per problem.

It imports no torch, so a run can be planned, and refused, at once.
"""

import math
from typing import Any

from pricing_gym import checks
from pricing_gym.envs.registry import make_problem
from pricing_gym.problems.base import Problem

#: Stable-Baselines3 gets every entry but steps, n_envs, layers, log_std_init and first_action.
#: Its learning rate falls linearly to zero, and γ is 1: the environments do the discounting.
RECIPES: dict[str, dict[str, Any]] = {
    "value": {
        "steps": 320_000,
        "n_envs": 64,
        "layers": [64, 64],
        "batch_size": 256,
        "learning_rate": 3e-3,
    },
    "ppo": {
        "steps": 6_000_000,
        "n_envs": 512,
        "layers": [32, 32],
        "log_std_init": -1.5,
        # Start from low prices, and not stopping: a price that never sells teaches nothing.
        "first_action": -0.4,
        "gamma": 1.0,
        "n_steps": 128,
        "batch_size": 8192,
        "n_epochs": 3,
        "gae_lambda": 0.8,
        "learning_rate": 2e-3,
    },
    "sac": {
        "steps": 500_000,
        "n_envs": 64,
        "layers": [64, 64],
        "gamma": 1.0,
        "batch_size": 512,
        "learning_starts": 2000,
        "buffer_size": 500_000,
        "ent_coef": 0.002,
        "tau": 0.03,
        "learning_rate": 2e-3,
    },
    "dqn": {
        "steps": 2_000_000,
        "n_envs": 128,
        "layers": [64, 64],
        "gamma": 1.0,
        "batch_size": 1024,
        "learning_starts": 2000,
        "buffer_size": 1_000_000,
        "train_freq": 1,
        "target_update_interval": 6400,
        "exploration_fraction": 0.3,
        "exploration_final_eps": 0.2,
        "learning_rate": 2e-3,
    },
}

#: By algorithm and the problem's family.
EXCEPTIONS: dict[tuple[str, str], dict[str, Any]] = {
    # Each target looks at every route, and long seasons need small steps to stay stable.
    ("value", "network"): {"batch_size": 64, "learning_rate": 5e-4},
    # What a price teaches pays off only many periods later.
    ("ppo", "unknown_demand"): {"steps": 10_000_000, "gae_lambda": 0.95, "learning_rate": 4e-3},
}

#: The action modes that each algorithm can use, the preferred ones first.
_ACTIONS = {"sac": ("scaled", "bid_prices", "price"), "dqn": ("discrete", "accept")}
_MODEL_BASED = ("store", "chain", "season", "network")


def recipe_for(algorithm: str, problem: Problem) -> dict[str, Any]:
    checks.choice("the algorithm", algorithm, RECIPES)
    if algorithm == "value" and problem.family not in _MODEL_BASED:
        raise ValueError(
            f"the value approximator needs a known demand model, which {problem.id} does not "
            "have; use ppo, sac or dqn"
        )
    suitable = _ACTIONS.get(algorithm, (problem.actions.mode,))
    if problem.actions.mode not in suitable:
        modes = " or ".join(mode for mode in suitable if mode in problem.actions.modes)
        raise ValueError(f"{algorithm} needs actions={modes}, not {problem.actions.mode}")
    if algorithm == "dqn" and math.prod(problem.actions.shape) > 1:
        raise ValueError(
            f"dqn makes one choice, and {problem.id} sets several prices; use ppo or sac"
        )
    return RECIPES[algorithm] | EXCEPTIONS.get((algorithm, problem.family), {})


def problem_for(algorithm: str, env_id: str, arguments: dict[str, Any]) -> Problem:
    """The problem in an action mode that suits the algorithm, unless the arguments name one."""
    problem = make_problem(env_id, arguments)
    if "actions" in arguments or algorithm not in _ACTIONS:
        return problem
    mode = next(mode for mode in _ACTIONS[algorithm] if mode in problem.actions.modes)
    return make_problem(env_id, arguments | {"actions": mode})
