"""All tasks in one picture, by capability."""

from itertools import groupby
from typing import Any, NamedTuple

from pricing_gym.plots.canvas import BLUE, GREY, ORANGE, canvas, short
from pricing_gym.plots.results import Picture, as_picture

#: For each of a line's shares: the marker, the colour, and the height off the line.
_MARKS = (("s", BLUE, -0.16), ("o", ORANGE, 0.0), ("^", "#2a8c55", 0.16))


class TaskLine(NamedTuple):
    capability: str
    name: str
    #: For each of three kinds of method, where there is such a row.
    shares: list[float | None]


def _draw_line(axes: Any, line: TaskLine, place: int, handles: dict[int, Any]) -> None:
    at_the_side = {"transform": axes.get_yaxis_transform(), "va": "center"}
    axes.axhline(place, color="#e2e6eb", linewidth=0.6, zorder=0)
    axes.text(-0.02, place, short(line.name, 26), ha="right", **at_the_side)
    for kind, (marker, colour, offset) in enumerate(_MARKS):
        if (share := line.shares[kind]) is not None:
            handles[kind] = axes.scatter(
                100 * share, place + offset, s=22, c=colour, marker=marker, clip_on=False, zorder=3
            )


def draw_overview(lines: list[TaskLine], kinds: list[str]) -> Picture:
    groups = [
        (name, list(members)) for name, members in groupby(lines, lambda line: line.capability)
    ]
    shares = [100 * share for line in lines for share in line.shares if share is not None]
    height = len(lines) + len(groups)
    with canvas(4.8, 1.3 + 0.19 * height) as figure:
        axes = figure.subplots()
        place = 0
        handles = dict[int, Any]()
        for capability, members in groups:
            style: dict[str, Any] = {"ha": "right", "va": "center", "weight": "bold", "color": GREY}
            axes.text(-0.02, place, capability, transform=axes.get_yaxis_transform(), **style)
            for offset, line in enumerate(members, 1):
                _draw_line(axes, line, place + offset, handles)
            place += 1 + len(members)
        axes.set(xlim=(min([98, *shares]) - 2, max([100, *shares])), ylim=(height - 0.3, -0.5))
        axes.set(yticks=[], xlabel="share of the reference (%)")
        axes.spines["left"].set_visible(False)
        axes.grid(axis="x", color="#e2e6eb")
        axes.set_axisbelow(True)
        shown = sorted(handles)
        figure.legend(
            [handles[k] for k in shown], [kinds[k] for k in shown], loc="outside upper left"
        )
        return as_picture(figure, "Each task's best heuristic and best learners")
