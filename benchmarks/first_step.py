"""The seconds from `gym.make` to the end of the first step, in a new process."""

import sys
import tempfile

from timing import in_new_process, row, seconds

# isort: split

import gymnasium as gym

from pricing_gym.envs.registry import PROBLEMS


def first_step(env_id: str) -> None:
    env = gym.make(env_id)
    env.reset(seed=0)
    env.step(env.action_space.sample())


def first_and_later(env_id: str, **environment: str) -> list[float]:
    """Return the seconds with an empty cache, and then with the cache that this has filled."""
    with tempfile.TemporaryDirectory() as cache:
        command = __file__, env_id
        return [
            float(in_new_process(*command, NUMBA_CACHE_DIR=cache, **environment)[2])
            for _ in range(2)
        ]


if __name__ == "__main__" and sys.argv[1:]:
    print(seconds(lambda: first_step(sys.argv[1])))
elif __name__ == "__main__":
    row("environment", "first time", "later")
    row(*["---"] * 3)
    for env_id in PROBLEMS:
        row(f"`{env_id}`", *(f"{each:.2f}" for each in first_and_later(env_id)))
