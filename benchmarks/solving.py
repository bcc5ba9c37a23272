"""The solvers' and the evaluator's time and memory, each in a new process with a warm cache."""

from timing import in_new_process, row, seconds

# isort: split

import cases
import gymnasium as gym
from scipy.optimize import linprog

from pricing_gym import baselines
from pricing_gym.core.lanes import Lanes
from pricing_gym.families.network.dlp import DeterministicLP
from pricing_gym.families.network.observers import NetworkSituation


def dlp_against_linprog(lanes: int) -> float:
    """How many times faster a season's re-solves are than calls of scipy's linprog."""
    problem = gym.make("AirlineNetworkM1-v0").unwrapped.problem
    instance = problem.model.instance
    policy = baselines.make("dlp", gym.make(problem.id))
    batch = Lanes.started(problem, 0, lanes)
    states = []
    for _ in range(instance.periods):
        states.append(NetworkSituation.of(batch.rows.public)[:3])
        batch.step(problem.actions.rows(policy.predict(batch.observations)[0], lanes))
    program = DeterministicLP(instance)
    ours = seconds(
        lambda: [
            program.bid_prices(seats, period.clip(0, 123), mode) for seats, period, mode in states
        ]
    )

    def with_scipy():
        for period, (seats, _, _) in enumerate(states):
            limits = [(0, demand) for demand in instance.demand_to_come[period, 0]]
            linprog(-instance.fares, instance.incidence, seats[0], bounds=limits)

    return seconds(with_scipy) * lanes / ours


def cartpole_steps_per_second() -> float:
    env = gym.make_vec("CartPole-v1", 4096)
    env.reset(seed=0)
    actions = env.action_space.sample()
    return 4096 * 1000 / seconds(lambda: [env.step(actions)[1][0] for _ in range(1000)])


if __name__ == "__main__":
    for name in cases.CASES:  # This puts the kernels in the cache.
        in_new_process(cases.__file__, name)
    # The parent's memory counts in a child's peak, so it does its own work last.
    measured = {name: in_new_process(cases.__file__, name)[1:] for name in cases.CASES}
    peer = cartpole_steps_per_second()
    row("work", "seconds", "in millions of vector CartPole steps", "peak MB")
    row(*["---"] * 4)
    for name, (megabytes, output) in measured.items():
        row(name, f"{float(output):.1f}", f"{float(output) * peer / 1e6:.0f}", f"{megabytes:.0f}")
    one, many = map(dlp_against_linprog, (1, 2000))
    print(
        f"\nRe-solving the DLP over a season of `AirlineNetworkM1-v0` is {one:,.0f} times as "
        f"fast as `scipy.optimize.linprog`\nfor one episode, "
        f"and {many:,.0f} times for a batch of 2,000."
    )
