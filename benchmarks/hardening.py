"""What history, truth and tasks cost: vector speed as a share of the plain one's."""

import runpy
from pathlib import Path

from timing import row

# isort: split

import numpy as np
from stepping import ROUNDS, vector_run

import pricing_gym

CASES = runpy.run_path(str(Path(__file__).parents[1] / "tests/cases.py"))["CASES"]


def share(env_id: str, **arguments) -> str:
    try:
        ours = vector_run(env_id, **arguments)
        plain = vector_run(env_id)
    except ValueError:  # It hides nothing, and so has no history.
        return "–"
    ours()
    return f"{np.median([ours() / plain() for _ in range(ROUNDS)]):.0%}"


if __name__ == "__main__":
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
