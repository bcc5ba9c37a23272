"""The time to score a network through wrappers, as a multiple of the bare batch's."""

from timing import row, seconds

# isort: split

import gymnasium as gym
import numpy as np
from gymnasium.wrappers import vector
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

import pricing_gym
from pricing_gym.agents import make_vec_env

ROUNDS = 3
ENVS = 8
IDS = ["DecayBalancing-v0", "FiniteHorizon-v0", "UnknownDemand-v0"]


def cleanrl(env_id):
    envs = vector.ClipAction(vector.RecordEpisodeStatistics(gym.make_vec(env_id, ENVS)))
    envs = vector.TransformObservation(vector.NormalizeObservation(envs), lambda o: o.clip(-10, 10))
    return vector.NormalizeReward(envs)


STACKS = {
    "Gymnasium's five vector wrappers, as CleanRL has them": cleanrl,
    "`VecNormalize`": lambda env_id: VecNormalize(make_vec_env(env_id, ENVS)),
    "`VecFrameStack` of 4, and `VecNormalize`": lambda env_id: VecNormalize(
        VecFrameStack(make_vec_env(env_id, ENVS), 4)
    ),
    "an unknown wrapper, run on 8 lanes": lambda i: gym.vector.VectorWrapper(gym.make_vec(i, ENVS)),
    "the same, on 512": lambda env_id: gym.vector.VectorWrapper(gym.make_vec(env_id, 512)),
}


def warmed(env):
    """Step a vector environment for a while, so that its normalisers have seen data."""
    if not isinstance(env, gym.Env):
        env.reset()
        shape = env.num_envs, 1
        for actions in np.random.default_rng(0).uniform(-1, 1, (200, *shape)).astype(np.float32):
            env.step(actions)
    return env


def scoring(env):
    """A hidden layer of 64 whose output is ignored, so that all stacks play the same episodes."""
    weights = np.ones((1000, 64), np.float32)
    policy = pricing_gym.batched(lambda o: 0 * np.tanh(o @ weights[: o.shape[1]]).sum(1) - 0.5)
    return lambda: pricing_gym.evaluate(policy, env)


if __name__ == "__main__":
    row("wrappers", *(f"`{env_id}`" for env_id in IDS))
    row(*["---"] * (1 + len(IDS)))
    for name, make in STACKS.items():
        ratios = []
        for env_id in IDS:
            wrapped = scoring(warmed(make(env_id)))
            bare = scoring(gym.make(env_id))
            ratios.append(np.median([seconds(wrapped) / seconds(bare) for _ in range(ROUNDS)]))
        row(name, *(f"{ratio:.1f}" for ratio in ratios))
