"""Tables of methods by tasks, and by the values of a swept argument."""

from pricing_gym.leaderboard.argument_sweeps import ArgumentSweep
from pricing_gym.leaderboard.overall import BEST_HEURISTIC, NAIVE
from pricing_gym.leaderboard.ranking import Table
from pricing_gym.leaderboard.rows import Row
from pricing_gym.report.sheets import Sheet, score_with_interval

#: With more methods than this, the baselines are summed up by the best and the naive one.
_MOST_METHODS = 12
_NOTE = (
    "Each cell is the share of the reference in percent, or the revenue where there is none, with "
    "its 95% interval over episodes and training seeds."
)


def _rows_by_method(tables: list[Table]) -> dict[str, list[Row | None]]:
    named = [{row.name: row for row in table.rows} for table in tables]
    if len({name for rows in named for name in rows}) > _MOST_METHODS and len(tables) > 1:
        for rows, table in zip(named, tables, strict=True):
            for name in [name for name, row in rows.items() if row.first.is_baseline]:
                del rows[name]
            stand_ins = {BEST_HEURISTIC: table.best_heuristic, NAIVE: table.naive}
            rows.update({name: row for name, row in stand_ins.items() if row})
    examples = {name: row for rows in named for name, row in rows.items()}
    # The user's own methods come first, and the baselines last.
    names = sorted(
        examples,
        key=lambda name: (
            examples[name].first.is_baseline,
            not examples[name].first.was_trained_elsewhere,
        ),
    )
    return {name: [rows.get(name) for rows in named] for name in names}


def methods_by_tasks(tables: list[Table], title: str, labels: list[str], heading: str) -> Sheet:
    """Return a sheet with a cell for each method in each table. Its longer side runs downwards."""
    methods = _rows_by_method(tables)
    kinds = {
        name: "" if name in (BEST_HEURISTIC, NAIVE) else next(row.kind for row in rows if row)
        for name, rows in methods.items()
    }
    cells = [list(map(score_with_interval, rows)) for rows in methods.values()]
    note = _NOTE
    if any(row and row.objection for rows in methods.values() for row in rows):
        note += " A * marks a row that is not ranked: its task's table says why."
    bounded = [
        label
        for label, t in zip(labels, tables, strict=True)
        if t.first.reference and not t.has_exact_reference
    ]
    if bounded:
        note += " A † marks a reference that may be out of reach."
        labels = [f"{label}†" if label in bounded else label for label in labels]
    if len(tables) <= len(methods):
        lines = [[name, kinds[name], *line] for name, line in zip(methods, cells, strict=True)]
        return Sheet(title, note, ["method", "kind", *labels], lines, 2, has_intervals=True)
    names = [f"{name} ({kind})" if kind else name for name, kind in kinds.items()]
    lines = [[label, *column] for label, *column in zip(labels, *cells, strict=True)]
    return Sheet(title, note, [heading, *names], lines, 1, has_intervals=True)


def headline(tables: list[Table], title: str = "Methods by tasks") -> Sheet:
    labels = [table.file or table.name for table in tables]
    return methods_by_tasks(tables, title, labels, "task")


def sweep_sheet(sweep: ArgumentSweep) -> Sheet:
    return methods_by_tasks(sweep.tables, sweep.title, sweep.labels, sweep.key)
