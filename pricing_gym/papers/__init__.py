"""The five papers' tables and figures, computed with this package."""

from collections.abc import Callable
from dataclasses import dataclass

from pricing_gym.jobs.sweep import sweep
from pricing_gym.papers import decay_balancing, fixed_prices, network, nonperishable, unknown_demand
from pricing_gym.papers.exhibit import Exhibit

_PAPERS = decay_balancing, nonperishable, fixed_prices, unknown_demand, network
EXHIBITS = [exhibit for paper in _PAPERS for exhibit in paper.EXHIBITS]


@dataclass(frozen=True)
class _Job:
    make: Callable[[], Exhibit]
    runs_foreign_code = False

    @property
    def label(self) -> str:
        return self.make.__name__.replace("_", " ")

    def stored(self) -> None:
        return None

    def run(self) -> Exhibit:
        return self.make()

    def store(self, result: Exhibit) -> None:
        """Store nothing, since the page is written whole at the end."""


def compute(workers: int) -> list[Exhibit]:
    exhibits, failures = sweep([_Job(make) for make in EXHIBITS], workers)
    for failure in failures:
        raise OSError(f"computing {failure.job} failed: {failure.error}")
    return exhibits
