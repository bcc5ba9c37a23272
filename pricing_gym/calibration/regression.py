"""Quasi-Poisson regression of units on price: days × the group's rate × F̄(price).

All groups share one price parameter. Each scoring step is that of a Poisson GLM on the derivative
of log F̄, centred within groups. Centring profiles the groups' rates out, so that any number of
them costs the same, and leaves the parameter's standard error as in the full model.
"""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.genmod.families import Poisson
from statsmodels.genmod.generalized_linear_model import GLM

from pricing_gym.calibration.periods import Sales
from pricing_gym.checks import Array

#: Beyond this many cells, the GLM sees them merged by their covariate.
_MOST_CELLS = 1024


def log_chance(kind: str, effect: float, ratio: Array) -> tuple[Array, Array]:
    """log F̄ and its derivative in `effect`, at prices over the lowest one.

    The effect is that lowest price over the curve's scale, or else the elasticity.
    """
    if kind in ("exponential", "isoelastic"):
        slope = -ratio if kind == "exponential" else -np.log(ratio)
        return effect * slope, slope
    if kind == "logit":
        return math.log(2) - np.logaddexp(0, effect * ratio), -ratio * special.expit(effect * ratio)
    power, left = (1.0 if kind == "linear" else 0.5), 1 - effect * ratio
    inside = np.where(left > 0, left, 1)
    return np.where(left > 0, power * np.log(inside), -700), -power * ratio / inside


class Cells:
    """Periods summed by group and price, which loses nothing that the likelihood needs."""

    def __init__(self, sales: Sales) -> None:
        price_codes, prices = pd.factorize(sales.prices)
        self.of_period, keys = pd.factorize(sales.groups * len(prices) + price_codes)
        self.groups, self.price_codes = np.divmod(keys, len(prices))
        self.lowest_price = float(prices.min())
        self.ratios = prices / self.lowest_price
        self.days = np.bincount(self.of_period, sales.days)
        self.units = np.bincount(self.of_period, sales.units)
        self.group_units = np.bincount(self.groups, self.units)
        self.squares = np.bincount(self.of_period, sales.units**2 / sales.days)
        self.freedom = len(sales.units) - len(self.group_units) - 1
        rates = np.maximum(sales.units / sales.days, 1e-300)
        self.best_likelihood = float(sales.units @ np.log(rates))


@dataclass
class Curve:
    """The model at one value of the price effect, with each group's best rate."""

    cells: Cells
    kind: str
    effect: float
    #: The effect's variance, were the counts Poisson.
    unit_variance: float = math.nan

    def __post_init__(self) -> None:
        cells = self.cells
        logs, self._slopes = log_chance(self.kind, self.effect, cells.ratios)
        logs = np.clip(logs, -700, 300)
        chances = np.exp(logs)[cells.price_codes]
        self.exposures = np.bincount(cells.groups, cells.days * chances)
        self.rates = cells.group_units / np.maximum(self.exposures, 1e-200)
        #: Expected units a day in each cell.
        self.paces = self.rates[cells.groups] * chances
        likelihood = (
            cells.units @ logs[cells.price_codes]
            + special.xlogy(cells.group_units, self.rates).sum()
        )
        self.deviance = 2 * (cells.best_likelihood - float(likelihood))
        if cells.units[chances < 1e-200].any():  # A sale where the curve has ended.
            self.deviance = math.inf

    @cached_property
    def mean_slopes(self) -> Array:
        cells = self.cells
        totals = np.bincount(
            cells.groups, self.paces * cells.days * self._slopes[cells.price_codes]
        )
        return totals / np.maximum(cells.group_units, 1e-300)

    def step(self) -> float:
        cells, expected = self.cells, self.paces * self.cells.days
        covariate, units = (
            self._slopes[cells.price_codes] - self.mean_slopes[cells.groups],
            cells.units,
        )
        if len(units) > _MOST_CELLS:
            bins = ((covariate - covariate.min()) / np.ptp(covariate) * (_MOST_CELLS - 1)).astype(
                int
            )
            # The merged cells keep the score and the information, and so the step, almost exactly.
            totals: list[Array] = [
                np.bincount(bins, w) for w in (units, expected, expected * covariate)
            ]
            units, expected, covariate = (
                totals[0],
                totals[1],
                totals[2] / np.maximum(totals[1], 1e-300),
            )
        live = expected > 1e-100
        design = np.column_stack([np.ones(live.sum()), covariate[live]])
        with warnings.catch_warnings(action="ignore"):  # Two prices are always fitted exactly.
            model = GLM(units[live], design, Poisson(), offset=np.log(expected[live]))
            fitted = model.fit(start_params=np.zeros(2), maxiter=1)
        self.unit_variance = float(fitted.cov_params()[1, 1])
        return float(fitted.params[1])

    @cached_property
    def dispersion(self) -> float:
        """Pearson's χ² over its degrees of freedom: 1 for Poisson counts."""
        cells, live = self.cells, self.paces > 1e-100
        chi_square = (cells.squares[live] / self.paces[live]).sum() - cells.group_units.sum()
        return max(float(chi_square), 0.0) / cells.freedom

    @property
    def effect_error(self) -> float:
        return math.sqrt(self.dispersion * self.unit_variance)

    @property
    def log_rate_variances(self) -> tuple[Array, Array]:
        """For each group: from its own counts, and from the effect's uncertainty."""
        own = self.dispersion / np.maximum(self.cells.group_units, 1)
        return own, (self.mean_slopes * self.effect_error) ** 2


def fit_curve(cells: Cells, kind: str) -> Curve | None:
    """None if the likelihood has no maximum."""
    curve = Curve(cells, kind, 0.0)
    for _ in range(60):
        step = curve.step()
        if not (math.isfinite(step) and curve.unit_variance > 0 and abs(curve.effect) < 1e4):
            return None
        for _ in range(40):
            if abs(step) <= 1e-5 * math.sqrt(curve.unit_variance):
                return curve
            better = Curve(cells, kind, curve.effect + step)
            if better.deviance < curve.deviance:
                break
            step /= 2
        else:
            return None
        better.unit_variance = curve.unit_variance
        curve = better
        if abs(step) <= 1e-3 * math.sqrt(curve.unit_variance):
            return curve
    return None
