"""One training run, from nothing to a saved and scored agent."""

import time
from pathlib import Path
from typing import Any

from pricing_gym.agents.agent import Agent
from pricing_gym.agents.algorithms import agent_class, setting_of
from pricing_gym.agents.reservations import Reservation, folder_lock
from pricing_gym.agents.runs import RESULT, WEIGHTS, Run
from pricing_gym.agents.sb3_recipes import is_large_network
from pricing_gym.agents.selection import learn_and_select
from pricing_gym.baselines.catalogue import Catalogue
from pricing_gym.core.files import PathLike, file_digest
from pricing_gym.core.progress import say
from pricing_gym.evaluation.episodes import Evaluation, enough
from pricing_gym.evaluation.estimates import (
    cross_fitted_control_variate,
    mean_and_error,
    stratified,
)
from pricing_gym.evaluation.scores import evaluate
from pricing_gym.evaluation.stacks import Stack
from pricing_gym.results.files import NAIVE_POLICIES, CurvePoint, Result
from pricing_gym.results.measuring import measure

_CURVE_POINTS = 10
#: Episodes for each point. Other people's environments are played a step at a time, so get fewer.
_CURVE_EPISODES = 400
_FEW_CURVE_EPISODES = 50
_FEWEST_EPISODES = 10
#: The curve's markets differ from the final score's, and neither steers the training.
_CURVE_SEED = 1_000_003
_CHECKPOINT_SECONDS = 5.0


class _Recorder:
    """Follows training: scores the agent now and then, and keeps its checkpoint fresh."""

    def __init__(self, agent: Agent, run: Run, tensorboard: bool) -> None:
        self.agent = agent
        self.run = run
        self.saved_at = -_CHECKPOINT_SECONDS
        self.writer = None
        # The same seed trains the same agent, so an interrupted checkpoint is soon overtaken.
        self.steps_kept = run.interrupted_steps()
        if tensorboard:
            from torch.utils.tensorboard import SummaryWriter

            self.writer = SummaryWriter(run.folder / "tensorboard")

    def __call__(self) -> None:
        agent = self.agent
        due = len(agent.curve) * agent.recipe.steps / _CURVE_POINTS
        if agent.steps >= due and len(agent.curve) < _CURVE_POINTS:
            self.score()
        elif time.monotonic() - self.saved_at > _CHECKPOINT_SECONDS:
            self.save()

    def score(self) -> None:
        agent = self.agent
        problem = agent.problem
        is_long = problem and is_large_network(problem)
        episodes = _CURVE_EPISODES if problem and not is_long else _FEW_CURVE_EPISODES
        stack = Stack(self.run.test.make_for_agents(episodes))
        episodes = enough(episodes, stack.problem)
        returns, scores, tasks = Evaluation(
            agent, stack, episodes, _CURVE_SEED, is_transfer=True
        ).play()
        mean, error = mean_and_error(
            stratified(cross_fitted_control_variate(returns, scores), tasks)
        )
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


def _affordable_episodes(agent: Agent, run: Run) -> int:
    """Return how many episodes of someone's own environment take half of the training's steps."""
    stack = Stack(run.test.make_for_agents(_FEWEST_EPISODES))
    evaluation = Evaluation(agent, stack, _FEWEST_EPISODES, _CURVE_SEED)
    steps = evaluation.run(
        lambda played: sum(len(each.inner.rewards) for each in played if each.inner)
    )
    return min(max(agent.steps * _FEWEST_EPISODES // (2 * steps), _FEWEST_EPISODES), run.episodes)


def execute_run(run: Run, tensorboard: bool = False) -> Agent:
    with folder_lock(run.folder):
        run.is_finished()  # Refuses what another writer has put there since the run was planned.
        return _train_and_score(run, tensorboard)


def _train_and_score(run: Run, tensorboard: bool) -> Agent:
    agent = agent_class(run.algorithm).build(run.setting, run.algorithm, run.recipe, run.seed)
    recorder = _Recorder(agent, run, tensorboard)
    try:
        recorder.score()
        if run.log:
            agent.learn_from_log(run.log)
        else:
            learn_and_select(agent, recorder)
        recorder.score()
    finally:
        if recorder.writer:
            recorder.writer.close()
    weights = file_digest(run.folder / WEIGHTS)
    about: dict[str, Any] = agent.provenance() | {"policy_digest": weights, "member": weights}
    episodes = run.episodes if agent.problem else _affordable_episodes(agent, run)
    env = run.test.make_for_agents(episodes)
    result = measure(
        agent, env, run.test, run.name, episodes, 0, is_transfer=True, suite=run.suite, **about
    )
    result.write(run.folder / RESULT)
    return agent


def _report_beside_naive_policy(run: Run) -> None:
    """Say what the agent earns, beside the naive policy on the same episodes."""
    result = Result.read(run.folder / RESULT)
    scores = {run.algorithm: result.as_score()}
    if run.test.problem():
        env = run.test.make()
        catalogue = Catalogue(env)
        for name in (name for name in NAIVE_POLICIES if name in catalogue.names()):
            scores[name] = evaluate(catalogue.make(name, {}), env, result.asked_episodes)
    for name, score in scores.items():
        say(f"{name}: {score}")


def train(
    env: Any,
    algo: str,
    out: PathLike,
    *,
    steps: int | None = None,
    seed: int = 0,
    overwrite: bool = False,
    tensorboard: bool = False,
    test_env: Any = None,
    log: Any = None,
) -> Agent:
    """Train an agent by its algorithm's recipe, with checkpoints, a learning curve and a score.

    Args:
        env: An id, for which the recipe picks the action mode, or an environment from `gym.make`.
        algo: `"event_model"`, `"actor_critic"`, `"value"`, `"ppo"`, `"recurrent_ppo"`,
            `"sac"` or `"dqn"`.
        out: The run's folder.
        steps: The most environment steps to take, any warm-up included. By default, about the
            recipe's.
        seed: The same one trains the same agent.
        overwrite: Whether to replace a run that is in `out`, once the new one is whole.
        tensorboard: Whether to log the learning curve under `out`, too.
        test_env: As `env`: where the curve and the score are taken. It does not steer training.
        log: A dict of columns, as `Task.log` gives it. `event_model` then learns from it alone, and
            takes no steps.

    Returns:
        The trained agent, with `predict`, `learn` and `save`. The `claim` of an `event_model` is
        the return that it expects of an episode.

    Examples:
        >>> agent = agents.train("FiniteHorizon-v0", "value", "runs/value", steps=5000)
        >>> sorted(path.name for path in Path("runs/value").iterdir())
        ['agent.json', 'result.json', 'weights.safetensors']
    """
    setting = setting_of(env)
    test = None if test_env is None else setting_of(test_env)
    run = Run.plan(setting, algo, Path(out), steps, seed, test)
    reservation = Reservation(Path(out), [run if log is None else run.with_log(log)], overwrite)
    agent = execute_run(reservation.runs[0], tensorboard)
    reservation.settle()
    _report_beside_naive_policy(run)
    return agent
