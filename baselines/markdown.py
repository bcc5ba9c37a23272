"""Baselines for a season of markdowns."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from pricing_gym.baselines.base import Baseline, Baselines, Random, baselines_of, require
from pricing_gym.core import Array, checks
from pricing_gym.core.problem import Problem
from pricing_gym.families.markdown.calendars import best_calendar, best_fixed_rung, calendar_value
from pricing_gym.families.markdown.kernel import Public
from pricing_gym.families.markdown.observers import BeliefObserver
from pricing_gym.families.markdown.parameters import MarkdownParameters
from pricing_gym.families.markdown.problem import Markdown
from pricing_gym.families.markdown.solver import MarkdownSolver
from pricing_gym.market.streams import Draws

#: A known market is solved at the nearest multiple of this in the logarithm of its size.
_SIZE_STEP = 0.01


class RungRule(Baseline):
    model: MarkdownParameters
    observer: BeliefObserver
    solver: MarkdownSolver

    def act(self, observations: Array, memory: Array, draws: Draws) -> Array:
        seen = self.observer.read(observations)
        period = np.minimum(seen.time, self.model.periods - 1)
        return self.rungs(seen._replace(time=period)).astype(np.int64)

    @abstractmethod
    def rungs(self, seen: Public) -> Array: ...


class Optimal(RungRule):
    """The optimal policy on the ladder."""

    def rungs(self, seen: Public) -> Array:
        return self.solver.optimum.rung_values(
            seen.time, seen.stock, seen.rung, seen.exposure
        ).argmax(1)


class Calendar(RungRule):
    """The best markdowns that are fixed before the season, under the prior."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        require(self.model.markdown_only, "it needs markdown_only")

    @cached_property
    def calendar(self) -> Array:
        return best_calendar(self.model.terms, self.model.prior)

    def rungs(self, seen: Public) -> Array:
        return self.calendar[seen.time]

    def closed_form(self, problem: Problem) -> float | None:
        market = problem.market
        if (
            not isinstance(market, MarkdownParameters)
            or market.terms.exposures.shape != self.model.terms.exposures.shape
        ):
            return None
        return calendar_value(market.terms, market.prior, self.calendar)


class FixedRung(Calendar):
    """One rung throughout: the best for expected profit, or the one whose price is `price`."""

    reads_observations = False

    def __init__(self, problem: Problem, price: Any = None) -> None:
        RungRule.__init__(self, problem)
        ladder = self.model.ladder.tolist()
        if price is not None and not (checks.is_number(price) and price in ladder):
            raise checks.refusal("price", f"one of the ladder's, {ladder}", price)
        self._rung = None if price is None else ladder.index(price)

    @cached_property
    def calendar(self) -> Array:
        model = self.model
        rung = best_fixed_rung(model.terms, model.prior) if self._rung is None else self._rung
        return np.full(model.periods, rung)

    def act(self, observations: Array, memory: Array, draws: Draws) -> Array:
        return np.full(len(observations), self.calendar[0])


class WeeksOfCover(RungRule):
    """Opens at the top, and goes down a rung whenever the last period's pace would leave stock."""

    def rungs(self, seen: Public) -> Array:
        is_overstocked = seen.stock > seen.last_sales * (self.model.periods - seen.time)
        return np.minimum(
            seen.rung + (is_overstocked & (seen.time > 0)), len(self.model.ladder) - 1
        )


class CertaintyEquivalent(RungRule):
    """The optimal rung of a known market whose size is the posterior mean, to the nearest 1%."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._policies: dict[int, Array] = {}

    def _size_steps(self, seen: Public) -> Array:
        prior = self.model.prior
        means, _ = prior.moments(self.model.units - seen.stock, seen.exposure)
        return np.rint(np.log(means / prior.mean) / _SIZE_STEP).astype(int)

    def _policy(self, size_steps: int) -> Array:
        if size_steps not in self._policies:
            known = self.solver.known_market(
                self.model.prior.mean * np.exp(size_steps * _SIZE_STEP)
            )
            self._policies[size_steps] = known.known_market_policy()
        return self._policies[size_steps]

    def rungs(self, seen: Public) -> Array:
        steps = self._size_steps(seen)
        order = np.argsort(steps, kind="stable")
        sizes, starts = np.unique(steps[order], return_index=True)
        rungs = np.empty(len(steps), dtype=int)
        for size, rows in zip(sizes.tolist(), np.split(order, starts[1:]), strict=True):
            rungs[rows] = self._policy(size)[seen.time[rows], seen.rung[rows], seen.stock[rows]]
        return rungs


class NoLearning(CertaintyEquivalent):
    """The optimal policy of a known market whose size is the prior mean."""

    def _size_steps(self, seen: Public) -> Array:
        return np.zeros(len(seen.stock), dtype=int)


@baselines_of.register
def _(problem: Markdown) -> Baselines:
    return {
        "optimal": Optimal,
        "calendar": Calendar,
        "weeks_of_cover": WeeksOfCover,
        "certainty_equivalent": CertaintyEquivalent,
        "no_learning": NoLearning,
        "fixed_price": FixedRung,
        "random": Random,
    }
