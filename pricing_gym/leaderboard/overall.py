"""Policies across all tables that have a reference. Each table counts alike."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from pricing_gym.core import Array
from pricing_gym.leaderboard.ranking import Table, assign_ranks
from pricing_gym.leaderboard.rows import (
    Division,
    Row,
    episode_error,
    groups,
    listing_order,
    paired_error,
)

BEST_HEURISTIC = "(best heuristic)"
NAIVE = "(naive)"
#: Shares that differ by less are the same but for rounding.
_ROUNDING = 1e-7


@dataclass
class Standing:
    """A policy's row in each table. It has a mean and a rank only if it is in every one."""

    name: str
    rows: list[Row | None]
    rank: int | None = None
    shares_rank: bool = False

    @property
    def known(self) -> list[Row]:
        return [row for row in self.rows if row]

    @property
    def division(self) -> Division | None:
        """In a suite with budgets, that of its most demanding row."""
        return max((row.division for row in self.known), key=listing_order)

    @property
    def fractions(self) -> list[float | None]:
        return [row.fraction if row else None for row in self.rows]

    @cached_property
    def mean(self) -> float | None:
        if len(self.known) < len(self.rows):
            return None
        return sum(row.mean / row.unit for row in self.known) / len(self.rows)

    @cached_property
    def interval(self) -> tuple[float, float] | None:
        """The 95% interval over episodes and training seeds, cut to what is possible."""
        if self.mean is None:
            return None
        margin = _margin(self.weights)
        lowest, highest = np.sum(
            [weight * np.array(row.possible) for weight, row in self.weights], 0
        )
        return max(self.mean - margin, lowest), min(self.mean + margin, highest)

    @property
    def weights(self) -> list[tuple[float, Row]]:
        """Each row's weight in the mean share."""
        return [(1 / (row.unit * len(self.rows)), row) for row in self.known]

    @property
    def is_contender(self) -> bool:
        """Baselines that are in only some of the tables would crowd the comparisons."""
        return self.rank is not None or not all(row.first.is_baseline for row in self.known)

    def profile(self) -> tuple[Array, Array]:
        """Its runs' shares in rising order, and the fraction of runs that reach each."""
        shares = np.concatenate([row.member_means / row.unit for row in self.known])
        weights = np.concatenate([np.full(len(r.members), 1 / len(r.members)) for r in self.known])
        order = np.argsort(shares)
        return shares[order], weights[order][::-1].cumsum()[::-1] / len(self.known)


def _margin(weights: list[tuple[float, Row]]) -> float:
    """Return half the 95% interval of a weighted sum of rows, by Welch's approximation."""
    # Environments that share a seed share random numbers, so their episodes are paired too.
    error = episode_error([(w * part, each) for w, row in weights for part, each in row.weighted])
    parts = [(w**2 * row.seed_variance, len(row.members) - 1) for w, row in weights]
    variance = error**2 + sum(part for part, _ in parts)
    spread = sum(part**2 / freedom for part, freedom in parts if freedom)
    factor = special.stdtrit(variance**2 / spread, 0.975) if spread else special.ndtri(0.975)
    return float(factor * math.sqrt(variance))


def _beats(standing: Standing, other: Standing) -> bool:
    pairs = [
        (a, b) for a, b in zip(standing.weights, other.weights, strict=True) if a[1] is not b[1]
    ]
    weights = [a for a, _ in pairs] + [(-weight, row) for _, (weight, row) in pairs]
    lead = sum(weight * row.mean for weight, row in weights)
    return bool(weights) and lead - _margin(weights) > _ROUNDING


def with_references(tables: list[Table]) -> list[Table]:
    return [table for table in tables if table.first.reference]


def by_suite(tables: list[Table]) -> dict[str, list[Table]]:
    """Group the tables that are ranked together, with those of no such suite under the name "".

    A suite stands alone if it has budgets, or if all its tasks have tables.
    """
    grouped: dict[str, list[Table]] = {}
    for own in groups(tables, lambda table: table.suite):
        rules = own[0].rules
        stands_alone = rules and (rules.budgets or len(own) == len(rules.tasks))
        grouped.setdefault(own[0].suite if stands_alone else "", []).extend(own)
    return dict(sorted(grouped.items(), key=lambda pair: not pair[0]))


def _named_rows(table: Table, adds_summary_rows: bool) -> dict[str, Row]:
    rows = {row.name: row for row in table.rows if not row.objection}
    if adds_summary_rows:
        for name, row in ((BEST_HEURISTIC, table.best_heuristic), (NAIVE, table.naive)):
            if row:
                rows.setdefault(name, row)
    return rows


def overall(tables: list[Table], with_summary_rows: bool = True) -> list[Standing]:
    """No heuristic runs everywhere, so each table's best stands in for them."""
    tables = with_references(tables)
    named = [_named_rows(table, with_summary_rows and len(tables) > 1) for table in tables]
    names = sorted({name for rows in named for name in rows})
    standings = [Standing(name, [rows.get(name) for rows in named]) for name in names]
    standings.sort(key=lambda standing: (-len(standing.known), -(standing.mean or 0)))
    standings.sort(key=lambda standing: listing_order(standing.division))
    whole = [standing for standing in standings if standing.mean is not None]
    for division in groups(whole, lambda standing: standing.division):
        assign_ranks(division, _beats)
    return standings


def chance_to_beat(standing: Standing, other: Standing) -> float | None:
    """That a random seed of one earns more than a random seed of the other, in a random table.

    Only tables that have both count. A lead within the episodes' noise counts in part.
    """
    chances = []
    for row, rival in zip(standing.rows, other.rows, strict=True):
        if row and rival:
            leads = row.member_means[:, None] - rival.member_means
            error = max(paired_error(row, rival), _ROUNDING * row.unit)
            chances.append(special.ndtr(leads / error).mean())
    return float(np.mean(chances)) if chances else None
