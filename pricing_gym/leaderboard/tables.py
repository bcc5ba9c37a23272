"""Ranked tables as cells for people, and as records for programs."""

from typing import Any, NamedTuple

from pricing_gym.evaluation.results import Training
from pricing_gym.leaderboard.overall import Standing, chance_to_beat, overall, with_references
from pricing_gym.leaderboard.overview import ROOM_NOTE, summaries
from pricing_gym.leaderboard.ranking import PATHWISE_NOTE, Row, Table

HEADINGS = ["rank", "policy", "share", "95% interval", "gap closed", "revenue", "plain average"]
LEGEND = (
    "Share is expected revenue over the reference. Gap closed runs from the naive policy "
    "(fixed_price, accept_all or offer_all) at 0% to the reference at 100%. An = marks a row that "
    "a paired comparison cannot separate from another. The plain average, ± one standard error, "
    "is that of the same episodes. Where prices are held between steps, even the policy named "
    "optimal falls a little short of the optimum, which is that of continuous time."
)
_OVERALL_NOTE = (
    "The mean share of the reference, with its interval over episodes and training seeds. Only a "
    "policy with a result in every environment that has a reference gets a mean and a rank. A name "
    "in brackets stands for another baseline in each environment."
)
_CHANCES_NOTE = (
    "The probability that a random training seed of the row's policy earns more than one of the "
    "column's, in a random environment that has both."
)


class Sheet(NamedTuple):
    """A table as it is printed."""

    title: str
    note: str
    headings: list[str]
    lines: list[list[str]]
    #: How many of the first columns hold text.
    text_columns: int = 2


def _percent(share: float | None, digits: int = 2) -> str:
    return "–" if share is None else f"{share:z.{digits}%}"


def _money(value: float, digits: int) -> str:
    return f"{value:,.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value:#.{digits}g}"


def _span(low: str, high: str) -> str:
    return f"{low.removesuffix('%')} to {high}"


def trainings_of(row: Row) -> list[Training]:
    return [member[0].training for member in row.members if member[0].training]


def seed_records(row: Row) -> list[dict[str, Any]]:
    """A record for each training seed. An untrained policy counts as one, with no number."""
    shown = "env", "setting", "policy", "mean", "std_error", "fraction", "episodes"
    records = []
    for member in row.members:
        values = record(Row(row.name, [member]))
        training = member[0].training
        seed = {"training_seed": training and training.seed}
        records.append({key: values[key] for key in shown} | seed)
    return records


def record(row: Row) -> dict[str, Any]:
    """A row for programs."""
    first = row.first
    trainings = trainings_of(row)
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
        "training_steps": (trainings[0].steps or None) if trainings else None,
        "training_seconds": sum(t.seconds for t in trainings) / max(len(trainings), 1) or None,
    }


def cells(row: Row) -> list[str]:
    values = record(row)
    reference = row.first.reference
    ends = [_percent(end / reference) if reference else _money(end, 5) for end in row.interval]
    return [
        f"{row.rank}{'=' if row.tied_with else ''}",
        row.name,
        _percent(row.fraction),
        _span(*ends),
        _percent(row.gap_closed, 1),
        _money(row.mean, 5),
        f"{_money(values['raw_mean'], 4)} ± {_money(values['raw_std_error'], 2)}",
    ]


def _training_note(values: dict[str, Any]) -> str:
    steps, seconds, actions = (values[k] for k in ("training_steps", "training_seconds", "actions"))
    budget = " and ".join(
        filter(None, [steps and f"{steps:,} steps", seconds and f"{seconds:.0f} s"])
    )
    count = values["training_seeds"]
    seeds = f"{values['policy']}: " + (
        f"the mean of {count} training seeds" if count > 1 else "one training seed"
    )
    return (
        seeds + (f" of {budget}" if budget else "") + (f", {actions} actions." if actions else ".")
    )


def sheet(table: Table) -> Sheet:
    """Its note has the reference, the episodes, and how the trained agents were trained."""
    records = [record(row) for row in table.rows]
    episodes = " or ".join(f"{count:,}" for count in sorted({each["episodes"] for each in records}))
    trained = [_training_note(each) for each in records if each["training_seeds"]]
    note = " ".join([f"{table.reference_text}. {episodes} episodes.", *trained])
    lines = [cells(row) for row in table.rows]
    if table.is_hard:
        return Sheet(table.name, f"{table.title}. {note}", HEADINGS, lines)
    return Sheet(table.title, note, HEADINGS, lines)


def names_of(table: Table) -> dict[str, str]:
    """For programs: its task in a suite, and its network's file. Either may be empty."""
    return {"task": table.task.name if table.task else "", "file": table.file}


def _best(row: Row | None) -> str:
    return f"{row.name} {_percent(row.fraction)}" if row else "–"


def suite_sheets(tables: list[Table]) -> list[Sheet]:
    """A line for each task of the hard suite, if there are several."""
    lines = []
    for each in summaries([table for table in tables if table.is_hard]):
        best = map(_best, (each.heuristic, each.learner, each.modeller))
        lines.append([each.capability, each.table.name + each.mark, *best, _percent(each.room)])
    headings = [
        "capability",
        "task",
        "best heuristic",
        "best learner",
        "with the model",
        "room left",
    ]
    note = f"Shares of each task's reference. {ROOM_NOTE}"
    return [Sheet("The hard suite", note, headings, lines)] if len(lines) > 1 else []


def files_sheets(tables: list[Table]) -> list[Sheet]:
    """One table over all networks that came from files, if there are several."""
    tables = [table for table in tables if table.file]
    if len(tables) < 2:
        return []
    standings = overall(tables, with_summary_rows=False)
    lines = []
    for place, table in enumerate(tables):
        reference = [str(table.first.reference_name), _money(table.rows[0].unit, 5)]
        lines.append([table.file, *reference, *(_percent(s.fractions[place]) for s in standings)])
    lines.append(["mean", "", "", *(_percent(standing.mean) for standing in standings)])
    widest = max((row.interval[1] - row.mean) / row.unit for each in tables for row in each.rows)
    note = f"Shares of each file's reference. No 95% interval is wider than ± {widest:.2%}."
    if any(table.first.reference_name == "pathwise" for table in tables):
        note += f" {PATHWISE_NOTE}."
    headings = ["file", "reference", "its value", *(standing.name for standing in standings)]
    return [Sheet("Network files", note, headings, lines)]


def overall_record(standing: Standing) -> dict[str, Any]:
    low, high = standing.interval or (None, None)
    head = {"policy": standing.name, "rank": standing.rank, "mean_fraction": standing.mean}
    return head | {"low": low, "high": high, "environments": len(standing.known)}


def _overall_cells(standing: Standing) -> list[str]:
    ends = standing.interval
    interval = _span(*map(_percent, ends)) if ends else "–"
    covered = f"{len(standing.known)} of {len(standing.rows)}"
    return [str(standing.rank or "–"), standing.name, _percent(standing.mean), interval, covered]


def overall_sheets(tables: list[Table], standings: list[Standing], suite: str) -> list[Sheet]:
    """The ranking, who beats whom, and every share. There are none without a reference."""
    if not standings:
        return []
    contenders = [standing for standing in standings if standing.is_contender]
    headings = ["rank", "policy", "mean share", "95% interval", "environments"]
    chances = [
        [
            one.name,
            *(
                _percent(None if one is other else chance_to_beat(one, other), 0)
                for other in contenders
            ),
        ]
        for one in contenders
    ]
    names = [standing.name for standing in contenders]
    end = f": the {suite} suite" if suite else ""
    titles = [table.name for table in with_references(tables)]
    shares = [[each.name, *(_percent(share, 1) for share in each.fractions)] for each in standings]
    return [
        Sheet(f"Overall{end}", _OVERALL_NOTE, headings, list(map(_overall_cells, contenders))),
        Sheet(f"Who beats whom{end}", _CHANCES_NOTE, ["policy", *names], chances, 1),
        Sheet(
            f"All shares{end}",
            "Each policy's share of each reference.",
            ["policy", *titles],
            shares,
            1,
        ),
    ]
