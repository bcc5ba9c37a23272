"""Each task in one line: the best heuristic, and the best learners."""

from typing import NamedTuple

from pricing_gym.leaderboard.ranking import Table
from pricing_gym.leaderboard.rows import FROM_EXPERIENCE, WITH_EQUATIONS, Division, Row

DAGGER_NOTE = (
    "A † marks a reference that may be out of reach: an upper bound, or the optimum of a seller "
    "who is told the truth."
)
HEURISTIC_NOTE = (
    "The best heuristic leaves out the exact solutions: optimal, best_response and equilibrium."
)
#: A task is solved at a budget once an agent that learns from experience earns this share.
SOLVED = 0.99


class TaskSummary(NamedTuple):
    table: Table
    #: By heading, the best row of that kind, and then those that cannot be separated from it.
    best: dict[str, list[Row]]

    @classmethod
    def of(cls, table: Table) -> "TaskSummary":
        learners = [row for row in table.rows if row.first.kind == "learner" and not row.objection]
        unaided = [row for row in learners if not row.first.uses_model]
        divisions = [Division(budget=budget) for budget in table.budgets]
        if table.rules and table.rules.log_episodes:
            divisions = [Division(uses_model=True), Division(), *divisions]
        kinds = {
            f"best {division}": [row for row in learners if row.division == division]
            for division in divisions
        } or {
            f"best {FROM_EXPERIENCE}": unaided,
            f"best {WITH_EQUATIONS}": [row for row in learners if row.first.uses_model],
        }
        best = {
            heading: [row for row in rows if row is rows[0] or row.name in rows[0].tied_with]
            for heading, rows in kinds.items()
        }
        return cls(table, {"best heuristic": table.best_heuristics} | best)

    @property
    def capability(self) -> str:
        return self.table.task.capability if self.table.task else "other"

    @property
    def shares(self) -> list[float | None]:
        return [rows[0].fraction if rows else None for rows in self.best.values()]

    @property
    def is_solved(self) -> bool:
        """Whether a task with budgets is solved at all of them."""
        return bool(self.table.budgets) and all((each or 0) >= SOLVED for each in self.shares[1:])

    @property
    def mark(self) -> str:
        return "" if self.table.has_exact_reference else "†"


def summaries(tables: list[Table]) -> list[TaskSummary]:
    """Summarise the tables that have a reference, with those of one capability together."""
    found = [TaskSummary.of(table) for table in tables if table.first.reference]
    order = [each.capability for each in found]
    return sorted(found, key=lambda each: order.index(each.capability))


def leading_tables(tables: list[Table]) -> list[Table]:
    """Return the tables that a report opens with: those of the first suite with budgets, or all."""
    return [each for each in tables if each.budgets and each.rules is tables[0].rules] or tables
