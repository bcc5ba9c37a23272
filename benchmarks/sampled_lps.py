"""Why the thesis's sampled LP is refused at its own size. It takes over 20 minutes.

Adding violated constraints in rounds would start from one offer set for each sampled state. This
times that first round alone, with the offers of `concave_alp`, which are near the last round's.
"""

import functools

from timing import row, seconds

# isort: split

import gymnasium as gym
import numpy as np

from pricing_gym.baselines.network import SampledAlp
from pricing_gym.families.network import sampled

STATES = 50_000
MOST_SECONDS = 600.0
SIZES = [(2, 5, 44), (3, 5, 64), (4, 20, 340)]


def first_round(spokes: int, capacity: int, periods: int):
    env = gym.make("AirlineNetworkM2-v0", spokes=spokes, capacity=capacity, periods=periods)
    policy = SampledAlp(env.unwrapped.problem)
    states = policy._visited(STATES)
    instance = policy.model.instance
    (n, m, *by_leg), _ = sampled._distinct(states.period, states.mode, states.seats)
    seats = np.transpose(by_leg)
    program = sampled._ConcaveProgram(instance)
    offers = instance.fares >= policy.solver.concave.bid_prices(seats, n, m) @ instance.incidence
    chances = instance.arrival_probabilities[n, m] * instance.fits(seats) * offers
    terms = program.constant_drop(n, m)
    for leg, x in enumerate(by_leg):
        sold = chances @ instance.incidence[leg][:, None]
        terms.append((program.values[n, m, leg, x], 1.0))
        for left, chance in ((x, 1 - sold), (np.maximum(x - 1, 0), sold)):
            variables, weights = program.waiting(n, m, leg, left, -1)
            terms.append((variables, weights * chance))
    program.rows(len(n), terms, low=chances @ program.fares)
    return program


def solve(program, solver: str) -> str:
    highs = program.load(solver=solver, run_crossover="off", time_limit=MOST_SECONDS)
    taken = seconds(highs.run)
    return f"{taken:.0f}" if taken < MOST_SECONDS else f"over {MOST_SECONDS:.0f}"


if __name__ == "__main__":
    sampled.MAX_ROWS = 10**9
    row("spokes, seats, periods", "rows", "interior point, seconds", "dual simplex, seconds")
    row(*["---"] * 4)
    for size in SIZES:
        program = first_round(*size)
        times = map(functools.partial(solve, program), ("ipm", "simplex"))
        row(", ".join(map(str, size)), f"{program.row_count:,}", *times)
