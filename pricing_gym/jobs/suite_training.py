"""One algorithm on a suite. Tasks that share their training are trained for once."""

import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from pricing_gym.agents.algorithms import ALGORITHMS, MAX_STEPS, suite_setting
from pricing_gym.agents.reservations import Reservation
from pricing_gym.agents.runs import (
    DESCRIPTION,
    FURTHER_RESULT,
    WEIGHTS,
    Description,
    Run,
    run_files,
)
from pricing_gym.core import checks, progress
from pricing_gym.core.files import file_digest
from pricing_gym.envs import suites
from pricing_gym.envs.settings import Setting
from pricing_gym.jobs.definitions import Entrant, EvaluationJob, Job, TrainingJob
from pricing_gym.jobs.planning import agent_setting, planned_runs
from pricing_gym.jobs.sweep import Failure
from pricing_gym.results.files import Result, setting_digest
from pricing_gym.results.recording import MAX_SEEDS

ResultsAndFailures = tuple[list[Result], list[Failure]]


class NoTaskApplies(ValueError):
    """An algorithm can train on none of the tasks that it was asked to."""


class SharedTraining(NamedTuple):
    """Its runs go into a folder named after the first task, where their curves are taken too."""

    tasks: list[suites.Entry]
    runs: list[Run]
    reservation: Reservation

    def further_tests(self) -> list[EvaluationJob]:
        """The finished runs, in the other tasks."""
        jobs = []
        for run in filter(Run.is_finished, self.runs):
            if not (run.folder / WEIGHTS).exists():  # Only its scores were kept.
                continue
            saved = Description.read(run.folder / DESCRIPTION)
            entrant = Entrant("run", str(run.folder), run.name, file_digest(run.folder / WEIGHTS))
            for task in self.tasks[1:]:
                setting = agent_setting(saved, task.test, run.folder)
                path = run.folder / FURTHER_RESULT.format(task=task.name)
                jobs.append(
                    EvaluationJob(setting, entrant, run.episodes, 0, path=path, suite=run.suite)
                )
        return jobs


def _table_of(setting: Setting) -> str:
    return setting_digest(setting.id, setting.in_full().arguments)


def plan_suite(
    suite: str,
    names: Sequence[str],
    algorithm: str,
    out: Path,
    seeds: range,
    steps: int | None = None,
    overwrite: bool = False,
    from_logs: bool = False,
) -> list[SharedTraining]:
    """Return the trainings of the named tasks, or of all, where the algorithm applies."""
    # Checked first, so that any refusal below is the task's own.
    checks.choice("the algorithm", algorithm, ALGORITHMS)
    checks.integer("--seeds", seeds.stop - seeds.start, 1, MAX_SEEDS)
    checks.seed("--seed", seeds.start)
    rules = suites.suite_named(suite)
    if from_logs:
        if not (rules.log_episodes and ALGORITHMS[algorithm].learns_from_logs and steps is None):
            raise ValueError(
                "--from-logs needs --suite practice and --algo event_model, and no --steps"
            )
    elif steps is not None:
        checks.integer("steps", steps, 1, MAX_STEPS)
    elif rules.budgets:
        flags = [f"--steps {budget}" for budget in rules.budgets]
        flags += ["--from-logs"] * bool(rules.log_episodes)
        raise ValueError(f"the {suite} suite is run at a budget; pass {' or '.join(flags)}")
    if out.is_file() or run_files(out):
        raise FileExistsError(f"{out} holds other files than a suite's runs; choose another folder")
    plans = []
    every = suites.entries(suite)
    chosen = suites.entries(suite, names)
    for first in every:
        tasks = [task for task in every if task.train == first.train]
        if first is not tasks[0] or not any(task in chosen for task in tasks):
            continue
        folder = out / first.name
        try:
            setting = suite_setting(algorithm, first.train)
            runs = planned_runs(setting, algorithm, folder, seeds, steps, first.test)
            if _table_of(runs[0].test) != _table_of(first.test):
                raise ValueError(f"{algorithm}'s grid of prices would change the rivals' too")
        except ValueError as reason:
            progress.say(f"note: skipping {', '.join(task.name for task in tasks)}: {reason}")
            continue
        runs = [dataclasses.replace(run, name=out.resolve().name, suite=suite) for run in runs]
        if from_logs:
            runs = [run.with_log(suites.task_of(first).log(run.seed)) for run in runs]
        plans.append(
            SharedTraining(tasks, runs, Reservation(folder, runs, overwrite, may_be_done=True))
        )
    if not plans:
        raise NoTaskApplies(f"{algorithm} applies to none of these tasks")
    return plans


def train_suite(
    plans: list[SharedTraining],
    sweep: Callable[[Sequence[Job[Result]]], ResultsAndFailures],
    tensorboard: bool = False,
) -> ResultsAndFailures:
    results, failures = sweep(
        [TrainingJob(run, tensorboard) for plan in plans for run in plan.reservation.runs]
    )
    for plan in plans:
        plan.reservation.settle()
    tests = [job for plan in plans if plan.reservation.is_settled for job in plan.further_tests()]
    further, failed = sweep(tests)
    return results + further, failures + failed
