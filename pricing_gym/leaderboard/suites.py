"""From what a user asks for to a list of jobs. Whatever can be refused is refused here, at once."""

import dataclasses
import re
from collections import Counter
from pathlib import Path
from typing import Any

import gymnasium as gym

from pricing_gym import baselines, checks, progress
from pricing_gym.envs.registry import make_problem, problem_of
from pricing_gym.evaluation.actor import check_spaces
from pricing_gym.evaluation.episodes import MAX_EPISODES
from pricing_gym.evaluation.runs import (
    DESCRIPTION,
    WEIGHTS,
    Description,
    Run,
    clear_runs,
    file_digest,
    find_runs,
)
from pricing_gym.extras import require_extra
from pricing_gym.leaderboard.jobs import Entrant, Evaluation, TrainingJob
from pricing_gym.problems.base import INTERFACE

#: An environment's id, and the arguments that the user gave.
Setting = tuple[str, dict[str, Any]]
#: A row to score: the index of its setting, its full arguments, and its policy.
Entry = tuple[int, dict[str, Any], Entrant]
MAX_SEEDS = 10_000


def evaluations(
    settings: list[Setting], policies: list[str], episodes: int, seed: int, out: Path | None
) -> list[Evaluation]:
    """The usual baselines in each setting, and each of `policies` where it belongs."""
    checks.integer("--episodes", episodes, 2, MAX_EPISODES)
    checks.seed("--seed", seed)
    if out and out.exists() and not out.is_dir():
        raise ValueError(f"--out must be a folder, and {out} is a file")
    envs = [gym.make(env_id, **arguments) for env_id, arguments in settings]
    entries: list[Entry] = []
    for index, env in enumerate(envs):
        for name in baselines.names(env):
            if name in policies or not baselines.make(name, env).by_request:
                entries.append((index, problem_of(env).arguments, Entrant("baseline", name, name)))
    offered = {entrant.name for _, _, entrant in entries}
    extras = [policy for policy in dict.fromkeys(policies) if policy not in offered]
    names = Counter([*offered, *map(_path_name, extras)])
    for policy in extras:
        if Path(policy).exists():
            require_extra("rl", "loading an agent")
            name = _path_name(policy) if names[_path_name(policy)] == 1 else policy
            entries += _saved_agent(Path(policy).absolute(), name, settings, envs)
        elif re.fullmatch(r"[\w.]+:\w+", policy):
            entrant = Entrant.factory(policy)
            entries += [(i, problem_of(env).arguments, entrant) for i, env in enumerate(envs)]
        elif "/" in policy or policy.endswith(".zip"):
            raise ValueError(f"--policy {policy} does not exist")
        else:
            baselines.make(policy, envs[0])  # Raises, with the cause or the choices.
    return [
        Evaluation(settings[index][0], arguments, entrant, episodes, seed, out)
        for index, arguments, entrant in sorted(entries, key=lambda entry: entry[0])
    ]


def lone_policy(setting: Setting, policy: str | None) -> tuple[dict[str, Any], Entrant]:
    """One policy to look at, by default the first heuristic, and the arguments to run it with."""
    env_id, given = setting
    env = gym.make(env_id, **given)
    policy = policy or next(name for name in baselines.names(env) if name != "optimal")
    if "bid_prices" in problem_of(env).actions.modes and "actions" not in given:
        # Where a baseline thinks in bid prices, let it show them.
        telling = gym.make(env_id, **given, actions="bid_prices")
        if policy in baselines.names(telling):
            setting = env_id, given | {"actions": "bid_prices"}
    jobs = evaluations([setting], [policy], 2, 0, None)
    job = next((job for job in jobs if job.entrant.name == policy), jobs[-1])
    return job.arguments, job.entrant


def _path_name(policy: str) -> str:
    path = Path(policy).resolve()
    return path.stem if path.is_file() else path.name


def _saved_agent(path: Path, name: str, settings: list[Setting], envs: list[Any]) -> list[Entry]:
    if path.is_file():
        entrant = Entrant("zip", str(path), name, file_digest(path))
        return [(i, problem_of(env).arguments, entrant) for i, env in enumerate(envs)]
    entries = []
    for run in find_runs(path):
        saved = Description.read(run / DESCRIPTION)
        entrant = Entrant("run", str(run), name, file_digest(run / WEIGHTS))
        home = [i for i, (env_id, _) in enumerate(settings) if env_id == saved.env]
        if not home and len(settings) > 1:
            raise ValueError(f"{path} was trained on {saved.env}, which is not among these ids")
        entries += [(i, _agent_arguments(saved, settings[i], run), entrant) for i in home or [0]]
    return entries


def _agent_arguments(saved: Description, setting: Setting, run: Path) -> dict[str, Any]:
    """The setting's arguments, in the action mode that the agent was trained in."""
    env_id, given = setting
    trained, problem = make_problem(saved.env, saved.arguments), make_problem(env_id, given)
    if trained.actions.mode in problem.actions.modes:
        own = {key: saved.arguments[key] for key in INTERFACE if key in saved.arguments}
        problem = make_problem(env_id, own | given)
    try:
        check_spaces(trained, problem.observation_space, problem.action_space)
    except ValueError as error:
        raise ValueError(f"{run} was trained on {saved.env} with other spaces: {error}") from None
    if trained.model_key != problem.model_key:
        progress.say(f"note: {run} was trained on {saved.env} with other arguments than these")
    return problem.arguments


def training_jobs(
    setting: Setting,
    algorithm: str,
    out: Path,
    seeds: range,
    steps: int | None = None,
    tensorboard: bool = False,
) -> list[TrainingJob]:
    """One run in `out` or, for several seeds, a run in each of its folders seed-N."""
    require_extra("rl", "training")
    checks.integer("--seeds", seeds.stop - seeds.start, 1, MAX_SEEDS)
    run = Run.plan(*setting, algorithm, out, steps, seeds.start)
    if len(seeds) == 1:
        return [TrainingJob(run, tensorboard)]
    runs = [dataclasses.replace(run, seed=s, folder=run.folder / f"seed-{s}") for s in seeds]
    return [TrainingJob(each, tensorboard) for each in runs]


def claim_folder(out: Path, jobs: list[TrainingJob], overwrite: bool) -> None:
    """Go on only where nothing is lost: in a fresh folder, or to finish these very runs."""
    if overwrite:
        clear_runs(out)
    elif len(jobs) > 1 and (out / DESCRIPTION).exists():
        raise FileExistsError(
            f"{out} already holds a run; choose another folder, or pass --overwrite"
        )
    elif all([job.plan.is_finished() for job in jobs]):
        raise FileExistsError(f"{out} already holds this run; pass --overwrite to train it again")
