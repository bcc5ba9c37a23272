"""What each part of the actor-critic is worth: its score on validation tasks without it."""

from timing import row

# isort: split

import numpy as np

import pricing_gym
from pricing_gym.agents import algorithms
from pricing_gym.envs.suites import entries

STEPS = 1_000_000
SEEDS = range(100, 105)
TASKS = [
    *entries("classic", ["DecayBalancing-v0", "NonperishableStopping-v0"]),
    *entries("challenge", ["store-history", "two-markets", "chain", "seasons-unseen"]),
]
#: None stands for the actor's λ.
CHANGES = {
    "nothing": {},
    "SOAP, for Adam": {"whitens": False},
    "relative errors": {"relative_errors": False},
    "the falling noise, for a constant 0.2": {"exploration": [0.2, 0.2]},
    "normal noise at first": {"fine_noise_below": 1.0},
    "fine noise later": {"fine_noise_below": 0.0},
    "less noise at low prices": {"low_prices": 1e-6},
    "the critic's own λ": {"critic_lambda": None},
    "the low first price": {"first_action": 0.0},
    "the running sums": {"running_sums": 0},
}


def score(task, changes) -> str:
    setting = task.train.in_full()
    recipe = algorithms.recipe_for("actor_critic", setting, STEPS)
    changes = {
        key: recipe.actor_lambda if value is None else value for key, value in changes.items()
    }
    if "low_prices" in changes and not recipe.get("fine_noise_below"):
        return "–"
    if changes and all(recipe.get(key, value) == value for key, value in changes.items()):
        return "–"
    build = algorithms.agent_class("actor_critic").build
    agents = [build(setting, "actor_critic", recipe | changes, seed).learn() for seed in SEEDS]
    env = task.validation.make()
    shares = [100 * pricing_gym.evaluate(agent, env, 500, seed=777).fraction for agent in agents]
    return f"{np.mean(shares):.1f} ± {np.std(shares, ddof=1) / len(shares) ** 0.5:.1f}"


if __name__ == "__main__":
    row("taken away", *(f"`{task.name}`" for task in TASKS))
    row(*["---"] * (1 + len(TASKS)))
    for name, changes in CHANGES.items():
        row(name, *(score(task, changes) for task in TASKS))
