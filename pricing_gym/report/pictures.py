"""A report's figures, in which a method keeps one colour."""

import contextlib
import multiprocessing
import operator
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from pricing_gym.core import checks
from pricing_gym.core.progress import track
from pricing_gym.leaderboard.argument_sweeps import ArgumentSweep
from pricing_gym.leaderboard.overall import BEST_HEURISTIC, NAIVE, Standing
from pricing_gym.leaderboard.ranking import Table
from pricing_gym.leaderboard.rows import Row
from pricing_gym.plots import results as plots
from pricing_gym.plots.canvas import GREY, METHOD_COLOURS
from pricing_gym.plots.overview import TaskLine, draw_overview
from pricing_gym.plots.results import Interval, LearningCurve, Picture, Profile
from pricing_gym.report.formats import printable
from pricing_gym.report.overview import leading_tables, summaries
from pricing_gym.report.sheets import trainings_of

Drawing = Callable[[], Picture]
#: A process takes as long to start as about this many figures take to draw.
_FIGURES_PER_PROCESS = 10


def draw_all(listed: list[dict[str, Drawing]]) -> list[dict[str, Picture]]:
    """Draw figures, in several processes if there are many."""
    drawings = [drawing for each in listed for drawing in each.values()]
    processes = min(len(drawings) // _FIGURES_PER_PROCESS, os.cpu_count() or 1)
    with contextlib.ExitStack() as stack:
        drawn: Iterator[Picture] = map(operator.call, drawings)
        if processes > 1:
            pool = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"))
            drawn = stack.enter_context(pool).map(operator.call, drawings)
        pictures = iter([next(drawn) for _ in track(drawings, "drawing the figures")])
    return [{kind: next(pictures) for kind in each} for each in listed]


class Illustrator:
    def __init__(self, tables: list[Table], sweeps: list[ArgumentSweep]) -> None:
        rows = [row for table in tables for row in table.rows]
        # The methods that figures tell apart by colour alone choose first. The last ones are grey.
        names = sorted(row.name for row in rows if not row.first.is_baseline)
        names += [row.name for sweep in sweeps for table in sweep.tables for row in table.rows]
        names += [BEST_HEURISTIC, NAIVE, "random", *(row.name for row in rows)]
        self._colours = dict(zip(dict.fromkeys(names), METHOD_COLOURS, strict=False))

    def colour(self, name: str) -> str:
        return self._colours.get(name, GREY)

    def _interval(self, row: Row) -> Interval:
        mean, low, high = (value / row.unit for value in (row.mean, *row.interval))
        seeds = list(row.member_means / row.unit) if len(row.members) > 1 else []
        return Interval(printable(row.name), self.colour(row.name), mean, low, high, seeds)

    def of_table(self, table: Table) -> dict[str, Drawing]:
        in_shares = table.first.reference is not None
        curves = []
        for row in table.rows:
            runs = [[(p.steps, p.mean / row.unit) for p in t.curve] for t in trainings_of(row)]
            if runs := [run for run in runs if any(steps for steps, _ in run)]:
                curves.append(LearningCurve(printable(row.name), self.colour(row.name), runs))
        pictures: dict[str, Drawing] = {
            "intervals": partial(
                plots.draw_intervals, list(map(self._interval, table.rows)), in_shares
            )
        }
        if curves:
            untrained = [self._interval(row) for row in table.rows if row.first.kind != "learner"]
            pictures["curves"] = partial(plots.draw_curves, curves, untrained, in_shares)
        return pictures

    def of_standings(self, standings: list[Standing]) -> dict[str, Drawing]:
        intervals = []
        profiles = []
        for standing in standings:
            look = printable(standing.name), self.colour(standing.name)
            if standing.is_contender:
                covered = len(standing.known), len(standing.rows)
                profiles.append(Profile(*look, *standing.profile(), covered))
            if standing.mean is not None and (ends := standing.interval):
                intervals.append(Interval(*look, standing.mean, *ends, []))
        pictures: dict[str, Drawing] = (
            {"intervals": partial(plots.draw_intervals, intervals, in_shares=True)}
            if intervals
            else {}
        )
        return pictures | ({"profiles": partial(plots.draw_profiles, profiles)} if profiles else {})

    def of_sweep(self, sweep: ArgumentSweep) -> dict[str, Drawing]:
        is_numeric = all(map(checks.is_number, sweep.values))
        places = sweep.values if is_numeric else list(map(printable, sweep.labels))
        points = [
            (place, self._interval(row))
            for place, table in zip(places, sweep.tables, strict=True)
            for row in table.rows
        ]
        in_shares = all(table.first.reference for table in sweep.tables)
        return {"sweep": partial(plots.draw_sweep, printable(sweep.key), points, in_shares)}


def overview(tables: list[Table]) -> dict[str, Drawing]:
    found = [each for each in summaries(leading_tables(tables)) if any(each.best.values())]
    lines = [
        TaskLine(
            each.capability, printable(each.table.file or each.table.name) + each.mark, each.shares
        )
        for each in found
    ]
    return {"overview": partial(draw_overview, lines, list(found[0].best))} if lines else {}
