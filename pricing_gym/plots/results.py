"""A leaderboard's pictures, as SVG and PDF.

A report has about a hundred, so their margins are set by hand: a layout engine would draw each one
several times.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import EngFormatter

from pricing_gym.core import Array
from pricing_gym.plots.canvas import GREY, canvas, encode, short

_TICKS = {0: "0", 0.7: "70", 0.9: "90", 0.97: "97", 0.99: "99", 0.999: "99.9", 1: "100"}
#: Labels of baselines keep this share of the axis apart.
_LABEL_GAP = 0.045
#: A curve starts no earlier than this fraction of its steps: before, it was not yet learning.
_CURVE_START = 0.03
_GRID = "#e2e6eb"
#: In inches: a figure's width, the margin under an axis, a letter's width and a legend's line.
_WIDTH, _BELOW, _LETTER, _LEGEND_LINE = 5.2, 0.55, 0.078, 0.2


class Interval(NamedTuple):
    name: str
    colour: str
    mean: float
    low: float
    high: float
    #: Each training seed's score, if there are several.
    seeds: list[float]


class LearningCurve(NamedTuple):
    name: str
    colour: str
    #: Each training seed's (steps, score) points.
    runs: list[list[tuple[int, float]]]


class Profile(NamedTuple):
    name: str
    colour: str
    #: In rising order, with the fraction of runs that reach each.
    shares: Array
    reached: Array
    #: The environments that it has results in, and all.
    covered: tuple[int, int]


class Picture(NamedTuple):
    caption: str
    #: By the file's ending.
    files: dict[str, bytes]


def _stretch(shares: Any) -> Array:
    """Logarithmic in the shortfall, and linear within 0.1% of the reference."""
    return -np.arcsinh((1 - np.minimum(shares, 1.0005)) / 0.001)


def _score_axis(axis: Any, in_shares: bool) -> Callable[[Any], Array]:
    """Label the axis, and return what places a score on it."""
    if not in_shares:
        axis.set_label_text("revenue")
        axis.get_major_formatter().set_powerlimits((-2, 4))  # Longer numbers would not fit.
        return np.asarray
    axis.set_ticks(_stretch(list(_TICKS)), list(_TICKS.values()))
    axis.set_label_text("share of the reference (%), nonlinear scale")
    return _stretch


def as_picture(figure: Figure, caption: str) -> Picture:
    svg = encode(figure, "svg")
    # This font suits a paper, and takes a third of the default's time to embed.
    for text in figure.findobj(Text):
        text.set_fontfamily(["STIXGeneral", "DejaVu Sans"])
    return Picture(caption, {"svg": svg, "pdf": encode(figure, "pdf")})


def _axes(figure: Figure, left: float = 0.7, right: float = 0.15, top: float = 0.1) -> Axes:
    """Add axes with these margins, in inches."""
    width, height = figure.get_size_inches()
    size = (width - left - right) / width, (height - _BELOW - top) / height
    return figure.add_axes((left / width, _BELOW / height, *size))


def _room_for(names: list[str]) -> float:
    return 0.2 + _LETTER * max(map(len, names), default=0)


def _legend_shape(names: list[str]) -> tuple[int, float]:
    """Return the columns of a legend above the axes, and the margin that it needs."""
    columns = int(_WIDTH // (0.55 + _room_for(names) * 0.9))
    return columns, 0.25 + _LEGEND_LINE * -(-len(names) // columns)


def _legend(figure: Figure, handles: list[Any], names: list[str], columns: int) -> None:
    # The space keeps matplotlib from hiding a name that starts with an underscore.
    labels = [f" {name}" for name in names]
    figure.legend(handles, labels, loc="upper left", ncols=columns, columnspacing=1)


def draw_intervals(rows: list[Interval], in_shares: bool) -> Picture:
    names = [short(row.name) for row in rows]
    colours = [row.colour for row in rows]
    places = range(len(rows))
    with canvas(_WIDTH, 0.8 + 0.24 * len(rows), sets_margins=False) as figure:
        axes = _axes(figure, left=_room_for(names))
        placed = _score_axis(axes.xaxis, in_shares)
        means, lows, highs = placed([(row.mean, row.low, row.high) for row in rows]).T
        axes.hlines(places, 0, 1, _GRID, linewidth=0.8, transform=axes.get_yaxis_transform())
        axes.hlines(places, lows, highs, colours, linewidth=2)
        axes.scatter(means, places, 16, colours, zorder=3)
        seeds = np.array([(seed, place) for place in places for seed in rows[place].seeds])
        if len(seeds):
            axes.plot(placed(seeds[:, 0]), seeds[:, 1], "|", color="black", alpha=0.6)
        for place, name in enumerate(names):
            at_the_side = {"transform": axes.get_yaxis_transform(), "ha": "right", "va": "center"}
            axes.text(-0.015, place, name, **at_the_side)  # type: ignore[arg-type]
        margin = 0.04 * (highs.max() - lows.min()) or 0.5
        ends = [lows.min(), highs.max(), *placed(seeds[:, 0] if len(seeds) else [])]
        axes.set(xlim=(min(ends) - margin, max(ends) + margin), ylim=(len(rows) - 0.4, -0.6))
        axes.yaxis.set_visible(False)
        axes.grid(axis="x", color=_GRID)
        axes.set_axisbelow(True)
        return as_picture(figure, "Each policy's score, its 95% interval, and a tick for each seed")


def _label_baselines(axes: Axes, baselines: list[Interval], heights: list[float]) -> None:
    """Name each baseline's line at the right, with the names moved apart where lines are close."""
    side = axes.get_yaxis_transform()
    gap = _LABEL_GAP * np.ptp(axes.get_ylim())
    label_height = np.inf
    leaders = []
    for row, height in zip(baselines, heights, strict=True):
        label_height = min(height, label_height - gap)
        leaders.append([(1, height), (1.04, label_height)])
        name = short(row.name, 22)
        axes.text(1.05, label_height, name, color=row.colour, size=8, va="center", transform=side)
    lines = LineCollection(leaders, colors=GREY, linewidths=0.5, transform=side, clip_on=False)
    axes.add_collection(lines, autolim=False)


def draw_curves(curves: list[LearningCurve], baselines: list[Interval], in_shares: bool) -> Picture:
    """Draw scores against the log of the steps, so that small and large budgets both show."""
    names = [short(curve.name) for curve in curves]
    columns, top = _legend_shape(names)
    with canvas(_WIDTH, 3.5 + top, sets_margins=False) as figure:
        right = 0.1 + 0.85 * _room_for([short(row.name, 22) for row in baselines])
        axes = _axes(figure, right=right, top=top + 0.15)
        placed = _score_axis(axes.yaxis, in_shares)
        handles = []
        for curve in curves:
            runs = [np.array(run).T for run in curve.runs]
            steps = runs[0][0]
            steps = steps[steps >= max(_CURVE_START * steps[-1], 1)]
            scores = [np.interp(steps, *run) for run in runs]
            lowest, median, highest = placed(np.quantile(scores, [0, 0.5, 1], axis=0))
            across = np.log10(steps)
            axes.fill_between(across, lowest, highest, color=curve.colour, alpha=0.13, linewidth=0)
            handles += axes.plot(across, median, ".-", color=curve.colour, markersize=3)
        low, high = axes.get_xlim()
        heights = [float(placed(row.mean)) for row in baselines]
        colours = [row.colour for row in baselines]
        axes.hlines(heights, low, high, colours, ":", linewidth=0.8, zorder=0)
        multiples = (1,) if high - low > 2 else (1, 2, 5)
        ticks = [k * 10**power for power in range(int(high) + 1) for k in multiples]
        ticks = [steps for steps in ticks if low <= np.log10(steps) <= high]
        axes.set_xticks(np.log10(ticks), list(map(EngFormatter(sep="").format_data, ticks)))
        axes.set(xlim=(low, high), xlabel="training steps, logarithmic scale")
        _label_baselines(axes, baselines, heights)
        axes.set_title("the median seed, and the range of seeds", fontsize=9, y=1)
        _legend(figure, handles, names, columns)
        return as_picture(figure, "Learning curves: the median seed, and the range of seeds")


def draw_profiles(profiles: list[Profile]) -> Picture:
    names = [
        short(each.name, 22) + " ({} of {})".format(*each.covered) * (len(set(each.covered)) > 1)
        for each in profiles
    ]
    columns, top = _legend_shape(names)
    with canvas(_WIDTH, 3.1 + top, sets_margins=False) as figure:
        axes = _axes(figure, top=top)
        handles = []
        placed = _score_axis(axes.xaxis, in_shares=True)
        lowest = min(profile.shares[0] for profile in profiles)
        for _, colour, shares, reached, (known, total) in profiles:
            across = placed([lowest - 0.1 * max(1 - lowest, 0.001), *shares, shares[-1]])
            line = "-" if known == total else "--"
            handles += axes.step(
                across, [1, *reached, 0], line, where="pre", color=colour, linewidth=1.4
            )
        axes.set(ylabel="fraction of runs that reach it", ylim=(-0.02, 1.02))
        axes.grid(color=_GRID)
        _legend(figure, handles, names, columns)
        return as_picture(
            figure, "Performance profiles: the fraction of runs that reach each share"
        )


def draw_sweep(argument: str, points: list[tuple[Any, Interval]], in_shares: bool) -> Picture:
    """Draw each method's score against an argument. `points` are in the order of its values."""
    names = list(dict.fromkeys(interval.name for _, interval in points))
    values = list(dict.fromkeys(value for value, _ in points))
    labels = [short(name, 20) for name in names]
    columns, top = _legend_shape(labels)
    with canvas(_WIDTH, 3.2 + top, sets_margins=False) as figure:
        axes = _axes(figure, top=top)
        placed = _score_axis(axes.yaxis, in_shares)
        handles = []
        for name in names:
            across, rows = zip(*(point for point in points if point[1].name == name), strict=True)
            means, lows, highs = placed([(row.mean, row.low, row.high) for row in rows]).T
            handles += axes.plot(
                across, means, "o-", color=rows[0].colour, markersize=3, linewidth=1.2
            )
            axes.vlines(across, lows, highs, color=rows[0].colour)
        if not isinstance(values[0], str) and 0 < values[0] < values[-1] / 30:
            axes.set_xscale("log")
            argument += ", logarithmic scale"
        axes.set_xlabel(argument)
        axes.grid(color=_GRID)
        _legend(figure, handles, labels, columns)
        return as_picture(figure, f"Each policy's score and 95% interval by {argument}")
