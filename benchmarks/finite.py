"""The time and memory that finite problems take to be made and solved, beside QuantEcon's."""

import sys

from timing import in_new_process, row, seconds

# isort: split

import gymnasium as gym
import numpy as np

import pricing_gym
from pricing_gym import mdp

CASES = [
    ("ContextualPricing-v0", {}),
    ("FreshGoods-v0", {}),
    ("Substitutes-v0", {}),
    ("ReferencePrice-v0", {}),
    ("Overbooking-v0", {}),
    ("Substitutes-v0", {"inventories": [11, 11, 11]}),
    ("Substitutes-v0", {"inventories": [25, 25, 25]}),
]


def made_and_solved(env_id: str, arguments: dict) -> float:
    pricing_gym.bound(gym.make(env_id, periods=2))  # Loading numba is no part of the work.
    return seconds(lambda: pricing_gym.bound(gym.make(env_id, **arguments)))


def quantecon_seconds(env) -> float:
    """Time backward induction on the first period's table, with contexts as further actions."""
    from quantecon.markov import DiscreteDP, backward_induction

    rewards, transitions = mdp.arrays(env)
    states, actions = np.divmod(np.arange(len(rewards)), len(rewards) // transitions.shape[1])
    problem = DiscreteDP(rewards, transitions, 1 - 1e-12, states, actions)
    backward_induction(problem, 1)
    return seconds(lambda: backward_induction(problem, mdp.definition(env).periods))


if __name__ == "__main__":
    if sys.argv[1:]:
        sys.exit(print(made_and_solved(*CASES[int(sys.argv[1])])))
    # The parent's memory counts in a child's peak, so it does its own work last.
    measured = [in_new_process(__file__, number)[1:] for number in range(len(CASES))]
    row("problem", "possible outcomes", "seconds", "over QuantEcon's", "peak MB")
    row(*["---"] * 5)
    for (env_id, arguments), (megabytes, output) in zip(CASES, measured, strict=True):
        env = gym.make(env_id, **arguments)
        outcomes = len(env.unwrapped.problem.model.finite.table.chances)
        name = f"`{env_id}`" + "".join(f", {key} {value}" for key, value in arguments.items())
        ratio = float(output) / quantecon_seconds(env)
        row(name, f"{outcomes:,}", f"{float(output):.2f}", f"{ratio:.1f}", f"{megabytes:.0f}")
