"""What a batch of sellers believes about their stores' arrival rates.

A belief is a count of sales and an exposure for each customer segment, both (lanes, segments).
Whatever it says of stores is (lanes, stores). A single store is the case with one of each.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.jit import kernel
from pricing_gym.market.elementary import expm1, log1p
from pricing_gym.market.priors import Prior
from pricing_gym.market.streams import Draws


@kernel
def _fill_saturations(
    shapes: Array, units: Array, scales: Array, tilts: Array, lost: Array, result: Array
) -> None:
    for lane in range(len(result)):
        log_transform = row = result[lane]
        log_transform[:] = lost[:] = 0.0
        for j in range(shapes.shape[1]):
            shape = shapes[lane, j]
            unit = units[lane, j]
            for k in range(len(scales)):
                stretch = unit * scales[k]
                log_transform[k] -= shape * log1p(stretch)
                lost[k] += shape * unit * stretch / (1 + stretch)
        for k in range(len(scales)):
            plain = -expm1(log_transform[k])
            row[k] = plain + (1 - plain) * lost[k] * tilts[lane]


def _saturations(shapes: Array, units: Array, scales: Array, tilts: Array) -> Array:
    """Return E[w · (1 − exp(−scale · rate))], shaped (lanes, scales), for a rate that is a sum of
    Gammas.

    `units` are the Gammas' scales. The weight w is 1 for a tilt of 0, and rate / mean for a tilt of
    1 / mean.
    """
    result = np.empty((len(shapes), len(scales)))
    shapes, units = (np.ascontiguousarray(each, dtype=float) for each in (shapes, units))
    _fill_saturations(shapes, units, scales, tilts, np.empty(len(scales)), result)
    return result


@dataclass(frozen=True)
class Belief:
    priors: list[Prior]
    routing: Array
    sales: Array
    exposure: Array

    @cached_property
    def segment_moments(self) -> tuple[Array, Array]:
        """Each segment's mean rate and dispersion (variance over mean), both (lanes, segments)."""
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
        """The log marginal likelihood of the sales so far, shaped (lanes, 1).

        Its fall between two exposures is the log chance of no sale between them.
        """
        parts = zip(self.priors, self.sales.T, self.exposure.T, strict=True)
        return np.sum([prior.log_evidence(*seen) for prior, *seen in parts], axis=0)[:, None]

    def moved(self, sales: Array | float = 0.0, exposure: Array | float = 0.0) -> "Belief":
        return replace(self, sales=self.sales + sales, exposure=self.exposure + exposure)

    def sample(self, draws: Draws) -> Array:
        """Draw each segment's rate from the posterior, and return the stores' (lanes, stores)."""
        rates = np.empty_like(self.exposure)
        for j, prior in enumerate(self.priors):
            sales = self.sales[:, j]
            exposure = self.exposure[:, j]
            below = prior.posterior_weights(sales, exposure).cumsum(1)[:, :-1]
            component = (below < draws.uniform(1)).sum(1)
            rates[:, j] = prior.rates[component]
            if not prior.is_points:
                units = draws.gamma((prior.shapes[component] + sales)[:, None])[:, 0]
                rates[:, j] = units / (rates[:, j] + exposure)
        return np.maximum(rates @ self.routing.T, 1e-100)

    def saturation(self, store: int, scales: Array, after_sale: bool = False) -> Array:
        """Return E[1 − exp(−scale · rate)] for a store under Gamma priors, shaped (lanes, scales).

        `after_sale` takes the belief just after a sale in that store.
        """
        if len(self.priors[0].table) > 1:
            return self._mixture_saturation(scales, after_sale)
        segments = np.flatnonzero(self.routing[store])
        shapes = [self.priors[j].shapes[0] for j in segments] + self.sales[:, segments]
        rates = [self.priors[j].rates[0] for j in segments] + self.exposure[:, segments]
        tilts = 1 / self.mean[:, store] if after_sale else np.zeros(len(shapes))
        return _saturations(shapes, self.routing[store, segments] / rates, scales, tilts)

    def _mixture_saturation(self, scales: Array, after_sale: bool) -> Array:
        prior = self.priors[0]
        sales = self.sales + after_sale
        weights = prior.posterior_weights(sales[:, 0], self.exposure[:, 0])
        result = np.zeros((len(sales), len(scales)))
        no_tilts = np.zeros(len(sales))
        for k, (shape, rate) in enumerate(zip(prior.shapes, prior.rates, strict=True)):
            part = _saturations(shape + sales, 1 / (rate + self.exposure), scales, no_tilts)
            result += weights[:, k, None] * part
        return result
