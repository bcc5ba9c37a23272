"""From episodes to a mean with an error bar, and the doubts that go with it."""

import math

import numpy as np

from pricing_gym.core import Array

_FOLDS, _PART = 10, 2**16
#: Standard errors from which a gap is not put down to chance.
SIGNIFICANT = 4
#: When fewer episodes than this carry an estimate, its 95% interval covers far less often.
_FEWEST_CARRIERS = 4


def _parts(values: Array) -> list[Array]:
    """Working on these in turn needs next to no memory, however many the episodes."""
    return np.array_split(values, 1 + len(values) // _PART)


def mean_and_error(values: Array) -> tuple[float, float]:
    mean = float(values.mean())
    squares = sum(float(np.square(part - mean).sum()) for part in _parts(values))
    error = math.sqrt(squares / (len(values) - 1) / len(values))
    if not math.isfinite(mean + error):
        raise ValueError("the score is not finite: these arguments are beyond the solver's range")
    return mean, error


def blend(returns: Array, scores: Array) -> Array:
    """The scores or, where they are noisier than the returns, the quietest mixture of the two.

    Returns less scores have a mean of zero, so any mixture is unbiased if its weight does not
    depend on the episode that it weighs. So each fold's weight comes from all the other folds.
    """
    if len(returns) < 2 * _FOLDS or np.array_equal(returns, scores):
        return scores
    moments = np.array([_sums(returns[k::_FOLDS], scores[k::_FOLDS]) for k in range(_FOLDS)])
    blended = scores.copy()
    for fold in range(_FOLDS):
        count, *sums = np.delete(moments, fold, axis=0).sum(0)
        mean_return, mean_gap, product, square = np.array(sums) / count
        covariance, variance = product - mean_return * mean_gap, square - mean_gap**2
        # Returns that have missed the rare large markets look quiet, and show it by this gap.
        is_typical = count * mean_gap**2 < SIGNIFICANT**2 * variance
        if is_typical and covariance < variance / 2:  # Then the scores vary more than the returns.
            weight, plain = max(covariance / variance, 0.0), returns[fold::_FOLDS]
            blended[fold::_FOLDS] = plain + weight * (scores[fold::_FOLDS] - plain)
    return blended


def over_tasks(values: Array, tasks: Array | None) -> Array:
    """Values whose mean is that of the tasks' means, and whose spread is that within tasks.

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


def _carriers(values: Array, centre: float, power: int) -> float:
    """Kish's effective number for the weights |value − centre|^power: 1 if one weight is all."""
    top = max(values.max() - centre, centre - values.min())
    if top <= 0:
        return 0.0
    weights = (np.abs((part - centre) / top) ** power for part in _parts(values))
    total, squares = np.sum([(each.sum(), each @ each) for each in weights], axis=0)
    return float(total**2 / squares)


def rests_on_few(returns: Array, estimates: Array) -> bool:
    """Whether a few episodes hold most of the estimates' spread, or most of what was earned."""
    spread = 0 < _carriers(estimates, float(estimates.mean()), 2) < _FEWEST_CARRIERS
    return spread or (bool(estimates.any()) and _carriers(returns, 0.0, 1) < _FEWEST_CARRIERS)
