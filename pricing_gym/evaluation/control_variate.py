"""Each episode's plain return, and its score: the return less a martingale control variate.

The control variate is built from the solver's value function V. What is left of the return is V at
the start, plus each step's advantage, less V at the last state if the episode was cut short.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.solver import Solver
from pricing_gym.core.steps import TERMINATED
from pricing_gym.evaluation.transitions import Endings, InnerSteps, Transition


class Played(NamedTuple):
    """Arrays with an entry for each episode. Without a solver, the scores are the plain returns."""

    returns: Array
    scores: Array
    #: Each episode's task, if the problem is a task list.
    tasks: Array | None = None

    def followed_by(self, later: "Played") -> "Played":
        pairs = zip(self, later, strict=True)
        return Played._make(None if a is None else np.concatenate([a, b]) for a, b in pairs)


def forgone_values(solver: Solver, states: Array) -> Array:
    """Return V at episodes' last states where they were cut short, and 0 where they terminated."""
    values = np.zeros(states.shape[1])
    is_cut = solver.state_layout.view(states).status != TERMINATED
    if is_cut.any():
        values[is_cut] = solver.value(states[:, is_cut])
    return values


def check_even_tasks(tasks: Array, count: int) -> None:
    if np.ptp(np.bincount(tasks, minlength=count)) > 1:
        raise ValueError(
            "a wrapper chooses the tasks, or their seeds, so the episodes are not spread evenly "
            "over them; score without it, on a list of the tasks that you want"
        )


class _ScoreRecorder:
    def __init__(self, solver: Solver, episodes: int) -> None:
        self._solver = solver
        self._start = solver.start_value()
        self.scores = np.full(episodes, self._start)
        self.tasks = np.zeros(episodes, np.int32) if solver.problem.is_task_list else None
        self._steps: list[InnerSteps] = []
        self._waiting = 0
        #: The lowest and the highest entry of any action that posts a price.
        self.extremes = math.inf, -math.inf

    def add(self, steps: InnerSteps) -> None:
        self._steps.append(steps)
        self._waiting += len(steps.episodes)
        if self._waiting >= self._solver.chunk:
            self.flush()

    def flush(self) -> None:
        if self._waiting:
            steps = InnerSteps.joined(self._steps)
            advantages = self._solver.advantage(steps.before, steps.actions, steps.after)
            np.add.at(self.scores, steps.episodes, advantages)
            prices = steps.actions[:, : self._solver.actions.slots]
            self.extremes = min(self.extremes[0], prices.min()), max(self.extremes[1], prices.max())
        self._steps = []
        self._waiting = 0

    def close(self, endings: Endings) -> None:
        solver = self._solver
        if self.tasks is not None:
            tasks = self.tasks[endings.episodes] = solver.problem.task_indices(endings.states)
            self.scores[endings.episodes] += solver.start_values[tasks] - self._start
        self.scores[endings.episodes] -= forgone_values(solver, endings.states)


def accumulate(solver: Solver | None, episodes: int, transitions: Iterable[Transition]) -> Played:
    """Add up the transitions of `episodes` episodes."""
    returns = np.zeros(episodes)
    recorder = _ScoreRecorder(solver, episodes) if solver else None
    for steps, endings, *_ in transitions:
        if steps is not None:
            weights = solver.problem.reward_weights(steps.before) if solver else 1.0
            np.add.at(returns, steps.episodes, weights * steps.rewards)
            if recorder:
                recorder.add(steps)
        if recorder and endings is not None:
            recorder.close(endings)
    if not (solver and recorder):
        return Played(returns, returns)
    recorder.flush()
    solver.actions.check_not_all_outside(*recorder.extremes)
    return Played(returns, recorder.scores, recorder.tasks)
