import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import pricing_gym
from pricing_gym import baselines
from pricing_gym.envs.registry import PROBLEMS

ROOT = Path(__file__).parents[1]
IDS = list(PROBLEMS)
SAMPLE = ROOT / "examples/simulated_sales.csv"


def reference_rows(name):
    with (ROOT / "tests/reference" / name).open() as file:
        return list(csv.DictReader(file))


def tiny_networks():
    return json.loads((ROOT / "tests/reference/network_tiny.json").read_text())["instances"]


def row_id(row):
    return "-".join(value for value in row.values() if value)[:70]


def floats(text):
    return [float(word) for word in text.split()]


def data_file(name):
    folder = os.environ.get("PRICING_GYM_DATA")
    if not folder:
        pytest.skip("PRICING_GYM_DATA names no folder of public data")
    return Path(folder) / name


def gamma(shape, rate):
    return {"kind": "gamma", "shape": shape, "rate": rate}


def points(values, weights):
    return {"kind": "points", "values": values, "weights": weights}


def action_modes(env_id):
    return gym.make_vec(env_id).problem.actions.modes


def exact(name, env, **keywords):
    if name == "clairvoyant":
        return pricing_gym.bound(env, name)
    return pricing_gym.expected_value(baselines.make(name, env, **keywords), env)


def score(name, env, episodes=2000, seed=0, **keywords):
    return pricing_gym.evaluate(baselines.make(name, env, **keywords), env, episodes, seed)


def first_action(name, env):
    return baselines.make(name, env).predict(env.reset(seed=0)[0])[0]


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


def standard_error(values):
    return np.std(values, ddof=1) / np.sqrt(len(values))


def cli(*arguments, cwd=None, code=0):
    command = [sys.executable, "-m", "pricing_gym", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=cwd, timeout=400)
    assert "Traceback" not in done.stderr
    assert done.returncode == code, done.stderr
    return done


def cli_json(*arguments, **keywords):
    return json.loads(cli(*arguments, "--json", **keywords).stdout)
