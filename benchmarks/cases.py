"""Pieces of work by name. `python cases.py NAME` prints one's seconds, in any release."""

import sys

from timing import seconds

# isort: split

import gymnasium as gym
import numpy as np

import pricing_gym
from pricing_gym import baselines


def bound(env_id, name=None, **arguments):
    return lambda: pricing_gym.bound(gym.make_vec(env_id, **arguments), name)


def score(env_id, episodes, **arguments):
    def work():
        env = gym.make(env_id, **arguments)
        pricing_gym.evaluate(baselines.make("decay_balancing", env), env, episodes)

    return work


def airline(periods, seats, name="concave_alp"):
    """Shaped like the largest public files: 8 spokes, two fares on each of 72 trips."""
    generator = np.random.default_rng(0)
    eye = np.eye(16)
    trips = [*eye, *(eye[i] + eye[8 + j] for i in range(8) for j in range(8) if i != j)]
    late = np.linspace(0, 1, periods)[:, None]
    mix = generator.dirichlet(np.full(72, 3.0))
    fares = generator.uniform(20, 100, 72)
    instance = {
        "periods": periods,
        "capacities": [seats] * 16,
        "incidence": np.transpose(trips * 2),
        "fares": np.append(fares, 4 * fares),
        "arrival_probabilities": np.hstack([mix * (1 - late), mix * late])[:, None] * 300 / periods,
    }
    return bound("AirlineNetwork-v0", name, instance=instance)


BIG_CHAIN = {
    "inventory": [5] * 20,
    "routing": np.random.default_rng(0).dirichlet(np.ones(20), 5).T.tolist(),
    "priors": [{"kind": "gamma", "shape": 0.04, "rate": 0.001}] * 5,
}
STORE = "DecayBalancing-v0"
CASES = {
    "a store's optimum, 10,000 units": bound(STORE, inventory=10_000),
    "scoring decay balancing, 20,000 episodes": score(STORE, 20_000),
    "scoring the default chain, 20,000 episodes": score("MultiStore-v0", 20_000),
    "scoring 20 stores and 5 segments, 1,000 episodes": score("MultiStore-v0", 1000, **BIG_CHAIN),
    "a chain's optimum, 10 units a store": bound("MultiStore-v0", inventory=[10, 10]),
    "`DriftingMarket-v0`, 200 units": bound("DriftingMarket-v0", inventory=200),
    "`SeasonLearning-v0`, 10,000 units": bound("SeasonLearning-v0", inventory=10_000),
    "`FiniteHorizon-v0`, 1,000 units": bound("FiniteHorizon-v0", inventory=1000, horizon=2000),
    "concave bound, 8 spokes, 600 periods, 30 seats": airline(600, 30),
    "the same network's pathwise bound": airline(600, 30, "pathwise"),
    "`Markdown-v0`, 2,000 units, 26 periods, 10 rungs": bound(
        "Markdown-v0",
        inventory=2000,
        periods=26,
        ladder=[100, 90, 80, 70, 60, 50, 45, 40, 35, 30],
        prior={"kind": "gamma", "shape": 2, "rate": 0.0004},
    ),
    "`ChoiceNetwork-v0`": bound("ChoiceNetwork-v0"),
}


if __name__ == "__main__":
    gym.make(STORE).reset(seed=0)  # Loading numba is no part of the work.
    print(seconds(CASES[sys.argv[1]]))
