"""The recipes of Stable-Baselines3's algorithms. Fields take the library's names if they can."""

from dataclasses import dataclass, replace
from typing import TypeVar

from gymnasium import spaces

from pricing_gym.agents.adapters import adapter_for
from pricing_gym.agents.recipe import OUTSIDE_GAMMA, OUTSIDE_STEPS, Recipe
from pricing_gym.core.problem import Problem
from pricing_gym.envs.settings import Setting
from pricing_gym.families.network.problem import Network
from pricing_gym.families.store.problem import Versioning
from pricing_gym.families.two_markets.problem import TwoMarkets
from pricing_gym.families.unknown_demand.problem import UnknownDemand

#: Under a budget of up to this many steps, each step must be learnt from more often.
_SMALL_BUDGET = 500_000
#: A network is large from this many decisions in a season: periods × products.
_MANY_DECISIONS = 5000
_STEPS_PER_DECISION = 1500
_MOST_STEPS = 40_000_000
#: A large network's entropy bonus, shared among an action's entries. Without it the actor would
#: settle on accepting everything before the critic had learnt better.
_ENTROPY = 0.1


@dataclass(frozen=True, kw_only=True)
class SB3Recipe(Recipe):
    n_envs: int
    #: The hidden layers' sizes, or those of the actor and the critic under "pi" and "vf".
    layers: tuple[int, ...] | dict[str, tuple[int, ...]] = (64, 64)
    #: None takes the library's.
    activation: str | None = None
    #: Our environments discount by themselves.
    gamma: float = 1.0
    batch_size: int
    #: It falls linearly to zero.
    learning_rate: float = 2e-3
    #: Rewards are scaled so that their root mean square is one over this.
    reward_spreads: float = 5
    #: If not 0, the environments start at times that are spread over this many steps.
    horizon: int = 0


@dataclass(frozen=True, kw_only=True)
class PPORecipe(SB3Recipe):
    steps: int = 6_000_000
    n_envs: int = 512
    layers: tuple[int, ...] | dict[str, tuple[int, ...]] = (32, 32)
    batch_size: int = 8192
    log_std_init: float = -1.5
    #: It starts from low prices, and not stopping: a price that never sells teaches nothing.
    first_action: float = -0.4
    n_steps: int = 128
    n_epochs: int = 3
    gae_lambda: float = 0.8
    #: The λ of the critic's targets, if that is not `gae_lambda`.
    critic_lambda: float | None = None
    ent_coef: float = 0.0
    max_grad_norm: float = 0.5


@dataclass(frozen=True, kw_only=True)
class RecurrentPPORecipe(PPORecipe):
    # An LSTM learns from whole sequences, at many times the cost of a step.
    steps: int = 2_000_000
    n_envs: int = 256
    n_steps: int = 32
    batch_size: int = 2048
    learning_rate: float = 4e-3
    lstm_size: int = 32


@dataclass(frozen=True, kw_only=True)
class SACRecipe(SB3Recipe):
    steps: int = 500_000
    n_envs: int = 64
    batch_size: int = 512
    learning_starts: int = 2000
    buffer_size: int = 500_000
    ent_coef: float = 0.002
    tau: float = 0.03


@dataclass(frozen=True, kw_only=True)
class DQNRecipe(SB3Recipe):
    steps: int = 2_000_000
    n_envs: int = 128
    batch_size: int = 1024
    learning_starts: int = 2000
    buffer_size: int = 1_000_000
    train_freq: int = 1
    target_update_interval: int = 6400
    exploration_fraction: float = 0.3
    exploration_final_eps: float = 0.2


AnySB3Recipe = TypeVar("AnySB3Recipe", bound=SB3Recipe)
AnyPPORecipe = TypeVar("AnyPPORecipe", bound=PPORecipe)


def is_large_network(problem: Problem) -> bool:
    task = problem.tasks[0]
    if not isinstance(task, Network):
        return False
    return task.model.instance.periods * task.model.instance.products >= _MANY_DECISIONS


def _is_small(budget: int | None) -> bool:
    return budget is not None and budget <= _SMALL_BUDGET


def _refuse_masks(algorithm: str, setting: Setting) -> None:
    # In our own problems, a masked action is harmless.
    if adapter_for(setting).must_keep_to_masks:
        raise ValueError(
            f"{algorithm} cannot keep to the action_masks of {setting.id}; use actor_critic, or "
            "sb3-contrib's MaskablePPO"
        )


def _in_setting(recipe: AnySB3Recipe, setting: Setting) -> AnySB3Recipe:
    """Return the recipe with our problem's γ, or as it suits someone's own environment."""
    if problem := setting.problem():
        return replace(recipe, gamma=problem.agent_discount)
    return replace(recipe, steps=OUTSIDE_STEPS, n_envs=16, layers=(64, 64), gamma=OUTSIDE_GAMMA)


def _ppo_in_setting(recipe: AnyPPORecipe, setting: Setting) -> AnyPPORecipe:
    recipe = _in_setting(recipe, setting)
    if not setting.is_outside:
        return recipe
    return replace(
        recipe, log_std_init=-1.0, first_action=0.0, batch_size=512, n_epochs=6, gae_lambda=0.9
    )


def _ppo_for_large_network(network: Network) -> PPORecipe:
    instance = network.model.instance
    is_discrete = bool(network.actions.choices)
    return PPORecipe(
        steps=min(_STEPS_PER_DECISION * instance.periods * instance.products, _MOST_STEPS),
        n_envs=256,
        horizon=instance.periods,
        layers={"pi": (64,), "vf": (128, 32)},
        activation="silu",
        reward_spreads=20,
        n_steps=64,
        batch_size=2048,
        n_epochs=1,
        # A seat's worth shows only at the season's end, so the critic takes whole returns. The
        # actor takes one step: once the critic knows that worth, later rewards only add noise.
        gae_lambda=0.0,
        critic_lambda=1.0,
        max_grad_norm=1000.0,
        ent_coef=_ENTROPY / network.actions.width if is_discrete else 0.0,
        learning_rate=1e-2 if is_discrete else 3e-3,
    )


def _ppo_for_family(problem: Problem | None) -> PPORecipe:
    shorter_rollouts = PPORecipe(activation="relu", n_steps=32, batch_size=4096, gae_lambda=0.5)
    match problem and problem.tasks[0]:
        case Network() as network if is_large_network(network):
            return _ppo_for_large_network(network)
        case TwoMarkets():
            return replace(shorter_rollouts, critic_lambda=0.9)
        case Versioning():
            return replace(shorter_rollouts, steps=12_000_000)
        case UnknownDemand():
            # What a price teaches pays off only many periods later.
            return PPORecipe(steps=10_000_000, gae_lambda=0.95, learning_rate=4e-3)
    return PPORecipe()


def ppo_recipe(setting: Setting, steps: int | None) -> PPORecipe:
    _refuse_masks("ppo", setting)
    recipe = _ppo_in_setting(_ppo_for_family(setting.problem()), setting)
    if _is_small(steps):
        return replace(recipe, n_envs=32, n_steps=64, batch_size=256, n_epochs=5)
    return recipe


def recurrent_ppo_recipe(setting: Setting, steps: int | None) -> RecurrentPPORecipe:
    _refuse_masks("recurrent_ppo", setting)
    recipe = _ppo_in_setting(RecurrentPPORecipe(), setting)
    if _is_small(steps):
        return replace(
            recipe, n_envs=32, batch_size=512, n_epochs=5, gae_lambda=0.5, learning_rate=5e-3
        )
    return recipe


def sac_recipe(setting: Setting, steps: int | None) -> SACRecipe:
    if not isinstance(space := adapter_for(setting).outputs, spaces.Box):
        raise ValueError(f"sac needs continuous actions, and {setting.id} has {space}; use ppo")
    recipe = _in_setting(SACRecipe(), setting)
    if _is_small(steps):
        return replace(recipe, n_envs=32, batch_size=256, learning_rate=4e-3)
    return recipe


def dqn_recipe(setting: Setting, steps: int | None) -> DQNRecipe:
    _refuse_masks("dqn", setting)
    if not isinstance(adapter_for(setting).outputs, spaces.Discrete):
        takes = "has other actions" if setting.is_outside else "sets several prices"
        raise ValueError(f"dqn makes one choice, and {setting.id} {takes}; use ppo or sac")
    # No change that was tried did better under a small budget.
    return _in_setting(DQNRecipe(), setting)
