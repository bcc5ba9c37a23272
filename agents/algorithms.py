"""The training algorithms.

A new one is a subclass of `Agent`, a `Recipe` with a function that makes it, and a line in
`ALGORITHMS`.
"""

import dataclasses
import pkgutil
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from pricing_gym.agents import sb3_recipes
from pricing_gym.agents.actor_critic.recipe import ActorCriticRecipe, actor_critic_recipe
from pricing_gym.agents.event_model.recipe import EventModelRecipe, event_model_recipe
from pricing_gym.agents.logs import Log
from pricing_gym.agents.recipe import Recipe
from pricing_gym.agents.value_recipe import ValueRecipe, value_recipe
from pricing_gym.core import checks
from pricing_gym.envs.settings import Setting

if TYPE_CHECKING:
    from pricing_gym.agents.agent import Agent

MAX_STEPS = 10**12


@dataclasses.dataclass(frozen=True)
class Algorithm:
    #: The agent's class, by name: importing it loads torch.
    agent: str
    recipe_class: type[Recipe]
    #: From a setting and any budget. Raises `ValueError` where the algorithm does not apply.
    make_recipe: Callable[[Setting, int | None], Recipe]
    #: Our action modes that it can use, the preferred ones first. By default, any.
    modes: tuple[str, ...] = ()
    #: Whether its agent has `learn_from_log`.
    learns_from_logs: bool = False


_MODEL_FREE = "pricing_gym.agents.model_free:ModelFreeAgent"
ALGORITHMS = {
    "value": Algorithm("pricing_gym.agents.value_agent:ValueAgent", ValueRecipe, value_recipe),
    "event_model": Algorithm(
        "pricing_gym.agents.event_model.agent:EventModelAgent",
        EventModelRecipe,
        event_model_recipe,
        learns_from_logs=True,
    ),
    "actor_critic": Algorithm(
        "pricing_gym.agents.actor_critic.agent:ActorCriticAgent",
        ActorCriticRecipe,
        actor_critic_recipe,
    ),
    "ppo": Algorithm(_MODEL_FREE, sb3_recipes.PPORecipe, sb3_recipes.ppo_recipe),
    "recurrent_ppo": Algorithm(
        "pricing_gym.agents.recurrent:RecurrentAgent",
        sb3_recipes.RecurrentPPORecipe,
        sb3_recipes.recurrent_ppo_recipe,
    ),
    "sac": Algorithm(
        _MODEL_FREE,
        sb3_recipes.SACRecipe,
        sb3_recipes.sac_recipe,
        ("scaled", "bid_prices", "price"),
    ),
    "dqn": Algorithm(
        _MODEL_FREE, sb3_recipes.DQNRecipe, sb3_recipes.dqn_recipe, ("discrete", "accept")
    ),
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
    if not problem or algorithm not in ("ppo", "actor_critic"):
        return setting
    # One yes or no at a time is easier to learn than a large network's whole offer set.
    if sb3_recipes.is_large_network(problem) and "accept" in problem.actions.modes:
        return setting.changed(actions="accept")
    return setting


def recipe_for(algorithm: str, setting: Setting, steps: int | None = None) -> Any:
    """Return the algorithm's recipe. Raises `ValueError` where it does not apply.

    If `steps` are given, they are a budget, which training never passes.
    """
    if steps is None:
        return _algorithm(algorithm).make_recipe(setting, None)
    steps = checks.integer("steps", steps, 1, MAX_STEPS)
    made = _algorithm(algorithm).make_recipe(setting, steps)
    return dataclasses.replace(made, steps=steps, keeps_budget=True)


def recipe_with_log(algorithm: str, setting: Setting, log: Log) -> Recipe:
    """Return the recipe of a run that learns from a log, and takes no steps."""
    if not _algorithm(algorithm).learns_from_logs:
        raise ValueError(f"{algorithm} needs steps of its own; event_model can learn from a log")
    made = _algorithm(algorithm).make_recipe(setting, len(log.rewards))
    return dataclasses.replace(made, steps=0, log_digest=log.digest(), log_episodes=log.episodes)


def setting_of(env: Any) -> Setting:
    """Return the setting of an id, or of an environment from `gym.make`."""
    return Setting.named(env, {}) if isinstance(env, str) else Setting.of(env, "train")


def recipe_of(env: Any, algo: str, steps: int | None = None) -> Recipe:
    """Show the settings that `train` would use, without training.

    Args:
        env: As for `train`.
        algo: As for `train`.
        steps: As for `train`.

    Returns:
        A frozen dataclass with a field for each setting.

    Examples:
        >>> agents.recipe_of("FiniteHorizon-v0", "ppo", steps=100_000).n_envs
        32
    """
    return recipe_for(algo, setting_for(algo, setting_of(env)), steps)
