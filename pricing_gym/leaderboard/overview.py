"""Each task in one line: the best heuristic, and the best learners."""

from typing import NamedTuple

from pricing_gym.envs.suites import BUDGETS
from pricing_gym.leaderboard.ranking import Table
from pricing_gym.leaderboard.rows import Row

DAGGER_NOTE = (
    "A † marks a reference that may be out of reach: an upper bound, or the optimum of a seller "
    "who is told the truth."
)
#: A task is solved at a budget once a model-free agent earns this share.
SOLVED = 0.99


class Summary(NamedTuple):
    table: Table
    #: By heading, the best row of that kind.
    best: dict[str, Row | None]

    @classmethod
    def of(cls, table: Table) -> "Summary":
        learners = [row for row in table.rows if row.first.kind == "learner" and not row.objection]
        model_free = [row for row in learners if not row.first.uses_model]
        if table.is_challenge:
            kinds = {
                f"best model-free, {budget:,} steps": [r for r in model_free if r.budget == budget]
                for budget in BUDGETS
            }
        else:
            model_based = [row for row in learners if row.first.uses_model]
            kinds = {"best model-free": model_free, "best model-based": model_based}
        best = {heading: rows[0] if rows else None for heading, rows in kinds.items()}
        return cls(table, {"best heuristic": table.best_heuristic} | best)

    @property
    def capability(self) -> str:
        return self.table.task.capability if self.table.task else "other"

    @property
    def shares(self) -> list[float | None]:
        return [row.fraction if row else None for row in self.best.values()]

    @property
    def is_solved(self) -> bool:
        """Whether a challenge task is solved at both budgets."""
        return self.table.is_challenge and all((each or 0) >= SOLVED for each in self.shares[1:])

    @property
    def mark(self) -> str:
        return "" if self.table.has_exact_reference else "†"


def summaries(tables: list[Table]) -> list[Summary]:
    """Summarise the tables that have a reference, with those of one capability together."""
    found = [Summary.of(table) for table in tables if table.first.reference]
    order = [each.capability for each in found]
    return sorted(found, key=lambda each: order.index(each.capability))


def leading_tables(tables: list[Table]) -> list[Table]:
    """Return the tables that a report opens with: the challenge suite's, if it has any."""
    return [table for table in tables if table.is_challenge] or tables
