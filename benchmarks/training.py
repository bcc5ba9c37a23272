"""Learners on DecayBalancing-v0: the steps and the seconds to 98% and to 99% of the optimum."""

import cProfile
import pstats
import sys
import time
from pathlib import Path

from timing import row

# isort: split

import gymnasium as gym
import numpy as np

import pricing_gym
from pricing_gym.agents import algorithms
from pricing_gym.envs.settings import Setting

ID = "DecayBalancing-v0"
TARGETS = (0.98, 0.99)
SEEDS = range(3)
#: The learning rates fall to zero over a run, so each budget needs runs of its own.
BUDGETS = {
    "ppo": (1_000_000, 2_000_000, 3_000_000, 4_000_000, 6_000_000, 9_000_000),
    "actor_critic": (250_000, 500_000, 700_000, 1_000_000, 1_500_000, 2_000_000, 4_000_000),
    "event_model": (50_000, 100_000, 200_000),
}


def train(algorithm, steps, seed):
    setting = Setting(ID).in_full()
    recipe = algorithms.recipe_for(algorithm, setting, steps)
    return algorithms.agent_class(algorithm).build(setting, algorithm, recipe, seed).learn()


def first_to_reach(algorithm) -> dict[float, tuple[int, float]]:
    """Return, by target, the least budget whose median seed reaches it, and its seconds."""
    train(algorithm, 1000, 0)
    reached = {}
    for steps in BUDGETS[algorithm]:
        runs = []
        for seed in SEEDS:
            start = time.perf_counter()
            agent = train(algorithm, steps, seed)
            seconds = time.perf_counter() - start
            runs.append((pricing_gym.evaluate(agent, gym.make(ID)).fraction, seconds))
        share, seconds = np.median(runs, axis=0)
        print(algorithm, steps, f"{share:.2%}", f"{seconds:.1f} s", file=sys.stderr, flush=True)
        reached = {target: (steps, seconds) for target in TARGETS if share >= target} | reached
        if len(reached) == len(TARGETS):
            break
    return reached


def cells(reached, peer, target) -> list[str]:
    if target not in reached:
        return ["not reached", "–"]
    texts = f"{reached[target][0]:,}", f"{reached[target][1]:.1f}"
    if reached is peer or target not in peer:
        return list(texts)
    ratios = np.divide(peer[target], reached[target])
    return [f"{text} ({ratio:.1f})" for text, ratio in zip(texts, ratios, strict=True)]


def shares_of(run) -> dict[tuple[str, str], float]:
    """Return each function's share of the time, with all that it calls, by file and name."""
    with cProfile.Profile(builtins=False) as profile:
        run()
    stats = pstats.Stats(profile)
    entries = stats.stats.items()
    return {(Path(file).name, name): each[3] / stats.total_tt for (file, _, name), each in entries}


if __name__ == "__main__":
    found = {algorithm: first_to_reach(algorithm) for algorithm in BUDGETS}
    row("learner", *(f"{unit} to {each:.0%}" for each in TARGETS for unit in ("steps", "seconds")))
    row(*["---"] * 5)
    for name, reached in found.items():
        row(f"`{name}`", *(cell for each in TARGETS for cell in cells(reached, found["ppo"], each)))
    parts = shares_of(lambda: train("actor_critic", 1_000_000, 0))
    print(
        f"\nOf the actor-critic's time, the environment takes {parts['vector.py', 'step']:.0%}, "
        f"and the updates {parts['update.py', 'update']:.0%}."
    )
