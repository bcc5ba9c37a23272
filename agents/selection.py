"""Keeps the best of a training run's checkpoints."""

import copy
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from pricing_gym.agents.agent import Agent, plain_torch
from pricing_gym.agents.trials import Trial, play_agent

#: The share of a run's steps that go to comparing its checkpoints.
_SELECTION_SHARE = 0.04
#: The checkpoints that are compared with the last one, as shares of the training.
_CHECKPOINTS = (0.1, 0.35, 0.7)
#: An earlier checkpoint is kept only if it is better at this one-sided level. The last one has
#: learnt the most, and the plain returns of a few episodes are noisy.
_SIGNIFICANCE = 0.02
_PILOT_EPISODES = 4
_FEWEST_EPISODES = 4
_MOST_EPISODES = 4096
#: Room for episodes that are longer than the pilot's.
_MARGIN = 1.5


def _evident_gain(trial: Trial, last: Trial) -> float:
    """Return the lower confidence limit of a trial's mean gain over the last checkpoint's."""
    # Leaving out the unfinished episodes would favour a policy whose poor episodes are long.
    if not (trial.have_ended.all() and last.have_ended.all()):
        return -np.inf
    gains = trial.returns - last.returns
    return gains.mean() - stats.t.isf(_SIGNIFICANCE, len(gains) - 1) * stats.sem(gains)


class CheckpointSelection:
    """Keeps a few copies of an agent's weights as it trains, and at the end restores the best."""

    def __init__(self, agent: Agent, training_steps: int) -> None:
        self._agent = agent
        self._due = [agent.steps + share * training_steps for share in _CHECKPOINTS]
        self._weights: list[dict[str, Any]] = []

    def _copy(self) -> dict[str, Any]:
        return copy.deepcopy(self._agent.network.state_dict())

    def note_progress(self) -> None:
        if self._due and self._agent.steps >= self._due[0]:
            self._due = [steps for steps in self._due if steps > self._agent.steps]
            self._weights.append(self._copy())

    def keep_best(self, most_steps: int) -> None:
        """Play the checkpoints on the same markets, and add the steps to the agent's count."""
        agent = self._agent
        candidates = [self._copy(), *self._weights]
        limit = agent.steps + most_steps

        def play(weights: dict[str, Any], seeds: list[int]) -> Trial:
            agent.network.load_state_dict(weights)
            trial = play_agent(agent, seeds, limit - agent.steps)
            agent.steps += trial.steps
            return trial

        pilot = play(candidates[0], agent.lane_seeds(_PILOT_EPISODES))
        steps_per_episode = _MARGIN * len(candidates) * max(pilot.steps / _PILOT_EPISODES, 1)
        episodes = min(int((limit - agent.steps) / steps_per_episode), _MOST_EPISODES)
        if episodes < _FEWEST_EPISODES:
            return
        seeds = agent.lane_seeds(episodes)
        last, *earlier = [play(weights, seeds) for weights in candidates]
        gains = [0.0, *(_evident_gain(trial, last) for trial in earlier)]
        agent.network.load_state_dict(candidates[int(np.argmax(gains))])


def learn_and_select(agent: Agent, callback: Callable[[], None]) -> None:
    """Train for the recipe's steps, of which a few go to choosing among the checkpoints."""
    recipe = agent.recipe
    steps = recipe.steps - agent.steps * recipe.keeps_budget  # A warm-up may have taken some.
    reserved = int(_SELECTION_SHARE * steps) * agent.selects_checkpoints
    selection = CheckpointSelection(agent, steps - reserved)

    def follow() -> None:
        selection.note_progress()
        callback()

    if steps:
        agent.learn(steps - reserved, follow)
    if reserved:
        started = time.perf_counter()
        with plain_torch():
            selection.keep_best(reserved)
        agent.seconds += time.perf_counter() - started
