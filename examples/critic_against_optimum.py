"""Train PPO for a minute, and plot its critic against the optimal value function V*."""

import argparse

import gymnasium as gym
import numpy as np
import torch
from matplotlib.figure import Figure
from stable_baselines3 import PPO

import pricing_gym
from pricing_gym import agents

ENV_ID = "FiniteHorizon-v0"

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=600_000)
parser.add_argument("--out", default="critic.png")
options = parser.parse_args()

torch.set_num_threads(1)
settings = {"gamma": 1.0, "n_steps": 64, "batch_size": 1024, "n_epochs": 4, "learning_rate": 2e-3}
envs = agents.make_vec_env(ENV_ID, 64, seed=0)
model = PPO("MlpPolicy", envs, seed=0, policy_kwargs={"log_std_init": -1.5}, **settings)
model.learn(options.steps)

env = gym.make(ENV_ID)
steps = pricing_gym.trace(model, env, episodes=200)
optimal = pricing_gym.optimal_value(env, steps["observation"])
with torch.no_grad():
    critic = model.policy.predict_values(torch.as_tensor(steps["observation"])).numpy()[:, 0]
print(pricing_gym.evaluate(model, env))
print(f"The critic is off V* by {np.abs(critic - optimal).mean():.3f} on average.")

figure = Figure(layout="constrained")
axes = figure.subplots()
for stock in np.unique(steps["stock"]):
    rows = np.flatnonzero(steps["stock"] == stock)
    rows = rows[np.argsort(steps["time_left"][rows])]
    time_left = steps["time_left"][rows]
    (line,) = axes.plot(time_left, critic[rows], label=f"stock {stock}")
    axes.plot(time_left, optimal[rows], "--", color=line.get_color())
axes.set(xlabel="time left", ylabel="value", title="PPO's critic; dashed: V*")
axes.legend()
figure.savefig(options.out)
