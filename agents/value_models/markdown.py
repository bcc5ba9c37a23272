"""A season of markdowns: the value by period, stock, rung and belief, and a one-period lookahead.

The learnt value leaves out what each unit is sure to earn, so that it is never negative.
"""

import numpy as np
from numpy.random import Generator

from pricing_gym.agents.value_models.base import ValueModel, Values, value_model
from pricing_gym.core import Array
from pricing_gym.core.problem import Problem
from pricing_gym.families.markdown.kernel import Public
from pricing_gym.families.markdown.observers import BeliefObserver
from pricing_gym.families.markdown.parameters import MarkdownParameters
from pricing_gym.families.markdown.problem import Markdown
from pricing_gym.families.markdown.sales import sales_chances

#: A period's sales are replaced by their means in this many equally likely strata.
_STRATA = 6
#: The share of steps that explore, by going a rung up or down from the best one.
_EXPLORING = 0.25


def _strata_means(chances: Array) -> Array:
    """Return the mean count in each of equally likely strata, from chances of 0, 1, 2, ..."""
    above = 1 - chances.cumsum(1)[:, :-1]
    # The mean over the top share u of outcomes is the sum over d of min(u, P(count > d)), over u.
    tops = np.array([np.minimum(above, k / _STRATA).sum(1) for k in range(_STRATA + 1)])
    return np.maximum(np.diff(tops, axis=0).T * _STRATA, 0)


@value_model.register(Markdown)
class MarkdownModel(ValueModel):
    model: MarkdownParameters
    observer: BeliefObserver

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        terms = self.model.terms
        sure = min(terms.salvage, terms.margins.min())
        self._margins = terms.margins - sure
        self._salvage = terms.salvage - sure
        #: Shaped (periods + 1, rungs): the exposure from holding a rung to the deadline.
        self._to_go = np.vstack([terms.exposures[::-1].cumsum(0)[::-1], 0 * terms.margins])

    def _describe(
        self, time: Array, stock: Array, rung: Array, exposure: Array
    ) -> tuple[Array, Array]:
        model = self.model
        top = rung * model.markdown_only
        mean, dispersion = model.prior.moments(model.units - stock, exposure)
        demand = mean[:, None] * self._to_go[time]
        units = np.maximum(stock, 1e-9)[:, None]
        # The guess is the best rung to hold, with a smooth minimum of the stock and the demand.
        sold = units * demand / np.sqrt(np.sqrt(np.square(units**2) + np.square(demand**2)))
        held = self._margins * sold + self._salvage * (units - sold)
        guesses = np.where(np.arange(len(model.ladder)) >= top[:, None], held, 0).max(1)
        pace = np.log((demand[:, -1] + 0.5) / (stock + 0.5)).clip(-4, 4)
        features = [
            stock / model.units,
            1 / (1 + stock),
            time / model.periods,
            1 / (1 + model.periods - time),
            model.ladder[top] / model.ladder[0],
            pace,
            np.tanh(np.log((demand[np.arange(len(top)), top] + 0.5) / (stock + 0.5))),
            np.sqrt(dispersion / (dispersion + mean)),
        ]
        return np.stack(features, 1), guesses[:, None]

    def describe(self, observations: Array) -> tuple[Array, Array]:
        seen = self.observer.read(observations)
        return self._describe(seen.time, seen.stock, seen.rung, seen.exposure)

    def _rung_values(self, seen: Public, values: Values) -> Array:
        """Return the value of each rung, shaped (lanes, rungs), and −inf where it is ruled out."""
        model = self.model
        is_allowed = np.arange(len(model.ladder)) >= seen.rung[:, None] * model.markdown_only
        lane, rung = np.nonzero(is_allowed)
        period = np.minimum(seen.time, model.periods - 1)[lane]
        stock = np.maximum(seen.stock, 1)[lane]
        added = model.terms.exposures[period, rung]
        sales = _strata_means(
            sales_chances(model.prior, model.units, stock, seen.exposure[lane], added)
        )
        left = np.maximum(stock[:, None] - sales, 0)
        time, posted, exposure = (
            np.repeat(each, _STRATA) for each in (period + 1, rung, seen.exposure[lane] + added)
        )
        later = values(*self._describe(time, left.ravel(), posted, exposure)).reshape(left.shape)
        later = np.where(period[:, None] + 1 < model.periods, later, self._salvage * left)
        result = np.full(is_allowed.shape, -np.inf)
        result[lane, rung] = (self._margins[rung, None] * sales + later).mean(1)
        return result

    def act(self, observations: Array, values: Values, explore: Generator | None) -> Array:
        rungs = self._rung_values(self.observer.read(observations), values).argmax(1)
        if explore:
            rungs += explore.choice([-1, 1], len(rungs)) * (explore.random(len(rungs)) < _EXPLORING)
        return rungs.clip(0, len(self.model.ladder) - 1)

    def targets(self, observations: Array, values: Values, generator: Generator) -> Array:
        return self._rung_values(self.observer.read(observations), values).max(1)[:, None]
