"""The kinds of agent, and their training settings, as data.

A new kind is a module with a subclass of `Agent`, and a line in `ALGORITHMS`.
"""

import dataclasses
import pkgutil
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from gymnasium import spaces

from pricing_gym.agents.actor_critic import settings as actor_critic
from pricing_gym.agents.adapters import adapter_for
from pricing_gym.agents.tuning import Recipe, tuning_for
from pricing_gym.agents.value_models import value_model
from pricing_gym.core import checks
from pricing_gym.envs.settings import Setting

if TYPE_CHECKING:
    from pricing_gym.agents.agent import Agent

VALUE: Recipe = {
    "steps": 320_000,
    "n_envs": 64,
    "layers": [64, 64],
    "batch_size": 256,
    "learning_rate": 3e-3,
}
# Stable-Baselines3 gets every entry but those that shape the network, steps and n_envs.
# Its learning rate falls linearly to zero, and γ is 1: the environments do the discounting.
PPO: Recipe = {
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
}
# An LSTM learns from whole sequences, at many times the cost of a step.
RECURRENT_PPO: Recipe = PPO | {
    "steps": 2_000_000,
    "n_envs": 256,
    "lstm_size": 32,
    "n_steps": 32,
    "batch_size": 2048,
    "learning_rate": 4e-3,
}
SAC: Recipe = {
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
}
DQN: Recipe = {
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
}

#: Under a budget of up to this many steps, each step must be learnt from more often. No
#: change that was tried did better for DQN, and the actor-critic follows its budget by itself.
SMALL_BUDGET = 500_000
SMALL_BUDGET_CHANGES: dict[str, Recipe] = {
    "ppo": {"n_envs": 32, "n_steps": 64, "batch_size": 256, "n_epochs": 5},
    "recurrent_ppo": {
        "n_envs": 32,
        "batch_size": 512,
        "n_epochs": 5,
        "gae_lambda": 0.5,
        "learning_rate": 5e-3,
    },
    "sac": {"n_envs": 32, "batch_size": 256, "learning_rate": 4e-3},
}

#: Other people's environments step in Python, and may never terminate: fewer steps, and γ below 1.
OUTSIDE: Recipe = {"steps": 300_000, "n_envs": 16, "layers": [64, 64], "gamma": 0.99}
_OUTSIDE_PPO: Recipe = {
    "log_std_init": -1.0,
    "first_action": 0.0,
    "batch_size": 512,
    "n_epochs": 6,
    "gae_lambda": 0.9,
}
OUTSIDE_EXCEPTIONS = {"ppo": _OUTSIDE_PPO, "recurrent_ppo": _OUTSIDE_PPO}


def _has_model(setting: Setting) -> None:
    value_model(setting.problem() or setting)


def _is_continuous(setting: Setting) -> None:
    if not isinstance(space := adapter_for(setting).outputs, spaces.Box):
        raise ValueError(f"sac needs continuous actions, and {setting.id} has {space}; use ppo")


def _has_no_masks(algorithm: str, setting: Setting) -> None:
    # In our own problems, a masked action is harmless.
    if adapter_for(setting).must_keep_to_masks:
        raise ValueError(
            f"{algorithm} cannot keep to the action_masks of {setting.id}; use actor_critic, or "
            "sb3-contrib's MaskablePPO"
        )


def _is_one_choice(setting: Setting) -> None:
    _has_no_masks("dqn", setting)
    if not isinstance(adapter_for(setting).outputs, spaces.Discrete):
        takes = "has other actions" if setting.is_outside else "sets several prices"
        raise ValueError(f"dqn makes one choice, and {setting.id} {takes}; use ppo or sac")


@dataclasses.dataclass(frozen=True)
class Algorithm:
    #: The agent's class, by name: importing it loads torch.
    agent: str
    recipe: Recipe
    #: Raises `ValueError` where the algorithm does not apply.
    check: Callable[[Setting], object] = adapter_for
    #: Our action modes that it can use, the preferred ones first. By default, any.
    modes: tuple[str, ...] = ()
    #: If given, this alone adjusts the recipe to a setting and a number of steps.
    adjust: Callable[[Setting, int], Recipe] | None = None


_MODEL_FREE = "pricing_gym.agents.model_free:ModelFreeAgent"
ALGORITHMS = {
    "value": Algorithm("pricing_gym.agents.value_agent:ValueAgent", VALUE, _has_model),
    "actor_critic": Algorithm(
        "pricing_gym.agents.actor_critic.agent:ActorCriticAgent",
        actor_critic.COMMON,
        adjust=actor_critic.settings_for,
    ),
    "ppo": Algorithm(_MODEL_FREE, PPO, partial(_has_no_masks, "ppo")),
    "recurrent_ppo": Algorithm(
        "pricing_gym.agents.recurrent:RecurrentAgent",
        RECURRENT_PPO,
        partial(_has_no_masks, "recurrent_ppo"),
    ),
    "sac": Algorithm(_MODEL_FREE, SAC, _is_continuous, ("scaled", "bid_prices", "price")),
    "dqn": Algorithm(_MODEL_FREE, DQN, _is_one_choice, ("discrete", "accept")),
}


def _algorithm(name: str) -> Algorithm:
    return ALGORITHMS[checks.choice("the algorithm", name, ALGORITHMS)]


def agent_class(algorithm: str) -> type["Agent"]:
    return pkgutil.resolve_name(_algorithm(algorithm).agent)


def setting_for(algorithm: str, setting: Setting) -> Setting:
    """In full, and in an action mode that suits the algorithm unless the user has named one."""
    modes = _algorithm(algorithm).modes
    problem = setting.problem()
    if problem and modes and problem.actions.mode not in modes:
        suitable = [mode for mode in modes if mode in problem.actions.modes]
        if not suitable:
            raise ValueError(
                f"{algorithm} cannot take the {problem.actions.mode} actions of {setting.id}; use "
                f"ppo"
            )
        if setting.names("actions"):
            needed = " or ".join(suitable)
            raise ValueError(f"{algorithm} needs actions={needed}, not {problem.actions.mode}")
        setting = setting.changed(actions=suitable[0])
    return setting.in_full()


def suite_setting(algorithm: str, setting: Setting) -> Setting:
    """Return the setting in the action mode that suits the algorithm, which a suite leaves open."""
    problem = setting.problem()
    mode = problem and tuning_for(problem.tasks[0], algorithm).suite_action_mode
    return setting.changed(actions=mode) if mode else setting


def recipe_for(algorithm: str, setting: Setting, steps: int | None = None) -> Recipe:
    """Return the algorithm's training settings. Raises `ValueError` where it does not apply.

    If `steps` are given, they are a budget, which training never passes.
    """
    entry = _algorithm(algorithm)
    entry.check(setting)
    if entry.adjust:
        recipe = entry.recipe | entry.adjust(setting, steps or entry.recipe["steps"])
    elif problem := setting.problem():
        recipe = entry.recipe | tuning_for(problem.tasks[0], algorithm).changes
    else:
        recipe = entry.recipe | OUTSIDE | OUTSIDE_EXCEPTIONS.get(algorithm, {})
    recipe["steps"] = steps or recipe["steps"]
    if (problem := setting.problem()) and problem.agent_discount < 1:
        recipe["gamma"] = problem.agent_discount
    if steps:
        recipe["keeps_budget"] = True
        if recipe["steps"] <= SMALL_BUDGET:
            recipe |= SMALL_BUDGET_CHANGES.get(algorithm, {})
    return recipe
