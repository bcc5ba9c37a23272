"""A market that is one of two: the value by stock and belief, and the best of many prices."""

import math
from functools import cached_property

import numpy as np
from numpy.random import Generator

from pricing_gym.agents.value_models.base import ValueModel, Values, value_model
from pricing_gym.core import Array
from pricing_gym.families.two_markets.observers import ChanceObserver
from pricing_gym.families.two_markets.parameters import TwoMarketsParameters
from pricing_gym.families.two_markets.problem import TwoMarkets
from pricing_gym.market.switching import beliefs_later

#: A price is judged by holding it for this share of the time to the next likely event.
_HOLD = 0.3
#: For each demand curve, the prices that are tried, and the share of steps that try any one.
_PRICES = 24
_EXPLORING = 0.2


@value_model.register(TwoMarkets)
class TwoMarketsModel(ValueModel):
    model: TwoMarketsParameters
    observer: ChanceObserver

    @cached_property
    def _prices(self) -> Array:
        return np.unique(self.model.actions.nearest(self.model.candidate_prices(_PRICES)))

    def _describe(self, stock: Array, belief: Array) -> tuple[Array, Array]:
        model = self.model
        units = np.maximum(stock, 1)
        # Each market's value as a store guesses it, weighted by the discounted time spent there.
        first, second = (
            math.e * demand.profit(0.0) * stock * np.log1p(rate / units / math.e)
            for rate, demand in zip(model.arrivals, model.demands, strict=True)
        )
        share = (belief + model.switching[0]) / (1 + model.switching.sum())
        features = [stock / model.units, 1 / units, belief, np.sqrt(belief), np.sqrt(1 - belief)]
        return np.stack(features, 1), (first + share * (second - first))[:, None]

    def describe(self, observations: Array) -> tuple[Array, Array]:
        return self._describe(*self.observer.read(observations))

    def _worth(self, stock: Array, belief: Array, values: Values) -> Array:
        stocks = np.broadcast_to(stock, belief.shape).ravel()
        return values(*self._describe(stocks, belief.ravel())).reshape(belief.shape)

    def _outcomes(self, observations: Array, values: Values) -> tuple[Array, Array]:
        """By lane and price: the value of holding it for a while, and the chance of an event then.

        An event is a sale or the episode's end, and is taken to come in the middle of the hold.
        """
        model = self.model
        stock, belief = (part[:, None] for part in self.observer.read(observations))
        rates = model.sale_rates(self._prices)[:, None]
        hold = _HOLD / (1 + abs(rates[1] - rates[0]) + model.switching.sum())
        middle, sold = beliefs_later(model.markets, belief, rates, hold / 2)
        waited, _ = beliefs_later(model.markets, belief, rates, hold)
        rate = rates[0] + middle * (rates[1] - rates[0])
        ends = -np.expm1(-(1 + rate) * hold)
        income = self._prices + self._worth(np.maximum(stock - 1, 0), sold, values)
        return ends * rate / (1 + rate) * income + (1 - ends) * self._worth(
            stock, waited, values
        ), ends

    def _best(self, observations: Array, values: Values) -> tuple[Array, Array]:
        """The place of the best price, and the value of holding it."""
        outcomes, ends = self._outcomes(observations, values)
        # Holds differ in length, so gains are compared per event.
        places = ((outcomes - values(*self.describe(observations))) / ends).argmax(1)
        return places, outcomes[np.arange(len(places)), places]

    def act(self, observations: Array, values: Values, explore: Generator | None) -> Array:
        places, _ = self._best(observations, values)
        if explore:
            others = explore.integers(len(self._prices), size=len(places))
            places = np.where(explore.random(len(places)) < _EXPLORING, others, places)
        return self.model.actions.encode(self._prices[places])

    def targets(self, observations: Array, values: Values, generator: Generator) -> Array:
        # The best of many prices picks the network's errors too, which can then grow without end.
        most = self.observer.read(observations)[0] * self._prices[-1]
        return np.minimum(self._best(observations, values)[1], most)[:, None]
