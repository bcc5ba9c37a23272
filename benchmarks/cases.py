"""Pieces of work by name. `python cases.py NAME` prints one's seconds, in any release."""

import sys

from timing import seconds

# isort: split

import gymnasium as gym
import numpy as np

import pricing_gym
from pricing_gym import baselines


def stepping(lanes):
    def work():
        env = gym.make_vec("DecayBalancing-v0", lanes)
        env.reset(seed=0)
        actions = env.action_space.sample()
        for _ in range(5000):
            env.step(actions)

    return work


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
    if name == "pairwise":
        return lambda: gym.make_vec("AirlineNetwork-v0", instance=instance).problem.solver().paired
    return bound("AirlineNetwork-v0", name, instance=instance)


BIG_CHAIN = {
    "inventory": [5] * 20,
    "routing": np.random.default_rng(0).dirichlet(np.ones(20), 5).T.tolist(),
    "priors": [{"kind": "gamma", "shape": 0.04, "rate": 0.001}] * 5,
}
STORE = "DecayBalancing-v0"
STOCKS = {
    "TwoMarkets-v0": (20, 200),
    "DriftingMarket-v0": (20, 200),
    "SeasonLearning-v0": (10, 100, 10_000),
}
CASES = {
    **{f"5,000 steps of {n:,} stores": stepping(n) for n in (4096, 40_960)},
    **{f"store optimum, {n:,} units": bound(STORE, inventory=n) for n in (100, 1000, 10_000)},
    **{f"decay balancing, {n:,} episodes": score(STORE, n) for n in (20_000, 200_000)},
    "decay balancing, 20,000 episodes, 50 units": score(STORE, 20_000, inventory=50),
    "the default chain, 20,000 episodes": score("MultiStore-v0", 20_000),
    "the default chain's optimum": bound("MultiStore-v0"),
    "the same with 10 units in each store": bound("MultiStore-v0", inventory=[10, 10]),
    **{
        f"`{env_id}`, {units:,} units": bound(env_id, inventory=units)
        for env_id, stocks in STOCKS.items()
        for units in stocks
    },
    "20 stores and 5 segments, 1,000 episodes": score("MultiStore-v0", 1000, **BIG_CHAIN),
    "finite-horizon optimum, 1,000 units": bound("FiniteHorizon-v0", inventory=1000, horizon=2000),
    "the same, with 50 periods": bound(
        "FiniteHorizon-v0", inventory=1000, horizon=2000, periods=50
    ),
    **{
        f"concave bound, 8 spokes, {periods:,} periods, {seats} seats": airline(periods, seats)
        for periods, seats in ((600, 30), (1200, 30), (600, 60))
    },
    "the first of those, and the pairwise tables": airline(600, 30, "pairwise"),
    "both, and the pathwise bound": airline(600, 30, "pathwise"),
    "the optimum of `Markdown-v0`": bound("Markdown-v0"),
    "the same with 2,000 units, 26 periods and 10 rungs": bound(
        "Markdown-v0",
        inventory=2000,
        periods=26,
        ladder=[100, 90, 80, 70, 60, 50, 45, 40, 35, 30],
        prior={"kind": "gamma", "shape": 2, "rate": 0.0004},
    ),
    "the optimum of `ChoiceNetwork-v0`": bound("ChoiceNetwork-v0"),
    "the decomposition of a choice hub with 8 spokes": bound(
        "ChoiceNetwork-v0", instance={"spokes": 8, "periods": 600}
    ),
}


if __name__ == "__main__":
    stepping(1)()  # Loading numba is no part of the work.
    print(seconds(CASES[sys.argv[1]]))
