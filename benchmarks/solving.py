"""The solvers' and the evaluator's time and memory, each in a new process with a warm cache."""

import sys

from timing import in_new_process, row, seconds

# isort: split

import gymnasium as gym
import numpy as np
from scipy.optimize import linprog

import pricing_gym
from pricing_gym import baselines
from pricing_gym.core.lanes import Lanes
from pricing_gym.families.network.dlp import DeterministicLP
from pricing_gym.families.network.observers import Situation


def bound(env_id, name=None, **arguments):
    return lambda: pricing_gym.bound(gym.make_vec(env_id, **arguments), name)


def score(env_id, episodes, **arguments):
    def work():
        env = gym.make(env_id, **arguments)
        pricing_gym.evaluate(baselines.make("decay_balancing", env), env, episodes)

    return work


def airline(periods, seats, name="concave_alp"):
    """Shaped like the largest public files: 8 spokes, two fares on each of 72 trips."""
    generator, eye = np.random.default_rng(0), np.eye(16)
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
    **{f"store optimum, {n:,} units": bound(STORE, inventory=n) for n in (100, 1000, 10_000)},
    **{f"decay balancing, {n:,} episodes": score(STORE, n) for n in (20_000, 200_000)},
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
    "the optimum of `ChoiceNetwork-v0`": bound("ChoiceNetwork-v0"),
    "the decomposition of a choice hub with 8 spokes": bound(
        "ChoiceNetwork-v0", instance={"spokes": 8, "periods": 600}
    ),
}


def dlp_against_linprog(lanes: int) -> float:
    """How many times faster a season's re-solves are than calls of scipy's linprog."""
    problem = gym.make("AirlineNetworkM1-v0").unwrapped.problem
    instance, policy = problem.model.instance, baselines.make("dlp", gym.make(problem.id))
    batch, states = Lanes.started(problem, 0, lanes), []
    for _ in range(instance.periods):
        states.append(Situation.of(batch.rows.public)[:3])
        batch.step(problem.actions.rows(policy.predict(batch.observations)[0], lanes))
    program = DeterministicLP(instance)
    ours = seconds(
        lambda: [
            program.bid_prices(seats, period.clip(0, 123), mode) for seats, period, mode in states
        ]
    )

    def with_scipy():
        for period, (seats, _, _) in enumerate(states):
            limits = [(0, demand) for demand in instance.demand_to_come[period, 0]]
            linprog(-instance.fares, instance.incidence, seats[0], bounds=limits)

    return seconds(with_scipy) * lanes / ours


def cartpole_steps_per_second() -> float:
    env = gym.make_vec("CartPole-v1", 4096)
    env.reset(seed=0)
    actions = env.action_space.sample()
    return 4096 * 1000 / seconds(lambda: [env.step(actions)[1][0] for _ in range(1000)])


if __name__ == "__main__":
    if sys.argv[1:]:
        print(seconds(CASES[sys.argv[1]]))
        sys.exit()
    for warm_up in (
        score(STORE, 100),
        score("MultiStore-v0", 100),
        bound("FiniteHorizon-v0", periods=2),
        airline(300, 1, "pathwise"),
        bound("ChoiceNetwork-v0", instance={"spokes": 2}),
    ):
        warm_up()
    peer = cartpole_steps_per_second()
    row("work", "seconds", "in millions of vector CartPole steps", "peak MB")
    row(*["---"] * 4)
    for name in CASES:
        _, megabytes, output = in_new_process(__file__, name)
        row(name, f"{float(output):.1f}", f"{float(output) * peer / 1e6:.0f}", f"{megabytes:.0f}")
    for lanes in (1, 2000):
        print(
            f"DLP re-solves, {lanes:,} episode(s) at once: {dlp_against_linprog(lanes):.0f} times "
            "linprog's speed"
        )
