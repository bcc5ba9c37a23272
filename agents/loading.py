"""Saved agents."""

import json
import zipfile
from importlib import import_module
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from pricing_gym.agents.agent import Agent, plain_torch
from pricing_gym.agents.recipes import agent_class
from pricing_gym.agents.runs import DESCRIPTION, WEIGHTS, Description, find_runs
from pricing_gym.agents.weights import read_weights
from pricing_gym.core.files import PathLike

#: By the module of a zip's policy class. A2C shares PPO's, and DDPG shares TD3's.
_ZIP_ALGORITHMS = {
    "stable_baselines3.common.policies": "stable_baselines3:PPO",
    "stable_baselines3.sac.policies": "stable_baselines3:SAC",
    "stable_baselines3.dqn.policies": "stable_baselines3:DQN",
    "stable_baselines3.td3.policies": "stable_baselines3:TD3",
    "sb3_contrib.common.maskable.policies": "sb3_contrib:MaskablePPO",
    "sb3_contrib.common.recurrent.policies": "sb3_contrib:RecurrentPPO",
    "sb3_contrib.qrdqn.policies": "sb3_contrib:QRDQN",
    "sb3_contrib.tqc.policies": "sb3_contrib:TQC",
}


def load(path: PathLike) -> Any:
    """Open a saved agent.

    Args:
        path: A run's folder, which is read without unpickling anything, or a Stable-Baselines3
            `.zip`. Warning: a zip holds pickles, so loading it can run any code. Load only one
            that you trust.

    Returns:
        A policy with `predict`.

    Examples:
        >>> env = gym.make("FiniteHorizon-v0")
        >>> agents.ValueAgent(env).save("runs/untrained")
        >>> agents.load("runs/untrained").predict(env.reset(seed=0)[0])[0].shape
        (1,)
    """
    path = Path(path)
    if path.is_file() and path.name not in (DESCRIPTION, WEIGHTS):
        return _load_zip(path)
    runs = find_runs(path.parent if path.is_file() else path)
    if len(runs) > 1:
        raise ValueError(
            f"{path} holds a run for each of {len(runs)} seeds; load one, such as {runs[0]}"
        )
    return _load_run(runs[0])


def _load_run(folder: Path) -> Agent:
    saved = Description.read(folder / DESCRIPTION)
    weights = read_weights(folder, saved)
    setting = saved.setting(folder)
    build = agent_class(saved.algorithm).build
    try:
        agent = build(setting, saved.algorithm, saved.recipe, saved.seed, saved.normalisation)
        agent.network.load_state_dict(weights)
        blank = np.zeros((1, gym.spaces.flatdim(agent.observation_space)))
        agent.respond(blank, np.zeros((1, agent.memory_size)), deterministic=True)
    except (ValueError, KeyError, TypeError, RuntimeError) as error:
        raise ValueError(f"{folder}: {DESCRIPTION} does not describe {WEIGHTS}: {error}") from None
    agent.steps = saved.steps
    agent.seconds = saved.seconds
    agent.curve = saved.curve
    return agent


def _load_zip(path: Path) -> Any:
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
            module = data["policy_class"]["__module__"]
    except (zipfile.BadZipFile, KeyError, ValueError) as error:
        raise ValueError(f"{path} is truncated, or is no Stable-Baselines3 zip: {error}") from None
    if module not in _ZIP_ALGORITHMS:
        raise ValueError(
            f"{path} has a policy from {module}; load it with its own algorithm's class"
        )
    package, name = _ZIP_ALGORITHMS[module].split(":")
    if name == "PPO" and "clip_range" not in data:
        name = "A2C"
    # With its own seed, loading would reseed the global generators, and every GPU's.
    with plain_torch():
        return getattr(import_module(package), name).load(path, device="cpu", seed=None)
