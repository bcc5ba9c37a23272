"""Ranked tables as cells, records, Markdown and CSV. Users' text stays text in each."""

import csv
import html
import io
import re
from typing import Any

from pricing_gym.leaderboard.ranking import Row, Standing, Table, overall

HEADINGS = ["rank", "policy", "share", "95% interval", "gap closed", "revenue", "plain average"]
LEGEND = (
    "Share is expected revenue over the reference. Gap closed runs from the naive policy "
    "(fixed_price or accept_all) at 0% to the reference at 100%. An = marks a row that a paired "
    "comparison cannot separate from another. The plain average, ± one standard error, is that of "
    "the same episodes. Where prices are held between steps, the policy named optimal follows the "
    "continuous-time optimum, and so falls a little short of it, and can be outranked."
)
OVERALL_LEGEND = (
    "The mean share of the reference. Only a policy with a result in every environment that has a "
    "reference gets a mean and a rank."
)


def _percent(share: float | None, digits: int = 2) -> str:
    return "–" if share is None else f"{share:z.{digits}%}"


def _money(value: float, digits: int) -> str:
    return f"{value:,.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value:#.{digits}g}"


def record(row: Row) -> dict[str, Any]:
    """A row for programs."""
    first, trainings = row.first, [m[0].training for m in row.members if m[0].training]
    return {
        "env": first.env,
        "setting": first.setting,
        "policy": row.name,
        "rank": row.rank,
        "tied": bool(row.tied_with),
        "mean": row.mean,
        "std_error": row.std_error,
        "low": row.interval[0],
        "high": row.interval[1],
        "reference": first.reference,
        "reference_name": first.reference_name,
        "fraction": row.fraction,
        "gap_closed": row.gap_closed,
        "raw_mean": sum(weight * result.raw_mean for weight, result in row.weighted),
        "raw_std_error": sum(weight * result.raw_std_error for weight, result in row.weighted),
        "episodes": sum(result.episodes for result in row.members[0]),
        "actions": first.action_mode,
        "training_seeds": len(trainings),
        "training_steps": trainings[0].steps if trainings else None,
        "training_seconds": sum(t.seconds for t in trainings) / len(trainings)
        if trainings
        else None,
    }


def cells(row: Row) -> list[str]:
    values, reference = record(row), row.first.reference
    ends = [_percent(end / reference) if reference else _money(end, 5) for end in row.interval]
    return [
        f"{row.rank}{'=' if row.tied_with else ''}",
        row.name,
        _percent(row.fraction),
        " to ".join(ends).replace("% to", " to"),
        _percent(row.gap_closed, 1),
        _money(row.mean, 5),
        f"{_money(values['raw_mean'], 4)} ± {_money(values['raw_std_error'], 2)}",
    ]


def notes(table: Table) -> str:
    """The reference, the episodes, and how the trained agents were trained."""
    records = [record(row) for row in table.rows]
    episodes = " or ".join(f"{count:,}" for count in sorted({each["episodes"] for each in records}))
    trained = [
        "{policy}: {training_seeds} training seed(s) of {training_steps:,} steps and "
        "{training_seconds:.0f} s".format(**each)
        + (f", {each['actions']} actions." if each["actions"] else ".")
        for each in records
        if each["training_seeds"]
    ]
    return " ".join([f"{table.reference_text}. {episodes} episodes.", *trained])


def overall_cells(tables: list[Table]) -> tuple[list[str], list[list[str]]]:
    tables = [table for table in tables if table.first.reference]

    def line(standing: Standing) -> list[str]:
        covered = f"{standing.covered} of {len(tables)}"
        head = [str(standing.rank or "–"), standing.name, _percent(standing.mean), covered]
        return head + [_percent(fraction, 1) for fraction in standing.fractions]

    headings = ["rank", "policy", "mean share", "environments", *(table.title for table in tables)]
    return headings, [line(standing) for standing in overall(tables)]


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _escape(text: str) -> str:
    # An underscore inside a word is plain text in Markdown.
    special = r"[\\`*\[\]|~$!]|(?<![^\W_])_|_(?![^\W_])"
    return re.sub(special, r"\\\g<0>", html.escape(printable(text), quote=False))


def markdown_table(headings: list[str], lines: list[list[str]]) -> str:
    rows = [[_escape(cell) for cell in line] for line in [headings, *lines]]
    rows.insert(1, ["---"] * len(headings))
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def as_markdown(tables: list[Table]) -> str:
    parts = ["# pricing-gym leaderboard", LEGEND]
    for table in tables:
        parts += [f"## {_escape(table.title)}", _escape(notes(table))]
        parts.append(markdown_table(HEADINGS, [cells(row) for row in table.rows]))
    headings, lines = overall_cells(tables)
    if lines:
        parts += ["## Overall", OVERALL_LEGEND, markdown_table(headings, lines)]
    return "\n\n".join(parts) + "\n"


def _inert(value: Any) -> Any:
    """Spreadsheets run a cell that starts like a formula, unless an apostrophe comes first."""
    if not isinstance(value, str):
        return value
    value = printable(value)
    return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value


def as_csv(tables: list[Table]) -> str:
    records = [record(row) | {"setting": table.title} for table in tables for row in table.rows]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(records[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows({key: _inert(value) for key, value in each.items()} for each in records)
    return text.getvalue()
