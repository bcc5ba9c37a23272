"""A paper's table or figure, with our value beside each printed one, and the rule of agreement."""

import csv
import operator
from collections import defaultdict
from dataclasses import dataclass, field
from decimal import Decimal
from importlib import resources
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

import pricing_gym.baselines as baselines
from pricing_gym.evaluation.exact import expected_value

RULE = (
    "A cell agrees if our value rounds to the printed one. Where three or more significant digits "
    "are printed, the last may be off by one, and a simulated value may be off by two of its "
    "standard errors as well. A printed inequality agrees if our value satisfies it. Where we "
    "try several readings of a printed figure, only the first is counted."
)
_INEQUALITIES = {"<": operator.lt, "≤": operator.le, ">": operator.gt, "≥": operator.ge}
#: An exhibit with no more printed cells than this lists them all.
_FEW = 12


class Cell(NamedTuple):
    #: Cells of one group are counted together.
    group: str
    what: str
    ours: float
    #: With the paper's digits, perhaps after an inequality's sign. Empty where it prints nothing.
    printed: str = ""
    #: Of a simulated value.
    std_error: float = 0.0
    #: Whether another cell has the same printed figure, under our first reading of the paper.
    is_repeat: bool = False

    @property
    def gap(self) -> float | None:
        """How far ours lies from a printed number. It is None for an inequality."""
        is_number = self.printed and self.printed[0] not in _INEQUALITIES
        return abs(self.ours - float(self.printed)) if is_number else None

    @property
    def agrees(self) -> bool:
        if self.gap is None:
            return bool(_INEQUALITIES[self.printed[0]](self.ours, float(self.printed[1:])))
        _, digits, exponent = Decimal(self.printed).as_tuple()
        last_places = 1.5 if len(digits) >= 3 else 0.5
        return bool(self.gap <= last_places * 10.0 ** int(exponent) + 2 * self.std_error)

    @property
    def verdict(self) -> str:
        return "not printed" if not self.printed else "agrees" if self.agrees else "differs"

    @property
    def shown(self) -> str:
        return f"{self.ours:z.5g}" + (f" ± {self.std_error:.2g}" if self.std_error > 1e-12 else "")


class Line(NamedTuple):
    label: str
    across: Any
    up: Any
    #: As matplotlib's format strings have it.
    style: str = ".-"
    #: By default, the next one.
    colour: int | None = None


class Panel(NamedTuple):
    title: str
    x_label: str
    y_label: str
    lines: list[Line]
    #: The logarithmic axes, of "xy".
    logs: str = ""


@dataclass
class Exhibit:
    paper: str
    title: str
    #: How ours was computed, and what is known of any difference.
    note: str
    cells: list[Cell] = field(default_factory=list)
    #: A picture's name, and its panels.
    picture: str = ""
    panels: list[Panel] = field(default_factory=list)

    @property
    def tally(self) -> str:
        """How many printed numbers agree and, apart, how many printed inequalities hold."""
        counted = [cell for cell in self.cells if cell.printed and not cell.is_repeat]
        kinds = {
            "numbers agree": [cell for cell in counted if cell.gap is not None],
            "inequalities hold": [cell for cell in counted if cell.gap is None],
        }
        counts = [
            f"{sum(cell.agrees for cell in cells):,} of {len(cells):,} printed {words}"
            for words, cells in kinds.items()
            if cells
        ]
        return (", and ".join(counts) or "The paper prints no value to compare with") + "."

    def table(self) -> tuple[list[str], list[list[str]]]:
        """Return the headings and lines to print: every printed cell if there are few, and else
        each group's count and worst cell.
        """
        printed = [cell for cell in self.cells if cell.printed]
        groups = defaultdict(list)
        if len(printed) <= _FEW:
            lines = [[f"{c.group}: {c.what}", c.printed, c.shown, c.verdict] for c in printed]
            return ["what", "printed", "ours", "verdict"], lines
        for cell in printed:
            groups[cell.group].append(cell)
        headings = ["what", "agree", "median gap", "furthest off", "printed", "ours"]
        return headings, [_summary(name, cells) for name, cells in groups.items()]

    def records(self) -> list[dict[str, Any]]:
        about = {"paper": self.paper, "exhibit": self.title}
        return [
            about
            | {"group": cell.group, "what": cell.what, "printed": cell.printed}
            | {
                "ours": float(cell.ours),
                "std_error": float(cell.std_error),
                "verdict": cell.verdict,
            }
            for cell in self.cells
        ]


def _summary(name: str, cells: list[Cell]) -> list[str]:
    gaps = [cell.gap for cell in cells if cell.gap is not None]
    worst = max(cells, key=lambda cell: (not cell.agrees, cell.gap or 0))
    count = f"{sum(cell.agrees for cell in cells)} of {len(cells)}"
    median = f"{float(f'{np.median(gaps):.1g}'):g}" if gaps else "–"
    return [name, count, median, worst.what, worst.printed, worst.shown]


def as_repeats(cells: list[Cell]) -> list[Cell]:
    """Return cells that compare printed figures once more, and so stay out of the tally."""
    return [cell._replace(is_repeat=True) for cell in cells]


def printed_rows(name: str) -> list[dict[str, str]]:
    text = (resources.files("pricing_gym.papers") / "printed" / f"{name}.csv").read_text()
    return list(csv.DictReader(text.splitlines()))


def exact(env: Any, name: str, **keywords: Any) -> float:
    return expected_value(baselines.make(name, env, **keywords), env)


def exact_values(env_id: str, names: list[str], **arguments: Any) -> list[float]:
    env = gym.make(env_id, **arguments)
    return [exact(env, name) for name in names]
