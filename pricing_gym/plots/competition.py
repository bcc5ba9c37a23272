"""Pictures of sellers who compete: pairings, learning curves and the response to a deviation."""

from pathlib import Path

import numpy as np
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from pricing_gym.core import Array
from pricing_gym.plots.canvas import (
    BLUE,
    GREY,
    ORANGE,
    canvas,
    check_picture_path,
    encode,
    save,
    short,
)

_CELL_FORMATS = {"collusion index": "z.2f", "exploitability": ".1%"}


def draw_impulse(
    deviator: Array, rivals: Array, nash: float, monopoly: float, out: Path, overwrite: bool
) -> None:
    check_picture_path(out, overwrite)
    with canvas(7, 4) as figure:
        axes = figure.subplots()
        axes.plot(deviator, "o-", color=ORANGE, label="the seller who deviates in period 1")
        axes.plot(rivals, "s-", color=BLUE, markersize=4, label="its rivals")
        for price, name in ((nash, "one-period equilibrium"), (monopoly, "monopoly")):
            axes.axhline(price, color=GREY, linestyle="--", linewidth=1)
            axes.annotate(name, (len(rivals) - 1, price), ha="right", va="bottom", color=GREY)
        axes.set(title="Prices after a forced deviation", xlabel="period", ylabel="mean price")
        axes.margins(y=0.1)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.legend(loc="center right")
        save(figure, out)


def training_picture(points: list[tuple[int, float | None, float | None]]) -> bytes:
    """Draw the collusion index and the exploitability by steps, as a PNG. None leaves a gap."""
    steps, indices, exploitabilities = np.array(points, dtype=float).T
    with canvas(9, 3.4) as figure:
        left, right = figure.subplots(1, 2, sharex=True)
        left.plot(steps, indices, "o-", color=BLUE)
        for level in (0, 1):
            left.axhline(level, color=GREY, linestyle="--", linewidth=1)
        left.set(title="collusion index: 0 is the equilibrium, and 1 a cartel", xlabel="steps")
        right.plot(steps, exploitabilities, "o-", color=ORANGE)
        known = "" if np.isfinite(exploitabilities).any() else " (unknown)"
        right.set(title=f"exploitability{known}", xlabel="steps", ylim=(0, None))
        right.yaxis.set_major_formatter(PercentFormatter(1))
        right.xaxis.set_major_formatter(EngFormatter())
        return encode(figure, "png")


def pairings_picture(title: str, names: list[str], columns: dict[str, list[float | None]]) -> bytes:
    """Draw a square of all pairings for each column, as a PNG."""
    count = len(names)
    side = 1.2 + 0.62 * max(count, 3)
    labels = [short(name, 18) for name in names]
    with canvas(1.2 + side * len(columns), side + 1.4) as figure:
        panels = figure.subplots(1, len(columns), sharey=True)
        for axes, (heading, entries) in zip(panels, columns.items(), strict=True):
            cells = np.array(entries, dtype=float).reshape(count, count)
            axes.imshow(cells, cmap="Blues", alpha=0.55, aspect="auto")
            for (row, column), value in np.ndenumerate(cells):
                text = "–" if np.isnan(value) else format(value, _CELL_FORMATS.get(heading, "#.3g"))
                axes.text(column, row, text, ha="center", va="center", fontsize=9)
            axes.set_xticks(range(count), labels, rotation=35, ha="right")
            axes.set(title=heading, xlabel="the other sellers")
        panels[0].set_yticks(range(count), labels)
        panels[0].set_ylabel("seller 0")
        figure.suptitle(title)
        return encode(figure, "png")
