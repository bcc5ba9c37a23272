"""Finding an environment among its wrappers."""

from typing import Any

import gymnasium as gym

from pricing_gym.envs.registry import registration_of

#: `gym.make` adds these, and they change nothing.
_PASSIVE = gym.wrappers.OrderEnforcing, gym.wrappers.PassiveEnvChecker


def layers(env: Any) -> list[Any]:
    """List the wrappers, outermost first, and then the environment whose rewards are the revenue.

    The last is the unwrapped environment, unless the registered class is itself a wrapper.
    """
    entry = registration_of(env)
    registered = entry.load() if entry and entry.is_outside else None
    found = [env]
    while found[-1] is not env.unwrapped and type(found[-1]) is not registered:
        found.append(found[-1].env)
    return found


def is_bare(env: Any, *allowed: type) -> bool:
    """Return whether no wrapper changes the environment, other than those `allowed`."""
    if isinstance(env, gym.vector.VectorEnv) and getattr(env.unwrapped, "max_episode_steps", None):
        return False
    return all(type(wrapper) in _PASSIVE + allowed for wrapper in layers(env)[:-1])
