"""An explanation as a picture: the loss by cause, and along each axis of the state."""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from pricing_gym.explanation.losses import Explanation, Loss, StepGroup
from pricing_gym.explanation.wording import (
    AXIS_NAMES,
    cause_lines,
    largest_by_subject,
    points,
    span,
)
from pricing_gym.plots.canvas import BLUE, GREY, ORANGE, canvas, save, short

_MOST_SUBJECTS = 10
_MOST_LABELS = 10
_UNIT = "loss, in points of the reference"


def _draw_bars(axes: Axes, names: list[str], losses: list[Loss], colours: list[str] | str) -> None:
    errors = [loss.std_error for loss in losses]
    axes.barh(range(len(names)), [loss.points for loss in losses], 0.65, color=colours, xerr=errors)
    axes.set_yticks(range(len(names)), names)
    axes.set(xlabel=_UNIT, ylim=(len(names) - 0.4, -0.6))


def _draw_causes(axes: Axes, found: Explanation) -> None:
    names, losses, others = zip(
        *cause_lines(found) or [("nothing", found.total, None)], strict=True
    )
    colours = [BLUE if name in found.by_mistake else GREY for name in names]
    _draw_bars(axes, [name.replace(", ", ",\n") for name in names], list(losses), colours)
    if found.baseline:
        shown = [other.points for other in others if other]
        axes.plot(shown, range(len(shown)), "D", color=ORANGE, label=found.baseline_name)
        axes.legend()
    axes.set_title("by cause")


def _draw_axis(axes: Axes, name: str, groups: list[StepGroup]) -> None:
    if name in ("stock", "time_left", "rival_stock"):  # Then an episode runs from left to right.
        groups = groups[::-1]
    places = np.arange(len(groups))
    errors = [group.loss.std_error for group in groups]
    axes.bar(places, [group.loss.points for group in groups], color=BLUE, yerr=errors)
    if others := [group.baseline_loss.points for group in groups if group.baseline_loss]:
        axes.plot(places, others, "D", color=ORANGE, markersize=4)
    every = math.ceil(len(groups) / _MOST_LABELS)
    labels = [span(group.low, group.high) for group in groups[::every]]
    is_long = max(map(len, labels)) > 4
    axes.set_xticks(
        places[::every], labels, rotation=40 * is_long, ha="right" if is_long else "center"
    )
    axes.set(title=f"by {AXIS_NAMES.get(name, name)}", ylabel="points")


def draw(found: Explanation, name: str, out: Path) -> None:
    subjects = largest_by_subject(found)[:_MOST_SUBJECTS]
    count = 1 + bool(subjects) + len(found.by_axis)
    rows = math.ceil(count / 2)
    with canvas(11, 0.6 + 3.2 * rows) as figure:
        panels = [figure.add_subplot(rows, 2, place + 1) for place in range(count)]
        _draw_causes(panels.pop(0), found)
        if subjects:
            axes = panels.pop(0)
            labels, losses = zip(*subjects, strict=True)
            _draw_bars(axes, list(labels), list(losses), BLUE)
            axes.set_title(f"by {labels[0].partition(' ')[0]}, the largest")
        for axes, (axis, groups) in zip(panels, found.by_axis.items(), strict=True):
            _draw_axis(axes, axis, groups)
        kind = "the optimum" if found.baseline is None else "a bound, which may be out of reach"
        figure.suptitle(
            f"{short(name, 40)} in {found.env} loses {points(found.total)} points of {kind}"
            "\nError bars are ± one standard error"
        )
        save(figure, out)
