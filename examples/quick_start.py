"""Play an episode, then score a baseline and a rule of your own against the optimum."""

import gymnasium as gym
import numpy as np

import pricing_gym
from pricing_gym import baselines

SEED = 1

env = gym.make("DecayBalancing-v0", inventory=5, actions="price")
policy = baselines.make("decay_balancing", env)

observation, info = env.reset(seed=SEED)
ended = False
while not ended:
    action, _ = policy.predict(observation)
    observation, reward, terminated, truncated, info = env.step(action)
    ended = terminated or truncated
    if info["sales"]:
        print(f"time {info['time']:.3f}: sold a unit for {reward:.2f}")
print(f"The hidden arrival rate was {info['arrival_rate']:.3g}.\n")


def follow_the_belief(observation):
    """Charge more when the market looks large."""
    log_mean_rate = observation[env.unwrapped.observation_names.index("log_mean_rate")]
    return np.array([max(1.0, 3 * log_mean_rate)])


print("decay balancing:  ", pricing_gym.evaluate(policy, env))
print("follow the belief:", pricing_gym.evaluate(follow_the_belief, env))
difference = pricing_gym.compare(policy, follow_the_belief, env)
print(f"Decay balancing earns {difference.mean:.4f} ± {difference.std_error:.4f} more.")
