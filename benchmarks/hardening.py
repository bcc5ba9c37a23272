"""What history, truth and tasks cost: vector speed as a share of the plain one's, and growth."""

import sys

from timing import in_new_process, row, seconds

# isort: split

import gymnasium as gym
import numpy as np
from stepping import ROUNDS, vector_run

import pricing_gym
from pricing_gym import baselines

SCALED = {"demand": {"kind": "exponential", "scale": 1.5}}
#: By id: a truth, and ranges around the defaults.
CASES = {
    "DecayBalancing-v0": (SCALED, {"inventory": [2, 8], "clock": [3.0, 5.0]}),
    "NonperishableStopping-v0": (SCALED, {"inventory": [5, 15], "terminal_reward": [3.0, 4.0]}),
    "ProductVersioning-v0": ({"qualities": [2, 2, 0]}, {"inventory": [5, 15], "clock": [3.0, 5.0]}),
    "MultiStore-v0": (SCALED, {"discount_rate": [0.2, 0.6]}),
    "FiniteHorizon-v0": ({"arrival_rate": 3}, {"inventory": [2, 8], "arrival_rate": [1.0, 4.0]}),
    "UnknownDemand-v0": (
        {"curves": {"kind": "exponential", "intercept": [30, 90], "sensitivity": [0.2, 1]}},
        {"market_size": [500, 2000]},
    ),
    "AirlineNetworkM1-v0": ({"instance_seed": 1}, {"instance_seed": [0, 10**6]}),
    "DriftingMarket-v0": ({"switching": [1, 1]}, {"inventory": [10, 30]}),
    "SeasonLearning-v0": (SCALED, {"inventory": [5, 15], "horizon": [0.5, 2.0]}),
}


def share(env_id: str, **arguments) -> str:
    try:
        ours, plain = vector_run(env_id, **arguments), vector_run(env_id)
    except ValueError:  # It hides nothing, and so has no history.
        return "–"
    ours()
    return f"{np.median([ours() / plain() for _ in range(ROUNDS)]):.0%}"


def grow(count: int) -> None:
    ranges = {"inventory": [2, 20], "discount_rate": [0.1, 1.0]}
    tasks, made = pricing_gym.sample_tasks(ranges, count), []
    pricing_gym.evaluate(baselines.make("optimal", env := gym.make("DecayBalancing-v0")), env)
    making = seconds(lambda: made.append(gym.make("DecayBalancing-v0", tasks=tasks)))
    policy = baselines.make("optimal", made[0])
    print(f"{making:.2f} | {seconds(lambda: pricing_gym.evaluate(policy, made[0], 8000)):.1f}")


if __name__ == "__main__" and sys.argv[1:]:
    grow(int(sys.argv[1]))
elif __name__ == "__main__":
    row("environment", "history", "truth", "64 tasks")
    row(*["---"] * 4)
    for env_id, (truth, ranges) in CASES.items():
        hard = {
            "observation": "history",
            "truth": truth,
            "tasks": pricing_gym.sample_tasks(ranges, 64),
        }
        row(f"`{env_id}`", *(share(env_id, **{name: value}) for name, value in hard.items()))
    print()
    row("tasks", "seconds to make", "seconds to solve and score", "peak MB")
    row(*["---"] * 4)
    for count in (64, 640):
        _, megabytes, times = in_new_process(__file__, count)
        row(f"{count:,}", times.strip(), f"{megabytes:.0f}")
