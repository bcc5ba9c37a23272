"""Finds the result files in folders, and narrows them to a suite or to tasks."""

from collections.abc import Collection
from pathlib import Path

from pricing_gym.agents.reservations import STAGING
from pricing_gym.agents.runs import (
    DESCRIPTION,
    FURTHER_RESULT,
    PAIRINGS,
    RESULT,
    TRAINING_RECORD,
    WEIGHTS,
    Description,
)
from pricing_gym.core import checks
from pricing_gym.core.files import file_digest
from pricing_gym.core.progress import say
from pricing_gym.envs.suites import SUITES, suite_named
from pricing_gym.leaderboard.protocol import task_of
from pricing_gym.leaderboard.repairs import repaired
from pricing_gym.results.files import Result

_NO_RESULTS = DESCRIPTION, TRAINING_RECORD, PAIRINGS


def _is_stale(path: Path, result: Result) -> bool:
    weights = path.with_name(WEIGHTS)
    is_of_a_run = path.name == RESULT or path.match(FURTHER_RESULT.format(task="*"))
    if not is_of_a_run or not weights.exists() or file_digest(weights) == result.policy_digest:
        return False
    say(f"warning: {path} is left out: the weights beside it have changed since it was scored")
    return True


def _read(path: Path) -> Result:
    result = Result.read(path)
    result.folder = str(path.parent)
    training = result.training
    if (
        training
        and not training.env
        and training.algorithm
        and path.with_name(DESCRIPTION).exists()
    ):
        # Before format 3, only the agent's description said what it was trained on.
        saved = Description.read(path.with_name(DESCRIPTION))
        training.env = saved.env
        training.arguments = saved.arguments
    return result


def read_results(folders: list[Path]) -> list[Result]:
    results = []
    for folder in folders:
        if not folder.exists():
            raise ValueError(f"{folder} does not exist")
        paths = [folder] if folder.is_file() else sorted(folder.rglob("*.json"))
        paths = [path for path in paths if STAGING not in path.relative_to(folder).parts]
        for path in paths:
            if path.name == DESCRIPTION and not path.with_name(RESULT).exists():
                say(f"note: {path.parent} has no score yet; score it with leaderboard --policy")
        read = [(path, _read(path)) for path in paths if path.name not in _NO_RESULTS]
        found = [result for path, result in read if not _is_stale(path, result)]
        if not found:
            raise ValueError(f"{folder} holds no result files; write some with leaderboard --out")
        results += found
    return repaired(results)


def _task_names(result: Result) -> set[str]:
    tasks = {suite: task for suite in SUITES.values() if (task := task_of(result, suite))}
    names = {task.name for task in tasks.values()}
    return names | {result.file or result.env} if all(suite.budgets for suite in tasks) else names


def narrowed(
    results: list[Result], suite: str | None, tasks: Collection[str], policies: Collection[str]
) -> list[Result]:
    """Keep the results in a suite and in these tasks, and check that each name has any."""
    if suite is not None:
        results = [result for result in results if task_of(result, suite_named(suite))]
        if not results:
            raise ValueError(f"these folders hold no results of the {suite} suite")
    for task in tasks:
        checks.choice("--task", task, sorted(set().union(*map(_task_names, results))))
    results = [result for result in results if not tasks or _task_names(result) & set(tasks)]
    for policy in policies:
        checks.choice("--policy", policy, sorted({result.policy for result in results}))
    return results
