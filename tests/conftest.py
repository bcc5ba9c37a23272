import os

# Test processes share the cores, and nothing may open a window.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MPLBACKEND="Agg")

from pricing_gym.core.memory import collect_garbage_less_often

collect_garbage_less_often()

# ruff: noqa: E402
import gc

import gymnasium as gym
import pytest
from hypothesis import settings
from support import IDS

from pricing_gym.core import compile_notice

# What a test finds on standard error must not depend on what has been compiled before it.
compile_notice.forward = lambda _: None

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def share_the_compiling():
    """Two test processes start from opposite ends, and find the other's kernels in the cache."""
    gc.freeze()  # Else each collection would search all the libraries.
    worker = os.environ.pop("PYTEST_XDIST_WORKER", None)  # A pytest that a test starts is none.
    for env_id in {"gw0": IDS, "gw1": IDS[::-1]}.get(worker, []):
        env = gym.make(env_id)
        env.reset(seed=0)
        env.step(env.action_space.sample())


@pytest.fixture(scope="session", autouse=True)
def share_the_default_problems_solutions():
    """A market's solutions last while a solver holds them, and many tests go through every id."""
    solvers = [gym.make(env_id).unwrapped.problem.solver() for env_id in IDS]
    yield [solver.solutions for solver in solvers]
