"""A row of a table: one method's results, pooled over training seeds and evaluation seeds."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import special

from pricing_gym.core import Array
from pricing_gym.core.files import digest
from pricing_gym.core.problem import INTERFACE
from pricing_gym.results.files import BY_PLACE, STEP_ROUNDING, Result, setting_digest

Item = TypeVar("Item")
_RESAMPLES = 10_000
_Z = float(special.ndtri(0.975))
#: Two scores of one policy that are this many standard errors apart are not of one policy.
_CONTRADICTION = 6


FROM_EXPERIENCE = "from experience"
WITH_EQUATIONS = "with the equations"


class Division(NamedTuple):
    """The rows that are ranked together in a suite with budgets. They sort in a table's order."""

    is_untrained: bool = False
    uses_model: bool = False
    #: The steps, or 0 for a log.
    budget: int = 0

    def __str__(self) -> str:
        if self.is_untrained:
            return "untrained"
        data = f"{self.budget:,} steps" if self.budget else "a log"
        return f"{WITH_EQUATIONS if self.uses_model else FROM_EXPERIENCE}, {data}"


def groups(items: Iterable[Item], key: Callable[[Item], Hashable]) -> list[list[Item]]:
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
    #: None for a row that is shown and not ranked.
    rank: int | None = None
    shares_rank: bool = False
    #: The rows that a paired comparison cannot separate from it, whatever their ranks.
    tied_with: list[str] = field(default_factory=list)
    #: Why it is not ranked, if it is not.
    objection: str = ""
    #: In a suite with budgets, the rows that it is ranked with.
    division: Division | None = None
    gap_closed: float | None = None

    @property
    def first(self) -> Result:
        return self.members[0][0]

    @cached_property
    def setting(self) -> str:
        return self.first.setting

    @property
    def kind(self) -> str:
        """What kind of method it is, in words."""
        first = self.first
        if first.kind == "learner":
            return f"learns {WITH_EQUATIONS if first.uses_model else FROM_EXPERIENCE}"
        return "not stated" if first.kind == "other" else first.kind

    @property
    def budget(self) -> int | None:
        return (self.division.budget or None) if self.division else None

    @property
    def is_in_budget(self) -> bool:
        """Whether it is a learner that kept to one of its suite's budgets, of steps or a log."""
        return bool(self.division and not self.division.is_untrained)

    @property
    def claims(self) -> Array:
        """What each training seed's maker expected it to earn. It is empty unless all have said."""
        claims = [member[0].training and member[0].training.claim for member in self.members]
        return np.array([] if None in claims else claims, dtype=float)

    @property
    def claim_errors(self) -> Array:
        """How far each claim lies above what its policy earns, as a share of that."""
        if not (len(self.claims) and self.member_means.all()):
            return np.zeros(0)
        return (self.claims - self.member_means) / abs(self.member_means)

    @property
    def notes(self) -> list[str]:
        """What a reader of its scores should know."""
        return list(dict.fromkeys(note for _, result in self.weighted for note in result.notes))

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
        """The 95% interval over episodes and training seeds, cut to what is possible."""
        low, high = _interval(self.mean, self.episode_error, self.seed_noise)
        lowest, highest = self.possible
        return max(low, lowest), min(high, highest)

    @property
    def possible(self) -> tuple[float, float]:
        """The least and the most revenue that a policy can expect, widened to hold the mean."""
        first = self.first
        highest = math.inf if first.reference is None else max(first.reference, self.mean)
        can_lose = first.code_digest or self.member_means.min() < 0
        return -math.inf if can_lose else 0.0, highest


def episode_error(weighted: list[tuple[float, Result]]) -> float:
    """The standard error of a weighted sum of results, pairing those that share their episodes."""
    variance = 0.0
    for shared in groups(weighted, lambda pair: (pair[1].seed, pair[1].episodes)):
        blocks = np.sum([weight * np.array(result.block_means) for weight, result in shared], 0)
        # These errors may all point the same way.
        extra = sum(abs(weight) * result.extra_error for weight, result in shared)
        variance += blocks.var(ddof=1) / len(blocks) + extra**2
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


def _nominal_steps(result: Result) -> int:
    """Return the steps that a run was meant to take, if it took about those, or else its own.

    Choosing among checkpoints takes a few steps more or fewer with each seed.
    """
    assert result.training
    steps = result.training_steps
    asked = result.training.asked_steps
    planned = asked or result.training.default_steps
    most = asked or (1 + STEP_ROUNDING) * planned
    return planned if (1 - STEP_ROUNDING) * planned <= steps <= most else steps


def row_key(result: Result) -> Hashable:
    """Return a value that is equal for the results of one row."""
    interface = json.dumps([result.arguments.get(key) for key in INTERFACE])
    identity = result.policy, interface, result.kind, result.uses_model, result.deterministic
    if not (training := result.training):
        return *identity, result.revision, result.policy_digest
    is_known = training.algorithm and training.arguments is not None
    trained_on = setting_digest(training.env, training.arguments or {}) if is_known else ""
    data = _nominal_steps(result), training.from_logs, training.log_episodes
    return *identity, training.algorithm, *data, trained_on, result.variant


def _outcome(result: Result) -> Hashable:
    return result.seed, result.episodes, f"{result.mean:.9g}", f"{result.raw_mean:.9g}"


def _members(results: list[Result]) -> list[list[Result]]:
    """Group a row's results by training seed.

    A recorded seed may be known only by its place in a list. So one that has the very outcome of a
    seed in another recording is that seed, whatever their places.
    """
    if not results[0].was_trained_elsewhere:
        return groups(results, lambda result: result.member)
    members: dict[str, list[Result]] = {}
    for recording in groups(results, lambda result: (result.folder, result.seed)):
        earlier = [(name, _outcome(each)) for name, member in members.items() for each in member]
        names: dict[str, str] = {}
        for result in recording:
            alike = [name for name, outcome in earlier if outcome == _outcome(result)]
            unclaimed = (name for name in alike if name not in names.values())
            name = names.setdefault(result.member, next(unclaimed, result.member))
            members.setdefault(name, []).append(result)
    return list(members.values())


def _refuse_contradictions(member: list[Result]) -> None:
    """A member that is known only by its place may be another policy in another recording."""
    first = member[0]
    for other in member[1:] if first.member.startswith(BY_PLACE) else []:
        error = math.hypot(first.std_error, other.std_error)
        if abs(other.mean - first.mean) > _CONTRADICTION * error + 1e-6 * abs(first.mean):
            raise ValueError(
                f"{first.policy} was recorded twice, in {first.folder} and in {other.folder}, and "
                "its seeds cannot be matched; record them with their training_seeds, or under two "
                "names"
            )


def tightest(results: list[Result]) -> Result:
    """Return the result with the optimum as its reference, or else the one with the least bound."""
    return min(results, key=lambda r: (r.reference_name != "optimum", r.reference or math.inf))


def listing_order(division: Division | None) -> tuple[bool, Division]:
    return division is None, division or Division()


def make_rows(results: list[Result], objection_to: Callable[[Result], str]) -> list[Row]:
    """Group the results of one setting into rows with distinct names, best first.

    Results to which there are different objections are never pooled.
    """
    rows = []
    for variant in groups(results, lambda result: (row_key(result), objection_to(result))):
        members = _members(variant)
        for member in members:
            _refuse_contradictions(member)
        # With one seed, the longest result holds the episodes of all the others.
        longest = [
            [max(same, key=lambda r: r.episodes) for same in groups(member, lambda r: r.seed)]
            for member in members
        ]
        rows.append(Row(variant[0].policy, longest, objection=objection_to(variant[0])))
    rows.sort(key=lambda row: (-row.mean, row.name))
    _mark_superseded(rows)
    _tell_apart(rows)
    return rows


def _mark_superseded(rows: list[Row]) -> None:
    ours = [(row, row.first.revision) for row in rows if row.first.revision is not None]
    for row, revision in ours:
        if any(other.first.policy == row.name and later > revision for other, later in ours):
            row.name += " (earlier rule)"


def _details(row: Row) -> list[str]:
    steps = row.first.training_steps
    return [
        "" if row.first.deterministic else "sampled",
        row.kind,
        row.first.action_mode or "",
        f"{steps:,} steps" if steps else "",
        "from logs" if row.first.from_logs else "",
        row.objection,
    ]


def _tell_apart(rows: list[Row]) -> None:
    """Add to the names that several rows share whatever differs between those rows."""
    for same in groups(rows, lambda row: row.name):
        if len(same) == 1:
            continue
        columns = [
            column for column in zip(*map(_details, same), strict=True) if len(set(column)) > 1
        ]
        labels = [
            ", ".join(filter(None, (column[i] for column in columns))) for i in range(len(same))
        ]
        repeated = Counter(labels)
        for row, label in zip(same, labels, strict=True):
            if repeated[label] > 1:
                label = ", ".join(filter(None, [label, digest(row_key(row.first), row.mean)[:4]]))
            if label and label != "baseline":
                row.name += f" ({label})"
