"""From episodes to a mean with a standard error, and the check of whether that can be trusted."""

import math

import numpy as np
from scipy import special

from pricing_gym.core import Array

_FOLDS = 10
_PART = 2**16
#: Standard errors from which a gap is not put down to chance.
SIGNIFICANT = 4
#: When fewer episodes than this carry an estimate, its 95% interval covers far less often.
_FEWEST_EFFECTIVE = 4
#: With the revenue carried by fewer episodes than this, it covers only about nine times in ten.
_ENOUGH_EFFECTIVE = 100
#: A spread is broad if this many episodes carry its absolute deviations.
_BROAD_SPREAD = 40
#: Episodes that may not be independent are played in at least this many blocks.
BLOCKS = 10
#: The chance of taking independent episodes for blocks that differ.
_FALSE_ALARM = 0.005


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
    if returns.any() and not estimates.any():  # Two policies that have acted alike.
        return False
    return has_few_sales(returns)


def would_gain_from_more(returns: Array, estimates: Array) -> bool:
    """Return whether rare episodes matter so much that the error bar needs more of them."""
    is_skewed = estimates.any() and effective_sample_size(returns, 0.0, 1) < _ENOUGH_EFFECTIVE
    return bool(is_skewed) or rests_on_few(returns, estimates)


def has_few_sales(returns: Array) -> bool:
    return effective_sample_size(returns, 0.0, 1) < _FEWEST_EFFECTIVE


def error_of_unseen(returns: Array, estimates: Array, sale: float) -> float:
    """Return the standard error to add for rare episodes that have not been met.

    It is what two more of the most extreme episode would move the mean by. Then 1.96 errors reach
    the upper end of the 95% interval of a Poisson count of 0 or 1. `sale` is a typical sale.
    """
    mean = estimates.mean()
    extreme = max(estimates.max() - mean, mean - estimates.min())
    if has_few_sales(returns):
        extreme = max(extreme, sale)
    return float(2 * extreme / len(estimates))


def _block_error(values: Array, size: int) -> float:
    """Return the standard error from blocks of this size, if their means differ.

    It is 0 unless they differ by more than their episodes explain, by an analysis of variance.
    """
    count = len(values) // max(size, 1)
    if size < 2 or count < 2:
        return 0.0
    blocks = values[: count * size].reshape(count, size)
    means = blocks.mean(1)
    between = size * means.var(ddof=1)
    total = mean_and_error(blocks.ravel())[1] ** 2 * blocks.size * (blocks.size - 1)
    within = (total - (count - 1) * between) / (blocks.size - count)
    critical = special.fdtri(count - 1, blocks.size - count, 1 - _FALSE_ALARM)
    if between <= critical * within + 1e-20 * np.square(means).mean():
        return 0.0
    # Student's factor, so that 1.96 errors cover from this few blocks.
    widening = special.stdtrit(count - 1, 0.975) / special.ndtri(0.975)
    return float(widening * math.sqrt(between / len(values)))


def error_of_blocks(values: Array, sizes: list[int]) -> float:
    """Return the standard error to add where episodes move together, in blocks of these sizes."""
    from_blocks = max((_block_error(values, size) for size in sizes), default=0.0)
    return math.sqrt(max(from_blocks**2 - mean_and_error(values)[1] ** 2, 0.0))


def plain_average_disagrees(returns: Array, scores: Array, rounding: float) -> bool:
    """Return whether the returns' mean and the scores' differ by more than chance explains."""
    gap, error = mean_and_error(returns - scores)
    critical = special.stdtrit(len(returns) - 1, special.ndtr(SIGNIFICANT))
    return bool(abs(gap) > critical * error + rounding)
