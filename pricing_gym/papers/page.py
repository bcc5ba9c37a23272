"""The exhibits as a short page, its pictures, and a CSV file of every cell."""

import csv
import io
import math
from pathlib import Path

from pricing_gym.core.files import refuse_existing, write_together
from pricing_gym.papers.exhibit import RULE, Exhibit, Panel
from pricing_gym.plots.canvas import SIGNATURE, canvas, encode
from pricing_gym.report.formats import markdown_table

_PAGE = "papers.md"
_CELLS = "papers.csv"
_FIELDS = "paper,exhibit,group,what,printed,ours,std_error,verdict"
_INTRODUCTION = f"""# The papers, reproduced

## What holds

- **Farias and Van Roy.** Their main finding holds: decay balancing is within a fraction of a
  percent of the optimum, and ahead of certainty equivalence, most of all at small stocks. Few of
  their numbers agree, and their greedy policy is far worse than ours. The likeliest causes are
  simulation noise in their tables, and a term that their greedy price drops.
- **Araman and Caldentey.** The shapes of the values, the stopping thresholds and the bounds hold,
  and the asymptotic heuristic is nearly optimal. Most other losses in their two tables differ. The
  likeliest cause is that the paper gives neither its markets nor its heuristics' stopping rules.
- **Abazari and Zakeri.** Nearly all their numbers for continuous prices agree, and so does their
  ranking of the rules. Many printed shares with a few price changes are lower than ours, for no
  cause that we know, and our copy repeats two of their tables.
- **Besbes and Zeevi.** Regret falls as a power of the market's size, and levels off under a wrong
  family of curves, as they say. Most of their constants differ. The likeliest cause is the test
  prices, which the paper does not state.
- **Farias's networks.** The concave approximation gains on the deterministic LP, and the reduced LP
  loses nothing. Our gains under changing demand are far below the printed 8%. The thesis's networks
  are not given, and a DLP that refuses ties would explain gains of that size.

## How we compare

`pricing-gym reproduce --out DIR` writes this page, and every cell to [{_CELLS}]({_CELLS}).
"Printed" is the paper's figure. Ours is computed by this package: exactly, unless it has a ± or a
note says otherwise.

{RULE}

We have the papers' text, but not the points of their plots. So a figure is drawn anew, and compared
with what the text says of it. Tables of formulas are not listed, and nor are cells where all
of an exhibit's agree."""


def check_folder(folder: Path, overwrite: bool) -> None:
    if folder.is_file():
        raise ValueError(f"--out must be a folder, and {folder} is a file")
    refuse_existing(folder / _PAGE, overwrite)
    marks = dict.fromkeys(folder.glob("figures/papers-*.png"), SIGNATURE) | {
        folder / _CELLS: _FIELDS
    }
    for path, mark in marks.items():
        # The page is written last, so our own files without it are left from a killed run.
        refuse_existing(path, overwrite or (path.is_file() and mark.encode() in path.read_bytes()))


def write(exhibits: list[Exhibit], folder: Path) -> None:
    parts = [_INTRODUCTION]
    paper = ""
    files: dict[Path, str | bytes] = {folder / _CELLS: _as_csv(exhibits)}
    for exhibit in exhibits:
        if exhibit.paper != paper:
            paper = exhibit.paper
            parts.append(f"## {paper}")
        parts += [f"### {exhibit.title}", f"**{exhibit.tally}** {exhibit.note}"]
        headings, lines = exhibit.table()
        if lines and not all(cell.agrees for cell in exhibit.cells if cell.printed):
            parts.append(markdown_table(headings, lines))
        if exhibit.panels:
            name = f"figures/papers-{exhibit.picture}.png"
            files[folder / name] = _draw(exhibit.panels)
            parts.append(f"![{exhibit.title}]({name})")
    write_together(files | {folder / _PAGE: "\n\n".join(parts) + "\n"})


def _as_csv(exhibits: list[Exhibit]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, _FIELDS.split(","), lineterminator="\n")
    writer.writeheader()
    for record in (record for exhibit in exhibits for record in exhibit.records()):
        writer.writerow(record | {key: f"{record[key]:z.7g}" for key in ("ours", "std_error")})
    return text.getvalue()


def _draw(panels: list[Panel]) -> bytes:
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    labels = {tuple(line.label for line in panel.lines if line.label) for panel in panels}
    shares_legend = len(panels) > 1 and len(labels) == 1
    with canvas(max(3.6 * columns, 4 + 2.4 * columns), 3.2 * rows) as figure:
        for place, panel in enumerate(panels, 1):
            axes = figure.add_subplot(rows, columns, place)
            for number, line in enumerate(panel.lines):
                colour = f"C{number if line.colour is None else line.colour}"
                axes.plot(
                    line.across, line.up, line.style, color=colour, label=line.label, linewidth=1.2
                )
            for name in panel.logs:
                axes.set(**{f"{name}scale": "log"})
                axis = axes.xaxis if name == "x" else axes.yaxis
                axis.set_major_formatter(lambda value, _: f"{value:,.10g}")
                axis.set_minor_formatter("")
            axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
            if not shares_legend and any(line.label for line in panel.lines):
                axes.legend(fontsize=8)
        if shares_legend:
            figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)
        return encode(figure, "png")
