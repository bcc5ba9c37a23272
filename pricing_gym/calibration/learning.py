"""What a season's sales teach about the rest of it, when sales are noisy and their level drifts."""

import numpy as np
from pydantic import Field, NonNegativeFloat
from scipy import linalg

from pricing_gym.core import Array
from pricing_gym.core.documents import Record
from pricing_gym.market.priors import SHAPES, Prior


class Noise(Record):
    """How a history's sales varied around their curve. A scenario stores it."""

    #: A period's own variance over its mean. A sale teaches one over this much.
    dispersion: float = Field(1.0, ge=1, le=1e15)
    #: The relative variance of the drifting level, and its correlation over one period.
    drift_variance: NonNegativeFloat = 0.0
    drift_correlation: float = Field(0.0, ge=0, lt=1)
    period_days: float = Field(1.0, gt=0)

    def _sum_variance(self, periods: float) -> float:
        rho = self.drift_correlation
        ends = 2 * rho * (1 - rho**periods) / (1 - rho) ** 2
        return self.drift_variance * (periods * (1 + rho) / (1 - rho) - ends)

    def _periods(self, days: float) -> float:
        return max(days / self.period_days, 1)

    def variance_over(self, days: float) -> float:
        """Return the relative variance of the level's mean over a stretch."""
        return self._sum_variance(self._periods(days)) / self._periods(days) ** 2

    def covariance(self, days: float, next_days: float) -> float:
        """Return the relative covariance of the level's means over two successive stretches."""
        first, second = self._periods(days), self._periods(next_days)
        whole, *parts = map(self._sum_variance, (first + second, first, second))
        return (whole - sum(parts)) / (2 * first * second)

    def draw_levels(self, belief: Prior, periods: int, days: float, count: int) -> Array:
        """Draw the rate in periods of `days` days, shaped (periods, count), from a fixed seed.

        `belief` is a single Gamma for their mean.
        """
        generator = np.random.default_rng(0)
        lasting = max(1 / belief.shapes[0] - self.variance_over(periods * days), 1e-12)
        drifting = self.variance_over(days)
        lag = self.drift_correlation ** (days / self.period_days)
        following = self.covariance(days, days) / drifting if drifting else 0.0
        correlations = linalg.toeplitz([1, *(following * lag ** np.arange(periods - 1))])
        spread = np.log1p(drifting)
        logs = generator.multivariate_normal(np.zeros(periods), spread * correlations, count).T
        return (
            belief.mean * generator.gamma(1 / lasting, lasting, count) * np.exp(logs - spread / 2)
        )


def _updated(prior: Prior, sold: float, exposure: float) -> Prior:
    weights = prior.posterior_weights(np.array([sold]), np.array([exposure]))[0]
    if prior.is_points:
        return Prior(weights, 0, prior.rates)
    return Prior(weights, prior.shapes + sold, prior.rates + exposure)


def _gamma(mean: float, relative_variance: float) -> Prior:
    shape = np.clip([1 / max(relative_variance, 1e-300)], *SHAPES)
    return Prior(np.ones(1), shape, shape / mean)


def posterior(
    prior: Prior, noise: Noise, sold: float, exposure: float, days: tuple[float, float, float]
) -> Prior:
    """Return the belief about the rate over the rest of the season.

    `days` are those that the prior was a forecast for, those that have passed, and those to come.
    """
    sold, exposure = sold / noise.dispersion, exposure / noise.dispersion
    if not (noise.drift_variance and exposure) or prior.is_points or len(prior.weights) > 1:
        return _updated(prior, sold, exposure)
    # The sales tell of the level so far, and the level to come follows that only in part.
    whole, past, rest = days
    lasting = max(1 / prior.shapes[0] - noise.variance_over(whole), 0)
    past_variance = lasting + noise.variance_over(past)
    so_far = _updated(_gamma(prior.mean, past_variance), sold, exposure)
    slope = min((lasting + noise.covariance(past, rest)) / past_variance, 1)
    mean = prior.mean + slope * (so_far.mean - prior.mean)
    unexplained = max(lasting + noise.variance_over(rest) - slope**2 * past_variance, 0)
    return _gamma(mean, (slope * so_far.mean / mean) ** 2 / so_far.shapes[0] + unexplained)
