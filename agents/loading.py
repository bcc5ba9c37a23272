"""Saved agents."""

from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from pricing_gym.agents.agent import Agent
from pricing_gym.agents.algorithms import agent_class
from pricing_gym.agents.runs import DESCRIPTION, WEIGHTS, Description, find_runs
from pricing_gym.agents.weights import read_weights
from pricing_gym.agents.zips import load_zip
from pricing_gym.core.files import PathLike


def load(path: PathLike) -> Any:
    """Open a saved agent.

    Args:
        path: A run's folder, or a Stable-Baselines3 `.zip`. Neither runs any code. A zip that
            needs a class of your own is refused.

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
        return load_zip(path)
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
        agent = build(
            setting, saved.algorithm, saved.typed_recipe(), saved.seed, saved.normalisation
        )
        agent.network.load_state_dict(weights)
        blank = np.zeros((1, gym.spaces.flatdim(agent.observation_space)))
        agent.respond(blank, np.zeros((1, agent.memory_size)), deterministic=True)
    except (ValueError, KeyError, TypeError, RuntimeError) as error:
        raise ValueError(f"{folder}: {DESCRIPTION} does not describe {WEIGHTS}: {error}") from None
    agent.steps = saved.steps
    agent.seconds = saved.seconds
    agent.curve = saved.curve
    return agent
