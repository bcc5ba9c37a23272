"""What the probes add to scoring a small network on 2,000 episodes."""

from timing import row, seconds

# isort: split

from functools import partial

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize
from wrappers import ENVS, IDS, cleanrl, warmed

import pricing_gym
from pricing_gym.agents import make_vec_env
from pricing_gym.evaluation.control_variate import accumulate
from pricing_gym.evaluation.driver import play_episodes
from pricing_gym.evaluation.episodes import Evaluation
from pricing_gym.evaluation.exact import reference_of
from pricing_gym.evaluation.isolation import borrowed
from pricing_gym.evaluation.scores import summarise
from pricing_gym.evaluation.stacks import Stack
from pricing_gym.evaluation.wide_batch import WideRunner, propose_imitation

ROUNDS = 15
EPISODES = 2000


def network(env):
    """Two hidden layers of 64, as Stable-Baselines3 has by default."""
    torch.manual_seed(0)
    width = Stack(env).observation_space.shape[0]
    linear, tanh = torch.nn.Linear, torch.nn.Tanh
    layers = torch.nn.Sequential(linear(width, 64), tanh(), linear(64, 64), tanh(), linear(64, 1))
    layers.requires_grad_(False)
    return pricing_gym.batched(lambda seen: layers(torch.as_tensor(seen).float()) / 9 - 0.3)


def model(env):
    return PPO("MlpPolicy", env, seed=0)


CASES = {
    "a `batched` network, no wrappers": (network, gym.make),
    "the same, in CleanRL's vector wrappers": (network, cleanrl),
    "Stable-Baselines3's PPO, in `VecNormalize`": (
        model,
        lambda env_id: VecNormalize(make_vec_env(env_id, ENVS)),
    ),
}


def without_probes(policy, env):
    stack = Stack(env)
    evaluation = Evaluation(policy, stack, EPISODES, 0)
    runner = WideRunner(stack.problem, propose_imitation(stack))
    transitions = play_episodes(evaluation.actor, runner, evaluation.first_seed, EPISODES)
    with borrowed(stack):
        played = accumulate(stack.problem.solver(), EPISODES, transitions)
    return summarise(played, reference_of(stack.example))[0]


if __name__ == "__main__":
    torch.set_num_threads(1)
    row("policy and wrappers", *(f"`{env_id}`" for env_id in IDS))
    row(*["---"] * (1 + len(IDS)))
    for name, (make_policy, make_env) in CASES.items():
        cells = []
        for env_id in IDS:
            env = warmed(make_env(env_id))
            policy = make_policy(env)
            probed = partial(pricing_gym.evaluate, policy, env, EPISODES)
            bare = partial(without_probes, policy, env)
            assert probed() == bare()
            times = np.array([(seconds(probed), seconds(bare)) for _ in range(ROUNDS)])
            added = np.median(times[:, 0] / times[:, 1]) - 1
            cells.append(f"{added:+.0%} of {1000 * np.median(times[:, 1]):.0f} ms")
        row(name, *cells)
