"""The five papers' main tables and figures, computed with this package."""

from pathlib import Path

from pricing_gym.core.files import refuse_existing, write_together
from pricing_gym.core.progress import track
from pricing_gym.leaderboard.formats import markdown_table
from pricing_gym.papers import deadline, learning, network
from pricing_gym.papers.exhibit import HEADINGS, Chart, Exhibit
from pricing_gym.plots.canvas import SIGNATURE, canvas, encode

EXHIBITS = [*learning.EXHIBITS, *deadline.EXHIBITS, *network.EXHIBITS]
_PAGE = "papers.md"
_INTRODUCTION = """# The papers, reproduced

`pricing-gym reproduce --out DIR` writes this page. "Printed" is the paper's figure, and "ours" is
computed by this package: exactly, unless a note says that it is simulated."""


def compute() -> list[Exhibit]:
    return [exhibit() for exhibit in track(EXHIBITS, "reproducing the papers")]


def check_folder(folder: Path, overwrite: bool) -> None:
    if folder.is_file():
        raise ValueError(f"--out must be a folder, and {folder} is a file")
    refuse_existing(folder / _PAGE, overwrite)
    for path in folder.glob("figures/papers-*.png"):
        # The page is written last, so our own figures without it are left from a killed run.
        refuse_existing(
            path, overwrite or (path.is_file() and SIGNATURE.encode() in path.read_bytes())
        )


def write(exhibits: list[Exhibit], folder: Path) -> None:
    parts, paper = [_INTRODUCTION], ""
    files: dict[Path, str | bytes] = {}
    for exhibit in exhibits:
        if exhibit.paper != paper:
            paper = exhibit.paper
            parts.append(f"## {paper}")
        parts += [f"### {exhibit.title}", exhibit.note, markdown_table(HEADINGS, exhibit.cells())]
        if chart := exhibit.chart:
            files[folder / f"figures/papers-{chart.name}.png"] = _draw(chart)
            parts.append(f"![{chart.y_label}](figures/papers-{chart.name}.png)")
    write_together(files | {folder / _PAGE: "\n\n".join(parts) + "\n"})


def _draw(chart: Chart) -> bytes:
    with canvas(6, 3.6) as figure:
        axes = figure.subplots()
        for label, (across, up) in chart.lines.items():
            axes.plot(across, up, marker=".", label=label)
        if chart.logarithmic:
            axes.set(xscale="log", yscale="log")
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_formatter(lambda value, _: f"{value:,.10g}")
        axes.set(xlabel=chart.x_label, ylabel=chart.y_label)
        axes.legend()
        return encode(figure, "png")
