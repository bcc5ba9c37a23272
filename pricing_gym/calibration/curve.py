"""The model at one value of its price parameter.

Units a day = the group's rate × F̄(price) × exp(terms · coefficients).
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from pricing_gym.calibration.reading.periods import Sales
from pricing_gym.core import Array

#: The curves that end at their scale, as powers of what is left of it.
POWERS = {"linear": 1.0, "quadratic": 0.5}
#: A period that is expected to sell less than this says nothing about the noise.
_LIVE = 1e-7
#: Newton's method stops at this gain in deviance, and moves no log mean by more than that.
_CONVERGED = 1e-8
_LONGEST_STEP = 3.0
_MOST_STEPS = 100
#: Terms that leave less than this share of the information on price have taken its place.
_CONFOUNDED = 1e-8


class Cells:
    """Periods summed by group, price and terms, which loses nothing that the likelihood needs."""

    def __init__(self, sales: Sales, terms: pd.DataFrame) -> None:
        keys = sales.groups
        for column in [sales.prices, *terms.to_numpy().T]:
            codes, values = pd.factorize(column)
            keys = pd.factorize(keys * len(values) + codes)[0]
        self.of_period = keys
        firsts = np.flatnonzero(np.diff(np.maximum.accumulate(keys), prepend=-1))
        squares = (sales.units**2 + sales.unseen_variances) / sales.days
        self.days, self.units, self.squares, self.periods = (
            np.bincount(keys, each) for each in (sales.days, sales.units, squares, None)
        )
        self.groups = sales.groups[firsts]
        prices = sales.prices[firsts]
        self.lowest_price = float(prices.min())
        self.highest_price = float(prices.max())
        self.ratios = prices / self.lowest_price
        term_values = terms.to_numpy(float)[firsts]
        self.names = list(terms)
        self.spreads = np.where(np.ptp(term_values, axis=0) > 0, term_values.std(0), 1)
        self.terms = (term_values - term_values.mean(0)) / self.spreads
        self._group_starts = np.flatnonzero(np.diff(self.groups, prepend=-1))
        self.group_units = self.by_group(self.units)
        #: The highest price that made a sale, over the lowest price.
        self.last_sale = float(self.ratios[self.units > 0].max(initial=0))
        #: If each period had a rate of its own.
        self.best_likelihood = special.xlogy(sales.units, sales.units / sales.days).sum()

    def by_group(self, values: Array) -> Array:
        return np.add.reduceat(values, self._group_starts)


def log_chance(kind: str, effect: float, ratio: Array) -> tuple[Array, Array]:
    """Return log F̄ and its derivative in `effect`, at prices that are `ratio` times the lowest
    one.

    The effect is that lowest price over the curve's scale, or else the elasticity.
    """
    if kind in ("exponential", "isoelastic"):
        slope = -ratio if kind == "exponential" else -np.log(ratio)
        return effect * slope, slope
    if kind == "logit":
        return math.log(2) - np.logaddexp(0, effect * ratio), -ratio * special.expit(effect * ratio)
    power = POWERS[kind]
    left = 1 - effect * ratio
    inside = np.where(left > 0, left, 1)
    return np.where(left > 0, power * np.log(inside), -700), -power * ratio / inside


@dataclass
class FittedCurve:
    """The model at one price effect, with the groups' rates and other terms that fit it best."""

    cells: Cells
    kind: str
    effect: float
    #: Where the search for them starts.
    coefficients: Array

    def __post_init__(self) -> None:
        cells = self.cells
        logs, slopes = log_chance(self.kind, self.effect, cells.ratios)
        logs = np.clip(logs, -700, 300)
        design = np.column_stack([slopes, cells.terms])
        for _ in range(_MOST_STEPS):
            score, information = self._evaluate(logs, design)
            inverse = np.linalg.pinv(information[1:, 1:], 1e-13, hermitian=True)
            step = inverse @ score[1:]
            if not step @ score[1:] > _CONVERGED:
                break
            longest = abs(cells.terms @ step).max()
            self.coefficients = self.coefficients + step * min(1, _LONGEST_STEP / longest)
        likelihood = cells.units @ np.log(np.maximum(self.expected / cells.days, 1e-300))
        self.deviance = 2 * float(cells.best_likelihood - likelihood)
        if cells.units[logs < -460].any():  # A sale where the curve has ended.
            self.deviance = math.inf
        left = information[0, 0] - information[0, 1:] @ inverse @ information[0, 1:]
        #: The effect's variance, were the counts Poisson.
        self.unit_variance = 1 / left if left > _CONFOUNDED * information[0, 0] else math.nan
        #: Fisher's scoring step.
        self.step = float(score[0] * self.unit_variance)

    def _evaluate(self, logs: Array, design: Array) -> tuple[Array, Array]:
        """Return the score and the information, for the effect and then the coefficients."""
        cells = self.cells
        factors = np.exp(cells.terms @ self.coefficients)
        #: Each cell's demand over an average period's.
        self.factors = factors / np.average(factors, weights=cells.days)
        exposure = cells.days * self.factors * np.exp(logs)
        exposures = np.maximum(cells.by_group(exposure), 1e-200)
        self.rates = cells.group_units / exposures
        self.expected = exposure * self.rates[cells.groups]
        self.means = cells.by_group(exposure[:, None] * design) / exposures[:, None]
        #: Centring within groups stands in for a column for each group.
        self.centred = design - self.means[cells.groups]
        weighted = self.centred.T * self.expected
        return (cells.units - self.expected) @ self.centred, weighted @ self.centred

    def period_means(self, sales: Sales) -> Array:
        return (self.expected / self.cells.days)[self.cells.of_period] * sales.days

    def moved_to(self, effect: float) -> "FittedCurve":
        return FittedCurve(self.cells, self.kind, effect, self.coefficients)

    @cached_property
    def freedom(self) -> int:
        live = self.expected > _LIVE * self.cells.periods
        terms = (
            np.linalg.matrix_rank((live_terms := self.centred[live, 1:]).T @ live_terms)
            if self.cells.names
            else 0
        )
        fitted = np.count_nonzero(self.rates) + 1 + terms
        return max(int(self.cells.periods[live].sum() - fitted), 1)

    @cached_property
    def dispersion(self) -> float:
        """Pearson's χ² over its degrees of freedom: 1 for Poisson counts."""
        cells = self.cells
        squares = cells.squares * cells.days / np.maximum(self.expected, 1e-100)
        return max(float(squares.sum() - cells.units.sum()), 0.0) / self.freedom
