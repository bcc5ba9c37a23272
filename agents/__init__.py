"""Agents that learn, with their recipes and run folders.

torch and Stable-Baselines3 load on first use, so that a run can be planned, or refused, at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pricing_gym.core.extras import require_extra

if TYPE_CHECKING:
    from pricing_gym.agents.algorithms import recipe_of
    from pricing_gym.agents.loading import load
    from pricing_gym.agents.training import train
    from pricing_gym.agents.value_agent import ValueAgent
    from pricing_gym.agents.vec_env import make_vec_env

__all__ = ["ValueAgent", "load", "make_vec_env", "recipe_of", "train"]

_HOMES = {
    "ValueAgent": "value_agent",
    "load": "loading",
    "make_vec_env": "vec_env",
    "recipe_of": "algorithms",
    "train": "training",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require_extra("rl", "pricing_gym.agents")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
