"""The model at one value of its price parameter: units a day = the group's rate × F̄(price)."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from pricing_gym.calibration.cells import Cells
from pricing_gym.calibration.grouping import take
from pricing_gym.core import Array

#: The curves that end at their scale, as powers of what is left of it.
POWERS = {"linear": 1.0, "quadratic": 0.5}


def log_chance(kind: str, effect: float, ratio: Array) -> tuple[Array, Array]:
    """log F̄ and its derivative in `effect`, at prices over the lowest one.

    The effect is that lowest price over the curve's scale, or else the elasticity.
    """
    if kind in ("exponential", "isoelastic"):
        slope = -ratio if kind == "exponential" else -np.log(ratio)
        return effect * slope, slope
    if kind == "logit":
        return math.log(2) - np.logaddexp(0, effect * ratio), -ratio * special.expit(effect * ratio)
    power, left = POWERS[kind], 1 - effect * ratio
    inside = np.where(left > 0, left, 1)
    return np.where(left > 0, power * np.log(inside), -700), -power * ratio / inside


@dataclass
class Curve:
    """Each group has its best rate for this effect."""

    cells: Cells
    kind: str
    effect: float

    def __post_init__(self) -> None:
        cells = self.cells
        logs, self.slopes = log_chance(self.kind, self.effect, cells.ratios)
        logs = np.clip(logs, -700, 300)
        self._chances = np.exp(logs)
        centre = self.slopes[cells.lowest_code]
        shifted = self.slopes - centre  # So that fewer digits cancel in the information.
        weighted = self._chances * shifted
        exposures, *moments = cells.by_group(self._chances, weighted, weighted * shifted)
        self.exposures = np.maximum(exposures, 1e-200)
        means, squares = moments / self.exposures
        self.rates = cells.group_units / self.exposures
        self.mean_slopes = means + centre
        likelihood = (cells.price_units * logs).sum()
        likelihood += special.xlogy(cells.group_units, self.rates).sum()
        self.deviance = 2 * (cells.best_likelihood - float(likelihood))
        if cells.price_units[self._chances < 1e-200].any():  # A sale where the curve has ended.
            self.deviance = math.inf
        score = (cells.price_units * shifted).sum() - (cells.group_units * means).sum()
        information = float((cells.group_units * (squares - means**2)).sum())
        #: The effect's variance, were the counts Poisson.
        self.unit_variance = 1 / information if information > 0 else math.nan
        #: Fisher's scoring step.
        self.step = float(score) * self.unit_variance

    @cached_property
    def paces(self) -> Array:
        """Expected units a day in each cell."""
        paces = take(self._chances, self.cells.price_codes)
        paces *= np.repeat(self.rates, np.diff(self.cells.bounds))
        return paces

    @cached_property
    def freedom(self) -> int:
        """Periods that could sell nothing under this curve say nothing about its noise."""
        live = self.cells.periods.sum(where=self.paces > 1e-100)
        return max(int(live) - int(np.count_nonzero(self.rates)) - 1, 1)

    @cached_property
    def dispersion(self) -> float:
        """Pearson's χ² over its degrees of freedom: 1 for Poisson counts."""
        cells = self.cells
        chi_square = (
            cells.squares / np.maximum(self.paces, 1e-100)
        ).sum() - cells.group_units.sum()
        return max(float(chi_square), 0.0) / self.freedom
