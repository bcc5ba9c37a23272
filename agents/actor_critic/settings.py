"""The actor-critic's settings, which follow from the spaces and the budget. It needs no torch."""

from typing import Any

from gymnasium import spaces

from pricing_gym.agents.adapters import adapter_for
from pricing_gym.envs.settings import Setting

Recipe = dict[str, Any]

_MOST_SPEED_UP = 2.5
COMMON: Recipe = {
    "steps": 10_000_000,
    "gamma": 1.0,
    "layers": [64, 64],
    # Steps of each lane in a rollout, and the gradient steps that are taken on it.
    "rollout": 64,
    "minibatches": 4,
    "most_lanes": 256,
    # The steps from which `most_lanes` and `learning_rate` hold as they stand.
    "full_budget": 10_000_000,
    # False makes the optimiser plain Adam.
    "whitens": True,
    # Whether a state's errors count relative to its value. Else rare large markets swamp the rest.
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
#: Up to this many steps, a run needs normal noise throughout to find a distant best price.
_FEW_STEPS = 500_000
#: With more steps, and no memory to learn, fine noise lets a smaller network learn sooner.
_MANY_STEPS: Recipe = {
    "layers": [32, 32],
    "rollout": 32,
    "most_lanes": 512,
    "actor_lambda": 0.5,
    "critic_lambda": 0.7,
    "first_action": -0.3,
    "exploration": [0.6, 0.11],
    # Below this spread the noise is fine: plus or minus the spread, and no longer normal.
    "fine_noise_below": 0.45,
    # Fine noise shrinks with the price within this distance of the lowest one.
    "low_prices": 0.5,
}
#: Fine noise would never try stopping again, once the actor had turned away from it.
_STOPPING: Recipe = {"fine_noise_below": 0.0}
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
# What one yes or no costs shows only at the episode's end, so the critic takes long returns.
_YES_OR_NO: Recipe = _DISCRETE | {"critic_lambda": 0.95}
_ONE_OF_MANY: Recipe = _DISCRETE | {
    "most_lanes": 256,
    "relative_errors": True,
    "actor_lambda": 0.6,
    "critic_lambda": 0.9,
    "actor_scale": 1.0,
    "actor_weight": 0.3,
    "learning_rate": 6e-3,
    "exploration": [0.004, 0.0005],
}
_HISTORY: Recipe = {"layers": [48, 48], "running_sums": 8, "memory_layer": 8, "memory_rate": 0.03}
#: A memory learns from the variety of its own prices, so their noise stays larger.
_HISTORY_NOISE: Recipe = {"exploration": [0.4, 0.12]}
#: Other people's environments step in Python, may never terminate, and need not sell anything.
_OUTSIDE: Recipe = {
    "steps": 300_000,
    "full_budget": 300_000,
    "gamma": 0.99,
    "most_lanes": 16,
    "rollout": 32,
    "minibatches": 2,
    "actor_lambda": 0.8,
    "critic_lambda": 0.9,
    "learning_rate": 3e-3,
    "first_action": 0.0,
}


def _for_actions(space: spaces.Space[Any]) -> Recipe:
    if isinstance(space, spaces.Box):
        return _CONTINUOUS
    if isinstance(space, spaces.MultiBinary):
        return _DISCRETE
    return _YES_OR_NO if space == spaces.Discrete(2) else _ONE_OF_MANY


def _for_discounting(setting: Setting) -> Recipe:
    problem = setting.problem()
    entries = list(problem.observer.entries) if problem else []
    if "discount_factor" not in entries:
        return {}
    return {"discount_entry": entries.index("discount_factor")}


def settings_for(setting: Setting, steps: int) -> Recipe:
    """Return what the spaces, an outside environment and the budget add to `COMMON`."""
    for_actions = _for_actions(adapter_for(setting).outputs)
    is_continuous = for_actions is _CONTINUOUS
    recipe = for_actions | _for_discounting(setting)
    if setting.is_outside:
        return recipe | _OUTSIDE
    if setting.arguments.get("observation") == "history":
        return recipe | _HISTORY | (_HISTORY_NOISE if is_continuous else {})
    if is_continuous and steps > _FEW_STEPS:
        problem = setting.problem()
        may_stop = problem and getattr(problem.actions, "stopping", False)
        return recipe | _MANY_STEPS | (_STOPPING if may_stop else {})
    return recipe


def for_budget(recipe: Recipe, steps: int) -> Recipe:
    """Return the recipe with its `lanes`. A smaller budget has fewer, and learns faster."""
    share = min(steps / recipe["full_budget"], 1)
    lanes = max(round(recipe["most_lanes"] * share**0.5), recipe["minibatches"])
    faster = min(share**-0.2, _MOST_SPEED_UP)
    return recipe | {"lanes": min(lanes, steps), "learning_rate": recipe["learning_rate"] * faster}
