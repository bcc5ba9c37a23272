"""A leaderboard's pictures, as SVG and PDF."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from pricing_gym.core import Array
from pricing_gym.plots.canvas import GREY, canvas, encode, short

_TICKS = {0: "0", 0.7: "70", 0.9: "90", 0.97: "97", 0.99: "99", 0.999: "99.9", 1: "100"}
#: Labels of baselines keep this share of the axis apart.
_LABEL_GAP = 0.045


class Interval(NamedTuple):
    name: str
    colour: str
    mean: float
    low: float
    high: float
    #: Each training seed's score, if there are several.
    seeds: list[float]


class Curve(NamedTuple):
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
        return np.asarray
    axis.set_ticks(_stretch(list(_TICKS)), list(_TICKS.values()))
    axis.set_label_text("share of the reference (%), nonlinear scale")
    return _stretch


def as_picture(figure: Figure, caption: str) -> Picture:
    return Picture(caption, {kind: encode(figure, kind) for kind in ("svg", "pdf")})


def _legend(figure: Figure, handles: list[Any], names: list[str], columns: int) -> None:
    # The space keeps matplotlib from hiding a name that starts with an underscore.
    figure.legend(handles, [f" {name}" for name in names], loc="outside upper left", ncols=columns)


def draw_intervals(rows: list[Interval], in_shares: bool) -> Picture:
    with canvas(5.2, 0.8 + 0.24 * len(rows)) as figure:
        axes = figure.subplots()
        placed = _score_axis(axes.xaxis, in_shares)
        for place, row in enumerate(rows):
            colour = row.colour
            axes.plot(placed([row.low, row.high]), [place] * 2, color=colour, linewidth=2)
            axes.plot(placed(row.mean), place, "o", color=colour, markersize=4)
            axes.plot(placed(row.seeds), [place] * len(row.seeds), "|", color="black", alpha=0.6)
        axes.set_yticks(range(len(rows)), [short(row.name) for row in rows])
        axes.set_ylim(len(rows) - 0.4, -0.6)
        axes.grid(color="#e2e6eb")
        return as_picture(figure, "Each policy's score, its 95% interval, and a tick for each seed")


def draw_curves(curves: list[Curve], baselines: list[Interval], in_shares: bool) -> Picture:
    with canvas(5.2, 3.8) as figure:
        axes = figure.subplots()
        handles = []
        placed = _score_axis(axes.yaxis, in_shares)
        for curve in curves:
            for run in curve.runs:
                steps, scores = np.array(run).T
                lines = axes.plot(steps, placed(scores), color=curve.colour, linewidth=1.2)
            handles += lines
        heights = [float(placed(row.mean)) for row in baselines]
        for row, height in zip(baselines, heights, strict=True):
            axes.axhline(height, color=row.colour, linewidth=0.8, linestyle=":", zorder=0)
        label_height = np.inf
        gap = _LABEL_GAP * np.ptp(axes.get_ylim())
        for row, height in zip(baselines, heights, strict=True):
            label_height = min(height, label_height - gap)
            axes.annotate(
                short(row.name, 22),
                (1, height),
                (1.05, label_height),
                axes.get_yaxis_transform(),
                arrowprops={"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "relpos": (0, 0.5)},
                color=row.colour,
                fontsize=8,
                va="center",
            )
        axes.set_xlabel("training steps, a line per seed")
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        _legend(figure, handles, [short(curve.name) for curve in curves], columns=3)
        return as_picture(figure, "Learning curves against the baselines")


def draw_profiles(profiles: list[Profile]) -> Picture:
    with canvas(5.2, 3.3 + 0.1 * len(profiles)) as figure:
        axes = figure.subplots()
        handles = []
        names = []
        placed = _score_axis(axes.xaxis, in_shares=True)
        lowest = min(profile.shares[0] for profile in profiles)
        for name, colour, shares, reached, (known, total) in profiles:
            across = placed([lowest - 0.1 * max(1 - lowest, 0.001), *shares, shares[-1]])
            line = "-" if known == total else "--"
            handles += axes.step(
                across, [1, *reached, 0], line, where="pre", color=colour, linewidth=1.4
            )
            names.append(short(name, 22) + (f" ({known} of {total})" if known < total else ""))
        axes.set(ylabel="fraction of runs that reach it", ylim=(-0.02, 1.02))
        axes.grid(color="#e2e6eb")
        _legend(figure, handles, names, columns=2)
        return as_picture(
            figure, "Performance profiles: the fraction of runs that reach each share"
        )


def draw_sweep(argument: str, points: list[tuple[Any, Interval]], in_shares: bool) -> Picture:
    """Draw each method's score against an argument. `points` are in the order of its values."""
    names = list(dict.fromkeys(interval.name for _, interval in points))
    values = list(dict.fromkeys(value for value, _ in points))
    with canvas(5.2, 3.4 + 0.07 * len(names)) as figure:
        axes = figure.subplots()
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
        axes.grid(color="#e2e6eb")
        _legend(figure, handles, [short(name, 20) for name in names], columns=3)
        return as_picture(figure, f"Each policy's score and 95% interval by {argument}")
