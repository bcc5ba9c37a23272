"""Fits a finite problem's arguments to a log, by maximum likelihood."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pricing_gym.core import Array, checks
from pricing_gym.core.progress import track
from pricing_gym.families.finite.model import FiniteModel
from pricing_gym.families.finite.parameters import fields_of, plain_arguments
from pricing_gym.mdp.likelihood import Likelihood
from pricing_gym.mdp.solving import model_of

MAX_UNKNOWNS = 100
_MOST_ITERATIONS = 300
#: The search ends once the next step would be shorter than this many standard errors.
_TOLERANCE = 0.005
#: The dampings to try in turn, as shares of the information's diagonal.
_DAMPINGS = (0.0, *np.logspace(-4, 8, 13))
#: The log of the chance that a row counts with while the search has not made it possible.
_IMPOSSIBLE = -700.0
#: What each number is multiplied by in turn, in search of values at which more rows are possible.
_FACTORS = [factor**sign for factor in (8, 3, 1.6, 1.25, 1.1, 1.03, 1.01) for sign in (1, -1)]
#: Scores whose correlations have an eigenvalue below this are in proportion, but for rounding.
_COLLINEAR = 1e-9


@dataclasses.dataclass(frozen=True)
class Estimate:
    """A finite problem's fitted arguments, as `estimate` returns them.

    Attributes:
        arguments: All the problem's arguments, with the estimates in their places, for `gym.make`.
        std_errors: The standard error of each unknown argument, or a tuple of them for a list.
        log_likelihood: Of the whole log, at the estimates.
        rows: How many rows the log has.
    """

    arguments: dict[str, Any]
    std_errors: dict[str, Any]
    log_likelihood: float
    rows: int


class _Unknowns:
    """The unknown arguments' numbers, side by side in one vector."""

    def __init__(self, model: FiniteModel, names: Any) -> None:
        self._model = model
        fields = fields_of(type(model.definition))
        self._first: dict[str, Any] = {}
        for name in checks.items("unknown", names, MAX_UNKNOWNS):
            checks.choice("each name in unknown", name, fields)
            value = getattr(model.definition, name)
            is_whole = str(getattr(fields[name].type, "__name__", fields[name].type)) == "int"
            if is_whole or np.asarray(value).dtype.kind not in "iuf" or np.ndim(value) > 1:
                raise ValueError(f"{name} cannot be estimated: it is no float, or list of floats")
            self._first[name] = value
        self.start = np.hstack(list(self._first.values())).astype(float)
        self.labels = [
            f"{name}[{place}]" if np.ndim(value) else name
            for name, value in self._first.items()
            for place in range(np.size(value))
        ]
        for place, label in enumerate(self.labels):
            moved = self.model_at(self.start + _differences(self.start)[place])
            if moved and not moved.has_lists_of(model):
                raise ValueError(
                    f"{label} cannot be estimated: it sets the states, contexts or actions"
                )

    def by_name(self, vector: Array) -> dict[str, Any]:
        ends = np.cumsum([np.size(value) for value in self._first.values()])
        parts = zip(self._first.items(), np.split(vector, ends[:-1]), strict=True)
        return {
            name: tuple(part.tolist()) if np.ndim(old) else part.item()
            for (name, old), part in parts
        }

    def model_at(self, vector: Array) -> FiniteModel | None:
        """Return the model with these numbers, or None if its definition refuses them."""
        values = {
            name: np.array(value) if isinstance(self._first[name], np.ndarray) else value
            for name, value in self.by_name(vector).items()
        }
        try:
            definition: Any = self._model.definition
            return FiniteModel(dataclasses.replace(definition, **values))
        except ValueError:
            return None


def _differences(vector: Array) -> Array:
    """Return the small change in each number from which a derivative is taken, a row for each."""
    return np.diag(1e-5 * abs(vector) + 1e-8)


class _Point(NamedTuple):
    vector: Array
    #: Of each distinct row.
    log_chances: Array


class _Slopes(NamedTuple):
    gradient: Array
    information: Array
    #: Which numbers lose likelihood in both directions. A peak may be a kink, with no slope of 0.
    is_at_peak: Array


class _Search:
    """The method of Berndt, Hall, Hall and Hausman (1974), with Marquardt's damping.

    The outer products of the rows' scores stand for the information. They also give the standard
    errors, and show which numbers the log cannot tell apart.
    """

    def __init__(self, likelihood: Likelihood, unknowns: _Unknowns) -> None:
        self._likelihood = likelihood
        self._unknowns = unknowns

    def point(self, vector: Array) -> _Point | None:
        """Return None where the problem is not defined."""
        if not (model := self._unknowns.model_at(vector)):
            return None
        try:
            chances = self._likelihood(model)
        except ValueError:
            return None
        if np.isnan(chances).any():
            return None
        return _Point(
            vector,
            np.log(
                chances, out=np.full(len(chances), _IMPOSSIBLE), where=chances > np.exp(_IMPOSSIBLE)
            ),
        )

    def total(self, point: _Point) -> float:
        return float(self._likelihood.counts @ point.log_chances)

    def _impossible_rows(self, point: _Point) -> int:
        return int(self._likelihood.counts @ (point.log_chances <= _IMPOSSIBLE))

    def with_more_rows_possible(self, point: _Point) -> _Point:
        """Rescale one number at a time, for as long as that leaves fewer rows without a chance.

        Such rows have no gradient that the search could follow.
        """
        while impossible := self._impossible_rows(point):
            for place, factor in itertools.product(range(len(point.vector)), _FACTORS):
                vector = point.vector.copy()
                vector[place] *= factor
                trial = self.point(vector)
                if trial and self._impossible_rows(trial) < self._impossible_rows(point):
                    point = trial
            if self._impossible_rows(point) == impossible:
                break
        return point

    def _slopes(self, point: _Point) -> _Slopes:
        scores = []
        is_at_peak = []
        for place, change in enumerate(_differences(point.vector)):
            upper = self.point(point.vector + change) or point
            lower = self.point(point.vector - change) or point
            is_at_peak.append(max(self.total(upper), self.total(lower)) < self.total(point))
            is_possible = np.minimum(upper.log_chances, lower.log_chances) > _IMPOSSIBLE
            rise = (upper.log_chances - lower.log_chances) * is_possible
            run = upper.vector[place] - lower.vector[place]
            scores.append(np.where(abs(rise) > 1e-14, rise / (run or 1), 0))
        weighted = np.array(scores) * self._likelihood.counts
        return _Slopes(weighted.sum(1), weighted @ np.array(scores).T, np.array(is_at_peak))

    def maximise(self, point: _Point) -> tuple[_Point, Array, bool]:
        """Return where the search ends, the information there, and whether it has converged."""
        for _ in track(range(_MOST_ITERATIONS), "estimating"):
            gradient, information, is_at_peak = self._slopes(point)
            gradient = gradient * ~is_at_peak
            sizes, correlations = _standardised(information * np.outer(~is_at_peak, ~is_at_peak))
            for damping in _DAMPINGS:
                inverse = np.linalg.pinv(correlations + damping * np.eye(len(sizes)), _COLLINEAR)
                step = inverse @ (gradient / sizes) / sizes
                if not damping and gradient @ step < _TOLERANCE**2:
                    return point, information, True
                if better := self._along(point, step, float(gradient @ step)):
                    point = better
                    break
            else:
                break
        return point, information, False

    def _along(self, point: _Point, step: Array, slope: float) -> _Point | None:
        """Return the best of a step's doublings, or None if the step gains too little."""
        best = None
        # Far from the maximum, the outer products overstate the curvature many times.
        for multiple in 2.0 ** np.arange(20):
            trial = self.point(point.vector + multiple * step)
            least = self.total(best) if best else self.total(point) + slope / 10
            if not trial or self._impossible_rows(trial) or self.total(trial) <= least:
                break
            best = trial
        return best


def _standardised(information: Array) -> tuple[Array, Array]:
    """Return the sizes of the scores, and their correlations, so that units do not matter."""
    sizes = np.sqrt(information.diagonal())
    sizes = np.where(sizes > 0, sizes, 1)
    return sizes, information / sizes / sizes[:, None]


def _starting_point(
    search: _Search, first: Array, likelihood: Likelihood, model: FiniteModel
) -> _Point:
    """Return a point at which every row has a chance, or raise with the first row that has none."""
    if (is_undefined := np.isnan(likelihood(model))).any():
        raise ValueError(
            f"in {likelihood.in_words(likelihood.first_of(is_undefined))}, the chances of "
            f"{model.name}'s outcomes are not from 0 to 1 with a sum of 1; mend the row, or start "
            "from other arguments"
        )
    start = search.point(first)
    assert start
    point = search.with_more_rows_possible(start)
    if (is_impossible := point.log_chances <= _IMPOSSIBLE).any():
        row = likelihood.in_words(likelihood.first_of(is_impossible))
        raise ValueError(
            f"no outcome of {model.name} explains {row}, at any arguments that were tried; there "
            f"are {likelihood.counts[is_impossible].sum():,} such row(s). Mend them or the "
            "problem, or start from arguments that allow them"
        )
    return point


def _refuse_unidentified(information: Array, labels: list[str]) -> None:
    names = np.array(labels)
    if (is_idle := information.diagonal() == 0).any():
        raise ValueError(
            f"the log says nothing of {', '.join(names[is_idle])}: no row's chance depends on it, "
            "at or near its first value; take it out of unknown"
        )
    values, vectors = np.linalg.eigh(_standardised(information)[1])
    if (is_flat := values < _COLLINEAR * values.max()).any():
        tied = names[np.abs(vectors[:, is_flat]).max(1) > 1e-3]
        raise ValueError(
            f"the log cannot tell {', '.join(tied)} apart: other values of them explain it just as "
            "well; take one out of unknown, or use a log with more varied actions"
        )


def estimate(env: Any, log: Any, unknown: Sequence[str]) -> Estimate:
    """Fit some of a finite problem's arguments to a log, by maximum likelihood.

    A row's likelihood is the total chance of the outcomes that have its reward and next state.

    Args:
        env: The environment of a finite problem, or a `FiniteMDP`. Its arguments are where the
            search starts, and those that are not `unknown` stay as they are.
        log: A DataFrame or a dict of columns, in real units and with a row for each step, as
            `Task.log` gives it. It has a column for each state, context and action variable,
            `reward`, and `next_NAME` for each state variable. With a deadline, it has `period` or
            `step`, from 0. `terminated` is optional.
        unknown: The names of the arguments to fit. Each is a float, or a list of floats.

    Returns:
        An `Estimate`, with `arguments` and `std_errors`.

    Raises:
        ValueError: If no outcome explains a row, if the log does not inform an argument or cannot
            tell two apart, or if the search does not converge.

    Examples:
        >>> log = pricing_gym.suite("practice")[1].log(seed=0)
        >>> guess = gym.make("FreshGoods-v0", customers=5, choke_price=10)
        >>> fit = mdp.estimate(guess, log, unknown=["customers", "choke_price"])
        >>> round(fit.arguments["customers"]), round(fit.arguments["choke_price"])
        (12, 6)
    """
    model = model_of(env)
    unknowns = _Unknowns(model, unknown)
    likelihood = Likelihood(model, log)
    search = _Search(likelihood, unknowns)
    start = _starting_point(search, unknowns.start, likelihood, model)
    point, information, has_converged = search.maximise(start)
    found = ", ".join(f"{k}={v:.6g}" for k, v in zip(unknowns.labels, point.vector, strict=True))
    if has_converged or not information.diagonal().all():
        _refuse_unidentified(information, unknowns.labels)
    if not has_converged:
        raise ValueError(
            f"the search did not converge, and ended at {found}; start from other arguments or, if "
            "the best value of one is at the edge of its range, take it out of unknown"
        )
    sizes, correlations = _standardised(information)
    errors = np.sqrt(np.linalg.inv(correlations).diagonal()) / sizes
    arguments = plain_arguments(model.definition) | unknowns.by_name(point.vector)
    return Estimate(arguments, unknowns.by_name(errors), search.total(point), likelihood.rows)
