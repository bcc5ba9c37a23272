"""Train Stable-Baselines3's PPO on DecayBalancing-v0, and rank it among the baselines."""

import argparse

import gymnasium as gym
import torch
from stable_baselines3 import PPO

import pricing_gym
from pricing_gym import baselines
from pricing_gym.agents import make_vec_env

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=4_000_000)
parser.add_argument("--seed", type=int, default=0)
options = parser.parse_args()

torch.set_num_threads(1)  # The network is too small to gain from more.
model = PPO(
    "MlpPolicy",
    make_vec_env("DecayBalancing-v0", n_envs=256),
    gamma=1.0,  # The environment discounts, by ending episodes at random.
    gae_lambda=0.8,
    n_steps=128,
    batch_size=4096,
    n_epochs=4,
    learning_rate=lambda left: 3e-3 * max(left, 0),
    policy_kwargs={"net_arch": [32, 32], "log_std_init": -1.5},
    seed=options.seed,
    device="cpu",
)
print(f"Training for {options.steps:,} steps.", flush=True)
model.learn(options.steps)

env = gym.make("DecayBalancing-v0")
policies = {name: baselines.make(name, env) for name in baselines.names(env)} | {"ppo": model}
scores = {name: pricing_gym.evaluate(policy, env) for name, policy in policies.items()}
for name, score in sorted(scores.items(), key=lambda item: -item[1].mean):
    print(f"{name:22} {score.fraction:7.2%} ± {score.std_error / score.reference:.2%}")
