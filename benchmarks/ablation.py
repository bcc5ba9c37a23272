"""What each part of our two learners is worth: their scores on validation tasks without it.

The first argument is the algorithm. Any further one is the number of workers.
"""

from timing import row

# isort: split

import dataclasses
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

import pricing_gym
from pricing_gym.agents import algorithms
from pricing_gym.envs.suites import entries


class Ablation(NamedTuple):
    steps: int
    seeds: range
    tasks: list
    #: What taking each part away changes in the recipe.
    changes: dict


ABLATIONS = {
    "event_model": Ablation(
        100_000,
        range(200, 206),
        entries("challenge", ["two-markets"]),
        {
            "the planner's caution": {"caution": 0.0},
            "SOAP, for Adam": {"whitens": False},
            "the prior on the events' odds": {"prior": 0.0},
            "the odds' tie to a step's size": {"ties_odds_to_moves": False},
        },
    ),
    "actor_critic": Ablation(
        1_000_000,
        range(100, 103),
        entries("challenge", ["store-history", "two-markets", "chain", "seasons-unseen"]),
        {
            "SOAP, for Adam": {"whitens": False},
            "relative errors": {"relative_errors": False},
            "the falling noise, for a constant 0.2": {"exploration": (0.2, 0.2)},
            "fine noise later": {"fine_noise_below": 0.0},
            "the low first price": {"first_action": 0.0},
            "the running sums": {"running_sums": 0},
        },
    ),
}


def share(algorithm, task, recipe, seed) -> float:
    agent = algorithms.agent_class(algorithm).build(task.train.in_full(), algorithm, recipe, seed)
    return 100 * pricing_gym.evaluate(agent.learn(), task.validation.make(), 500, seed=777).fraction


def submit(pool, algorithm, task, changes) -> list:
    """Start a cell's trainings. There are none if the task does not use the part."""
    ablation = ABLATIONS[algorithm]
    usual = algorithms.recipe_for(algorithm, task.train.in_full(), ablation.steps)
    recipe = dataclasses.replace(usual, **changes)
    seeds = [] if changes and recipe == usual else ablation.seeds
    return [pool.submit(share, algorithm, task, recipe, seed) for seed in seeds]


def cell(runs) -> str:
    shares = [run.result() for run in runs]
    return (
        f"{np.mean(shares):.1f} ± {np.std(shares, ddof=1) / len(shares) ** 0.5:.1f}"
        if runs
        else "–"
    )


if __name__ == "__main__":
    algorithm = sys.argv[1]
    ablation = ABLATIONS[algorithm]
    row("taken away", *(f"`{task.name}`" for task in ablation.tasks))
    row(*["---"] * (1 + len(ablation.tasks)))
    with ProcessPoolExecutor(int(sys.argv[2]) if sys.argv[2:] else 2) as pool:
        lines = {
            name: [submit(pool, algorithm, task, changes) for task in ablation.tasks]
            for name, changes in ({"nothing": {}} | ablation.changes).items()
        }
        for name, cells in lines.items():
            row(name, *map(cell, cells))
