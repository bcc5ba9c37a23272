"""Folders of result files, merged into tables, figures and one self-contained page."""

import hashlib
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

from pricing_gym.core.files import write_together
from pricing_gym.envs.suites import SUITES
from pricing_gym.leaderboard.argument_sweeps import ArgumentSweep, find_sweeps, swept_values
from pricing_gym.leaderboard.overall import Standing, by_suite, overall
from pricing_gym.leaderboard.ranking import Table, rank
from pricing_gym.leaderboard.reading import narrowed, read_results
from pricing_gym.plots.results import Picture
from pricing_gym.report import formats, page
from pricing_gym.report import sheets as layout
from pricing_gym.report.headline import headline, sweep_sheet
from pricing_gym.report.overview import leading_tables
from pricing_gym.report.pictures import Illustrator, draw_all, overview
from pricing_gym.results.files import slug

#: How the names of figures across tables start. A user's id must not take their place.
_RESERVED_FIGURE_NAMES = ("overall", "tasks", "headline", *SUITES)
#: Lists the digests of the files that reports wrote in a folder. Only those are replaced unasked.
_MANIFEST = ".report-digests"


class _Part(NamedTuple):
    sheet: layout.Sheet
    pictures: dict[str, Picture] = {}


def _figure_name(table: Table) -> str:
    """The task's name, or the id and, where it has other arguments, their digest."""
    if table.budgets:
        return f"{table.suite}-{table.name}"
    name = slug(table.task.name if table.task else table.first.env, 60)
    return (
        name
        if table.name == name and name not in _RESERVED_FIGURE_NAMES
        else f"{name}-{table.first.setting[:6]}"
    )


def _unused(name: str, taken: Collection[str]) -> str:
    numbered = (f"{name}-{number}" for number in range(2, len(taken) + 3))
    return name if name not in taken else next(each for each in numbered if each not in taken)


def _parts(tables: list[Table], groups: list[page.TableGroup]) -> dict[str, _Part]:
    """Return every table with its figures, by the name that their files take."""
    parts: dict[str, _Part] = {}

    def add(name: str, part: _Part) -> None:
        parts[_unused(name, parts)] = part

    def add_by_title(sheets: list[layout.Sheet]) -> None:
        for sheet in sheets:
            add(re.sub(r"\W+", "-", sheet.title.lower()), _Part(sheet))

    leading = leading_tables(tables)
    add_by_title(layout.suite_sheets(tables))
    add("headline", _Part(headline(leading)))
    if len(leading) < len(tables):
        title = f"Methods by tasks: beyond the {leading[0].suite} suite"
        add_by_title([headline(tables[len(leading) :], title)])
    for group in groups:
        for sweep, pictures in group.sweeps:
            name = f"{slug(sweep.tables[0].first.env, 40)}-by-{slug(sweep.key, 40)}"
            add(name, _Part(sweep_sheet(sweep), pictures))
        for table, pictures in zip(group.tables, group.table_pictures, strict=True):
            add(_figure_name(table), _Part(layout.sheet(table), pictures))
        if sheets := layout.overall_sheets(group.tables, group.standings, group.suite):
            # What `leaderboard` ranks by default is the overall ranking, if there is no other.
            is_default = group.suite == "classic" and group is groups[-1]
            add(
                "overall" if is_default else group.suite or "overall",
                _Part(sheets[0], group.pictures),
            )
            add_by_title(sheets[1:])
    add_by_title(layout.files_sheets(tables))
    return parts


def _groups(
    tables: list[Table], sweeps: list[ArgumentSweep]
) -> tuple[list[page.TableGroup], dict[str, Picture]]:
    """Rank the tables of each suite together, and draw their figures and the overview."""
    illustrator = Illustrator(tables, sweeps)
    suites = by_suite(tables)
    standings = {suite: overall(own) for suite, own in suites.items()}
    drawings = {id(table): illustrator.of_table(table) for table in tables}
    drawings |= {id(sweep): illustrator.of_sweep(sweep) for sweep in sweeps}
    drawings |= {id(each): illustrator.of_standings(each) for each in standings.values()}
    overview_pictures, *drawn = draw_all([overview(tables), *drawings.values()])
    pictures = dict(zip(drawings, drawn, strict=True))
    groups = [
        page.TableGroup(
            suite,
            own,
            standings[suite],
            pictures[id(standings[suite])],
            [pictures[id(table)] for table in own],
            [(s, pictures[id(s)]) for s in sweeps if any(t is s.tables[0] for t in own)],
        )
        for suite, own in suites.items()
    ]
    return groups, overview_pictures


def _standing_record(standing: Standing, suite: str) -> dict[str, Any]:
    place = {"suite": suite, "ranked_among": str(standing.division or "")}
    return layout.overall_record(standing) | place


def _spreadsheets(
    tables: list[Table], sweeps: list[ArgumentSweep], groups: list[page.TableGroup]
) -> dict[str, str]:
    records = []
    seeds = []
    for table in tables:
        names = {"setting": table.title, "task": layout.names_of(table)["task"]}
        suite = {"suite": table.suite}
        for row in table.rows:
            record = layout.record(row) | names | suite
            swept = swept_values(sweeps, table)
            swept = {f"argument {key}" if key in record else key: swept[key] for key in swept}
            records.append(record | swept)
            seeds += [each | names | suite | swept for each in layout.seed_records(row)]
    standings = [
        _standing_record(each, group.suite) for group in groups for each in group.standings
    ]
    files = {"leaderboard.csv": records, "seeds.csv": seeds, "overall.csv": standings}
    return {name: formats.as_csv(rows) for name, rows in files.items() if rows}


def _contents(tables: list[Table]) -> dict[str, str | bytes]:
    sweeps = find_sweeps(tables)
    groups, overview_pictures = _groups(tables, sweeps)
    parts = _parts(tables, groups)
    sheets = {name: part.sheet for name, part in parts.items()}
    figures = {name: part.pictures for name, part in parts.items()}
    figures["tasks"] = overview_pictures
    contents: dict[str, str | bytes] = {
        "index.html": page.render(groups),
        "leaderboard.md": formats.as_markdown(list(sheets.values())),
        "leaderboard.tex": formats.as_latex(sheets),
        **_spreadsheets(tables, sweeps, groups),
        **{f"tables/{name}.tex": formats.as_latex({name: sheet}) for name, sheet in sheets.items()},
    }
    for name, pictures in figures.items():
        for kind, picture in pictures.items():
            contents |= {
                f"figures/{name}-{kind}.{end}": data for end, data in picture.files.items()
            }
    return contents


def _manifest_line(name: str, content: bytes) -> bytes:
    return f"{hashlib.sha256(content).hexdigest()}  {name}".encode()


def _write_files(files: dict[str, bytes], out: Path, overwrite: bool) -> None:
    """Write a report's files, and refuse to replace one that no report wrote as it now is."""
    manifest = out / _MANIFEST
    listed = set(manifest.read_bytes().splitlines()) if manifest.is_file() else set()
    new = {_manifest_line(name, content) for name, content in files.items()}
    replaced = set()
    for name in files:
        path = out / name
        if path.is_dir():
            raise ValueError(f"the report needs a file {path}, which is a folder")
        if path.exists():
            line = _manifest_line(name, path.read_bytes())
            if not (overwrite or line in listed or line in new):
                raise ValueError(
                    f"{path} was edited, or is not from an earlier report; move it, or pass "
                    "--overwrite"
                )
            replaced.add(line)
    others = {line for line in listed if line.partition(b"  ")[2].decode("latin-1") not in files}
    # The manifest goes first, and lists the old contents too: a kill may leave some of each.
    lines = b"\n".join(sorted(others | new | replaced & listed))
    write_together({manifest: lines} | {out / name: content for name, content in files.items()})


def write_report(
    folders: list[Path],
    out: Path,
    overwrite: bool = False,
    suite: str | None = None,
    tasks: Collection[str] = (),
    policies: Collection[str] = (),
) -> list[Path]:
    """Write a report, and return its files and its two folders."""
    inner = [out / "tables", out / "figures"]
    for folder in (out, *inner):
        if folder.exists() and not folder.is_dir():
            raise ValueError(f"the report needs a folder {folder}, which is a file")
    tables = rank(narrowed(read_results(folders), suite, tasks, policies), policies, suite)
    contents = _contents(tables)
    files = {
        name: data.encode() if isinstance(data, str) else data for name, data in contents.items()
    }
    _write_files(files, out, overwrite)
    return [out / name for name in files if "/" not in name] + inner
