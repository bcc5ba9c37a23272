"""Baselines for an unknown demand curve."""

from typing import Any

import numpy as np

from pricing_gym.baselines.base import Baselines, FixedPrice, Random, baselines_of
from pricing_gym.baselines.learn_then_earn import (
    LearnThenEarn,
    Multistage,
    Nonparametric,
    Parametric,
    assumes_linear,
)
from pricing_gym.core import Array
from pricing_gym.families.unknown_demand.problem import UnknownDemand
from pricing_gym.market.fluid import fluid_price
from pricing_gym.market.streams import Draws


class Thompson(LearnThenEarn):
    """Draw each test price's demand, and mix prices so as to spend the stock evenly.

    The memory holds each price's sales, then its periods, then the last price's place.
    """

    randomised = True

    def __init__(self, problem: UnknownDemand, test_prices: Any = None) -> None:
        super().__init__(problem)
        self.prices = self._test_prices(test_prices, (np.arange(10) + 0.5) / 10, None)
        self.memory_size = 2 * len(self.prices) + 1

    def act(self, observations: Array, memory: Array, draws: Draws) -> Array:
        model = self.model
        count = len(self.prices)
        period, stock, _, sales = self.observer.read(observations)
        lanes = np.arange(len(memory))
        last = memory[:, -1].astype(int)
        memory[lanes, last] += sales
        memory[lanes, count + last] += period > 0
        demand = draws.gamma(1 + memory[:, :count])
        demand /= model.periods / model.units + memory[:, count:-1]
        budget = (stock / np.maximum(model.periods - period, 1))[:, None]

        # The LP's optimum mixes at most two prices, or one with not selling: the last column.
        demand = np.column_stack([demand, np.zeros(len(demand))])
        revenue = demand * np.append(self.prices, 0)
        first, second = np.triu_indices(count + 1, 1)
        a = demand[:, first]
        b = demand[:, second]
        with np.errstate(divide="ignore", invalid="ignore"):
            weight = np.clip(np.nan_to_num((budget - b) / (a - b)), 0, 1)
        mixed = weight * revenue[:, first] + (1 - weight) * revenue[:, second]
        mixed[np.minimum(a, b) > budget] = -1
        best = mixed.argmax(1)
        picks_first = draws.uniform(1)[:, 0] < weight[lanes, best]
        choice = np.minimum(np.where(picks_first, first[best], second[best]), count - 1)
        memory[:, -1] = choice
        return model.actions.encode(self.prices[choice])


class Refit(LearnThenEarn):
    """After two test prices, fit the curve to the observation's bins and re-solve, every period."""

    def __init__(self, problem: UnknownDemand, test_prices: Any = None, family: Any = None) -> None:
        super().__init__(problem)
        model = self.model
        self.linear = assumes_linear(model, family)
        self.prices = self._test_prices(test_prices, [1 / 8, 3 / 8], 2)[::-1]
        self._require_periods(2)
        #: The public range of the sensitivity says nothing of another family's.
        self.slopes = model.sensitivities
        if self.linear != model.linear:
            typical = (model.intercepts[1] if self.linear else 1) / model.actions.high
            self.slopes = [typical / 100, typical * 100]

    def act(self, observations: Array, memory: Array, draws: Draws) -> Array:
        model = self.model
        actions = self.actions
        period, stock, _, _ = self.observer.read(observations)
        periods, prices, sales = self.observer.read_bins(observations)
        sizes = periods * model.market_size / model.periods + 1e-100
        fit = self._fit_linear if self.linear else self._fit_exponential
        intercept, slope = fit(sizes, prices, sales)
        time_left = np.maximum(model.periods - period, 1) / model.periods
        target = np.maximum(stock, 1) / model.market_size / time_left
        price = fluid_price(self.linear, intercept, slope, target, actions.low, actions.high)
        price = np.where(sales.any(1), price, actions.low)
        return actions.encode(np.where(period < 2, self.prices.take(period, mode="clip"), price))

    def _fit_exponential(self, sizes: Array, prices: Array, sales: Array) -> tuple[Array, Array]:
        """Return the intercept and the slope of exponential demand, by maximum likelihood.

        At that slope, the sales' expected mean price is the one that was seen.
        """
        total = np.maximum(sales.sum(1), 0.5)
        centre = (sales * prices).sum(1) / total
        offsets = np.where(sizes > 1e-50, prices - centre[:, None], 0)
        low, high = (np.full(len(sales), end) for end in self.slopes)
        for _ in range(16):
            slope = np.sqrt(low * high)
            weights = sizes * np.exp(np.minimum(-slope[:, None] * offsets, 300))
            too_flat = (weights * offsets).sum(1) > 0
            low, high = np.where(too_flat, slope, low), np.where(too_flat, high, slope)
        return total / weights.sum(1) * np.exp(np.minimum(slope * centre, 300)), slope

    def _fit_linear(self, sizes: Array, prices: Array, sales: Array) -> tuple[Array, Array]:
        """Return the intercept and the slope of linear demand, by weighted least squares.

        A price that sold nothing may lie past the line's end, and is used only if it is needed.
        """
        idle = np.where((sales == 0) & (sizes > 1e-50), prices, np.inf)
        needed = (idle == idle.min(1, keepdims=True)) & (np.count_nonzero(sales, 1) < 2)[:, None]
        weights = sizes * ((sales > 0) | needed) + 1e-100
        weights /= weights.sum(1, keepdims=True)
        rates = sales / sizes
        centre = (weights * prices).sum(1)
        offsets = prices - centre[:, None]
        spread = (weights * offsets**2).sum(1) + (1e-6 * self.actions.high) ** 2
        slope = np.clip(-(weights * offsets * rates).sum(1) / spread, *self.slopes)
        return (weights * rates).sum(1) + slope * centre, slope

    def needs_memory(self, observations: Array) -> bool:
        return False


@baselines_of.register
def _(problem: UnknownDemand) -> Baselines:
    return {
        "refit": Refit,
        "multistage": Multistage,
        "parametric": Parametric,
        "nonparametric": Nonparametric,
        "thompson": Thompson,
        "fixed_price": FixedPrice,
        "random": Random,
    }
