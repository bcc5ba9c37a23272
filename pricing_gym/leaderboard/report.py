"""Folders of result files, merged into Markdown, CSV and one self-contained page."""

from importlib import resources
from pathlib import Path

import jinja2

from pricing_gym.agents.runs import DESCRIPTION, RESULT
from pricing_gym.core.files import write_atomically
from pricing_gym.core.progress import say
from pricing_gym.evaluation.results import Result
from pricing_gym.leaderboard import tables as layout
from pricing_gym.leaderboard.ranking import Table, rank
from pricing_gym.plots.results import Curve, Interval, curves_svg, intervals_svg

#: How each file of a report starts. Only a file that starts so is replaced unasked.
_STARTS = {
    "index.html": '<!doctype html>\n<html lang="en" data-generator="pricing-gym">',
    "leaderboard.md": "# pricing-gym leaderboard\n",
    "leaderboard.csv": "env,setting,policy,",
}


def read_results(folders: list[Path]) -> list[Result]:
    results = []
    for folder in folders:
        if not folder.exists():
            raise ValueError(f"{folder} does not exist")
        paths = [folder] if folder.is_file() else sorted(folder.rglob("*.json"))
        for path in paths:
            if path.name == DESCRIPTION and not path.with_name(RESULT).exists():
                say(f"note: {path.parent} has no score yet; score it with leaderboard --policy")
        found = [Result.read(path) for path in paths if path.name != DESCRIPTION]
        if not found:
            raise ValueError(f"{folder} holds no result files; write some with leaderboard --out")
        results += found
    return results


def _pictures(table: Table) -> dict[str, str | None]:
    in_shares, unit = table.first.reference is not None, table.first.reference or 1.0
    intervals, curves = [], []
    for row in table.rows:
        trainings = [member[0].training for member in row.members if member[0].training]
        mean, low, high = (value / unit for value in (row.mean, *row.interval))
        intervals.append(Interval(layout.printable(row.name), mean, low, high, bool(trainings)))
        runs = [[(p.steps, p.mean / unit) for p in each.curve] for each in trainings if each.curve]
        if runs:
            curves.append(Curve(intervals[-1].name, runs))
    untrained = [interval for interval in intervals if not interval.trained]
    return {
        "intervals": intervals_svg(intervals, in_shares),
        "curves": curves_svg(curves, untrained, in_shares) if curves else None,
    }


def as_page(tables: list[Table]) -> str:
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
    sections = [{"table": table, **_pictures(table)} for table in tables]
    return template.render(sections=sections, overall=layout.overall_cells(tables), layout=layout)


def write_report(folders: list[Path], out: Path, overwrite: bool = False) -> list[Path]:
    tables = rank(read_results(folders))
    for name, start in _STARTS.items():
        path = out / name
        if path.exists() and not overwrite and not path.read_bytes().startswith(start.encode()):
            raise ValueError(f"{path} is not from an earlier report; move it, or pass --overwrite")
    texts = as_page(tables), layout.as_markdown(tables), layout.as_csv(tables)
    for name, text in zip(_STARTS, texts, strict=True):
        write_atomically(out / name, text)
    return [out / name for name in _STARTS]
