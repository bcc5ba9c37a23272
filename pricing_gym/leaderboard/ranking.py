"""From results to ranked tables. It reads no file, and solves nothing."""

import itertools
import json
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from pricing_gym.envs.registry import PROBLEMS
from pricing_gym.envs.suites import SUITES, Entry, Suite
from pricing_gym.leaderboard import protocol
from pricing_gym.leaderboard.rows import Row, beats, groups, listing_order, make_rows
from pricing_gym.results.files import NAIVE_POLICIES, OPTIMAL_POLICIES, Result

PATHWISE_NOTE = (
    "The pathwise bound is estimated by simulation, from a fixed seed, and includes a margin of "
    "four standard errors"
)
_LONGEST_VALUE = 70


def _brief(value: Any) -> str:
    text = json.dumps(value)
    if len(text) <= _LONGEST_VALUE:
        return text
    return f"a list of {len(value):,}" if isinstance(value, list) else "its own"


@dataclass
class Table:
    """The rows of one environment with one set of arguments, best first in each division."""

    rows: list[Row]
    #: If it is a suite's task: that suite, and the task.
    rules: Suite | None = None
    task: Entry | None = None

    @property
    def first(self) -> Result:
        return self.rows[0].first

    @property
    def file(self) -> str:
        """The name of the network's file, if any result knows it."""
        return max(result.file for row in self.rows for _, result in row.weighted)

    @property
    def suite(self) -> str:
        """The name of its task's suite, or "" outside the suites."""
        return self.rules.name if self.rules else ""

    @property
    def budgets(self) -> tuple[int, ...]:
        return self.rules.budgets if self.rules else ()

    @property
    def name(self) -> str:
        """Its task's or, outside the suites, its title."""
        return self.task.name if self.task else self.title

    @property
    def best_heuristics(self) -> list[Row]:
        """The best heuristic, and then those that cannot be separated from it."""
        # Told a wrong model, the policy named optimal is one more heuristic.
        others = ("random",) if self.first.knows_truth else ("random", *OPTIMAL_POLICIES)
        untrained = (row for row in self.rows if row.first.kind in ("baseline", "heuristic"))
        rows = [row for row in untrained if not (row.first.policy in others or row.objection)]
        return [row for row in rows if row is rows[0] or row.name in rows[0].tied_with]

    @property
    def best_heuristic(self) -> Row | None:
        return next(iter(self.best_heuristics), None)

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
                changed.append(f"{key}={_brief(value)}")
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


def _table(
    results: list[Result], suites: list[Suite], asked_for: str | None, policies: Collection[str]
) -> Table:
    """Rank the results of one setting, by the rules of the first of `suites` that has its task."""
    tasks = ((suite, protocol.task_of(results[0], suite)) for suite in suites)
    rules, task = next(((suite, task) for suite, task in tasks if task), (None, None))
    # A task's arguments may be an id's defaults, where people also compare in their own ways.
    named = {asked_for, *(result.suite for result in results)}
    enforced = rules if rules and (rules.budgets or rules.name in named) else None
    objection_to = partial(protocol.scoring_objection, enforced) if enforced else lambda _: ""
    table = Table(make_rows(results, objection_to), rules, task)
    reference = table.first.reference
    naive = table.naive
    for row in table.rows:
        if reference and naive and naive.interval[1] < reference * (1 - 1e-6):
            row.gap_closed = (row.mean - naive.mean) / (reference - naive.mean)
        if enforced:
            row.division = protocol.division_of(enforced, row.first)
            row.objection = protocol.objection_to(enforced, row)
        if rules and task and protocol.was_trained_on_the_test(rules, task, row):
            row.objection = "trained on the test"
            row.name += f" ({row.objection})"
    if policies:
        table.rows = [row for row in table.rows if row.first.policy in policies]
    table.rows.sort(key=lambda row: listing_order(row.division))
    for rows in groups([row for row in table.rows if not row.objection], lambda row: row.division):
        _rank_together(rows)
    return table


def _tables(
    results: list[Result], suites: list[Suite], asked_for: str | None, policies: Collection[str]
) -> list[Table]:
    settings = groups(results, lambda result: result.setting)
    wanted = [each for each in settings if not policies or any(r.policy in policies for r in each)]
    tables = [_table(each, suites, asked_for, policies) for each in wanted]
    # A registered id may have been edited between two results, and a title leaves out long values.
    repeated = Counter(table.title for table in tables if not table.task)
    for table in tables:
        if not table.task and repeated[table.title] > 1:
            table.title += f" #{table.first.setting[:6]}"
    tasks = [task for suite in suites for task in suite.tasks]
    order = {env_id: place for place, env_id in enumerate(PROBLEMS)}
    return sorted(
        tables,
        key=lambda table: (
            tasks.index(table.task) if table.task else len(tasks),
            order.get(table.first.env, len(order)),
            _natural(table.title),
        ),
    )


def rank(
    results: Iterable[Result], policies: Collection[str] = (), suite: str | None = None
) -> list[Table]:
    """Return a table for each setting: first those of each suite with budgets, then the others.

    A suite with budgets has tables if it is the `suite`, or if any result was made for it.
    `policies` keeps only the rows of those names, and the tables that have one.
    """
    results = list(results)
    named = {suite} if suite else {result.suite for result in results}
    tables = []
    placed = set()
    for rules in (each for each in SUITES.values() if each.budgets and each.name in named):
        own = [result for result in results if protocol.task_of(result, rules)]
        tables += _tables(own, [rules], suite, policies)
        placed |= set(map(id, own))
    # A table that would only repeat those rows is left out.
    needed = {result.setting for result in results if id(result) not in placed}
    others = [
        result
        for result in results
        if result.setting in needed and not (result.suite and id(result) in placed)
    ]
    without_budgets = [each for each in SUITES.values() if not each.budgets]
    return tables + _tables(others, without_budgets, suite, policies)


def _natural(title: str) -> list[Any]:
    """Return a key that sorts the numbers in a title by their size."""
    parts = re.split(r"(\d+(?:\.\d+)?(?:e-?\d+)?)", title)
    return [float(part) if place % 2 else part for place, part in enumerate(parts)]
