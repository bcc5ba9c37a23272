"""Folders of result files, merged into tables, figures and one self-contained page."""

import hashlib
import re
from collections.abc import Collection
from pathlib import Path

from pricing_gym.core.files import write_together
from pricing_gym.core.progress import track
from pricing_gym.envs.suites import CHALLENGE
from pricing_gym.leaderboard import formats, page
from pricing_gym.leaderboard import tables as layout
from pricing_gym.leaderboard.argument_sweeps import ArgumentSweep, find_sweeps, swept_values
from pricing_gym.leaderboard.headline import headline
from pricing_gym.leaderboard.overall import by_suite, overall
from pricing_gym.leaderboard.overview import leading_tables
from pricing_gym.leaderboard.pictures import Illustrator, overview_picture
from pricing_gym.leaderboard.ranking import Table, rank
from pricing_gym.leaderboard.reading import narrowed, read_results
from pricing_gym.results.files import slug

#: How the names of figures across tables start. A user's id must not take their place.
_RESERVED_FIGURE_NAMES = ("overall", "hard", "challenge", "tasks", "headline")
#: Lists the digests of the files that reports wrote in a folder. Only those are replaced unasked.
_MANIFEST = ".report-digests"


def _figure_name(table: Table) -> str:
    """The task's name, or the id and, where it has other arguments, their digest."""
    if table.is_challenge:
        return f"{CHALLENGE}-{table.name}"
    name = slug(table.task.name if table.task else table.first.env, 60)
    return (
        name
        if table.name == name and name not in _RESERVED_FIGURE_NAMES
        else f"{name}-{table.first.setting[:6]}"
    )


def _unused(name: str, taken: Collection[str]) -> str:
    numbered = (f"{name}-{number}" for number in range(2, len(taken) + 3))
    return name if name not in taken else next(each for each in numbered if each not in taken)


def _sections(tables: list[Table], sweeps: list[ArgumentSweep]) -> dict[str, page.Section]:
    """Return every table with its figures, by the name that their files take."""
    illustrator = Illustrator(tables, sweeps)
    leading = leading_tables(tables)
    sections = {"headline": page.Section(headline(leading), {})}
    for sweep in sweeps:
        name = _unused(f"{slug(sweep.tables[0].first.env, 40)}-by-{slug(sweep.key, 40)}", sections)
        sections[name] = page.Section(sweep.sheet(), illustrator.of_sweep(sweep))
    for table in track(tables, "drawing the figures"):
        section = page.Section(layout.sheet(table), illustrator.of_table(table), table)
        sections[_unused(_figure_name(table), sections)] = section
    others = []
    if len(leading) < len(tables):
        others.append(
            headline(tables[len(leading) :], "Methods by tasks: beyond the challenge suite")
        )
    for suite, suite_tables in by_suite(tables).items():
        standings = overall(suite_tables)
        sheets = layout.overall_sheets(suite_tables, standings, suite)
        if sheets:
            name = _unused(suite or "overall", sections)
            sections[name] = page.Section(sheets[0], illustrator.of_standings(standings))
        others += sheets[1:]
    for sheet in layout.suite_sheets(tables) + others + layout.files_sheets(tables):
        name = re.sub(r"\W+", "-", sheet.title.lower())
        sections[_unused(name, sections)] = page.Section(sheet, {})
    return sections


def _spreadsheets(tables: list[Table], sweeps: list[ArgumentSweep]) -> dict[str, str]:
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
        layout.overall_record(standing) | {"suite": suite, "ranked_among": standing.division}
        for suite, suite_tables in by_suite(tables).items()
        for standing in overall(suite_tables)
    ]
    files = {"leaderboard.csv": records, "seeds.csv": seeds, "overall.csv": standings}
    return {name: formats.as_csv(rows) for name, rows in files.items() if rows}


def _contents(tables: list[Table]) -> dict[str, str | bytes]:
    sweeps = find_sweeps(tables)
    sections = _sections(tables, sweeps)
    lead = layout.suite_sheet(tables, CHALLENGE)
    sheets = {name: section.sheet for name, section in sections.items()}
    sheets = dict(sorted(sheets.items(), key=lambda pair: pair[1] != lead))
    figures = {name: section.pictures for name, section in sections.items()}
    if overview := overview_picture(tables):
        figures["tasks"] = {"overview": overview}
    contents: dict[str, str | bytes] = {
        "index.html": page.render(
            lead, overview, [s for s in sections.values() if s.sheet != lead]
        ),
        "leaderboard.md": formats.as_markdown(list(sheets.values())),
        "leaderboard.tex": formats.as_latex(sheets),
        **_spreadsheets(tables, sweeps),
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
