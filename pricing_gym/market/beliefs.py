"""What a batch of sellers believes about their stores' arrival rates.

A belief is a count of sales and an exposure for each customer segment, both (lanes, segments).
Whatever it says of stores is (lanes, stores). A single store is the case with one of each.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pricing_gym.core import Array
from pricing_gym.market.priors import Prior
from pricing_gym.market.streams import Draws


@dataclass(frozen=True)
class Belief:
    priors: list[Prior]
    routing: Array
    sales: Array
    exposure: Array

    @cached_property
    def segment_moments(self) -> tuple[Array, Array]:
        """Each segment's mean rate and dispersion."""
        pairs = [
            prior.moments(self.sales[:, j], self.exposure[:, j])
            for j, prior in enumerate(self.priors)
        ]
        return np.stack([p[0] for p in pairs], 1), np.stack([p[1] for p in pairs], 1)

    @cached_property
    def mean(self) -> Array:
        """Each store's mean rate. A store that nobody visits gets next to no customers."""
        return np.maximum(self.segment_moments[0] @ self.routing.T, 1e-100)

    @cached_property
    def log_evidence(self) -> Array:
        """As a column. Its fall between two exposures is the log chance of no sale."""
        parts = zip(self.priors, self.sales.T, self.exposure.T, strict=True)
        return np.sum([prior.log_evidence(*seen) for prior, *seen in parts], axis=0)[:, None]

    def moved(self, sales: Array | float = 0.0, exposure: Array | float = 0.0) -> "Belief":
        return replace(self, sales=self.sales + sales, exposure=self.exposure + exposure)

    def sample(self, draws: Draws) -> Array:
        """Each store's rate, under one draw of all segments."""
        rates = np.empty_like(self.exposure)
        for j, prior in enumerate(self.priors):
            sales, exposure = self.sales[:, j], self.exposure[:, j]
            below = prior.posterior_weights(sales, exposure).cumsum(1)[:, :-1]
            component = (below < draws.uniform(1)).sum(1)
            rates[:, j] = prior.rates[component]
            if not prior.is_points:
                units = draws.gamma((prior.shapes[component] + sales)[:, None])[:, 0]
                rates[:, j] = units / (rates[:, j] + exposure)
        return np.maximum(rates @ self.routing.T, 1e-100)

    def saturation(self, store: int, scales: Array, after_sale: bool = False) -> Array:
        """E[1 − exp(−scale · rate)] for a store under Gamma priors, as (lanes, scales).

        `after_sale` weights by the store's rate, as a sale there would.
        """
        if len(self.priors[0].table) > 1:
            return self._mixture_saturation(scales, after_sale)
        log_transform = np.zeros((len(self.sales), len(scales)))
        lost = np.zeros_like(log_transform)
        for j in np.flatnonzero(self.routing[store]):
            shape = self.priors[j].shapes + self.sales[:, j, None]
            unit = self.routing[store, j] / (self.priors[j].rates + self.exposure[:, j, None])
            stretch = unit * scales
            log_transform -= shape * np.log1p(stretch)
            if after_sale:
                lost += shape * unit * stretch / (1 + stretch)
        result = -np.expm1(log_transform)
        return result + (1 - result) * lost / self.mean[:, store, None] if after_sale else result

    def _mixture_saturation(self, scales: Array, after_sale: bool) -> Array:
        prior, sales = self.priors[0], self.sales + after_sale
        weights = prior.posterior_weights(sales[:, 0], self.exposure[:, 0])
        result = np.zeros((len(sales), len(scales)))
        for k, (shape, rate) in enumerate(zip(prior.shapes, prior.rates, strict=True)):
            log_transform = -(shape + sales) * np.log1p(scales / (rate + self.exposure))
            result -= weights[:, k, None] * np.expm1(log_transform)
        return result
