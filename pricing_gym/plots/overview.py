"""All tasks in one picture, by capability."""

from itertools import groupby
from typing import Any, NamedTuple

from pricing_gym.plots.canvas import BLUE, GREY, ORANGE, canvas, short
from pricing_gym.plots.results import Picture, as_picture

#: In the order of a line's shares: the name, the marker, the colour, and the height off the line.
_KINDS = (
    ("best heuristic", "s", BLUE, -0.16),
    ("best learner", "o", ORANGE, 0.0),
    ("best learner with the model", "^", "#2a8c55", 0.16),
)
_ROOM_COLOUR = "#f6dc8f"


class Line(NamedTuple):
    capability: str
    name: str
    #: One for each of the kinds above, where there is such a row.
    shares: list[float | None]
    room: float | None


def _draw_line(axes: Any, line: Line, place: int, handles: dict[str, Any]) -> None:
    at_the_side = {"transform": axes.get_yaxis_transform(), "va": "center"}
    axes.axhline(place, color="#e2e6eb", linewidth=0.6, zorder=0)
    axes.text(-0.02, place, short(line.name, 26), ha="right", **at_the_side)
    for share, (kind, marker, colour, offset) in zip(line.shares, _KINDS, strict=True):
        if share is not None:
            handles[kind] = axes.scatter(
                100 * share, place + offset, s=22, c=colour, marker=marker, clip_on=False, zorder=3
            )
    if line.room is not None:
        handles["room left"] = axes.barh(place, -100 * line.room, 0.7, 100, color=_ROOM_COLOUR)
        axes.text(1.03, place, f"{line.room:.1%}", **at_the_side)


def draw_overview(lines: list[Line]) -> Picture:
    groups = [
        (name, list(members)) for name, members in groupby(lines, lambda line: line.capability)
    ]
    shares = [100 * share for line in lines for share in line.shares if share is not None]
    height = len(lines) + len(groups)
    with canvas(4.8, 1.1 + 0.19 * height) as figure:
        axes = figure.subplots()
        place = 0
        handles = dict[str, Any]()
        for capability, members in groups:
            style: dict[str, Any] = {"ha": "right", "va": "center", "weight": "bold", "color": GREY}
            axes.text(-0.02, place, capability, transform=axes.get_yaxis_transform(), **style)
            for offset, line in enumerate(members, 1):
                _draw_line(axes, line, place + offset, handles)
            place += 1 + len(members)
        axes.text(1.03, 0, "room", transform=axes.get_yaxis_transform(), va="center", color=GREY)
        axes.set(xlim=(min([98, *shares]) - 2, max([100, *shares])), ylim=(height - 0.3, -0.5))
        axes.set(yticks=[], xlabel="share of the reference (%)")
        axes.spines["left"].set_visible(False)
        axes.grid(axis="x", color="#e2e6eb")
        axes.set_axisbelow(True)
        names = [name for name in (*(kind[0] for kind in _KINDS), "room left") if name in handles]
        figure.legend([handles[name] for name in names], names, loc="outside upper left", ncols=2)
        return as_picture(figure, "Each task's best heuristic, best learner, and the room left")
