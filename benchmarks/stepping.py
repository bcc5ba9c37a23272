"""Steps per second, as ratios to Gymnasium's CartPole-v1 in the same run, on one thread."""

import os
import sys
import time
from importlib.util import find_spec

from timing import row

# isort: split

import gymnasium as gym
import numpy as np

from pricing_gym.envs.registry import PROBLEMS

LANES = 4096
ROUNDS = 7


def vector_run(env_id: str, **arguments):
    """A function that returns transitions per second. Autoreset steps do not count."""
    env = gym.make_vec(env_id, LANES, vectorization_mode="vector_entry_point", **arguments)
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(20)] * 20

    def run() -> float:
        resets = 0
        start = time.perf_counter()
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


def gymnax_run():
    """gymnax's CartPole, with the whole loop compiled, which no Gymnasium interface allows."""
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"
    import gymnax
    import jax

    (env, params) = gymnax.make("CartPole-v1")
    key = jax.random.key(0)
    actions = jax.random.randint(key, (400, LANES), 0, 2)
    _, start = jax.vmap(env.reset, (0, None))(jax.random.split(key, LANES), params)

    def step(state, inputs):
        keys = jax.random.split(inputs[0], LANES)
        seen, state, reward, *_ = jax.vmap(env.step, (0, 0, 0, None))(
            keys, state, inputs[1], params
        )
        return state, (seen, reward)

    play = jax.jit(lambda: jax.lax.scan(step, start, (jax.random.split(key, 400), actions)))
    jax.block_until_ready(play())

    def run() -> float:
        begin = time.perf_counter()
        jax.block_until_ready(play())
        return actions.size / (time.perf_counter() - begin)

    return run


def measure(ours, peer) -> str:
    """The median over rounds that alternate with the peer's, under uniformly random actions."""
    ours()
    speeds = np.array([(ours(), peer()) for _ in range(ROUNDS)])
    ratio = np.median(speeds[:, 0] / speeds[:, 1])
    return f"{ratio:.2f} ({np.median(speeds[:, 0]) / 1e6:.2g})"


if __name__ == "__main__":
    columns = {
        f"{LANES:,} environments": (vector_run, vector_run("CartPole-v1")),
        "one environment": (single_run, single_run("CartPole-v1")),
    }
    if find_spec("gymnax"):
        columns[f"{LANES:,}, to gymnax's CartPole"] = vector_run, gymnax_run()
    row("environment", *columns)
    row(*["---"] * (1 + len(columns)))
    for env_id in sys.argv[1:] or PROBLEMS:
        row(f"`{env_id}`", *(measure(make(env_id), peer) for make, peer in columns.values()))
