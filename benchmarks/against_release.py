"""Speed as a multiple of another checkout's: python benchmarks/against_release.py FOLDER [IDS]"""

import functools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from timing import in_new_process, row, seconds

# isort: split

import cases
import first_step
import gymnasium as gym
import numpy as np
import stepping
import wrappers
from stable_baselines3 import PPO

import pricing_gym
from pricing_gym import agents, baselines


def scoring_run(make, env_id: str):
    """A function that returns scores per second, for the policy and environment from `make`."""
    policy, env = make(env_id)
    pricing_gym.evaluate(policy, env)
    return lambda: 1 / seconds(lambda: pricing_gym.evaluate(policy, env))


def best_baseline(env_id):
    env = gym.make(env_id)
    return baselines.make(baselines.names(env)[0], env), env


def our_agent(env_id):
    return agents.ValueAgent(gym.make(env_id)), gym.make(env_id)


def batched_network(env_id):
    return pricing_gym.batched(wrappers.network(gym.make(env_id))), gym.make(env_id)


def normalised_ppo(env_id):
    envs = wrappers.vec_normalize(env_id)
    return PPO("MlpPolicy", envs, seed=0), envs


SCORED = {
    "a baseline": best_baseline,
    "our value agent": our_agent,
    "a `batched` network, on a bare environment": batched_network,
    "PPO, in `VecNormalize`": normalised_ppo,
}
ROUNDS = 9
STEPS = {"vector": stepping.vector_run, "single": stepping.single_run}
RUNS = STEPS | {make.__name__: functools.partial(scoring_run, make) for make in SCORED.values()}
HERE = Path(__file__).parent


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


def compare_speeds(checkout: Path, env_ids: list[str]) -> None:
    """Each figure is the median over rounds that alternate between the two checkouts."""
    ours = stepper(HERE.parent)
    theirs = stepper(checkout)

    def ratio(kind: str, env_id: str) -> str:
        return (
            f"{np.median([ours(kind, env_id) / theirs(kind, env_id) for _ in range(ROUNDS)]):.2f}"
        )

    row("environment", f"{stepping.LANES:,} environments", "one environment")
    row(*["---"] * 3)
    for env_id in env_ids:
        row(f"`{env_id}`", *(ratio(kind, env_id) for kind in STEPS))
    print()
    row("scoring", *(f"`{env_id}`" for env_id in wrappers.IDS))
    row(*["---"] * (1 + len(wrappers.IDS)))
    for name, make in SCORED.items():
        row(name, *(ratio(make.__name__, env_id) for env_id in wrappers.IDS))


def compare_first_steps(checkout: Path, env_ids: list[str]) -> None:
    row("first step, with empty caches", "its seconds", "ours", "share")
    row(*["---"] * 4)
    for env_id in env_ids:
        theirs, ours = (
            first_step.first_and_later(env_id, PYTHONPATH=str(each.resolve()))[0]
            for each in (checkout, HERE.parent)
        )
        row(f"`{env_id}`", f"{theirs:.2f}", f"{ours:.2f}", f"{ours / theirs:.0%}")


def case_seconds(checkout: Path, name: str) -> float:
    return float(in_new_process(HERE / "cases.py", name, PYTHONPATH=str(checkout))[2])


def first_leaderboard(checkout: Path) -> float:
    """With no compiled kernels. `-P` keeps the current folder's package out of the way."""
    with tempfile.TemporaryDirectory() as empty:
        command = "-P", "-m", "pricing_gym", "leaderboard", "--workers", 2
        return in_new_process(*command, PYTHONPATH=str(checkout), NUMBA_CACHE_DIR=empty)[0]


def report(checkout: Path) -> float:
    """Each checkout reports on its own official results."""
    with tempfile.TemporaryDirectory() as out:
        command = "-P", "-m", "pricing_gym", "report", checkout / "results", "--out", out
        return in_new_process(*command, PYTHONPATH=str(checkout))[0]


def compare_work(checkout: Path) -> None:
    both = checkout.resolve(), HERE.parent.resolve()
    row("work", "its seconds", "ours", "speed")
    row(*["---"] * 4)
    for name in cases.CASES:
        theirs, ours = np.median([[case_seconds(c, name) for c in both] for _ in range(3)], axis=0)
        row(name, f"{theirs:.2f}", f"{ours:.2f}", f"{theirs / ours:.2f}")
    for name, work in {"a first `make leaderboard`": first_leaderboard, "`report`": report}.items():
        theirs, ours = map(work, both)
        row(name, f"{theirs:.0f}", f"{ours:.0f}", f"{theirs / ours:.2f}")


if __name__ == "__main__" and sys.argv[1:]:
    if not ((folder := Path(sys.argv[1])) / "pricing_gym/__init__.py").exists():
        sys.exit(f"{folder} is no checkout of pricing-gym")
    chosen = sys.argv[2:] or list(stepping.PROBLEMS)
    compare_first_steps(folder, chosen)
    print()
    compare_speeds(folder, chosen)
    print()
    compare_work(folder)
elif __name__ == "__main__":
    serve()
