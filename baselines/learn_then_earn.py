"""Besbes and Zeevi's three algorithms, with their phases rounded to whole periods.

All aim at the initial stock, and never re-solve.
"""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from pricing_gym.baselines.base import Baseline, require
from pricing_gym.core import Array, checks
from pricing_gym.core.actions import PriceActions
from pricing_gym.families.unknown_demand.observers import BinObserver
from pricing_gym.families.unknown_demand.parameters import UnknownDemandParameters
from pricing_gym.families.unknown_demand.problem import UnknownDemand
from pricing_gym.market.fluid import FAMILIES, fluid_price
from pricing_gym.market.streams import Draws


def _round(value: float) -> int:
    return math.floor(value + 0.5 + 1e-9)


def assumes_linear(model: UnknownDemandParameters, family: Any) -> bool:
    return model.linear if family is None else checks.choice("family", family, FAMILIES) == "linear"


class LearnThenEarn(Baseline):
    model: UnknownDemandParameters
    actions: PriceActions
    observer: BinObserver

    def needs_memory(self, observations: Array) -> bool:
        return bool((self.observer.read(observations)[0] > 0).any())

    def _test_prices(self, given: Any, shares: Any, count: int | None) -> Array:
        """Return the prices to test, as the actions can post them: `given`, or else these shares of
        the range.
        """
        actions = self.actions
        prices = actions.low + np.array(shares) * (actions.high - actions.low)
        if given is not None:
            listed = given if checks.is_list(given) else [given]
            prices = np.sort(
                checks.number_list("test_prices", listed, 10_000, actions.low, actions.high)
            )
            if count not in (None, len(prices)):
                raise checks.refusal("test_prices", f"{count} price(s), one per unknown", given)
        return actions.nearest(prices)[:, 0]

    def _require_periods(self, learning: int) -> None:
        require(
            learning < self.model.periods,
            f"periods is {self.model.periods}, too few to finish learning, which takes {learning}",
        )


class TestThenHold(LearnThenEarn):
    """Try each test price in turn, then hold one price. The memory holds the tests' sales."""

    def _schedule(self, prices: Array, exponent: float, time_factor: Any) -> None:
        model = self.model
        self.prices = prices
        self.memory_size = len(prices)
        time_factor = checks.number("time_factor", time_factor, 1e-6, 1e6)
        share = time_factor * model.market_size**-exponent / len(prices)
        self.periods_each = max(1, _round(model.periods * share))
        self._require_periods(self.periods_each * len(prices))
        #: The sales of one test at a demand rate of 1.
        self.test_size = model.market_size * self.periods_each / model.periods

    def act(self, observations: Array, memory: Array, draws: Draws) -> Array:
        period, _, _, sales = self.observer.read(observations)
        last_test = (period - 1) // self.periods_each
        test = period // self.periods_each
        tested = np.flatnonzero((period > 0) & (last_test < len(self.prices)))
        memory[tested, last_test[tested]] += sales[tested]
        testing = self.prices.take(test, mode="clip")
        return self.actions.encode(np.where(test < len(self.prices), testing, self._hold(memory)))

    @abstractmethod
    def _hold(self, sales: Array) -> Array: ...


class Nonparametric(TestThenHold):
    """Algorithm 1: the higher of the best-earning test price and the one that best sells out."""

    def __init__(
        self,
        problem: UnknownDemand,
        test_prices: Any = None,
        time_factor: Any = 1,
        count_factor: Any = 1,
    ) -> None:
        super().__init__(problem)
        count_factor = checks.number("count_factor", count_factor, 1e-6, 100)
        if test_prices is not None and count_factor != 1:
            raise ValueError(
                "count_factor sets the number of test prices, so give only one of them"
            )
        count = math.ceil(count_factor * self.model.market_size**0.25 - 1e-9)
        prices = self._test_prices(test_prices, np.arange(count) / count, None)
        self._schedule(prices, 1 / 4, time_factor)

    def _hold(self, sales: Array) -> Array:
        # Ties go to the lower price, rounding errors notwithstanding.
        revenues = self.prices * sales
        earns = (revenues >= revenues.max(1, keepdims=True) * (1 - 1e-12)).argmax(1)
        clears = abs(sales - round(self.model.ratio * self.test_size, 6)).argmin(1)
        return self.prices[np.maximum(earns, clears)]


class CurveFit:
    """Fits a demand curve of an assumed family, of which one parameter may be taken as known."""

    def __init__(self, model: UnknownDemandParameters, family: Any, known: Any) -> None:
        self.model = model
        self.linear = assumes_linear(model, family)
        self.known = checks.fields("known", known, [], ["intercept", "sensitivity"])
        if len(self.known) > 1:
            raise checks.refusal("known", "one of intercept and sensitivity", known)
        for key, value in self.known.items():
            checks.number(f"known[{key!r}]", value)

    def price(self, prices: Array, sales: Array, size: Array | float) -> Array:
        """Return the fluid price of the curve through these sales, with a column per unknown."""
        link = np.asarray if self.linear else np.log
        heights = link(np.maximum(sales, 0.5) / size)
        if "intercept" in self.known:
            slope = (link(self.known["intercept"]) - heights[:, 0]) / np.maximum(
                prices[..., 0], 1e-100
            )
        elif self.known:
            slope = np.full(len(sales), self.known["sensitivity"])
        else:
            slope = (heights[:, 0] - heights[:, 1]) / (prices[1] - prices[0])
        actions = self.model.actions
        slope = np.maximum(slope, 1e-8 / actions.high)  # A flat or rising fit gives the top price.
        height = heights[:, 0] + slope * prices[..., 0]
        intercept = self.known.get(
            "intercept", height if self.linear else np.exp(np.minimum(height, 600))
        )
        return fluid_price(
            self.linear, intercept, slope, self.model.ratio, actions.low, actions.high
        )


class Parametric(TestThenHold):
    """Algorithm 2: a test price per unknown, then the fluid price of the fitted curve."""

    def __init__(
        self,
        problem: UnknownDemand,
        test_prices: Any = None,
        family: Any = None,
        known: Any = None,
        time_factor: Any = 1,
    ) -> None:
        super().__init__(problem)
        model = self.model
        self.fit = CurveFit(model, family, {} if known is None else known)
        shares = [0.5] if self.fit.known else [0.25, 0.75]
        prices = self._test_prices(test_prices, shares, len(shares))
        require(len(set(prices)) == len(prices), "its test_prices must differ")
        self._schedule(prices, 1 / 3, time_factor)

    def _hold(self, sales: Array) -> Array:
        return self.fit.price(self.prices, sales, self.test_size)


class Multistage(LearnThenEarn):
    """Algorithm 3: ever longer phases, each priced by a fit of one unknown to the last phase.

    By default it takes the middle of the intercept's range as known or, if only the sensitivity
    is fixed, that. The memory holds the phase's sales and its price.
    """

    memory_size = 2

    def __init__(
        self,
        problem: UnknownDemand,
        test_prices: Any = None,
        family: Any = None,
        known: Any = None,
        phases: Any = None,
    ) -> None:
        super().__init__(problem)
        model = self.model
        if known is None:
            known = {"intercept": sum(model.intercepts) / 2}
            if np.ptp(model.intercepts) and not np.ptp(model.sensitivities):
                known = {"sensitivity": model.sensitivities[0]}
        self.fit = CurveFit(model, family, known)
        require(self.fit.known, "it learns one parameter, so `known` must give the other")
        (self.first_price,) = self._test_prices(test_prices, [0.5], 1)
        if phases is None:
            phases = max(math.ceil(math.log2(max(math.log(model.market_size), 1))), 1)
        numbers = np.arange(1, checks.integer("phases", phases, 1, 50) + 1)
        exponents = 2.0 ** (numbers - 1) / (2.0**numbers - 1)
        lengths = model.market_size ** (exponents[-1] / exponents - 1)
        ends = [0]
        for share in (lengths.cumsum() / lengths.sum())[:-1]:
            ends.append(max(ends[-1] + 1, _round(model.periods * share)))
        self._require_periods(ends[-1])
        #: The length of the phase that ends after each period, or 0.
        self.phase_ending = np.zeros(model.periods + 1)
        self.phase_ending[ends[1:]] = np.diff(ends)

    def act(self, observations: Array, memory: Array, draws: Draws) -> Array:
        model = self.model
        period, _, last_price, sales = self.observer.read(observations)
        memory[:, 0] += sales
        memory[period == 0, 1] = self.first_price
        lengths = self.phase_ending.take(period, mode="clip")
        if (ends := lengths > 0).any():
            size = model.market_size * lengths[ends, None] / model.periods
            memory[ends, 1] = self.fit.price(last_price[ends, None], memory[ends, :1], size)
            memory[ends, 0] = 0
        return model.actions.encode(memory[:, 1])
