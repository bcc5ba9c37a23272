"""`mdp.estimate` on a million rows of each practice task, from its distant first guess."""

import sys

from timing import in_new_process, row, seconds

# isort: split

import dataclasses

import gymnasium as gym

from pricing_gym import mdp
from pricing_gym.envs.logs import make_log
from pricing_gym.envs.suites import entries
from pricing_gym.problems.from_logs import FIRST_GUESSES

ROWS = 1_000_000
TASKS = entries("practice")


def measure(task) -> tuple[float, float]:
    """Return the seconds that it takes to simulate the rows, and to fit them."""
    problem = task.train.problem()
    steps = len(make_log(problem, 0, 200, task.logging.reach)["step"]) / 200
    log = {}
    simulating = seconds(
        lambda: log.update(make_log(problem, 1, round(ROWS / steps), task.logging.reach))
    )
    guess = FIRST_GUESSES[task.id]
    start = dataclasses.replace(mdp.definition(gym.make(task.id)), **guess)
    return simulating, seconds(lambda: mdp.estimate(start, log, list(guess)))


if __name__ == "__main__":
    if sys.argv[1:]:
        sys.exit(print(*measure(TASKS[int(sys.argv[1])])))
    row("a million rows of", "seconds", "over simulating them", "peak MB")
    row(*["---"] * 4)
    for number, task in enumerate(TASKS):
        _, megabytes, output = in_new_process(__file__, number)
        simulating, fitting = map(float, output.split())
        row(f"`{task.name}`", f"{fitting:.1f}", f"{fitting / simulating:.0f}", f"{megabytes:.0f}")
