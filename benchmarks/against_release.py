"""Speed as a multiple of another checkout's: python benchmarks/against_release.py FOLDER"""

import functools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from timing import in_new_process, row, seconds

# isort: split

import gymnasium as gym
import numpy as np
import stepping

import pricing_gym
from pricing_gym import baselines


def scoring_run(env_id: str):
    """A function that returns scores per second, for the best baseline on 1,000 episodes."""
    env = gym.make(env_id)
    policy = baselines.make(baselines.names(env)[0], env)
    return lambda: 1 / seconds(lambda: pricing_gym.evaluate(policy, env, 1000))


ROUNDS = 9
RUNS = {"vector": stepping.vector_run, "single": stepping.single_run, "score": scoring_run}
HERE = Path(__file__).parent
CASES = (
    "decay balancing, 20,000 episodes",
    "the default chain, 20,000 episodes",
    "20 stores and 5 segments, 1,000 episodes",
    "concave bound, 8 spokes, 600 periods, 30 seats",
)


def serve() -> None:
    """Answer each line, such as `single FiniteHorizon-v0`, with steps per second."""
    prepared = functools.cache(lambda kind, env_id: RUNS[kind](env_id))
    for line in sys.stdin:
        print(prepared(*line.split())(), flush=True)


def stepper(checkout: Path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    process = subprocess.Popen([sys.executable, __file__], env=environment, text=True, **pipes)

    def speed(kind: str, env_id: str) -> float:
        print(kind, env_id, file=process.stdin, flush=True)
        return float(process.stdout.readline())

    return speed


def compare_steps(checkout: Path, env_ids: list[str]) -> None:
    """Each figure is the median over rounds that alternate between the two checkouts."""
    ours = stepper(HERE.parent)
    theirs = stepper(checkout)
    row("environment", f"{stepping.LANES:,} environments", "one environment", "scoring")
    row(*["---"] * 4)
    for env_id in env_ids:
        ratios = [[ours(k, env_id) / theirs(k, env_id) for _ in range(ROUNDS)] for k in RUNS]
        row(f"`{env_id}`", *(f"{ratio:.2f}" for ratio in np.median(ratios, axis=1)))


def case_seconds(checkout: Path, name: str) -> float:
    return float(in_new_process(HERE / "cases.py", name, PYTHONPATH=str(checkout))[2])


def first_leaderboard(checkout: Path) -> float:
    """With no compiled kernels. `-P` keeps the current folder's package out of the way."""
    with tempfile.TemporaryDirectory() as empty:
        command = "-P", "-m", "pricing_gym", "leaderboard", "--workers", 2
        return in_new_process(*command, PYTHONPATH=str(checkout), NUMBA_CACHE_DIR=empty)[0]


def compare_work(checkout: Path) -> None:
    both = checkout.resolve(), HERE.parent.resolve()
    row("work", "its seconds", "ours", "speed")
    row(*["---"] * 4)
    for name in CASES:
        theirs, ours = np.median([[case_seconds(c, name) for c in both] for _ in range(3)], axis=0)
        row(name, f"{theirs:.2f}", f"{ours:.2f}", f"{theirs / ours:.2f}")
    theirs, ours = map(first_leaderboard, both)
    row("a first `make leaderboard`", f"{theirs:.0f}", f"{ours:.0f}", f"{theirs / ours:.2f}")


if __name__ == "__main__" and sys.argv[1:]:
    if not ((folder := Path(sys.argv[1])) / "pricing_gym/__init__.py").exists():
        sys.exit(f"{folder} is no checkout of pricing-gym")
    compare_steps(folder, sys.argv[2:] or list(stepping.PROBLEMS))
    print()
    compare_work(folder)
elif __name__ == "__main__":
    serve()
