"""How sales vary around a fitted curve: noise of each period, and a level that drifts.

Pearson's residuals are taken as white noise plus a first-order autoregression. Its share and its
correlation get a posterior on a grid, by Whittle's likelihood, since a short history leaves them
uncertain.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import fft, signal, stats

from pricing_gym.core import Array

_SHARES = np.array([0.002, 0.02, 0.05, 0.1, 0.17, 0.25, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97, 1.0])
_CORRELATIONS = np.array([0.2, 0.35, 0.5, 0.62, 0.72, 0.8, 0.86, 0.9, 0.93, 0.95, 0.97, 0.98, 0.99])
#: Frequencies are pooled into this many bands, from this many periods at most.
_BANDS, _MOST_PERIODS = 400, 100_000
#: A drift is evident at this Bayes factor. At 1, one short Poisson history in eight shows one.
_EVIDENCE = 2


class Drift(NamedTuple):
    """A posterior over the drift's `shares` of the variance and its `correlations`."""

    #: These are shaped (shares, correlations). `scales` multiplies the variance that was seen.
    weights: Array
    scales: Array
    shares: Array
    correlations: Array
    #: Whether a drift makes the residuals clearly likelier than none does.
    is_evident: bool

    def inflation(self, loadings: Array, groups: Array) -> tuple[float, float]:
        """Return how much drift multiplies the variance of a weighted sum of the residuals.

        The second number is that factor's degrees of freedom.
        """
        starts = np.flatnonzero(np.diff(groups, prepend=-1))
        pieces = np.split(loadings, starts[1:])[: _MOST_PERIODS * len(starts) // len(groups) + 1]
        longest = max(map(len, pieces))
        lagged = np.zeros(longest)
        for piece in pieces:
            lagged[: len(piece)] += signal.correlate(piece, piece)[len(piece) - 1 :]
        lags = np.arange(1, longest)
        sums = self.correlations[0][:, None] ** lags @ lagged[1:] / max(lagged[0], 1e-300)
        factors = self.scales * (1 + 2 * self.shares * sums)
        mean = float((self.weights * factors).sum())
        spread = float((self.weights * np.log(factors / mean) ** 2).sum())
        return max(mean, 1.0), 2 / max(spread, 1e-9)

    def summary(self) -> tuple[float, float, float]:
        """Return the white and the drifting parts of a variance of 1, and the correlation."""
        drifting = self.weights * self.scales * self.shares
        white = float((self.weights * self.scales).sum() - drifting.sum())
        return white, float(drifting.sum()), float(np.average(self.correlations, None, drifting))


def fit_drift(residuals: Array, groups: Array) -> Drift | None:
    """Fit a drift to Pearson's residuals, in the order of time. It is None without any noise."""
    starts = np.flatnonzero(np.diff(groups[:_MOST_PERIODS], prepend=-1))
    series = [each for each in np.split(residuals[:_MOST_PERIODS], starts[1:]) if len(each) > 3]
    if not series or not (residuals**2).sum() > 1e-9:
        return None
    # A group's own level has taken the first cosine.
    powers = np.concatenate([fft.dct(each, norm="ortho")[1:] ** 2 for each in series])
    angles = np.concatenate([np.pi * np.arange(1, len(each)) / len(each) for each in series])
    bands = pd.DataFrame({"power": powers, "angle": angles}).groupby(
        (_BANDS * np.sqrt(angles / np.pi)).astype(int)
    )
    (power, angle), counts = bands.mean().to_numpy().T, bands.size().to_numpy()
    shares, correlations = np.meshgrid(_SHARES, _CORRELATIONS, indexing="ij")
    share, rho = shares[..., None], correlations[..., None]
    spectra = 1 - share + share * (1 - rho**2) / (1 - 2 * rho * np.cos(angle) + rho**2)
    scales = (power / spectra) @ counts / (power @ counts)
    log_ratios = -(counts.sum() * np.log(scales) + np.log(spectra) @ counts) / 2
    weights = np.exp(log_ratios - log_ratios.max())
    is_evident = np.log(weights.mean()) + log_ratios.max() > np.log(_EVIDENCE)
    return Drift(weights / weights.sum(), scales, shares, correlations, bool(is_evident))


def inflation(
    residuals: Array, loadings: Array, groups: Array, times: Array, drift: Drift | None
) -> tuple[float, float]:
    """Return the factor on the quasi-Poisson variance of Σ loading × residual, and its freedom.

    It allows for drift and, where the sums of each date clearly show them, for errors that groups
    share on a date or that grow with the loading.
    """
    factor, freedom = 1.0, np.inf
    if drift and drift.is_evident:
        factor, freedom = drift.inflation(loadings, groups)
    dates = pd.factorize(times)[0]
    usual = np.bincount(dates, loadings**2) * np.mean(residuals[loadings != 0] ** 2)
    if not usual.sum() > 0:
        return factor, freedom
    ratio = (np.bincount(dates, loadings * residuals) ** 2).sum() / usual.sum()
    count = usual.sum() ** 2 / (usual**2).sum()
    if ratio * count > stats.chi2.ppf(0.95, count):
        return factor * ratio, 1 / (1 / freedom + 1 / count)
    return factor, freedom
