"""Folders of result files, merged into tables, figures and one self-contained page."""

from pathlib import Path

from pricing_gym.agents.claims import STAGING
from pricing_gym.agents.runs import DESCRIPTION, FURTHER_RESULT, RESULT, WEIGHTS
from pricing_gym.core.files import file_digest, write_together
from pricing_gym.core.progress import say, track
from pricing_gym.evaluation.results import Result, slug
from pricing_gym.leaderboard import formats, page
from pricing_gym.leaderboard import tables as layout
from pricing_gym.leaderboard.formats import printable
from pricing_gym.leaderboard.overall import Standing, by_suite, overall
from pricing_gym.leaderboard.overview import summaries
from pricing_gym.leaderboard.ranking import Table, rank
from pricing_gym.plots import results as plots
from pricing_gym.plots.canvas import SIGNATURE
from pricing_gym.plots.overview import Line, draw_overview
from pricing_gym.plots.results import Curve, Interval, Picture, Profile

#: How the names of figures across tables start. A user's id must not take their place.
_RESERVED_FIGURE_NAMES = ("overall", "hard", "tasks")
#: How each text file of a report starts. Only a file that starts so is replaced unasked.
_STARTS = {
    "index.html": '<!doctype html>\n<html lang="en" data-generator="pricing-gym">',
    "leaderboard.md": formats.MARKDOWN_START,
    "leaderboard.csv": "env,setting,policy,",
    "leaderboard.tex": formats.LATEX_START,
    "seeds.csv": "env,setting,policy,",
    "overall.csv": "policy,rank,mean_fraction,",
}


def _is_stale(path: Path, result: Result) -> bool:
    weights = path.with_name(WEIGHTS)
    is_of_a_run = path.name == RESULT or path.match(FURTHER_RESULT.format(task="*"))
    if not is_of_a_run or not weights.exists() or file_digest(weights) == result.policy_digest:
        return False
    say(f"warning: {path} is left out: it is the score of other weights than those beside it")
    return True


def read_results(folders: list[Path]) -> list[Result]:
    results = []
    for folder in folders:
        if not folder.exists():
            raise ValueError(f"{folder} does not exist")
        paths = [folder] if folder.is_file() else sorted(folder.rglob("*.json"))
        paths = [path for path in paths if STAGING not in path.relative_to(folder).parts]
        for path in paths:
            if path.name == DESCRIPTION and not path.with_name(RESULT).exists():
                say(f"note: {path.parent} has no score yet; score it with leaderboard --policy")
        read = [(path, Result.read(path)) for path in paths if path.name != DESCRIPTION]
        found = [result for path, result in read if not _is_stale(path, result)]
        if not found:
            raise ValueError(f"{folder} holds no result files; write some with leaderboard --out")
        results += found
    return results


def _table_pictures(table: Table) -> dict[str, Picture]:
    in_shares = table.first.reference is not None
    unit = table.rows[0].unit
    intervals = []
    curves = []
    for row in table.rows:
        trainings = layout.trainings_of(row)
        name = printable(row.name)
        mean, low, high = (value / unit for value in (row.mean, *row.interval))
        seeds = list(row.member_means / unit) if len(trainings) > 1 else []
        intervals.append(Interval(name, mean, low, high, bool(trainings), seeds))
        runs = [[(p.steps, p.mean / unit) for p in each.curve] for each in trainings if each.curve]
        if runs:
            curves.append(Curve(name, runs))
    pictures = {"intervals": plots.draw_intervals(intervals, in_shares)}
    if curves:
        untrained = [interval for interval in intervals if not interval.trained]
        pictures["curves"] = plots.draw_curves(curves, untrained, in_shares)
    return pictures


def _overall_pictures(standings: list[Standing]) -> dict[str, Picture]:
    intervals = []
    profiles = []
    pictures = {}
    for standing in standings:
        name = printable(standing.name)
        covered = (len(standing.known), len(standing.rows))
        if standing.is_contender:
            profiles.append(Profile(name, *standing.profile(), covered))
        if standing.mean is not None and (ends := standing.interval):
            trained = any(row.first.training for row in standing.known)
            intervals.append(Interval(name, standing.mean, *ends, trained, []))
    if intervals:
        pictures["intervals"] = plots.draw_intervals(intervals, in_shares=True)
    return pictures | ({"profiles": plots.draw_profiles(profiles)} if profiles else {})


def _figure_name(table: Table) -> str:
    """The task's name, or the id and, where it has other arguments, their digest."""
    name = slug(table.task.name if table.task else table.first.env, 60)
    return (
        name
        if table.name == name and name not in _RESERVED_FIGURE_NAMES
        else f"{name}-{table.first.setting[:6]}"
    )


def _overview(tables: list[Table]) -> Picture | None:
    lines = [
        Line(
            each.capability,
            printable(each.table.file or each.table.name) + each.mark,
            each.shares,
            each.room,
        )
        for each in summaries(tables)
        if each.room is not None
    ]
    return draw_overview(lines) if lines else None


def _contents(tables: list[Table]) -> dict[str, str | bytes]:
    sections = []
    figures = {}
    standings_records = []
    for table in track(tables, "drawing the figures"):
        figures[_figure_name(table)] = pictures = _table_pictures(table)
        sections.append(page.Section(layout.sheet(table), pictures, table))
    for suite, suite_tables in by_suite(tables).items():
        standings = overall(suite_tables)
        figures[suite or "overall"] = pictures = _overall_pictures(standings)
        for place, sheet in enumerate(layout.overall_sheets(suite_tables, standings, suite)):
            sections.append(page.Section(sheet, {} if place else pictures))
        standings_records += [layout.overall_record(each) | {"suite": suite} for each in standings]
    sections += [page.Section(sheet, {}) for sheet in layout.files_sheets(tables)]
    if overview := _overview(tables):
        figures["tasks"] = {"overview": overview}

    sheets = layout.suite_sheets(tables) + [section.sheet for section in sections]
    rows = [
        (row, {"setting": table.title, "task": layout.names_of(table)["task"]})
        for table in tables
        for row in table.rows
    ]
    seeds = [each | names for row, names in rows for each in layout.seed_records(row)]
    contents: dict[str, str | bytes] = {
        "index.html": page.render(overview, sections),
        "leaderboard.md": formats.as_markdown(sheets),
        "leaderboard.csv": formats.as_csv([layout.record(row) | names for row, names in rows]),
        "leaderboard.tex": formats.as_latex(sheets),
        "seeds.csv": formats.as_csv(seeds),
    }
    if standings_records:
        contents["overall.csv"] = formats.as_csv(standings_records)
    for name, pictures in figures.items():
        for kind, picture in pictures.items():
            contents |= {
                f"figures/{name}-{kind}.{end}": data for end, data in picture.files.items()
            }
    return contents


def _is_from_a_report(path: Path) -> bool:
    content = path.read_bytes() if path.is_file() else b""
    start = _STARTS.get(path.name)
    return content.startswith(start.encode()) if start else SIGNATURE.encode() in content


def write_report(folders: list[Path], out: Path, overwrite: bool = False) -> list[Path]:
    """Returns the files that it wrote, and the folder of figures."""
    for folder in (out, out / "figures"):
        if folder.exists() and not folder.is_dir():
            raise ValueError(f"the report needs a folder {folder}, which is a file")
    contents = {out / name: data for name, data in _contents(rank(read_results(folders))).items()}
    for path in contents:
        if path.is_dir() or (path.exists() and not (overwrite or _is_from_a_report(path))):
            raise ValueError(f"{path} is not from an earlier report; move it, or pass --overwrite")
    write_together(contents)
    return [path for path in contents if path.parent == out] + [out / "figures"]
