"""A paper's table or figure, with our value beside each printed one."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import gymnasium as gym

import pricing_gym.baselines as baselines
from pricing_gym.evaluation.exact import expected_value

HEADINGS = ["what", "printed", "ours", "verdict"]


class Claim(NamedTuple):
    what: str
    printed: str
    ours: float
    #: None where the paper prints nothing to compare with.
    agrees: bool | None

    @property
    def verdict(self) -> str:
        return {True: "agrees", False: "differs", None: "not printed"}[self.agrees]


def near(what: str, printed: float, ours: float, tolerance: float) -> Claim:
    return Claim(what, f"{printed:g}", ours, bool(abs(ours - printed) <= tolerance))


class Chart(NamedTuple):
    name: str
    x_label: str
    y_label: str
    lines: dict[str, tuple[Any, Any]]
    logarithmic: bool = False


@dataclass
class Exhibit:
    paper: str
    title: str
    #: What counts as agreement, and what is known of any difference.
    note: str
    claims: list[Claim] = field(default_factory=list)
    chart: Chart | None = None

    def cells(self) -> list[list[str]]:
        return [[c.what, c.printed, f"{c.ours:.5g}", c.verdict] for c in self.claims]

    def records(self) -> list[dict[str, Any]]:
        about = {"paper": self.paper, "exhibit": self.title}
        return [
            about | {"what": c.what, "printed": c.printed, "ours": c.ours, "verdict": c.verdict}
            for c in self.claims
        ]


def exact_values(env_id: str, names: list[str], **arguments: Any) -> list[float]:
    env = gym.make(env_id, **arguments)
    return [expected_value(baselines.make(name, env), env) for name in names]
