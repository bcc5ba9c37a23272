"""Each task in one line: the best heuristic, the best learner, and the room left."""

from typing import NamedTuple

from pricing_gym.leaderboard.ranking import Table
from pricing_gym.leaderboard.rows import Row

ROOM_NOTE = (
    "Room left runs from the best of them to the reference. A † marks a reference that nobody may "
    "be able to reach: an upper bound, or the optimum of a seller who is told the truth."
)


class Summary(NamedTuple):
    table: Table
    heuristic: Row | None
    #: The best that only interacts, and the best that uses the model.
    learner: Row | None
    modeller: Row | None

    @classmethod
    def of(cls, table: Table) -> "Summary":
        learners = [row for row in table.rows if row.first.kind == "learner" and not row.objection]
        model_free = next((row for row in learners if not row.first.uses_model), None)
        model_based = next((row for row in learners if row.first.uses_model), None)
        return cls(table, table.best_heuristic, model_free, model_based)

    @property
    def capability(self) -> str:
        return self.table.task.capability if self.table.task else "other"

    @property
    def shares(self) -> list[float | None]:
        return [
            row.fraction if row else None for row in (self.heuristic, self.learner, self.modeller)
        ]

    @property
    def room(self) -> float | None:
        known = [share for share in self.shares if share is not None]
        return max(1 - max(known), 0.0) if known else None

    @property
    def mark(self) -> str:
        return "" if self.table.has_exact_reference else "†"


def summaries(tables: list[Table]) -> list[Summary]:
    """Of the tables with a reference, those of one capability together."""
    found = [Summary.of(table) for table in tables if table.first.reference]
    order = [each.capability for each in found]
    return sorted(found, key=lambda each: order.index(each.capability))
