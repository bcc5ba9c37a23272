"""What history, truth and tasks cost: vector speed as a share of the plain one's, and growth."""

import runpy
import sys
from pathlib import Path

from timing import in_new_process, row, seconds

# isort: split

import gymnasium as gym
import numpy as np
from stepping import ROUNDS, vector_run

import pricing_gym
from pricing_gym import baselines

CASES = runpy.run_path(str(Path(__file__).parents[1] / "tests/cases.py"))["CASES"]


def share(env_id: str, **arguments) -> str:
    try:
        ours = vector_run(env_id, **arguments)
        plain = vector_run(env_id)
    except ValueError:  # It hides nothing, and so has no history.
        return "–"
    ours()
    return f"{np.median([ours() / plain() for _ in range(ROUNDS)]):.0%}"


def grow(count: int) -> None:
    ranges = {"inventory": [2, 20], "discount_rate": [0.1, 1.0]}
    tasks = pricing_gym.sample_tasks(ranges, count)
    made = []
    pricing_gym.evaluate(baselines.make("optimal", env := gym.make("DecayBalancing-v0")), env)
    making = seconds(lambda: made.append(gym.make("DecayBalancing-v0", tasks=tasks)))
    policy = baselines.make("optimal", made[0])
    print(f"{making:.2f} | {seconds(lambda: pricing_gym.evaluate(policy, made[0], 8000)):.1f}")


if __name__ == "__main__" and sys.argv[1:]:
    grow(int(sys.argv[1]))
elif __name__ == "__main__":
    row("environment", "history", "truth", "64 tasks")
    row(*["---"] * 4)
    for env_id, case in CASES.items():
        if not case.task_ranges:
            continue
        hard = {
            "observation": "history",
            "truth": case.truth,
            "tasks": pricing_gym.sample_tasks(case.task_ranges, 64),
        }
        row(f"`{env_id}`", *(share(env_id, **{name: value}) for name, value in hard.items()))
    print()
    row("tasks", "seconds to make", "seconds to solve and score", "peak MB")
    row(*["---"] * 4)
    for count in (64, 640):
        _, megabytes, times = in_new_process(__file__, count)
        row(f"{count:,}", times.strip(), f"{megabytes:.0f}")
