"""One training run, from nothing to a saved and scored agent."""

import time
from pathlib import Path
from typing import Any

import gymnasium as gym

from pricing_gym.agents.agent import Agent
from pricing_gym.agents.loading import agent_class
from pricing_gym.envs.registry import problem_of
from pricing_gym.evaluation.episodes import is_bare, play
from pricing_gym.evaluation.results import CurvePoint, measure
from pricing_gym.evaluation.runs import RESULT, WEIGHTS, Run, clear_runs, file_digest
from pricing_gym.evaluation.scores import mean_and_error
from pricing_gym.files import PathLike

_CURVE_POINTS, _CURVE_EPISODES = 10, 400
#: The curve's markets differ from the final score's, and neither steers the training.
_CURVE_SEED = 1_000_003
_CHECKPOINT_SECONDS = 5.0


class _Recorder:
    """Follows training: scores the agent now and then, and keeps its checkpoint fresh."""

    def __init__(self, agent: Agent, env: Any, run: Run, tensorboard: bool) -> None:
        self.agent, self.env, self.run = agent, env, run
        self.saved_at, self.writer = -_CHECKPOINT_SECONDS, None
        # The same seed trains the same agent, so an interrupted checkpoint is soon overtaken.
        self.steps_kept = run.interrupted_steps()
        if tensorboard:
            from torch.utils.tensorboard import SummaryWriter

            self.writer = SummaryWriter(run.folder / "tensorboard")

    def __call__(self) -> None:
        agent = self.agent
        due = len(agent.curve) * agent.recipe["steps"] / _CURVE_POINTS
        if agent.steps >= due and len(agent.curve) < _CURVE_POINTS:
            self.score()
        elif time.monotonic() - self.saved_at > _CHECKPOINT_SECONDS:
            self.save()

    def score(self) -> None:
        agent = self.agent
        mean, error = mean_and_error(play(agent, self.env, _CURVE_EPISODES, _CURVE_SEED).scores)
        point = CurvePoint(steps=agent.steps, seconds=agent.seconds, mean=mean, std_error=error)
        agent.curve.append(point)
        if self.writer:
            self.writer.add_scalar("score/revenue", mean, agent.steps)
            self.writer.flush()
        self.save()

    def save(self) -> None:
        if self.agent.steps >= self.steps_kept:
            self.agent.save(self.run.folder, overwrite=True)
        self.saved_at = time.monotonic()


def carry_out(run: Run, tensorboard: bool = False) -> Agent:
    env = gym.make(run.env, **run.arguments)
    build = agent_class(run.algorithm).build
    agent = build(problem_of(env), run.algorithm, run.recipe, run.seed, None)
    recorder = _Recorder(agent, env, run, tensorboard)
    try:
        recorder.score()
        agent.learn(callback=recorder)
        recorder.score()
    finally:
        if recorder.writer:
            recorder.writer.close()
    about = agent.provenance() | {"policy_digest": file_digest(run.folder / WEIGHTS)}
    measure(agent, env, run.name, run.episodes, 0, **about).write(run.folder / RESULT)
    return agent


def train(
    env: Any,
    algo: str,
    out: PathLike,
    *,
    steps: int | None = None,
    seed: int = 0,
    overwrite: bool = False,
    tensorboard: bool = False,
) -> Agent:
    """Train by the algorithm's recipe, with checkpoints, a learning curve and a score in `out`.

    `env` is an id, for which the recipe picks the action mode, or an unwrapped environment.
    """
    env_id, arguments = env, {}
    if not isinstance(env, str):
        env_id, arguments = problem_of(env).id, problem_of(env).arguments
        if not is_bare(env):
            raise ValueError("train uses the native vector environment, and cannot honour wrappers")
    run = Run.plan(env_id, arguments, algo, Path(out), steps, seed)
    if overwrite:
        clear_runs(run.folder)
    elif run.is_finished():
        raise FileExistsError(f"{out} already holds this run; pass overwrite=True to replace it")
    return carry_out(run, tensorboard)
