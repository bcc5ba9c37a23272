"""A season with learning: the value by stock and by u, the time left over the belief's rate."""

import numpy as np
from numpy.random import Generator

from pricing_gym.agents.value_models.base import ValueModel, Values, value_model
from pricing_gym.agents.value_models.season import smooth_revenue
from pricing_gym.agents.value_models.stores import SALE_TIMES
from pricing_gym.core import Array
from pricing_gym.families.season_learning.observers import SeasonBeliefObserver
from pricing_gym.families.season_learning.parameters import SeasonLearningParameters
from pricing_gym.families.season_learning.problem import SeasonLearning

#: A target holds its price for this share of the time left, or of the time to a sale.
_TIME_SHARE = 0.2
_SALE_SHARE = 0.5
#: The value's slope is taken over this step in log u.
_SLOPE_STEP = 0.1
#: Exploration multiplies prices by lognormal noise of this spread.
_NOISE = 0.2


@value_model.register(SeasonLearning)
class SeasonLearningModel(ValueModel):
    model: SeasonLearningParameters
    observer: SeasonBeliefObserver

    def _read(self, observations: Array) -> tuple[Array, Array]:
        stock, belief, time_left = self.observer.read_with_time(observations)
        return stock, self.model.scaled_time_to_go(time_left, belief.exposure[:, 0])

    def _describe(self, stock: Array, time_to_go: Array) -> tuple[Array, Array]:
        model = self.model
        units = np.maximum(stock, 1)
        shape = model.shape_at(stock)
        # As if the market were empty or else as a sale would show it, which keeps the mean.
        pace = (shape + 1) * time_to_go / units
        doubt = 1 / (shape + 1)
        revenue, pressure = smooth_revenue(model.demand, pace)
        features = [stock / model.units, doubt, 1 / units, np.log1p(pace), pressure]
        return np.stack(features, 1), ((1 - doubt) * stock * revenue)[:, None]

    def describe(self, observations: Array) -> tuple[Array, Array]:
        return self._describe(*self._read(observations))

    def _worth(self, stocks: list[Array], times_to_go: list[Array], values: Values) -> Array:
        described = self._describe(np.concatenate(stocks), np.concatenate(times_to_go))
        return values(*described).reshape(len(stocks), -1)

    def _prices(self, stock: Array, time_to_go: Array, values: Values) -> Array:
        factor = np.exp(_SLOPE_STEP / 2)
        times_to_go = [time_to_go * factor, time_to_go / factor, time_to_go]
        more, less, after = self._worth([stock, stock, stock - 1], times_to_go, values)
        kept = (more + less) / 2 + (more - less) / _SLOPE_STEP / self.model.shape_at(stock)
        return self.model.demand.best(np.maximum(kept - after, 0))

    def act(self, observations: Array, values: Values, explore: Generator | None) -> Array:
        prices = self._prices(*self._read(observations), values)
        if explore:
            prices *= explore.lognormal(0, _NOISE, len(prices))
        return self.model.actions.encode(prices)

    def targets(self, observations: Array, values: Values, generator: Generator) -> Array:
        """A hold is counted like u. No sale in a hold w has the chance (1 + F̄ w)^−shape."""
        model = self.model
        (stock, time_to_go) = self._read(observations)
        prices = model.actions.nearest(self._prices(stock, time_to_go, values))[:, 0]
        chance = model.demand.chance(prices)
        shape = model.shape_at(stock)
        hold = time_to_go / (1 / _TIME_SHARE + time_to_go * chance * (shape + 1) / _SALE_SHARE)
        waits = hold * np.array([1, *SALE_TIMES])[:, None]
        growth = 1 + chance * waits
        worth = self._worth(
            [stock, stock - 1, stock - 1], list((time_to_go - waits) / growth), values
        )
        unsold = growth[0] ** -shape
        densities = growth[1:] ** -(shape + 1)
        after_sale = np.average(prices + worth[1:], axis=0, weights=densities)
        return (unsold * worth[0] + (1 - unsold) * after_sale)[:, None]
