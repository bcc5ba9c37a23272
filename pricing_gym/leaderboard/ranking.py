"""From results to ranked tables."""

import itertools
import json
import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

from pricing_gym.core.files import digest
from pricing_gym.envs.registry import PROBLEMS, make_problem
from pricing_gym.envs.sampling import rounded_task
from pricing_gym.envs.suites import CHALLENGE, SUITES, Entry
from pricing_gym.leaderboard.budgets import assign_division, listing_order
from pricing_gym.leaderboard.rows import Row, beats, groups, make_rows
from pricing_gym.results.files import Result, setting_digest

NAIVE_POLICIES = ("fixed_price", "accept_all", "offer_all")
OPTIMAL_POLICIES = ("optimal", "best_response", "equilibrium")
PATHWISE_NOTE = (
    "The pathwise bound is estimated by simulation, from a fixed seed, and includes a margin of "
    "four standard errors"
)


@cache
def _tasks_of(env_id: str, in_challenge: bool) -> dict[str, Entry]:
    """Return the challenge suite's tasks in this environment, or the others', by their test."""
    suites = [tasks for name, tasks in SUITES.items() if (name == CHALLENGE) == in_challenge]
    tasks = [task for suite in suites for task in suite if task.id == env_id]
    return {setting_digest(env_id, task.test.in_full().arguments): task for task in tasks}


def task_of(result: Result, in_challenge: bool = False) -> Entry | None:
    """Return the task whose test a result was taken on, in the challenge suite or in another.

    Suites share tasks. A result that was made for the challenge suite counts only there, and one
    that was made for another suite does not.
    """
    if result.suite and (result.suite == CHALLENGE) != in_challenge:
        return None
    return _tasks_of(result.env, in_challenge).get(result.setting)


@dataclass
class Table:
    """The rows of one environment with one set of arguments, best first in each division."""

    rows: list[Row]
    is_challenge: bool = False

    @property
    def first(self) -> Result:
        return self.rows[0].first

    @property
    def file(self) -> str:
        """The name of the network's file, if any result knows it."""
        return max(result.file for row in self.rows for _, result in row.weighted)

    @property
    def task(self) -> Entry | None:
        return task_of(self.first, self.is_challenge)

    @property
    def is_hard(self) -> bool:
        return self.suite == "hard"

    @property
    def suite(self) -> str:
        """The name of its task's suite, or "" outside the suites."""
        if self.is_challenge:
            return CHALLENGE
        return next((name for name in ("hard", "classic") if self.task in SUITES[name]), "")

    @property
    def name(self) -> str:
        """Its task's or, outside the suites, its title."""
        return self.task.name if self.task else self.title

    @property
    def best_heuristic(self) -> Row | None:
        """Told a wrong model, the policy named optimal is one more heuristic."""
        others = ("random",) if self.first.knows_truth else ("random", *OPTIMAL_POLICIES)
        rows = (row for row in self.rows if row.first.kind in ("baseline", "heuristic"))
        return next((row for row in rows if row.first.policy not in others), None)

    @property
    def has_exact_reference(self) -> bool:
        """Whether a policy that sees only its observations can reach the reference."""
        return self.first.reference_name == "optimum" and not self.first.knows_truth

    @property
    def naive(self) -> Row | None:
        rows = (row for row in self.rows if row.first.is_baseline)
        return next((row for row in rows if row.first.policy in NAIVE_POLICIES), None)

    @cached_property
    def title(self) -> str:
        """The id, and the arguments that differ from its defaults."""
        first = self.first
        differing = self.first.changed
        changed = []
        for key, value in first.problem_arguments.items():
            if key == "instance" and self.file:
                changed.append(self.file)
            elif key in differing and not (key == "periods" and "load_factor" in differing):
                text = json.dumps(value)
                changed.append(f"{key}={text if len(text) <= 70 else '#' + digest(value)[:6]}")
        return f"{first.env} ({', '.join(changed)})" if changed else first.env

    @property
    def reference_text(self) -> str:
        name = self.first.reference_name
        value = self.first.reference
        if value is None:
            return "No reference: ranked by revenue"
        kind = "the exact optimum" if name == "optimum" else f"an upper bound ({name})"
        if any(row.first.has_fewer_prices for row in self.rows):
            kind += " over all prices, of which a price grid or range allows only some"
        if self.first.knows_truth:
            kind += " for a seller who knows the truth"
        if self.first.by_task:
            kind += f", averaged over {len(self.first.by_task):,} tasks"
        names = {name, *(task.reference_name for task in self.first.by_task)}
        is_estimate = "pathwise" in names
        return f"Reference: {kind}, {value:,.6g}" + f". {PATHWISE_NOTE}" * is_estimate


def _against_the_tightest(results: list[Result]) -> list[Result]:
    """Results that were stored before an optimum or a better bound was computed take that one."""
    best = min(results, key=lambda r: (r.reference_name != "optimum", r.reference or math.inf))
    reference = dict(zip(("reference", "reference_name"), best.todays_reference(), strict=True))
    return [result.model_copy(update=reference) for result in results]


def _task_digests(env_id: str, arguments: dict[str, Any]) -> set[str]:
    tasks = make_problem(env_id, arguments).tasks
    return {setting_digest(env_id, rounded_task(task.arguments)) for task in tasks}


def _was_trained_on_the_test(row: Row, task: Entry) -> bool:
    """Return whether a seed's training held a market of the test that the task's training lacks."""
    trainings = [result.training for _, result in row.weighted if result.training]
    known = {json.dumps(each.arguments): each for each in trainings if each.env == task.id}
    if not (known and task.changes):
        return False
    unseen = _task_digests(task.id, task.test.arguments) - _task_digests(task.id, task.training)
    return any(unseen & _task_digests(task.id, each.arguments or {}) for each in known.values())


def assign_ranks(items: Sequence[Any], beats: Callable[[Any, Any], bool]) -> None:
    """Rank items, best first, by one more than the number that are significantly better."""
    for place, item in enumerate(items):
        better = sum(beats(other, item) for other in items[:place])
        item.rank = max(better + 1, items[place - 1].rank if place else 1)
    counts = Counter(item.rank for item in items)
    for item in items:
        item.shares_rank = counts[item.rank] > 1


def _rank_together(rows: list[Row]) -> None:
    better = {(id(a), id(b)) for a, b in itertools.combinations(rows, 2) if beats(a, b)}
    assign_ranks(rows, lambda a, b: (id(a), id(b)) in better)
    for a, b in itertools.combinations(rows, 2):
        if (id(a), id(b)) not in better:
            a.tied_with.append(b.name)
            b.tied_with.append(a.name)


def _table(results: list[Result], policies: Collection[str], is_challenge: bool) -> Table:
    table = Table(make_rows(_against_the_tightest(results)), is_challenge)
    reference = table.first.reference
    naive = table.naive
    for row in table.rows:
        if reference and naive and naive.interval[1] < reference * (1 - 1e-6):
            row.gap_closed = (row.mean - naive.mean) / (reference - naive.mean)
        if table.task and _was_trained_on_the_test(row, table.task):
            row.objection = "trained on the test"
            row.name += f" ({row.objection})"
        if is_challenge:
            assign_division(row)
    if policies:
        table.rows = [row for row in table.rows if row.first.policy in policies]
    table.rows.sort(key=lambda row: listing_order(row.division))
    for rows in groups([row for row in table.rows if not row.objection], lambda row: row.division):
        _rank_together(rows)
    return table


def _with_known_trainings(results: list[Result]) -> list[Result]:
    """Give results of older formats the training arguments that others have for their weights."""
    known = {r.policy_digest: r.training for r in results if r.training and r.training.env}
    completed = []
    for result in results:
        if (
            result.training
            and not result.training.env
            and (other := known.get(result.policy_digest))
        ):
            where = {"env": other.env, "arguments": other.arguments}
            result = result.model_copy(
                update={"training": result.training.model_copy(update=where)}
            )
        completed.append(result)
    return completed


def _tables(results: list[Result], policies: Collection[str], is_challenge: bool) -> list[Table]:
    order = {env_id: place for place, env_id in enumerate(PROBLEMS)}
    settings = groups(results, lambda result: result.setting)
    wanted = [each for each in settings if not policies or any(r.policy in policies for r in each)]
    tables = [_table(each, policies, is_challenge) for each in wanted]
    # A registered id may have been edited between two results.
    repeated = Counter(table.title for table in tables)
    for table in tables:
        if repeated[table.title] > 1:
            table.title += f" #{table.first.setting[:6]}"
    tasks = SUITES[CHALLENGE if is_challenge else "hard"]
    return sorted(
        tables,
        key=lambda table: (
            tasks.index(table.task) if table.task in tasks else len(tasks),
            order.get(table.first.env, len(order)),
            _natural(table.title),
        ),
    )


def rank(
    results: Iterable[Result], policies: Collection[str] = (), suite: str | None = None
) -> list[Table]:
    """Return a table for each setting: the challenge suite's, the hard suite's, and the others.

    The challenge suite has tables if it is the `suite`, or if any result was made for it.
    `policies` keeps only the rows of those names, and the tables that have one.
    """
    known = _with_known_trainings(list(results))
    has_challenge = suite == CHALLENGE or (not suite and any(r.suite == CHALLENGE for r in known))

    def is_in_challenge(result: Result) -> bool:
        return has_challenge and task_of(result, in_challenge=True) is not None

    # A table that would only repeat rows of the challenge suite is left out.
    needed = {result.setting for result in known if not is_in_challenge(result)}
    others = [
        result
        for result in known
        if result.setting in needed and not (result.suite == CHALLENGE and is_in_challenge(result))
    ]
    challenge = list(filter(is_in_challenge, known))
    return _tables(challenge, policies, True) + _tables(others, policies, False)


def _natural(title: str) -> list[Any]:
    """Return a key that sorts the numbers in a title by their size."""
    parts = re.split(r"(\d+(?:\.\d+)?(?:e-?\d+)?)", title)
    return [float(part) if place % 2 else part for place, part in enumerate(parts)]
