"""Plain returns in any Gymnasium environment."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.progress import Progress
from pricing_gym.envs.wrapping import layers
from pricing_gym.evaluation.actor import Actor, check_spaces

#: Without a time limit of its own, an episode that is longer is taken to be endless.
MAX_EPISODE_STEPS = 100_000
#: Seeds start below this, as an environment may hand them to a generator that takes 32 bits.
SEED_RANGE = 2**31


class _Till(gym.Wrapper[Any, Any, Any, Any]):
    """Adds up an episode's rewards, before any wrapper further out rescales them."""

    revenue, steps = 0.0, 0

    def step(self, action: Any) -> Any:
        outcome = self.env.step(action)
        self.revenue, self.steps = self.revenue + float(outcome[1]), self.steps + 1
        return outcome


@contextlib.contextmanager
def _with_till(env: Any) -> Iterator[tuple[Any, _Till]]:
    """The environment with a till just inside its wrappers, which are then left as they were."""
    *wrappers, inner = layers(env)
    till = _Till(inner)
    if not wrappers:
        yield till, till
        return
    wrappers[-1].env = till
    try:
        yield env, till
    finally:
        if wrappers[-1].env is till:
            wrappers[-1].env = inner


def plain_returns(actor: Actor, env: Any, episodes: int, first_seed: int) -> Array:
    if not isinstance(env, gym.Env):
        raise ValueError("evaluate needs a single copy of this environment, as from gym.make")
    check_spaces(actor.policy, env.observation_space, env.action_space)
    has_limit = any(isinstance(layer, gym.wrappers.TimeLimit) for layer in layers(env))
    masked = actor.takes_masks and env.has_wrapper_attr("action_masks")
    returns = np.zeros(episodes)
    with _with_till(env) as (outer, till), Progress("playing episodes", episodes) as progress:
        for episode in range(episodes):
            seed = first_seed % SEED_RANGE + episode
            observation, _ = outer.reset(seed=seed)
            actor.begin(seed, 1)
            till.revenue, till.steps, steps, ended = 0.0, 0, 0, False
            while not ended:
                if (steps := steps + 1) > MAX_EPISODE_STEPS and not has_limit:
                    raise ValueError(
                        f"an episode did not end within {MAX_EPISODE_STEPS:,} steps; have the "
                        "environment end it, or give it max_episode_steps"
                    )
                progress.update(episode)
                masks = outer.get_wrapper_attr("action_masks")() if masked else None
                action = actor.act(observation, None, masks)
                observation, _, terminated, truncated, _ = outer.step(action)
                ended = terminated or truncated
            if not till.steps:
                raise ValueError("a wrapper replaced the environment that was to be scored")
            if not math.isfinite(till.revenue):
                raise ValueError(f"the rewards of the episode of seed {seed} sum to {till.revenue}")
            returns[episode] = till.revenue
    return returns
