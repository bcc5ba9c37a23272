"""A leaderboard's pictures, as SVG data URIs."""

import base64
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from pricing_gym.core import Array
from pricing_gym.plots.canvas import BLUE, GREY, ORANGE, canvas, encode, short

_TICKS = {0: "0", 0.7: "70", 0.9: "90", 0.97: "97", 0.99: "99", 0.999: "99.9", 1: "100"}
#: Labels of baselines keep this share of the axis apart.
_LABEL_GAP = 0.045
_CURVE_COLOURS = (ORANGE, "#2a8c55", "#8a4fb5", "#c2364a", BLUE)


class Interval(NamedTuple):
    name: str
    mean: float
    low: float
    high: float
    trained: bool


class Curve(NamedTuple):
    name: str
    #: Each training seed's (steps, score) points.
    runs: list[list[tuple[int, float]]]


def _stretch(shares: Any) -> Array:
    """Logarithmic in the shortfall, and linear within 0.1% of the reference."""
    return -np.arcsinh((1 - np.minimum(shares, 1.0005)) / 0.001)


def _score_axis(axis: Any, in_shares: bool) -> Callable[[Any], Array]:
    """Label the axis, and return what places a score on it."""
    if not in_shares:
        axis.set_label_text("revenue")
        return np.asarray
    axis.set_ticks(_stretch(list(_TICKS)), list(_TICKS.values()))
    axis.set_label_text("share of the reference (%)")
    return _stretch


def _uri(figure: Figure) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(encode(figure, "svg")).decode()


def intervals_svg(rows: list[Interval], in_shares: bool) -> str:
    with canvas(5.2, 0.8 + 0.24 * len(rows)) as figure:
        axes = figure.subplots()
        placed = _score_axis(axes.xaxis, in_shares)
        for place, row in enumerate(rows):
            colour = ORANGE if row.trained else BLUE
            axes.plot(placed([row.low, row.high]), [place] * 2, color=colour, linewidth=2)
            axes.plot(placed(row.mean), place, "o", color=colour, markersize=4)
        axes.set_yticks(range(len(rows)), [short(row.name) for row in rows])
        axes.set_ylim(len(rows) - 0.4, -0.6)
        axes.grid(color="#e2e6eb")
        return _uri(figure)


def curves_svg(curves: list[Curve], baselines: list[Interval], in_shares: bool) -> str:
    with canvas(5.2, 3.8) as figure:
        axes, handles = figure.subplots(), []
        placed = _score_axis(axes.yaxis, in_shares)
        for place, curve in enumerate(curves):
            colour = _CURVE_COLOURS[place % len(_CURVE_COLOURS)]
            for run in curve.runs:
                steps, scores = np.array(run).T
                lines = axes.plot(steps / 1e6, placed(scores), color=colour, linewidth=1.2)
            handles += lines
        heights = [float(placed(row.mean)) for row in baselines]
        for height in heights:
            axes.axhline(height, color=GREY, linewidth=0.6, linestyle=":", zorder=0)
        label_height, gap = np.inf, _LABEL_GAP * np.ptp(axes.get_ylim())
        for row, height in zip(baselines, heights, strict=True):
            label_height = min(height, label_height - gap)
            axes.annotate(
                short(row.name, 22),
                (1, height),
                (1.05, label_height),
                axes.get_yaxis_transform(),
                arrowprops={"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "relpos": (0, 0.5)},
                color=GREY,
                fontsize=8,
                va="center",
            )
        axes.set_xlabel("training steps (millions), a line per seed")
        # The space keeps matplotlib from hiding a name that starts with an underscore.
        figure.legend(
            handles, [f" {short(c.name)}" for c in curves], loc="outside upper left", ncols=3
        )
        return _uri(figure)
