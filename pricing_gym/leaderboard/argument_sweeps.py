"""Tables that differ only in the value of one argument."""

import copy
import json
from typing import Any, NamedTuple

from pricing_gym.core import checks
from pricing_gym.leaderboard.ranking import Table
from pricing_gym.leaderboard.rows import groups


class ArgumentSweep(NamedTuple):
    #: The argument, as a dotted key.
    key: str
    #: In numeric order, where they are numbers.
    values: list[Any]
    tables: list[Table]

    @property
    def labels(self) -> list[str]:
        return [f"{value:g}" if checks.is_number(value) else _text(value) for value in self.values]

    @property
    def title(self) -> str:
        return f"{self.tables[0].first.env} by {self.key}"


def _text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def _split(table: Table, key: str) -> tuple[Any, str] | None:
    """Return a table's value at a dotted key and its other arguments, or None if it has no such."""
    rest = copy.deepcopy(table.first.problem_arguments)
    holder: Any = rest
    try:
        *outer, last = key.split(".")
        for name in outer:
            holder = holder[int(name) if isinstance(holder, list) else name]
        value = holder.pop(int(last) if isinstance(holder, list) else last)
    except (KeyError, IndexError, TypeError, ValueError, AttributeError):
        return None
    return value, json.dumps([table.first.env, table.first.code_digest, rest], sort_keys=True)


def find_sweeps(tables: list[Table]) -> list[ArgumentSweep]:
    """Return the sweeps that any of these results were made for."""
    marks = [{r.sweep for row in table.rows for _, r in row.weighted} for table in tables]
    sweeps = []
    for key in sorted(set().union(*marks) - {""}):
        points = [
            (*split, table, key in marked)
            for table, marked in zip(tables, marks, strict=True)
            if (split := _split(table, key))
        ]
        for same in groups(points, lambda point: point[1]):
            if len(same) > 1 and any(is_marked for *_, is_marked in same):
                same.sort(
                    key=lambda p: (0, p[0], "") if checks.is_number(p[0]) else (1, 0, _text(p[0]))
                )
                sweeps.append(ArgumentSweep(key, [p[0] for p in same], [p[2] for p in same]))
    return sweeps


def swept_values(sweeps: list[ArgumentSweep], table: Table) -> dict[str, Any]:
    """Return a table's value of each swept argument, or "" where it is in no such sweep."""
    values: dict[str, Any] = {sweep.key: "" for sweep in sweeps}
    for sweep in sweeps:
        for value, member in zip(sweep.values, sweep.tables, strict=True):
            if member is table:
                values[sweep.key] = value if checks.is_number(value) else _text(value)
    return values
