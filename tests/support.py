import contextlib
import csv
import io
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import warnings
from dataclasses import replace
from pathlib import Path
from unittest import mock

import gymnasium as gym
import numpy as np
import pytest
from cases import CASES, gamma
from cases import points as points

import pricing_gym
from pricing_gym import baselines
from pricing_gym.agents.algorithms import agent_class
from pricing_gym.agents.runs import Run
from pricing_gym.agents.selection import learn_and_select
from pricing_gym.cli.main import main
from pricing_gym.core.files import digest
from pricing_gym.core.problem import problem_arguments
from pricing_gym.envs import registry
from pricing_gym.envs.registry import PROBLEMS
from pricing_gym.envs.settings import Setting
from pricing_gym.jobs.worker import JobOutcome, run_isolated

ROOT = Path(__file__).parents[1]
IDS = list(PROBLEMS)
#: The problems in which something is hidden.
HIDING = [env_id for env_id in IDS if CASES[env_id].has_history]
DEMANDS = [{"kind": kind} for kind in ("exponential", "linear", "quadratic", "logit")] + [
    {"kind": "isoelastic", "elasticity": 3},
    {"kind": "weibull", "shape": 2.5},
]
#: A network in Topaloglu's format.
NETWORK_FILE = """# periods
2

2
1 0 3
0 2 4
2
1 0 0 24.0
1 2 1 96.5
0\t[ 1 0 0 ]\t0.25\t[ 1 2 1 ]\t4.2E-1\t
1\t[ 1 0 0 ]\t0.0\t[ 1 2 1 ]\t0.0\t
"""
SAMPLE = ROOT / "examples/simulated_sales.csv"


class RunningMeanStd:
    """Running statistics, as people copy them into a module of their own."""

    def __init__(self, count):
        self.mean, self.var, self.count = np.zeros(2), np.ones(2), count

    def update(self, value):
        gap, count = value - self.mean, self.count + 1
        self.mean = self.mean + gap / count
        self.var = (self.var + gap**2 / count) * self.count / count
        self.count = count

    def normalised(self, value):
        return ((value - self.mean) / np.sqrt(self.var)).astype(np.float32)


def reference_rows(name):
    with (ROOT / "tests/reference" / name).open() as file:
        return list(csv.DictReader(file))


def tiny_networks():
    return json.loads((ROOT / "tests/reference/network_tiny.json").read_text())["instances"]


def random_network(seed):
    """A small one, with modes, and with routes of up to four legs."""
    generator = np.random.default_rng(seed)
    legs, products, modes, periods = generator.integers([2, 3, 1, 4], [5, 7, 4, 12])
    incidence = generator.random((legs, products)) < 0.4
    incidence[generator.integers(legs, size=products), np.arange(products)] = True
    return {
        "periods": int(periods),
        "capacities": generator.integers(1, 4, legs).tolist(),
        "incidence": incidence.astype(int).tolist(),
        "fares": generator.uniform(20, 200, products).tolist(),
        "arrival_probabilities": generator.dirichlet(np.ones(products + 1), (periods, modes))[
            ..., 1:
        ].tolist(),
        "mode_transitions": generator.dirichlet(np.ones(modes), (periods, modes)).tolist(),
        "initial_mode": int(modes - 1),
    }


def more_values(env_id):
    rows = json.loads((ROOT / "tests/reference/more_values.json").read_text())
    return [row for row in rows if row["env"] == env_id]


def row_id(row):
    return "-".join(value for value in row.values() if value)[:70]


def exact_digest(setting):
    """A fingerprint of a setting, down to the last bit of its numbers."""
    return digest(setting.id, problem_arguments(setting.arguments))


def floats(text):
    return [float(word) for word in text.split()]


def data_file(name):
    folder = os.environ.get("PRICING_GYM_DATA")
    if not folder:
        pytest.skip("PRICING_GYM_DATA names no folder of public data")
    return Path(folder) / name


def not_source(folder, names):
    """For `shutil.copytree`: all that a copy of the repository can do without."""
    patterns = (
        ".*",
        "__pycache__",
        "build",
        "*.egg-info",
        *["results", "site"] * (Path(folder) == ROOT),
    )
    return shutil.ignore_patterns(*patterns)(folder, names)


def code_blocks(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(), re.M | re.S)


#: A chain that has no optimum, and is scored by the clairvoyant's values.
THREE_SEGMENTS = {"routing": [[0.8, 0.5, 0.1], [0.2, 0.5, 0.9]], "priors": [gamma(0.04, 0.001)] * 3}


def action_modes(env_id):
    return gym.make_vec(env_id).problem.actions.modes


def exact(name, env, **keywords):
    if name == "clairvoyant":
        return pricing_gym.bound(env, name)
    return pricing_gym.expected_value(baselines.make(name, env, **keywords), env)


def score(name, env, episodes=2000, seed=0, **keywords):
    return pricing_gym.evaluate(baselines.make(name, env, **keywords), env, episodes, seed)


def at_each_instant(name, env):
    """A baseline that makes no allowance for holding its prices."""
    policy = baselines.make(name, env)
    return policy.at_each_instant() if name == "optimal" else policy


def first_action(name, env):
    return at_each_instant(name, env).predict(env.reset(seed=0)[0])[0]


def simulate(policy, env_id, episodes, seed=0, **arguments):
    """Plain returns and last infos, through the public vector environment and no solver."""
    env = gym.make_vec(env_id, episodes, **arguments)
    observations, _ = env.reset(seed=seed)
    returns, running, state, last = np.zeros(episodes), np.ones(episodes, bool), None, {}
    while running.any():
        actions, state = policy.predict(observations, state)
        observations, rewards, terminated, truncated, info = env.step(actions)
        returns += rewards * running
        ended = running & (terminated | truncated)
        for key in [key for key in info if not key.startswith("_")]:
            last.setdefault(key, np.zeros_like(info[key]))[ended] = info[key][ended]
        running &= ~ended
    return returns, last


def random_steps(env, steps, seed=1):
    env.action_space.seed(seed)
    outcomes = []
    for _ in range(steps):
        outcomes.append(env.step(env.action_space.sample()))
        if outcomes[-1][2] or outcomes[-1][3]:
            env.reset()
    return outcomes


def rewards(env_id):
    env = gym.make(env_id)
    env.reset(seed=11)
    return [[reward, info["time"]] for _, reward, _, _, info in random_steps(env, 100)]


def trained(env_id, algo, steps, seed=0):
    """The agent that `train` gives, without its learning curve, its score and its files."""
    run = Run.plan(Setting(env_id), algo, Path(), steps, seed)
    agent = agent_class(algo).build(run.setting, algo, run.recipe, seed)
    learn_and_select(agent, lambda: None)
    return agent


def standard_error(values):
    return np.std(values, ddof=1) / np.sqrt(len(values))


@contextlib.contextmanager
def as_a_new_program(folder=None):
    """Run in `folder`, and then forget the ids that were registered and the modules from there."""
    modules, folder = set(sys.modules), Path(folder or ".").resolve()
    with (
        contextlib.chdir(folder),
        mock.patch.dict(gym.registry),
        mock.patch.dict(registry._registrations),
        mock.patch.object(sys, "path", list(sys.path)),
        mock.patch.object(sys, "path_importer_cache", {}),
    ):
        try:
            yield
        finally:
            for name in set(sys.modules) - modules:
                if Path(vars(sys.modules[name]).get("__file__") or "/").parent == folder:
                    del sys.modules[name]


def _run_here(job, *arguments):
    """A worker takes seconds to start, so only a user's code gets one."""
    return run_isolated(job, *arguments) if job.runs_foreign_code else JobOutcome(job.run())


def cli(*arguments, cwd=None, code=0):
    """A command, in this process."""
    out, err = io.StringIO(), io.StringIO()
    with (
        as_a_new_program(cwd),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        warnings.catch_warnings(),
        mock.patch.object(sys, "argv", ["pricing-gym", *map(str, arguments)]),
        mock.patch("pricing_gym.jobs.executors.run_isolated", _run_here),
        pytest.raises(SystemExit) as ending,
    ):
        main()
    assert ending.value.code == code, err.getvalue()
    return subprocess.CompletedProcess(arguments, code, out.getvalue(), err.getvalue())


def start_cli(*arguments, cwd=None):
    """A command in a process of its own, with all its jobs in workers."""
    command = [sys.executable, "-m", "pricing_gym", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    # A shell's background job ignores Ctrl-C, and a child would inherit that. It does not inherit
    # a handler, and so starts with the default.
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return subprocess.Popen(command, cwd=cwd, text=True, **pipes)
    finally:
        signal.signal(signal.SIGINT, earlier)


def cli_json(*arguments, **keywords):
    return json.loads(cli(*arguments, "--json", **keywords).stdout)


def read_alike(frames):
    """What `read_sales` gives for tidy tables with the same dates. Only the first two are read."""
    from pricing_gym.calibration.reading.options import Reading
    from pricing_gym.calibration.reading.periods import read_sales

    first, second = (read_sales(frame, Reading()) for frame in frames[:2])
    histories = []
    for frame in frames:
        prices, units = (frame[name].to_numpy(float) for name in ("price", "quantity"))
        histories.append(replace(first, prices=prices, closing_prices=prices, units=units))
    for name in ("starts", "days", "prices", "units", "sold_out"):
        np.testing.assert_allclose(getattr(histories[1], name), getattr(second, name))
    return histories
