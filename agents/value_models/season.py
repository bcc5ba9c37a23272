"""A season: the value of the stock, and the best price for the cost of giving up one unit."""

import numpy as np
from numpy.random import Generator

from pricing_gym.agents.value_models.base import ValueModel, Values, value_model
from pricing_gym.core import Array
from pricing_gym.families.season.observers import SeasonObserver
from pricing_gym.families.season.parameters import SeasonParameters
from pricing_gym.families.season.problem import Season
from pricing_gym.market.counts import expected_sales
from pricing_gym.market.demand import Demand

#: Without periods, a target holds its price for one in this many parts of the season.
_HOLDS = 50
#: Exploration multiplies prices by lognormal noise of this spread.
_NOISE = 0.1
#: A long hold tries these multiples of the price for its middle, and values so many stock levels.
_MULTIPLES = np.geomspace(0.6, 1.8, 45)
_LEVELS = 13


def smooth_revenue(demand: Demand, pace: Array) -> tuple[Array, Array]:
    """Per unit, if sales ran smoothly at a rate that eases into the stock's limit.

    `pace` is the customers for each unit. Also returns that rate's share of the best for revenue.
    """
    best_chance = demand.chance(demand.best(0.0))
    chance = best_chance / (1 + (best_chance * pace) ** 2) ** 0.5
    return pace * chance * demand.inverse(chance), chance / best_chance


@value_model.register(Season)
class SeasonModel(ValueModel):
    model: SeasonParameters
    observer: SeasonObserver

    def _describe(self, stock: Array, time_left: Array) -> tuple[Array, Array]:
        demand = self.model.demand
        units = np.maximum(stock, 1)
        pace = np.maximum(time_left, 0) * self.model.customers / units  # Customers for each unit.
        revenue, pressure = smooth_revenue(demand, pace)
        features = [stock / self.model.units, time_left, 1 / units, np.log1p(pace), pressure]
        return np.stack(features, 1), (stock * revenue)[:, None]

    def describe(self, observations: Array) -> tuple[Array, Array]:
        return self._describe(*self.observer.read(observations))

    def _cost(self, stock: Array, time_left: Array, values: Values) -> tuple[Array, Array]:
        """The value of the stock, and of its last unit."""
        stocks = np.concatenate([stock, np.maximum(stock - 1, 0)])
        here, fewer = values(*self._describe(stocks, np.tile(time_left, 2))).reshape(2, -1)
        return here, here - fewer

    def _prices(self, stock: Array, time_left: Array, values: Values) -> Array:
        # A price that is held for a step should suit the step's middle.
        middle = np.maximum(time_left - 0.5 / self.model.steps, 0)
        return self.model.demand.best(np.maximum(self._cost(stock, middle, values)[1], 0))

    def act(self, observations: Array, values: Values, explore: Generator | None) -> Array:
        prices = self._prices(*self.observer.read(observations), values)
        if explore:
            prices *= explore.lognormal(0, _NOISE, len(prices))
        return self.model.actions.encode(prices)

    def act_with_lookahead(self, observations: Array, values: Values) -> Array:
        """The best price to hold for a whole period, in which the stock may well run out."""
        model = self.model
        stock, time_left = self.observer.read(observations)
        tried = self._prices(stock, time_left, values)[:, None] * _MULTIPLES
        prices = model.actions.nearest(tried.ravel()).reshape(tried.shape)
        hold = np.minimum(time_left, 1 / model.steps)
        demand = hold[:, None] * model.customers * model.demand.chance(prices)
        most_sales = np.minimum(stock, demand.max(1) + 4 * np.sqrt(demand.max(1)) + _LEVELS)
        sales = np.rint(np.linspace(0, most_sales, _LEVELS))
        later = np.tile(time_left - hold, _LEVELS)
        left = values(*self._describe((stock - sales).ravel(), later)).reshape(sales.shape)
        # Between two levels of sales, each unit sold gives up the same value.
        costs = -np.diff(left, axis=0) / np.maximum(np.diff(sales, axis=0), 1)
        sold = np.diff(expected_sales(sales[..., None], demand), axis=0)
        best = (sold * (prices - costs[..., None])).sum(0).argmax(1)
        return model.actions.encode(prices[np.arange(len(prices)), best])

    def targets(self, observations: Array, values: Values, generator: Generator) -> Array:
        """E[price · sales + V(stock − sales)], for the Poisson sales of one hold."""
        model = self.model
        stock, time_left = self.observer.read(observations)
        prices = model.actions.nearest(self._prices(stock, time_left, values))[:, 0]
        hold = np.minimum(time_left, 1 / (model.steps if model.periodic else _HOLDS))
        demand = hold * model.customers * model.demand.chance(prices)
        here, cost = self._cost(stock, time_left - hold, values)
        # The linear part of the value is averaged exactly, and only the rest by a draw.
        sold = np.minimum(generator.poisson(demand), stock)
        rest = values(*self._describe(stock - sold, time_left - hold))[:, 0] - here + cost * sold
        return (here + expected_sales(stock, demand) * (prices - cost) + rest)[:, None]

    def one_unit_less(self, observations: Array, generator: Generator) -> Array:
        stock, time_left = self.observer.read(observations)
        return self.observer.observe(stock - 1, time_left)
