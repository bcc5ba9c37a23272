"""From results to ranked tables."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, TypeVar

import numpy as np
from scipy import special

from pricing_gym.core import Array
from pricing_gym.core.files import digest
from pricing_gym.core.problem import INTERFACE
from pricing_gym.envs.registry import PROBLEMS
from pricing_gym.envs.suites import SUITES, Entry
from pricing_gym.evaluation.results import Result, setting_digest

Item = TypeVar("Item")
NAIVE_POLICIES = ("fixed_price", "accept_all", "offer_all")
PATHWISE_NOTE = (
    "The pathwise bound is estimated by simulation, from a fixed seed, and includes a margin of "
    "four standard errors"
)
_RESAMPLES = 10_000
_Z = float(special.ndtri(0.975))


def _groups(items: Iterable[Item], key: Callable[[Item], Hashable]) -> list[list[Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return list(groups.values())


def _generator(*names: object) -> np.random.Generator:
    return np.random.default_rng(int(digest(*names), 16))


@dataclass
class Row:
    """A policy in one setting. A trained agent has a member for each training seed."""

    name: str
    #: Each member's results, one per evaluation seed.
    members: list[list[Result]]
    rank: int = 0
    tied_with: list[str] = field(default_factory=list)
    gap_closed: float | None = None

    @property
    def first(self) -> Result:
        return self.members[0][0]

    @cached_property
    def weighted(self) -> list[tuple[float, Result]]:
        return [
            (result.episodes / sum(r.episodes for r in member) / len(self.members), result)
            for member in self.members
            for result in member
        ]

    @cached_property
    def member_means(self) -> Array:
        return np.array(
            [np.average([r.mean for r in m], weights=[r.episodes for r in m]) for m in self.members]
        )

    @property
    def mean(self) -> float:
        return float(self.member_means.mean())

    @property
    def unit(self) -> float:
        """What a score is shown in: the reference or, without one, money."""
        return self.first.reference or 1.0

    @property
    def fraction(self) -> float | None:
        return self.first.reference and self.mean / self.first.reference

    @cached_property
    def episode_error(self) -> float:
        if len(self.weighted) == 1:
            return self.first.std_error
        return episode_error(self.weighted)

    @cached_property
    def seed_noise(self) -> Array:
        """Bootstrap replicates of the mean's error over training seeds.

        They are widened by Student's factor: the plain bootstrap of three seeds covers only 75%.
        """
        count = len(self.members)
        if count == 1:
            return np.zeros(_RESAMPLES)
        resampled = _generator(self.name).choice(self.member_means, (_RESAMPLES, count)).mean(1)
        widening = math.sqrt(count / (count - 1)) * special.stdtrit(count - 1, 0.975) / _Z
        return (resampled - self.mean) * widening

    @property
    def seed_variance(self) -> float:
        """Of the mean, from its training seeds."""
        count = len(self.members)
        return float(self.member_means.var(ddof=1) / count) if count > 1 else 0.0

    @property
    def std_error(self) -> float:
        return math.sqrt(self.episode_error**2 + self.seed_variance)

    @cached_property
    def interval(self) -> tuple[float, float]:
        """95%, over episodes and training seeds."""
        return _interval(self.mean, self.episode_error, self.seed_noise)


def episode_error(weighted: list[tuple[float, Result]]) -> float:
    """The standard error of a weighted sum of results, pairing those that share their episodes."""
    variance = 0.0
    for shared in _groups(weighted, lambda pair: (pair[1].seed, pair[1].episodes)):
        blocks = np.sum([weight * np.array(result.block_means) for weight, result in shared], 0)
        variance += blocks.var(ddof=1) / len(blocks)
    return math.sqrt(variance)


def _interval(mean: float, error: float, seed_noise: Array) -> tuple[float, float]:
    if not seed_noise.any():
        return mean - _Z * error, mean + _Z * error
    noise = seed_noise + error * _generator().standard_normal(_RESAMPLES)
    low, high = mean + np.quantile(noise, [0.025, 0.975])
    return float(low), float(high)


def paired_error(row: Row, other: Row) -> float:
    """The standard error of their difference, from episodes alone."""
    return episode_error(row.weighted + [(-weight, result) for weight, result in other.weighted])


def beats(row: Row, other: Row) -> bool:
    """Whether the 95% interval of their paired difference lies above zero."""
    error = paired_error(row, other)
    low, _ = _interval(row.mean - other.mean, error, row.seed_noise - other.seed_noise)
    return low > 1e-7 * (row.first.reference or abs(row.mean))


@cache
def _tasks_of(env_id: str) -> dict[str, Entry]:
    """The suites' tasks in this environment, by the setting of their test."""
    tasks = [task for suite in SUITES.values() for task in suite if task.id == env_id]
    return {setting_digest(env_id, task.test.in_full().arguments): task for task in tasks}


@dataclass
class Table:
    """The rows of one environment with one set of arguments, best first."""

    rows: list[Row]

    @property
    def first(self) -> Result:
        return self.rows[0].first

    @property
    def file(self) -> str:
        """The name of the network's file, if any result knows it."""
        return max(result.file for row in self.rows for _, result in row.weighted)

    @property
    def task(self) -> Entry | None:
        return _tasks_of(self.first.env).get(self.first.setting)

    @property
    def is_hard(self) -> bool:
        return self.task in SUITES["hard"]

    @property
    def name(self) -> str:
        """Its task's or, outside the suites, its title."""
        return self.task.name if self.task else self.title

    @property
    def best_heuristic(self) -> Row | None:
        """Told a wrong model, the policy named optimal is one more heuristic."""
        others = ("random",) if self.first.knows_truth else ("random", "optimal")
        rows = (row for row in self.rows if row.first.is_baseline)
        return next((row for row in rows if row.first.policy not in others), None)

    @cached_property
    def title(self) -> str:
        """The id, and the arguments that differ from its defaults."""
        first = self.first
        differing = self.first.changed
        changed = []
        for key, value in first.problem_arguments.items():
            if key == "instance" and self.file:
                changed.append(self.file)
            elif key in differing:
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


def _row_key(result: Result) -> Hashable:
    training = result.training
    interface = [result.arguments.get(key) for key in INTERFACE]
    identity = (training.algorithm, training.steps) if training else result.policy_digest
    return result.policy, json.dumps(interface), identity


def _make_row(results: list[Result]) -> Row:
    members = [
        # With one seed, the longest result holds the episodes of all the others.
        [max(same, key=lambda r: r.episodes) for same in _groups(member, lambda r: r.seed)]
        for member in _groups(results, lambda r: r.policy_digest)
    ]
    return Row(results[0].policy, members)


def _against_the_tightest(results: list[Result]) -> list[Result]:
    """Results that were stored before an optimum or a better bound was computed take that one."""
    best = min(results, key=lambda r: (r.reference_name != "optimum", r.reference or math.inf))
    reference = dict(zip(("reference", "reference_name"), best.todays_reference(), strict=True))
    return [result.model_copy(update=reference) for result in results]


def _mark_superseded(rows: list[Row]) -> None:
    ours = [(row, row.first.revision) for row in rows if row.first.revision is not None]
    for row, revision in ours:
        if any(other.first.policy == row.name and later > revision for other, later in ours):
            row.name += " (earlier rule)"


def _rank(results: list[Result]) -> Table:
    results = _against_the_tightest(results)
    rows = sorted(map(_make_row, _groups(results, _row_key)), key=lambda row: (-row.mean, row.name))
    _mark_superseded(rows)
    repeated = Counter(row.name for row in rows)
    for row in rows:
        if repeated[row.name] > 1:
            training = row.first.training
            details: list[Any] = [
                row.first.action_mode,
                training and training.steps and f"{training.steps:,} steps",
            ]
            details.append(digest(_row_key(row.first))[:4])
            row.name += f" ({', '.join(filter(None, details))})"
    naive = next((row for row in rows if row.first.policy in NAIVE_POLICIES), None)
    reference = results[0].reference
    for place, row in enumerate(rows):
        tied = [other for other in rows[:place] if not beats(other, row)]
        row.rank = max(place + 1 - len(tied), rows[place - 1].rank if place else 1)
        for other in tied:
            row.tied_with.append(other.name)
            other.tied_with.append(row.name)
        if reference and naive and naive.interval[1] < reference * (1 - 1e-6):
            row.gap_closed = (row.mean - naive.mean) / (reference - naive.mean)
    return Table(rows)


def rank(results: Iterable[Result]) -> list[Table]:
    """A table per setting: the hard suite's in its order, and then others in the registry's."""
    order = {env_id: place for place, env_id in enumerate(PROBLEMS)}
    tables = [_rank(group) for group in _groups(results, lambda result: result.setting)]
    # A registered id may have been edited between two results.
    repeated = Counter(table.title for table in tables)
    for table in tables:
        if repeated[table.title] > 1:
            table.title += f" #{table.first.setting[:6]}"
    tables.sort(key=lambda table: (order.get(table.first.env, len(order)), table.title))
    hard = [table for task in SUITES["hard"] for table in tables if table.task is task]
    return hard + [table for table in tables if not table.is_hard]
