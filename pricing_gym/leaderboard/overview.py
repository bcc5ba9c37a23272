"""Each task in one line: the best heuristic, the best learner, and the room left."""

from typing import NamedTuple

from pricing_gym.leaderboard.ranking import Row, Table

#: Our algorithms that learn from the problem's equations, and not only by interacting.
USE_THE_MODEL = ("value",)
ROOM_NOTE = (
    "Room left runs from the best of them to the reference. A † marks a reference that nobody may "
    "be able to reach: an upper bound, or the optimum of a seller who is told the truth."
)


def uses_model(row: Row) -> bool:
    """An agent that was trained elsewhere says so in its name."""
    training = row.first.training
    return "(model)" in row.name or bool(training and training.algorithm in USE_THE_MODEL)


class Summary(NamedTuple):
    table: Table
    heuristic: Row | None
    #: The best that only interacts, and the best that uses the model.
    learner: Row | None
    modeller: Row | None

    @classmethod
    def of(cls, table: Table) -> "Summary":
        agents = [row for row in table.rows if not row.first.is_baseline]
        learner = next((row for row in agents if not uses_model(row)), None)
        return cls(table, table.best_heuristic, learner, next(filter(uses_model, agents), None))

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
        first = self.table.first
        return "†" if first.knows_truth or first.reference_name != "optimum" else ""


def summaries(tables: list[Table]) -> list[Summary]:
    """Of the tables with a reference, those of one capability together."""
    found = [Summary.of(table) for table in tables if table.first.reference]
    order = [each.capability for each in found]
    return sorted(found, key=lambda each: order.index(each.capability))
