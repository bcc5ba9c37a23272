"""Steps per second, as ratios to Gymnasium's CartPole-v1 in the same run, on one thread."""

import sys
import time

import gymnasium as gym
import numpy as np

from pricing_gym.envs.registry import PROBLEMS

LANES, ROUNDS = 4096, 7


def vector_run(env_id: str, **arguments):
    """A function that returns transitions per second. Autoreset steps do not count."""
    env = gym.make_vec(env_id, LANES, vectorization_mode="vector_entry_point", **arguments)
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(20)] * 20

    def run() -> float:
        resets, start = 0, time.perf_counter()
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            resets += np.count_nonzero(terminated) + np.count_nonzero(truncated)
        return (LANES * len(actions) - resets) / (time.perf_counter() - start)

    return run


def single_run(env_id: str):
    env = gym.make(env_id)
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(1000)] * 20

    def run() -> float:
        start = time.perf_counter()
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return len(actions) / (time.perf_counter() - start)

    return run


def measure(make_run, env_id: str) -> str:
    """The median over rounds that alternate with the peer's, under uniformly random actions."""
    ours, peer = make_run(env_id), make_run("CartPole-v1")
    ours()
    speeds = np.array([(ours(), peer()) for _ in range(ROUNDS)])
    ratio = np.median(speeds[:, 0] / speeds[:, 1])
    return f"{ratio:.2f} ({np.median(speeds[:, 0]) / 1e6:.2f} M/s)"


if __name__ == "__main__":
    print(f"| environment | {LANES:,} environments | one environment |\n|---|---|---|")
    for env_id in sys.argv[1:] or PROBLEMS:
        print(f"| `{env_id}` | {measure(vector_run, env_id)} | {measure(single_run, env_id)} |")
