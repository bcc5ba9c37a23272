"""Stepping speed as a share of another checkout's: python benchmarks/against_release.py FOLDER"""

import functools
import os
import subprocess
import sys
from pathlib import Path

from timing import row

# isort: split

import numpy as np
import stepping

ROUNDS = 15
RUNS = {"vector": stepping.vector_run, "single": stepping.single_run}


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


def compare(checkout: Path, env_ids: list[str]) -> None:
    """Each figure is the median over rounds that alternate between the two checkouts."""
    if not (checkout / "pricing_gym/__init__.py").exists():
        sys.exit(f"{checkout} is no checkout of pricing-gym")
    ours, theirs = stepper(Path(__file__).parents[1]), stepper(checkout)
    row("environment", f"{stepping.LANES:,} environments", "one environment")
    row(*["---"] * 3)
    for env_id in env_ids:
        ratios = [[ours(k, env_id) / theirs(k, env_id) for _ in range(ROUNDS)] for k in RUNS]
        row(f"`{env_id}`", *(f"{ratio:.0%}" for ratio in np.median(ratios, axis=1)))


if __name__ == "__main__":
    if sys.argv[1:]:
        compare(Path(sys.argv[1]), sys.argv[2:] or list(stepping.PROBLEMS)[:11])
    else:
        serve()
