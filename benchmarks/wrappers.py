"""The time of `evaluate` in the user's own stack, as a multiple of a hand-written loop's."""

from timing import row, seconds

# isort: split

from functools import partial

import gymnasium as gym
import numpy as np
import torch
from gymnasium.wrappers import vector
from stable_baselines3.common.vec_env import VecNormalize

import pricing_gym
from pricing_gym.agents import make_vec_env

ROUNDS = 5
EPISODES = 320
LANES = 8
IDS = ["DecayBalancing-v0", "FiniteHorizon-v0", "Markdown-v0"]


def cleanrl(env_id):
    envs = vector.RecordEpisodeStatistics(gym.make_vec(env_id, LANES))
    envs = vector.TransformObservation(vector.NormalizeObservation(envs), lambda o: o.clip(-10, 10))
    return warmed(vector.NormalizeReward(envs))


def vec_normalize(env_id):
    return warmed(VecNormalize(make_vec_env(env_id, LANES, seed=0)))


def warmed(envs):
    """Step a vector environment for a while, so that its normalisers have seen data."""
    space = getattr(envs, "single_action_space", envs.action_space)
    space.seed(0)
    envs.reset()
    for _ in range(200):
        envs.step(np.array([space.sample() for _ in range(envs.num_envs)]))
    return envs


def rule(env):
    """One line of numpy, which is the least that a policy can cost."""
    is_discrete = env.unwrapped.problem.has_masks if isinstance(env, gym.Env) else False
    return (lambda seen: 2 * (seen[1] < 0.5)) if is_discrete else (lambda seen: -0.5 * seen[:1])


def network(env):
    """Two hidden layers of 64, as Stable-Baselines3 has by default."""
    torch.manual_seed(0)
    space = getattr(env, "single_action_space", env.action_space)
    width = env.observation_space.shape[-1]
    linear, tanh = torch.nn.Linear, torch.nn.Tanh
    layers = torch.nn.Sequential(linear(width, 64), tanh(), linear(64, 64), tanh(), linear(64, 1))
    layers.requires_grad_(False)

    def act(seen):
        outputs = layers(torch.as_tensor(seen)).numpy()
        return outputs / 9 - 0.3 if space.shape else 2 + (outputs[..., 0] > 0)

    return act


def loop_over_one(policy, env, episodes):
    total = 0.0
    for episode in range(episodes):
        seen, done = env.reset(seed=episode)[0], False
        while not done:
            seen, reward, terminated, truncated, _ = env.step(policy(seen))
            total += reward
            done = terminated or truncated
    return total


def loop_over_lanes(policy, envs, episodes):
    total = 0.0
    for _ in range(episodes // LANES):
        seen = envs.reset()
        seen, running = seen[0] if isinstance(seen, tuple) else seen, np.ones(LANES, bool)
        while running.any():
            seen, rewards, *endings, _ = envs.step(policy(seen))
            total += rewards @ running
            running &= ~np.any(endings, axis=0)
    return total


CASES = {
    "a one-line rule, in one environment": (rule, gym.make),
    "a network, in one environment": (network, gym.make),
    "a `batched` network, in CleanRL's vector wrappers": (network, cleanrl),
    "a `batched` network, in `VecNormalize`": (network, vec_normalize),
}

if __name__ == "__main__":
    row("policy and environment", *(f"`{env_id}`" for env_id in IDS))
    row(*["---"] * (1 + len(IDS)))
    for name, (make_policy, make_env) in CASES.items():
        cells = []
        for env in map(make_env, IDS):
            policy = make_policy(env)
            is_single = isinstance(env, gym.Env)
            declared = policy if is_single else pricing_gym.batched(policy)
            ours = partial(pricing_gym.evaluate, declared, env, EPISODES)
            loop = loop_over_one if is_single else loop_over_lanes
            by_hand = partial(loop, policy, env, ours().episodes)
            cells.append(
                f"{np.median([seconds(ours) / seconds(by_hand) for _ in range(ROUNDS)]):.2f}"
            )
        row(name, *cells)
