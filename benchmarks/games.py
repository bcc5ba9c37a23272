"""The games: solving each default, Q-learning against a numpy loop, and batched stepping."""

import time

from timing import row, seconds

# isort: split

import gymnasium as gym
import numpy as np
from stepping import LANES, vector_run

import pricing_gym
from pricing_gym import competition
from pricing_gym.competition.games import IDS, game_of
from pricing_gym.competition.tabular import first_q_values

ROUNDS = 5
NUMPY_STEPS = 50_000


def solve(env_id: str, **arguments) -> None:
    env = gym.make(env_id, **arguments)
    pricing_gym.bound(env)
    env.unwrapped.problem.yardsticks()


def numpy_q_learning() -> None:
    """The same rule as `q_learning`, as people write it."""
    game = game_of("RepeatedPricing-v0").model
    sellers, size = np.arange(game.sellers), game.grid_size
    q_values = np.repeat(first_q_values(game)[:, None], size**game.sellers, axis=1)
    generator = np.random.default_rng(0)
    state = stable_steps = 0
    for step in range(NUMPY_STEPS):
        greedy = q_values[:, state].argmax(1)
        explores = generator.random(game.sellers) < np.exp(-4e-6 * step)
        actions = np.where(explores, generator.integers(size, size=game.sellers), greedy)
        following = actions[0] * size + actions[1]
        targets = game.profits[:, following] + game.discount * q_values[:, following].max(1)
        q_values[sellers, state, actions] += 0.15 * (targets - q_values[sellers, state, actions])
        stable_steps = (stable_steps + 1) * (q_values[:, state].argmax(1) == greedy).all()
        state = following


def compiled_steps_per_second() -> float:
    start = time.perf_counter()
    runs = competition.q_learning("RepeatedPricing-v0", runs=3)
    return sum(run.steps for run in runs) / (time.perf_counter() - start)


def batched_run(env_id: str):
    """A function that returns periods per second, each with a move by every seller."""
    envs = competition.make_vec(env_id, LANES)
    envs.reset(seed=0)
    actions = [envs.action_space.sample() for _ in range(10)] * 40

    def run() -> float:
        start = time.perf_counter()
        resets = sum(np.count_nonzero(envs.step(action)[2]) for action in actions) / envs.sellers
        return (LANES * len(actions) - resets) / (time.perf_counter() - start)

    return run


def ratio(ours, peer) -> float:
    return float(np.median([ours() / peer() for _ in range(ROUNDS)]))


if __name__ == "__main__":
    solve(IDS[0], inventory=1, periods=1)  # Imports, and loads the kernels.
    solve(IDS[1], price_grid=2)
    reactive = {"rivals": "match", "actions": "discrete", "see_prices": True}
    row("work", "result")
    row("---", "---")
    for env_id in IDS:
        row(f"solving `{env_id}`", f"{seconds(lambda env_id=env_id: solve(env_id)):.2f} s")
    row("solving the season against `match`", f"{seconds(lambda: solve(IDS[0], **reactive)):.2f} s")
    speed = ratio(compiled_steps_per_second, lambda: NUMPY_STEPS / seconds(numpy_q_learning))
    row("Q-learning's steps, to a plain numpy loop's", f"{speed:.0f} times")
    for env_id in IDS:
        speed = ratio(batched_run(env_id), vector_run("CartPole-v1"))
        row(f"batched steps of `{env_id}`, to vector CartPole's", f"{speed:.2f} times")
