"""From episodes to a mean with a standard error, and the check of whether that can be trusted."""

import math

import numpy as np

from pricing_gym.core import Array

_FOLDS = 10
_PART = 2**16
#: Standard errors from which a gap is not put down to chance.
SIGNIFICANT = 4
#: When fewer episodes than this carry an estimate, its 95% interval covers far less often.
_FEWEST_EFFECTIVE = 4
#: A spread is broad if this many episodes carry its absolute deviations.
_BROAD_SPREAD = 40


def _parts(values: Array) -> list[Array]:
    """Split an array into short views, so that temporary arrays stay small."""
    return np.array_split(values, 1 + len(values) // _PART)


def mean_and_error(values: Array) -> tuple[float, float]:
    mean = float(values.mean())
    squares = sum(float(np.square(part - mean).sum()) for part in _parts(values))
    error = math.sqrt(squares / (len(values) - 1) / len(values))
    if not math.isfinite(mean + error):
        raise ValueError("the score is not finite: these arguments are beyond the solver's range")
    return mean, error


def control_variate_weights(returns: Array, scores: Array) -> Array:
    """Return the control variate's weight in each of ten folds. Episode i is in fold i % 10.

    The weight is 1, unless that leaves more noise than the plain returns have. It is then the one
    with the least variance. Any weight is unbiased if it does not depend on the episode that it
    weighs, so each fold's is fitted on the other folds.
    """
    weights = np.ones(_FOLDS)
    if len(returns) < 2 * _FOLDS or np.array_equal(returns, scores):
        return weights
    moments = np.array([_sums(returns[k::_FOLDS], scores[k::_FOLDS]) for k in range(_FOLDS)])
    for fold in range(_FOLDS):
        count, *sums = np.delete(moments, fold, axis=0).sum(0)
        mean_return, mean_gap, product, square = np.array(sums) / count
        covariance = product - mean_return * mean_gap
        variance = square - mean_gap**2
        # Returns that have missed the rare large markets look quiet, and show it by this gap.
        is_typical = count * mean_gap**2 < SIGNIFICANT**2 * variance
        if is_typical and covariance < variance / 2:  # Then the scores vary more than the returns.
            weights[fold] = max(covariance / variance, 0.0)
    return weights


def cross_fitted_control_variate(returns: Array, scores: Array) -> Array:
    """Return each episode's return less its control variate, at its fold's weight."""
    weights = control_variate_weights(returns, scores)
    if (weights == 1).all():
        return scores
    estimates = scores.copy()
    for fold in np.flatnonzero(weights != 1):
        plain = returns[fold::_FOLDS]
        estimates[fold::_FOLDS] = plain + weights[fold] * (scores[fold::_FOLDS] - plain)
    return estimates


def stratified(values: Array, tasks: Array | None) -> Array:
    """Stratify by task: return values with the mean of the tasks' means, and the spread within.

    Episodes are spread evenly, so the differences between tasks add no noise. The map is linear,
    and so keeps two policies' episodes paired.
    """
    if tasks is None:
        return values
    counts = np.bincount(tasks)
    means, total = np.bincount(tasks, values) / counts, len(values)
    weights = np.sqrt(total * (total - 1) / (counts * (counts - 1.0))) / len(counts)
    return means.mean() + (values - means[tasks]) * weights[tasks]


def _sums(returns: Array, scores: Array) -> list[float]:
    gaps = returns - scores
    return [len(gaps), returns.sum(), gaps.sum(), returns @ gaps, gaps @ gaps]


def effective_sample_size(values: Array, centre: float, power: int) -> float:
    """Kish's effective number for the weights |value − centre|^power: 1 if one weight is all."""
    top = max(values.max() - centre, centre - values.min())
    if top <= 0:
        return 0.0
    weights = (np.abs((part - centre) / top) ** power for part in _parts(values))
    total, squares = np.sum([(each.sum(), each @ each) for each in weights], axis=0)
    return float(total**2 / squares)


def rests_on_few(returns: Array, estimates: Array) -> bool:
    """Return whether a few episodes hold most of the estimates' spread, or most of the revenue.

    One outlier above a broad spread does not count. It widens the error bar by as much as it moves
    the mean, and such intervals cover.
    """
    mean = float(estimates.mean())
    few_in_variance = 0 < effective_sample_size(estimates, mean, 2) < _FEWEST_EFFECTIVE
    if few_in_variance and effective_sample_size(estimates, mean, 1) < _BROAD_SPREAD:
        return True
    return bool(estimates.any()) and effective_sample_size(returns, 0.0, 1) < _FEWEST_EFFECTIVE
