"""A suite's rules: which task a result is of, which rows are ranked with which, and which not."""

from functools import cache
from typing import Any, NamedTuple

from pricing_gym.envs.registry import make_problem
from pricing_gym.envs.sampling import rounded_task
from pricing_gym.envs.suites import SUITES, Entry, Suite
from pricing_gym.leaderboard.rows import Division, Row
from pricing_gym.results.files import Result, setting_digest


class _InFull(NamedTuple):
    task: Entry
    test: dict[str, Any]
    training_digest: str


@cache
def _tasks_by_test(suite: Suite, env_id: str) -> dict[str, _InFull]:
    found = {}
    for task in (task for task in suite.tasks if task.id == env_id):
        test = task.test.in_full().arguments
        training = task.train.in_full().arguments if task.changes else test
        found[setting_digest(env_id, test)] = _InFull(task, test, setting_digest(env_id, training))
    return found


def task_of(result: Result, suite: Suite) -> Entry | None:
    """Return the suite's task on whose test a result was taken.

    Suites share tasks. A suite with budgets keeps the results that were made for it to itself, and
    takes none that were made for another.
    """
    made_for = SUITES.get(result.suite, suite)
    if made_for is not suite and (made_for.budgets or suite.budgets):
        return None
    found = _tasks_by_test(suite, result.env).get(result.setting)
    return found.task if found else None


def scoring_objection(suite: Suite, result: Result) -> str:
    """Return how a result of one of a suite's tasks was scored against the rules, or ""."""
    grid = _tasks_by_test(suite, result.env)[result.setting].test.get("price_grid")
    if result.action_mode == "discrete" and result.arguments.get("price_grid") != grid:
        return "a price grid of its own"
    if result.is_baseline:  # Nobody gains by choosing its markets.
        return ""
    if result.seed != suite.seed:
        return f"scored with another seed than {suite.seed}"
    if result.episodes < suite.episodes:
        return f"scored on fewer than {suite.episodes:,} episodes"
    return ""


def _task_digests(env_id: str, arguments: dict[str, Any]) -> set[str]:
    tasks = make_problem(env_id, arguments).tasks
    return {setting_digest(env_id, rounded_task(task.arguments)) for task in tasks}


def _other_trainings(suite: Suite, row: Row) -> list[tuple[str, dict[str, Any]]]:
    """Return the ids and arguments of a row's trainings that are known not to be its task's."""
    trainings = (result.training for _, result in row.weighted if result.training)
    known = {setting_digest(t.env, t.arguments or {}): t for t in trainings if t.env}
    known.pop(_tasks_by_test(suite, row.first.env)[row.setting].training_digest, None)
    return [(each.env, each.arguments or {}) for each in known.values()]


def was_trained_on_the_test(suite: Suite, task: Entry, row: Row) -> bool:
    """Return whether a seed's training held a market of the test that the task's training lacks."""
    others = [arguments for env, arguments in _other_trainings(suite, row) if env == task.id]
    if not (others and task.changes):
        return False
    unseen = _task_digests(task.id, task.test.arguments) - _task_digests(task.id, task.training)
    return any(unseen & _task_digests(task.id, arguments) for arguments in others)


def division_of(suite: Suite, result: Result) -> Division | None:
    """Return the division of the least budget that a result kept to, if it has one."""
    if suite.budgets and result.kind in ("baseline", "heuristic"):
        return Division(is_untrained=True)
    if result.training and result.training.from_logs:
        has_kept = 0 < suite.log_episodes >= result.training.log_episodes
        return Division(False, result.uses_model) if has_kept else None
    kept = [budget for budget in suite.budgets if 0 < result.training_steps <= budget]
    return Division(False, result.uses_model, min(kept)) if kept else None


def objection_to(suite: Suite, row: Row) -> str:
    """Return why a row of one of a suite's tasks has no rank, or "" if it has one."""
    first = row.first
    if suite.budgets and not division_of(suite, first):
        if first.from_logs:
            return "a longer log than the task's" if suite.log_episodes else "learnt from a log"
        steps = first.training_steps
        return f"{steps:,} steps are over the budget" if steps else "no stated steps"
    if objection := scoring_objection(suite, first):
        return objection
    if _other_trainings(suite, row):
        return "trained with other arguments than the task's"
    if first.kind == "learner" and len(row.members) < suite.least_seeds:
        return f"{len(row.members)} of {suite.least_seeds} seeds"
    return ""
