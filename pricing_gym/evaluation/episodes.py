"""Play episodes, and record each one's plain return and variance-reduced score."""

from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from pricing_gym.core import Array, checks
from pricing_gym.core.lanes import Lanes
from pricing_gym.core.problem import Problem
from pricing_gym.core.progress import Progress
from pricing_gym.core.solver import Solver
from pricing_gym.core.steps import TERMINATED
from pricing_gym.envs.registry import find_problem
from pricing_gym.envs.wrapping import is_bare
from pricing_gym.evaluation.actor import Actor, check_spaces
from pricing_gym.evaluation.plain import plain_returns
from pricing_gym.market.streams import EVALUATION, derive_seed

MAX_EPISODES = 100_000_000
_BATCH = 4096
#: Dropping lanes that have ended takes time too, so it waits until only this share is running.
_BUSY_SHARE = 0.9


class Played(NamedTuple):
    """An entry for each episode. Without a solver, the scores are the plain returns."""

    returns: Array
    scores: Array


class Tally:
    """Each episode's plain return and its variance-reduced score."""

    def __init__(self, solver: Solver, episodes: int) -> None:
        self.solver = solver
        self.returns, self.scores = np.zeros(episodes), np.full(episodes, solver.start_value())
        self._steps: list[tuple[Array, Array, Array, Array]] = []
        self._waiting = 0

    def add(self, episodes: Array, before: Array, actions: Array, after: Array) -> None:
        self._steps.append((episodes, before, actions, after))
        self._waiting += len(episodes)
        if self._waiting >= _BATCH:
            self.flush()

    def flush(self) -> None:
        if self._steps:
            episodes, before, actions, after = zip(*self._steps, strict=True)
            gains = self.solver.advantage(np.hstack(before), np.vstack(actions), np.hstack(after))
            np.add.at(self.scores, np.concatenate(episodes), gains)
        self._steps, self._waiting = [], 0

    def close(self, episodes: Array, state: Array) -> None:
        """An episode that was cut short forgoes the value of its last state."""
        cut = self.solver.state_layout.view(state).status != TERMINATED
        if cut.any():
            self.scores[episodes[cut]] -= self.solver.value(state[:, cut])


def play(policy: Any, env: Any, episodes: int, seed: int) -> Played:
    """Episode i is the first of the seed `derive_seed(seed, EVALUATION) + i`, on either path."""
    problem, actor = find_problem(env), Actor(policy)
    episodes = checks.integer("episodes", episodes, 2, MAX_EPISODES)
    first_seed = derive_seed(checks.seed("seed", seed), EVALUATION)
    if problem is None:
        returns = plain_returns(actor, env, episodes, first_seed)
        return Played(returns, returns)
    if isinstance(env, gym.vector.VectorEnv):
        if not is_bare(env):
            raise ValueError("evaluate cannot honour vector wrappers; wrap gym.make's environment")
        env = gym.make(problem.id, **problem.arguments)
    check_spaces(policy, env.observation_space, env.action_space)
    tally = Tally(problem.solver(), episodes)
    with Progress("playing episodes", episodes) as progress:
        if is_bare(env) and not actor.is_function:
            for first in range(0, episodes, _BATCH):
                batch = np.arange(first, min(first + _BATCH, episodes))
                _play_batch(actor, problem, first_seed, batch, tally, progress)
        else:
            for episode in range(episodes):
                _play_one(actor, env, first_seed, episode, tally, progress)
    tally.flush()
    return Played(tally.returns, tally.scores)


def _play_batch(
    actor: Actor,
    problem: Problem,
    first_seed: int,
    episodes: Array,
    tally: Tally,
    progress: Progress,
) -> None:
    end = episodes[-1] + 1
    lanes = Lanes.started(problem, first_seed + int(episodes[0]), len(episodes))
    actor.begin(first_seed + int(episodes[0]), len(episodes))
    while len(live := np.flatnonzero(lanes.running)):
        progress.update(end - len(live))
        if actor.is_lanewise and len(live) < _BUSY_SHARE * len(episodes):
            lanes.keep(live)
            actor.keep(live)
            episodes, live = episodes[live], np.arange(len(live))
        masked = actor.takes_masks and problem.actions.choices
        masks = problem.action_masks(lanes.state) if masked else None
        answer = actor.act(lanes.observations.copy(), len(episodes), masks)
        actions = problem.actions.rows(answer, len(episodes))
        actions[~lanes.running] = 0  # Whatever a policy makes of a last observation is harmless.
        before = lanes.state.take(live, 1)
        tally.returns[episodes] += lanes.step(actions).reward
        after = lanes.state.take(live, 1)
        tally.add(episodes[live], before, actions[live], after)
        if (ended := ~lanes.running[live]).any():
            tally.close(episodes[live][ended], after[:, ended])


def _play_one(
    actor: Actor, env: Any, first_seed: int, episode: int, tally: Tally, progress: Progress
) -> None:
    """Through the user's wrappers, while the innermost environment reports its own steps."""
    inner, index, keys = env.unwrapped, np.array([episode]), set()

    def listen(before: Array, actions: Array, reward: float) -> None:
        keys.add(inner.lanes.keys.current[0])
        tally.returns[episode] += reward
        tally.add(index, before, actions, inner.lanes.state.copy())

    inner.listener = listen
    try:
        observation, _ = env.reset(seed=first_seed + episode)
        actor.begin(first_seed + episode, 1)
        masked, ended = actor.takes_masks and inner.problem.actions.choices, False
        while not ended:
            progress.update(episode)
            masks = env.get_wrapper_attr("action_masks")() if masked else None
            observation, _, terminated, truncated, _ = env.step(actor.act(observation, None, masks))
            ended = terminated or truncated
    finally:
        inner.listener = None
    if keys - {inner.lanes.keys.current[0]}:
        raise ValueError("a wrapper reset the environment within an episode, which has no score")
    tally.close(index, inner.lanes.state)
