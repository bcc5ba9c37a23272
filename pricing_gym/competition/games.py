"""From an id or an environment to its game, with every seller an agent."""

from typing import Any

import gymnasium as gym
import pettingzoo
from pettingzoo.utils import conversions, wrappers

from pricing_gym.core import checks
from pricing_gym.envs.registry import registration
from pricing_gym.evaluation import sb3
from pricing_gym.evaluation.stacks import Layers
from pricing_gym.families.competition.problem import GameProblem
from pricing_gym.families.competition.repeated.problem import RepeatedPricing

IDS = ("CompetingSeason-v0", "RepeatedPricing-v0")
#: PettingZoo's own wrappers that change no observation, price or ending.
_INERT_WRAPPERS = (
    *(wrappers.BaseParallelWrapper, wrappers.BaseWrapper, wrappers.OrderEnforcingWrapper),
    *(wrappers.AssertOutOfBoundsWrapper, wrappers.CaptureStdoutWrapper),
    *(conversions.aec_to_parallel_wrapper, conversions.parallel_to_aec_wrapper),
)


def make_game(env_id: str, arguments: dict[str, Any]) -> GameProblem:
    entry = registration(env_id)
    kind = None if entry.is_outside else entry.load()
    if not (kind and issubclass(kind, GameProblem)):
        raise ValueError(f"{env_id} has one seller; the games are {' and '.join(IDS)}")
    if arguments.get("tasks") is not None:
        raise ValueError("this problem takes no tasks")
    preset = {name: value for name, value in entry.arguments.items() if name != "rivals"}
    return kind(env_id, preset | arguments, all_sellers=True)


def _without_inert_wrappers(env: Any) -> Any:
    """Return the environment inside wrappers that are known to change nothing, or raise."""
    while isinstance(env, pettingzoo.ParallelEnv | pettingzoo.AECEnv) and env is not env.unwrapped:
        if type(env) not in _INERT_WRAPPERS:
            raise _changed_by(env)
        env = env.aec_env if type(env) is conversions.aec_to_parallel_wrapper else env.env
    if not (isinstance(env, gym.Env | gym.vector.VectorEnv) or sb3.is_vec_env(env)):
        return env
    found = Layers(env)
    if found.active_wrappers:
        raise _changed_by(found.active_wrappers[0])
    if getattr(found.core, "max_episode_steps", None):
        raise ValueError("max_episode_steps changes the game; pass the environment without it")
    return found.singles[0].unwrapped if found.singles else found.core


def _changed_by(wrapper: Any) -> ValueError:
    return ValueError(
        f"the wrapper {type(wrapper).__name__} may change the game; pass the environment inside "
        "it, and let each policy do the wrapper's work"
    )


def game_of(env: Any) -> GameProblem:
    """Return the game of an id, or of any of its environments. Fixed rivals are left out."""
    if isinstance(env, str):
        return make_game(env, {})
    inner = _without_inert_wrappers(env)
    # Some wrappers pass every attribute on, so ask the object itself.
    held = getattr(inner, "__dict__", {})
    if isinstance(game := held.get("game") or held.get("problem"), GameProblem):
        return game.for_all_sellers() if game.has_rivals else game
    raise checks.refusal("env", f"{' or '.join(IDS)}, from parallel_env, make_vec or gym.make", env)


def repeated_game_of(env: Any, purpose: str) -> RepeatedPricing:
    game = game_of(env)
    if not isinstance(game, RepeatedPricing):
        raise ValueError(f"{purpose} needs RepeatedPricing-v0, not {game.id}")
    game.check_size()
    return game
