"""Ranked tables as cells for people, and as records for programs."""

import re
from typing import Any, NamedTuple

from pricing_gym.envs.suites import SUITES
from pricing_gym.leaderboard.overall import Standing, chance_to_beat, overall, with_references
from pricing_gym.leaderboard.ranking import PATHWISE_NOTE, Table
from pricing_gym.leaderboard.rows import Row
from pricing_gym.report.overview import DAGGER_NOTE, HEURISTIC_NOTE, SOLVED, summaries
from pricing_gym.results.files import Training

LEGEND = (
    "Share is expected revenue over the reference. Gap closed runs from the naive policy "
    "(fixed_price, accept_all or offer_all) at 0% to the reference at 100%. A rank is one more "
    "than the number of rows that are significantly better, and = marks a shared rank. The plain "
    "average, ± one standard error, is that of the same episodes. Where prices are held between "
    "steps, even the policy named optimal falls a little short of the optimum, which is that of "
    "continuous time."
)
CLAIM_NOTE = (
    "The error of a claim is how far the revenue that a policy's maker expected lies above what it "
    "earns, as the mean and the range over training seeds."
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
    #: Whether cells end in an interval in brackets, which may go on a line of its own.
    has_intervals: bool = False


def percent(share: float | None, digits: int = 2) -> str:
    return "–" if share is None else f"{share:z.{digits}%}"


def _money(value: float, digits: int) -> str:
    return f"{value:,.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value:#.{digits}g}"


def span(low: str, high: str) -> str:
    return f"{low.removesuffix('%')} to {high}"


def trainings_of(row: Row) -> list[Training]:
    return [member[0].training for member in row.members if member[0].training]


def seed_records(row: Row) -> list[dict[str, Any]]:
    """A record for each training seed. An untrained policy counts as one, with no number."""
    shown: tuple[str, ...] = "env", "setting", "policy", "mean", "std_error", "fraction", "episodes"
    shown += "claim", "claim_error"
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
        "setting": row.setting,
        "policy": row.name,
        "rank": row.rank,
        "tied": row.shares_rank,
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
        "training_steps": first.training_steps or None,
        "training_seconds": sum(t.seconds for t in trainings) / max(len(trainings), 1) or None,
        "kind": first.kind,
        "uses_model": first.uses_model,
        "deterministic": first.deterministic,
        "lowest_seed": float(row.member_means.min()),
        "highest_seed": float(row.member_means.max()),
        "budget": row.budget,
        "from_logs": first.from_logs,
        "claim": float(row.claims.mean()) if len(row.claims) else None,
        "claim_error": float(row.claim_errors.mean()) if len(row.claim_errors) else None,
        "not_ranked_because": row.objection or None,
        "notes": "; ".join(row.notes),
    }


def rank_text(ranked: Row | Standing) -> str:
    return "–" if ranked.rank is None else f"{ranked.rank}{'=' * ranked.shares_rank}"


def _score(row: Row, revenue: float) -> str:
    return percent(revenue / row.unit) if row.first.reference else _money(revenue, 5)


def _division(row: Row) -> str:
    parts = [str(row.division or ""), row.objection and f"not ranked: {row.objection}"]
    return "; ".join(filter(None, parts))


def claim_text(row: Row) -> str:
    """Return the mean error of a row's claims and, over several seeds, the range of the errors."""
    errors = row.claim_errors
    if not len(errors):
        return "–"
    ends = span(f"{errors.min():+z.1%}", f"{errors.max():+z.1%}")
    return f"{errors.mean():+z.1%}" + f" ({ends})" * (len(errors) > 1)


def cells_of(row: Row) -> dict[str, str]:
    values = record(row)
    seeds = (_score(row, values[key]) for key in ("lowest_seed", "highest_seed"))
    return {
        "rank": rank_text(row),
        "policy": row.name,
        "kind": row.kind,
        "ranked among": _division(row),
        "share": percent(row.fraction),
        "error of claim": claim_text(row),
        "range of seeds": span(*seeds) if len(row.members) > 1 else "–",
        "95% interval": span(*(_score(row, end) for end in row.interval)),
        "gap closed": "below naive"
        if (row.gap_closed or 0) < -5e-4
        else percent(row.gap_closed, 1),
        "revenue": _money(row.mean, 5),
        "plain average": f"{_money(values['raw_mean'], 4)} ± {_money(values['raw_std_error'], 2)}",
    }


def score_with_interval(row: Row | None) -> str:
    if row is None:
        return "–"
    mean, low, high = (_score(row, each).removesuffix("%") for each in (row.mean, *row.interval))
    return f"{mean}{'*' * bool(row.objection)} ({low} to {high})"


def _training_note(values: dict[str, Any]) -> str:
    steps, seconds, actions = (values[k] for k in ("training_steps", "training_seconds", "actions"))
    budget = " and ".join(
        filter(None, [steps and f"{steps:,} steps", seconds and f"{seconds:.0f} s"])
    )
    count = values["training_seeds"]
    seeds = f"{values['policy']}: " + (
        f"the mean of {count} training seeds" if count > 1 else "one training seed"
    )
    seeds += ", from logs" * values["from_logs"]
    budget = "" if values["from_logs"] else budget
    return (
        seeds + (f" of {budget}" if budget else "") + (f", {actions} actions." if actions else ".")
    )


def sheet(table: Table) -> Sheet:
    """Its note has the reference, the episodes, and how the trained agents were trained."""
    records = [record(row) for row in table.rows]
    episodes = " or ".join(f"{count:,}" for count in sorted({each["episodes"] for each in records}))
    trained = [_training_note(each) for each in records if each["training_seeds"]]
    note = " ".join([f"{table.reference_text}. {episodes} episodes.", *trained])
    if any(len(row.claims) for row in table.rows):
        note += f" {CLAIM_NOTE}"
    if sampled := [row.name for row in table.rows if not row.first.deterministic]:
        note += f" Actions were sampled for {', '.join(sampled)}."
    for text in dict.fromkeys(text for row in table.rows for text in row.notes):
        note += f" For {', '.join(row.name for row in table.rows if text in row.notes)}: {text}."
    cells = [cells_of(row) for row in table.rows]
    has_others = not all(row.first.is_baseline for row in table.rows)
    is_telling = {
        "kind": has_others and not table.budgets,
        "ranked among": any(row.is_in_budget or row.objection for row in table.rows),
        "error of claim": any(len(row.claims) for row in table.rows),
        "range of seeds": any(len(row.members) > 1 for row in table.rows),
    }
    headings = [heading for heading in cells[0] if is_telling.get(heading, True)]
    lines = [[each[heading] for heading in headings] for each in cells]
    title = table.title
    if table.task and (table.budgets or table.name != title):
        title, note = f"{table.name}, in the {table.suite} suite", f"{title}. {note}"
    text_columns = 2 + is_telling["kind"] + is_telling["ranked among"]
    return Sheet(title, note, headings, lines, text_columns)


def names_of(table: Table) -> dict[str, str]:
    """For programs: its task and suite, and its network's file. Any may be empty."""
    return {"task": table.task.name if table.task else "", "suite": table.suite, "file": table.file}


def short_name(row: Row) -> str:
    """Return a row's name without the budget that an official one ends in."""
    return re.sub(r"-(100k|10M|log)$", "", row.name) if row.is_in_budget else row.name


def _best(rows: list[Row]) -> str:
    names = " = ".join(map(short_name, rows))
    if rows and rows[0].first.from_logs and len(errors := rows[0].claim_errors):
        names += f", claim {errors.mean():+z.1%}"
    return f"{percent(rows[0].fraction, 1)} ({names})" if rows else "–"


def summary_note(tables: list[Table]) -> str:
    """Return what a reader of the tasks' summaries needs to know."""
    found = summaries(tables)
    notes = [
        "Each cell is the best share of the task's optimum or bound, and = joins methods that the "
        "data cannot separate.",
        HEURISTIC_NOTE,
    ]
    if (rules := tables[0].rules) and rules.budgets:
        notes.append(f"Learners are means of {rules.least_seeds} or more seeds.")
    if rules and rules.log_episodes:
        notes.append("A claim is the revenue that a method expected, relative to what it earns.")
    if any(each.mark for each in found):
        notes.append(DAGGER_NOTE)
    if solved := ", ".join(each.table.name for each in found if each.is_solved):
        notes.append(f"Solved at every budget, with {SOLVED:.0%} or more: {solved}.")
    return " ".join(notes)


def suite_sheet(tables: list[Table], suite: str) -> Sheet | None:
    """Return a sheet with a line for each of a suite's tasks, if there are several."""
    own = [table for table in tables if table.suite == suite]
    found = summaries(own)
    if len(found) < 2:
        return None
    lines = [[s.table.name + s.mark, s.capability, *map(_best, s.best.values())] for s in found]
    headings = ["task", "capability", *found[0].best]
    return Sheet(f"The {suite} suite", summary_note(own), headings, lines, has_intervals=True)


def suite_sheets(tables: list[Table]) -> list[Sheet]:
    return [each for suite in SUITES if (each := suite_sheet(tables, suite))]


def files_sheets(tables: list[Table]) -> list[Sheet]:
    """One table over all networks that came from files, if there are several."""
    tables = [table for table in tables if table.file]
    if len(tables) < 2:
        return []
    standings = overall(tables, with_summary_rows=False)
    lines = []
    for place, table in enumerate(tables):
        reference = [str(table.first.reference_name), _money(table.rows[0].unit, 5)]
        lines.append([table.file, *reference, *(percent(s.fractions[place]) for s in standings)])
    lines.append(["mean", "", "", *(percent(standing.mean) for standing in standings)])
    widest = max((row.interval[1] - row.mean) / row.unit for each in tables for row in each.rows)
    note = f"Shares of each file's reference. No 95% interval is wider than ± {widest:.2%}."
    if any(table.first.reference_name == "pathwise" for table in tables):
        note += f" {PATHWISE_NOTE}."
    headings = ["file", "reference", "its value", *(standing.name for standing in standings)]
    return [Sheet("Network files", note, headings, lines)]


def overall_record(standing: Standing) -> dict[str, Any]:
    low, high = standing.interval or (None, None)
    head = {"policy": standing.name, "rank": standing.rank, "mean_fraction": standing.mean}
    return head | {
        "low": low,
        "high": high,
        "tied": standing.shares_rank,
        "environments": len(standing.known),
    }


def _overall_cells(standing: Standing, has_divisions: bool) -> list[str]:
    ends = standing.interval
    interval = span(*map(percent, ends)) if ends else "–"
    covered = f"{len(standing.known)} of {len(standing.rows)}"
    division = [str(standing.division or "")] * has_divisions
    return [
        rank_text(standing),
        standing.name,
        *division,
        percent(standing.mean),
        interval,
        covered,
    ]


def overall_sheets(tables: list[Table], standings: list[Standing], suite: str) -> list[Sheet]:
    """The ranking, who beats whom, and every share. There are none if nobody contends."""
    contenders = [standing for standing in standings if standing.is_contender]
    if not contenders:
        return []
    division = ["ranked among"] * bool(tables[0].budgets)
    headings = ["rank", "policy", *division, "mean share", "95% interval", "environments"]
    lines = [_overall_cells(standing, bool(division)) for standing in contenders]
    chances = [
        [
            one.name,
            *(
                percent(None if one is other else chance_to_beat(one, other), 0)
                for other in contenders
            ),
        ]
        for one in contenders
    ]
    names = [standing.name for standing in contenders]
    end = f": the {suite} suite" if suite else ""
    titles = [table.name for table in with_references(tables)]
    shares = [[each.name, *(percent(share, 1) for share in each.fractions)] for each in standings]
    return [
        Sheet(f"Overall{end}", _OVERALL_NOTE, headings, lines, 2 + len(division)),
        Sheet(f"Who beats whom{end}", _CHANCES_NOTE, ["policy", *names], chances, 1),
        Sheet(
            f"All shares{end}",
            "Each policy's share of each reference.",
            ["policy", *titles],
            shares,
            1,
        ),
    ]
