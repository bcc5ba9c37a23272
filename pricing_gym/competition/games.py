"""From an id or an environment to its game, with every seller an agent."""

from typing import Any

import gymnasium as gym

from pricing_gym.core import checks
from pricing_gym.envs.registry import find_problem, registration
from pricing_gym.envs.wrapping import is_bare
from pricing_gym.families.competition.problem import GameProblem
from pricing_gym.families.competition.repeated.problem import RepeatedPricing

IDS = ("CompetingSeason-v0", "RepeatedPricing-v0")


def make_game(env_id: str, arguments: dict[str, Any]) -> GameProblem:
    entry = registration(env_id)
    kind = None if entry.is_outside else entry.load()
    if not (kind and issubclass(kind, GameProblem)):
        raise ValueError(f"{env_id} has one seller; the games are {' and '.join(IDS)}")
    if arguments.get("tasks") is not None:
        raise ValueError("this problem takes no tasks")
    preset = {name: value for name, value in entry.arguments.items() if name != "rivals"}
    return kind(env_id, preset | arguments, all_sellers=True)


def game_of(env: Any) -> GameProblem:
    """Return the game of an id, or of any of its environments. Fixed rivals are left out."""
    if isinstance(env, str):
        return make_game(env, {})
    # Some wrappers pass every attribute on, so ask the object itself.
    if isinstance(game := getattr(env, "__dict__", {}).get("game"), GameProblem):
        return game
    if isinstance(env, gym.Env | gym.vector.VectorEnv) and is_bare(env):
        problem = find_problem(env)
        if isinstance(problem, GameProblem):
            return problem.for_all_sellers()
    allowed = f"{' or '.join(IDS)}, from parallel_env, make_vec or gym.make, and in no wrapper"
    raise checks.refusal("env", allowed, env)


def repeated_game_of(env: Any, purpose: str) -> RepeatedPricing:
    game = game_of(env)
    if not isinstance(game, RepeatedPricing):
        raise ValueError(f"{purpose} needs RepeatedPricing-v0, not {game.id}")
    game.check_size()
    return game
