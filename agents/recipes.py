"""The kinds of agent, and their training settings, as data.

A new kind is a module with a subclass of `Agent`, and a line in `ALGORITHMS`.
"""

import dataclasses
import pkgutil
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from gymnasium import spaces

from pricing_gym.agents.adapters import adapter_for
from pricing_gym.agents.value_models import value_model
from pricing_gym.core import checks
from pricing_gym.core.problem import Problem
from pricing_gym.envs.settings import Setting
from pricing_gym.families.network.problem import Network
from pricing_gym.families.season.problem import Season
from pricing_gym.families.store.problem import Versioning
from pricing_gym.families.tasks.problem import TaskList
from pricing_gym.families.two_markets.problem import TwoMarkets
from pricing_gym.families.unknown_demand.problem import UnknownDemand

if TYPE_CHECKING:
    from pricing_gym.agents.agent import Agent

Recipe = dict[str, Any]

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

_SHORTER_ROLLOUTS: Recipe = {"activation": "relu", "n_steps": 32, "batch_size": 4096}
# A seat's worth shows only at the season's end, so the critic takes whole returns. The actor takes
# one step: once the critic knows that worth, later rewards would only add noise.
LARGE_NETWORK: Recipe = {
    "n_envs": 256,
    "layers": {"pi": [64], "vf": [128, 32]},
    "activation": "silu",
    "first_logit": 0.0,
    "reward_spreads": 20,
    "n_steps": 64,
    "batch_size": 2048,
    "n_epochs": 1,
    "gae_lambda": 0.0,
    "critic_lambda": 1.0,
    "max_grad_norm": 1000.0,
    "learning_rate": 1e-2,
}
#: A network is large from this many decisions in a season: periods × products.
_MANY_DECISIONS = 5000
_STEPS_PER_DECISION, _MOST_STEPS = 1500, 40_000_000
#: The entropy bonus, shared among an action's entries. Without it the actor would settle on
#: accepting everything before the critic had learnt better.
_ENTROPY = 0.1
#: With fewer periods than this, the greedy price is not the best one to hold through one.
_FEW_PERIODS = 20

#: By algorithm and the problem's class.
EXCEPTIONS: dict[tuple[str, type[Problem]], Recipe] = {
    # Each target looks at every route, and long seasons need small steps to stay stable.
    ("value", Network): {"batch_size": 64, "learning_rate": 5e-4},
    # Each target tries some fifty prices.
    ("value", TwoMarkets): {"batch_size": 64, "n_envs": 32, "steps": 160_000},
    ("ppo", TwoMarkets): _SHORTER_ROLLOUTS | {"gae_lambda": 0.5, "critic_lambda": 0.9},
    ("ppo", Versioning): _SHORTER_ROLLOUTS | {"gae_lambda": 0.5, "steps": 12_000_000},
    # What a price teaches pays off only many periods later.
    ("ppo", UnknownDemand): {"steps": 10_000_000, "gae_lambda": 0.95, "learning_rate": 4e-3},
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


def _is_one_choice(setting: Setting) -> None:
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


_MODEL_FREE = "pricing_gym.agents.model_free:ModelFreeAgent"
ALGORITHMS = {
    "value": Algorithm("pricing_gym.agents.value_agent:ValueAgent", VALUE, _has_model),
    "ppo": Algorithm(_MODEL_FREE, PPO),
    "recurrent_ppo": Algorithm("pricing_gym.agents.recurrent:RecurrentAgent", RECURRENT_PPO),
    "sac": Algorithm(_MODEL_FREE, SAC, _is_continuous, ("scaled", "bid_prices", "price")),
    "dqn": Algorithm(_MODEL_FREE, DQN, _is_one_choice, ("discrete", "accept")),
}


def _algorithm(name: str) -> Algorithm:
    return ALGORITHMS[checks.choice("the algorithm", name, ALGORITHMS)]


def agent_class(algorithm: str) -> type["Agent"]:
    return pkgutil.resolve_name(_algorithm(algorithm).agent)


def setting_for(algorithm: str, setting: Setting) -> Setting:
    """In full, and in an action mode that suits the algorithm unless the user has named one."""
    modes, problem = _algorithm(algorithm).modes, setting.problem()
    if problem and modes and problem.actions.mode not in modes:
        suitable = [mode for mode in modes if mode in problem.actions.modes]
        if setting.names("actions"):
            needed = " or ".join(suitable)
            raise ValueError(f"{algorithm} needs actions={needed}, not {problem.actions.mode}")
        setting = setting.changed(actions=suitable[0])
    return setting.in_full()


def _decisions(problem: Problem | None) -> int:
    if not isinstance(problem, Network):
        return 0
    return problem.model.instance.periods * problem.model.instance.products


def suite_setting(algorithm: str, setting: Setting) -> Setting:
    """A suite leaves the action mode open. On a large network, PPO does best to answer requests."""
    problem = setting.problem()
    takes_answers = problem and "accept" in problem.actions.modes
    if algorithm == "ppo" and takes_answers and _decisions(problem) >= _MANY_DECISIONS:
        return setting.changed(actions="accept")
    return setting


def _by_size(algorithm: str, problem: Problem) -> Recipe:
    """What follows from the problem's horizon and size."""
    decisions = _decisions(problem)
    if algorithm == "ppo" and isinstance(problem, Network) and decisions >= _MANY_DECISIONS:
        chooses = {"ent_coef": _ENTROPY / problem.actions.width}
        return LARGE_NETWORK | {
            "horizon": problem.model.instance.periods,
            "steps": min(_STEPS_PER_DECISION * decisions, _MOST_STEPS),
            **(chooses if problem.actions.choices else {"learning_rate": 3e-3}),
        }
    if algorithm == "value" and isinstance(problem, Season) and problem.model.steps < _FEW_PERIODS:
        return {"acts_carefully": True} if problem.model.periodic else {}
    return {}


def recipe_for(algorithm: str, setting: Setting) -> Recipe:
    entry, problem = _algorithm(algorithm), setting.problem()
    entry.check(setting)
    if problem is None:
        return entry.recipe | OUTSIDE | OUTSIDE_EXCEPTIONS.get(algorithm, {})
    example = problem.tasks[0] if isinstance(problem, TaskList) else problem
    exceptions = (EXCEPTIONS.get((algorithm, kind)) for kind in type(example).__mro__)
    return entry.recipe | next(filter(None, exceptions), {}) | _by_size(algorithm, example)
