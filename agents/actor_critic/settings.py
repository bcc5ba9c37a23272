"""The actor-critic's settings, which follow from the spaces and the budget. It needs no torch."""

from typing import Any

from gymnasium import spaces

from pricing_gym.agents.adapters import adapter_for
from pricing_gym.envs.settings import Setting

Recipe = dict[str, Any]

#: Up to this many steps, a budget has settings of its own.
SMALL_BUDGET = 500_000
COMMON: Recipe = {
    "steps": 10_000_000,
    "gamma": 1.0,
    "layers": [64, 64],
    # Steps of each lane in a rollout, and the gradient steps that are taken on it.
    "rollout": 64,
    "minibatches": 4,
    "most_lanes": 256,
    # A small budget has fewer lanes, so as to keep this many rollouts.
    "least_rollouts": 80,
    # False makes the optimiser plain Adam.
    "whitens": True,
    # Whether a state's errors count relative to its value, so that no rare large market swamps
    # them.
    "relative_errors": True,
    "running_sums": 0,
}
_CONTINUOUS: Recipe = {
    "learning_rate": 8e-3,
    "actor_lambda": 0.7,
    "critic_lambda": 0.9,
    "actor_scale": 0.08,
    "actor_weight": 1.5,
    # Start from low prices, and not stopping: a price that never sells teaches nothing.
    "first_action": -0.4,
    # The noise's spread, at first and at last, in units of half the action's range.
    "exploration": [0.5, 0.06],
}
_DISCRETE: Recipe = {
    "layers": [48, 48],
    "rollout": 32,
    "most_lanes": 512,
    "relative_errors": False,
    "learning_rate": 5e-3,
    "actor_lambda": 0.0,
    "critic_lambda": 0.6,
    "actor_scale": 3.0,
    "actor_weight": 0.1,
    # The entropy bonus, at first and at last.
    "exploration": [0.01, 0.002],
}
_HISTORY: Recipe = {"running_sums": 8, "memory_layer": 8, "memory_rate": 0.03}
#: Other people's environments step in Python, may never terminate, and need not sell anything.
_OUTSIDE: Recipe = {
    "steps": 300_000,
    "gamma": 0.99,
    "most_lanes": 16,
    "rollout": 32,
    "minibatches": 2,
    "actor_lambda": 0.8,
    "critic_lambda": 0.9,
    "learning_rate": 3e-3,
    "first_action": 0.0,
}


def settings_for(setting: Setting, steps: int | None) -> Recipe:
    """Return what the action space, a history and an outside environment add to `COMMON`."""
    recipe = _CONTINUOUS if isinstance(adapter_for(setting).outputs, spaces.Box) else _DISCRETE
    if setting.is_outside:
        return recipe | _OUTSIDE
    return recipe | (_HISTORY if setting.arguments.get("observation") == "history" else {})


def lanes_for(recipe: Recipe, steps: int) -> int:
    """Return as many lanes as leave the budget enough rollouts to learn from."""
    lanes = steps // (recipe["least_rollouts"] * recipe["rollout"])
    return min(max(lanes, recipe["minibatches"]), recipe["most_lanes"], steps)
