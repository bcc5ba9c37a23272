"""A season with learning: the value by stock and by u, the time left over the belief's rate."""

import numpy as np
from numpy.random import Generator

from pricing_gym.agents.value_models.base import ValueModel, Values
from pricing_gym.agents.value_models.season import smooth_revenue
from pricing_gym.agents.value_models.stores import SALE_TIMES
from pricing_gym.core import Array
from pricing_gym.families.season_learning.observers import SeasonBeliefObserver
from pricing_gym.families.season_learning.parameters import SeasonLearningParameters

#: A target holds its price for this share of the time left, or of the time to a sale.
_TIME_SHARE, _SALE_SHARE = 0.2, 0.5
#: The value's slope is taken over this step in log u.
_SLOPE_STEP = 0.1
#: Exploration multiplies prices by lognormal noise of this spread.
_NOISE = 0.2


class SeasonLearningModel(ValueModel):
    model: SeasonLearningParameters
    observer: SeasonBeliefObserver

    def _read(self, observations: Array) -> tuple[Array, Array]:
        stock, belief, time_left = self.observer.read_with_time(observations)
        return stock, self.model.reach(time_left, belief.exposure[:, 0])

    def _describe(self, stock: Array, reach: Array) -> tuple[Array, Array]:
        model, units = self.model, np.maximum(stock, 1)
        shape = model.shape_at(stock)
        # As if the market were empty or else as a sale would show it, which keeps the mean.
        pace, doubt = (shape + 1) * reach / units, 1 / (shape + 1)
        revenue, pressure = smooth_revenue(model.demand, pace)
        features = [stock / model.units, doubt, 1 / units, np.log1p(pace), pressure]
        return np.stack(features, 1), ((1 - doubt) * stock * revenue)[:, None]

    def describe(self, observations: Array) -> tuple[Array, Array]:
        return self._describe(*self._read(observations))

    def _worth(self, stocks: list[Array], reaches: list[Array], values: Values) -> Array:
        described = self._describe(np.concatenate(stocks), np.concatenate(reaches))
        return values(*described).reshape(len(stocks), -1)

    def _prices(self, stock: Array, reach: Array, values: Values) -> Array:
        factor = np.exp(_SLOPE_STEP / 2)
        reaches = [reach * factor, reach / factor, reach]
        more, less, after = self._worth([stock, stock, stock - 1], reaches, values)
        kept = (more + less) / 2 + (more - less) / _SLOPE_STEP / self.model.shape_at(stock)
        return self.model.demand.best(np.maximum(kept - after, 0))

    def act(self, observations: Array, values: Values, explore: Generator | None) -> Array:
        prices = self._prices(*self._read(observations), values)
        if explore:
            prices *= explore.lognormal(0, _NOISE, len(prices))
        return self.model.actions.encode(prices)

    def targets(self, observations: Array, values: Values, generator: Generator) -> Array:
        """A hold is counted like u. No sale in a hold w has the chance (1 + F̄ w)^−shape."""
        model, (stock, reach) = self.model, self._read(observations)
        prices = model.actions.nearest(self._prices(stock, reach, values))[:, 0]
        chance, shape = model.demand.chance(prices), model.shape_at(stock)
        hold = reach / (1 / _TIME_SHARE + reach * chance * (shape + 1) / _SALE_SHARE)
        waits = hold * np.array([1, *SALE_TIMES])[:, None]
        growth = 1 + chance * waits
        worth = self._worth([stock, stock - 1, stock - 1], list((reach - waits) / growth), values)
        unsold, densities = growth[0] ** -shape, growth[1:] ** -(shape + 1)
        after_sale = np.average(prices + worth[1:], axis=0, weights=densities)
        return (unsold * worth[0] + (1 - unsold) * after_sale)[:, None]
