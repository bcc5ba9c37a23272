"""Play a few episodes, then score a baseline and a rule of your own against the optimum."""

import gymnasium as gym
import numpy as np

import pricing_gym
from pricing_gym import baselines

env = gym.make("DecayBalancing-v0", inventory=5, actions="price")
policy = baselines.make("decay_balancing", env)

# This prior is very wide: most markets are all but empty, and a few are huge.
for seed in range(8):
    observation, info = env.reset(seed=seed)
    revenue = 0.0
    ended = False
    while not ended:
        action, _ = policy.predict(observation)
        observation, reward, terminated, truncated, info = env.step(action)
        revenue = revenue + reward
        ended = terminated or truncated
    print(f"hidden arrival rate {info['arrival_rate']:9.3f}, revenue {revenue:5.2f}")


def follow_the_belief(observation):
    """Charge more when the market looks large."""
    log_mean_rate = observation[env.unwrapped.observation_names.index("log_mean_rate")]
    return np.array([max(1.0, 3 * log_mean_rate)])


print("decay balancing:  ", pricing_gym.evaluate(policy, env))
print("follow the belief:", pricing_gym.evaluate(follow_the_belief, env))
difference = pricing_gym.compare(policy, follow_the_belief, env)
print(f"Decay balancing earns {difference.mean:.4f} ± {difference.std_error:.4f} more.")
