"""The time of `trace` as a multiple of `evaluate`'s, for the best baseline on 2,000 episodes."""

from timing import row, seconds

# isort: split

from functools import partial

import gymnasium as gym
import numpy as np

import pricing_gym
from pricing_gym import baselines
from pricing_gym.envs.registry import PROBLEMS

ROUNDS = 5

if __name__ == "__main__":
    row("environment", "best baseline", "`random`")
    row(*["---"] * 3)
    for env_id in PROBLEMS:
        env = gym.make(env_id)
        cells = []
        for name in (baselines.names(env)[0], "random"):
            policy = baselines.make(name, env)
            trace, evaluate = (
                partial(f, policy, env) for f in (pricing_gym.trace, pricing_gym.evaluate)
            )
            trace()
            cells.append(np.median([seconds(trace) / seconds(evaluate) for _ in range(ROUNDS)]))
        row(f"`{env_id}`", *(f"{ratio:.2f}" for ratio in cells))
