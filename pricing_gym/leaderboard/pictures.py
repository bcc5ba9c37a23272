"""A report's figures, in which a method keeps one colour."""

from pricing_gym.core import checks
from pricing_gym.leaderboard.argument_sweeps import ArgumentSweep
from pricing_gym.leaderboard.formats import printable
from pricing_gym.leaderboard.overall import BEST_HEURISTIC, NAIVE, Standing
from pricing_gym.leaderboard.overview import leading_tables, summaries
from pricing_gym.leaderboard.ranking import Table
from pricing_gym.leaderboard.rows import Row
from pricing_gym.leaderboard.tables import trainings_of
from pricing_gym.plots import results as plots
from pricing_gym.plots.canvas import GREY, METHOD_COLOURS
from pricing_gym.plots.overview import Line, draw_overview
from pricing_gym.plots.results import Curve, Interval, Picture, Profile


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

    def of_table(self, table: Table) -> dict[str, Picture]:
        in_shares = table.first.reference is not None
        curves = []
        for row in table.rows:
            trainings = [each for each in trainings_of(row) if each.curve]
            runs = [[(p.steps, p.mean / row.unit) for p in each.curve] for each in trainings]
            if runs:
                curves.append(Curve(printable(row.name), self.colour(row.name), runs))
        pictures = {
            "intervals": plots.draw_intervals(list(map(self._interval, table.rows)), in_shares)
        }
        if curves:
            untrained = [self._interval(row) for row in table.rows if row.first.kind != "learner"]
            pictures["curves"] = plots.draw_curves(curves, untrained, in_shares)
        return pictures

    def of_standings(self, standings: list[Standing]) -> dict[str, Picture]:
        intervals = []
        profiles = []
        for standing in standings:
            look = printable(standing.name), self.colour(standing.name)
            if standing.is_contender:
                covered = len(standing.known), len(standing.rows)
                profiles.append(Profile(*look, *standing.profile(), covered))
            if standing.mean is not None and (ends := standing.interval):
                intervals.append(Interval(*look, standing.mean, *ends, []))
        pictures = (
            {"intervals": plots.draw_intervals(intervals, in_shares=True)} if intervals else {}
        )
        return pictures | ({"profiles": plots.draw_profiles(profiles)} if profiles else {})

    def of_sweep(self, sweep: ArgumentSweep) -> dict[str, Picture]:
        is_numeric = all(map(checks.is_number, sweep.values))
        places = sweep.values if is_numeric else list(map(printable, sweep.labels))
        points = [
            (place, self._interval(row))
            for place, table in zip(places, sweep.tables, strict=True)
            for row in table.rows
        ]
        in_shares = all(table.first.reference for table in sweep.tables)
        return {"sweep": plots.draw_sweep(printable(sweep.key), points, in_shares)}


def overview_picture(tables: list[Table]) -> Picture | None:
    found = [each for each in summaries(leading_tables(tables)) if any(each.best.values())]
    lines = [
        Line(
            each.capability, printable(each.table.file or each.table.name) + each.mark, each.shares
        )
        for each in found
    ]
    return draw_overview(lines, list(found[0].best)) if lines else None
