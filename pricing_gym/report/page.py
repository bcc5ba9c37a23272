"""A report as one self-contained page, which shows one view at a time: a suite, task or method."""

import base64
from importlib import resources
from itertools import starmap
from operator import attrgetter
from typing import Any, NamedTuple

import jinja2

from pricing_gym.core.docstrings import sections
from pricing_gym.envs.registry import PROBLEMS, registration
from pricing_gym.envs.suites import QUESTIONS, SUITES
from pricing_gym.leaderboard.argument_sweeps import ArgumentSweep
from pricing_gym.leaderboard.overall import BEST_HEURISTIC, Standing, chance_to_beat
from pricing_gym.leaderboard.ranking import Table
from pricing_gym.leaderboard.rows import Row, groups
from pricing_gym.plots.results import Picture
from pricing_gym.report import methods, sheets
from pricing_gym.report.overview import DAGGER_NOTE, TaskSummary
from pricing_gym.results.files import slug


class TableGroup(NamedTuple):
    """Tables that are ranked together, with their figures by kind."""

    #: The name of their suite, or "".
    suite: str
    tables: list[Table]
    standings: list[Standing]
    pictures: dict[str, Picture]
    table_pictures: list[dict[str, Picture]]
    sweeps: list[tuple[ArgumentSweep, dict[str, Picture]]]


class Method(NamedTuple):
    """The rows of one name in a group."""

    name: str
    rows: list[tuple[Table, Row]]
    standing: Standing | None

    @property
    def commands(self) -> list[str]:
        return list(dict.fromkeys(filter(None, starmap(methods.command, self.rows))))


def _anchors(prefix: str, names: list[str]) -> list[str]:
    """Return a distinct id for each name, which is readable where the name allows."""
    slugs = [f"{prefix}-{slug(name, 60)}" for name in names]
    return [f"{each}.{i}" if each in slugs[:i] else each for i, each in enumerate(slugs)]


class GroupView:
    """What the template reads of a group."""

    def __init__(self, group: TableGroup, is_alone: bool) -> None:
        self.group = group
        self.rules = SUITES.get(group.suite)
        self.anchor = group.suite or "other"
        self.label = group.suite or ("results" if is_alone else "other environments")
        self.title = f"The {group.suite} suite" if group.suite else self.label.capitalize()
        standings = {standing.name: standing for standing in group.standings}
        rows = [(table, row) for table in group.tables for row in table.rows]
        self.methods = [
            Method(same[0][1].name, same, standings.get(same[0][1].name))
            for same in groups(rows, lambda pair: pair[1].name)
        ]
        names = [method.name for method in self.methods]
        self.method_anchors = dict(
            zip(names, _anchors(f"{self.anchor}-method", names), strict=True)
        )
        anchors = _anchors(f"{self.anchor}-task", [table.name for table in group.tables])
        self._task_anchors = dict(zip(map(id, group.tables), anchors, strict=True))
        self.summaries = list(map(TaskSummary.of, group.tables))

    def task_anchor(self, table: Table) -> str:
        return self._task_anchors[id(table)]

    @property
    def kinds(self) -> list[str]:
        """The headings of the summaries under which any task has a row."""
        return [
            kind for kind in self.summaries[0].best if any(s.best[kind] for s in self.summaries)
        ]

    @property
    def rankings(self) -> list[tuple[str, list[Standing]]]:
        """Each division's heading and its ranked methods, with the best heuristic among them."""
        ranked = [standing for standing in self.group.standings if standing.rank]
        trained = [each for each in ranked if each.division and not each.division.is_untrained]
        if not trained:
            return [("", ranked)] if ranked else []
        heuristic = [each for each in ranked if each.name == BEST_HEURISTIC]
        if not heuristic:  # With one table, the best heuristic stands under its own name.
            best = self.group.tables[0].best_heuristic
            heuristic = [each for each in ranked if each.known == [best]]
        return [
            (str(own[0].division), sorted(own + heuristic, key=lambda each: -(each.mean or 0)))
            for own in groups(trained, lambda standing: standing.division)
        ]

    @property
    def unranked(self) -> list[Method]:
        """The methods other than baselines that have no mean, since they lack a ranked row."""
        others = (each for each in self.methods if not each.rows[0][1].first.is_baseline)
        return [each for each in others if not (each.standing and each.standing.rank)]

    def chances(self, standing: Standing) -> list[tuple[str, float]]:
        """Return the chance that a method beats each of those that it is ranked with."""
        rivals = (each for each in self.group.standings if each.rank and each is not standing)
        peers = (each for each in rivals if each.division == standing.division)
        found = ((each.name, chance_to_beat(standing, each)) for each in peers)
        return [(name, chance) for name, chance in found if chance is not None]


def _address(picture: Picture) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(picture.files["svg"]).decode()


def _environment(table: Table) -> dict[str, str]:
    """Return the main sections of an environment's help. Nothing is known of someone's own."""
    if table.first.env not in PROBLEMS:
        return {}
    texts = sections(str(registration(table.first.env).load().__doc__))
    wanted = "", "Actions", "Observations", "Reward", "Episode end"
    return {heading: texts[heading].replace("`", "") for heading in wanted}


def render(groups_of_tables: list[TableGroup]) -> str:
    """Return the page. It opens with the overall ranking of the first group."""
    files = resources.files(__package__)
    source, style = (files.joinpath(f"page.{end}").read_text("utf-8") for end in ("html", "css"))
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    helpers: dict[str, Any] = {
        "address": _address,
        "environment_of": _environment,
        "groups": groups,
        "methods": methods,
        "sheets": sheets,
        "division_of": attrgetter("division"),
        "questions": QUESTIONS,
        "suites": SUITES.values(),
        "dagger_note": DAGGER_NOTE,
    }
    views = [GroupView(group, len(groups_of_tables) == 1) for group in groups_of_tables]
    return environment.from_string(source).render(views=views, style=style, **helpers)
