"""A report as one self-contained page."""

import base64
from importlib import resources
from typing import NamedTuple

import jinja2

from pricing_gym.envs.registry import PROBLEMS, registration
from pricing_gym.envs.suites import QUESTIONS
from pricing_gym.leaderboard.overview import DAGGER_NOTE
from pricing_gym.leaderboard.ranking import Table
from pricing_gym.leaderboard.tables import LEGEND, Sheet
from pricing_gym.plots.results import Picture


class Section(NamedTuple):
    sheet: Sheet
    pictures: dict[str, Picture]
    #: None for a sheet across tables.
    table: Table | None = None

    @property
    def group(self) -> str:
        if self.table is None:
            return "sweeps" if "sweep" in self.pictures else "across tasks"
        task = self.table.task
        if task is None:
            return "other"
        return (
            "classic suite"
            if self.table.suite == "classic"
            else f"{self.table.suite} suite: {task.capability}"
        )

    @property
    def question(self) -> str:
        return QUESTIONS[self.table.task.capability] if self.table and self.table.task else ""

    @property
    def story(self) -> str:
        """A sentence on what the task is. Nothing is known of someone's own environment."""
        if self.table and self.table.task:
            return self.table.task.description
        if self.table and self.table.first.env in PROBLEMS:
            return str(registration(self.table.first.env).load().__doc__).partition("\n")[0]
        return ""


def _address(picture: Picture) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(picture.files["svg"]).decode()


def render(lead: Sheet | None, overview: Picture | None, sections: list[Section]) -> str:
    """Return the page. It opens with `lead`, if given, and then with the first section."""
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
    groups: dict[str, list[tuple[int, Section]]] = {}
    headline, *others = sections
    for number, section in enumerate(others, 1):
        groups.setdefault(section.group, []).append((number, section))
    texts = {"legend": LEGEND, "dagger_note": DAGGER_NOTE}
    return template.render(
        lead=lead, headline=headline, overview=overview, groups=groups, address=_address, **texts
    )
