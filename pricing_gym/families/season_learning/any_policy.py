"""The value of a policy that may depend on the time left τ and the exposure s apart:

    ∂J/∂τ = F̄ · (mean rate · (price + J after a sale − J) + ∂J/∂s)

Each time is one sweep over the exposures. Two grids extrapolate to a far better value.
"""

import math
from collections.abc import Callable

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.progress import track
from pricing_gym.families.season_learning.parameters import SeasonLearningParameters
from pricing_gym.numerics.grid import Grid
from pricing_gym.numerics.sweep import equation, solve_linear

MAX_UNITS = 300
#: The finer grids' step in z, for a few units. Prices turn more sharply with many.
_STEP = 0.06
_FEW_UNITS = 20
#: No exposure exceeds 1. The grid's far end is crude, and so lies beyond that.
_LAST_EXPOSURE = 2.0
Prices = Callable[[int, Array, Array], Array]


def _solve(market: SeasonLearningParameters, times: Grid, exposures: Grid, prices: Prices) -> float:
    left, seen = (
        part.ravel() for part in np.meshgrid(times.points, exposures.points, indexing="ij")
    )
    values = np.zeros((times.size, exposures.size))
    weight = equation(times.points, step=times.step).weight
    for stock in track(range(1, market.units + 1), "solving for the policy's value"):
        posted = prices(stock, left, seen).reshape(values.shape)
        chances = market.demand.chance(posted)
        means = market.shape_at(stock) / (market.rate + exposures.points)
        incomes = chances * (posted + values)
        terms = equation(1 / means, jump=exposures.density / means, step=exposures.step)
        for i in range(1, times.size):
            # As in `sweep`, J's change per step of time is present · J − past.
            present = 1.0
            past = values[0]
            if i > 1:
                present = 1 + weight
                past = (1 + 2 * weight) * values[i - 1] - weight * values[i - 2]
            pace = times.density[i] / means
            values[i] = solve_linear(
                terms._replace(decay=present * pace), chances[i], incomes[i] + past * pace
            )
    return float(values[-1, -1])


def policy_value(
    market: SeasonLearningParameters, model: SeasonLearningParameters, prices: Prices
) -> float:
    if market.units > MAX_UNITS:
        raise ValueError(
            f"a policy's exact value is computed for up to {MAX_UNITS} units here; use evaluate"
        )
    step = _STEP * min(math.sqrt(_FEW_UNITS / market.units), 1)
    # Beliefs move, and customers come, fastest just after a run of sales.
    exposure_unit = min(1.0, market.rate, model.rate)
    time_unit = min(1.0, *(each.rate / (each.shape + each.units) for each in (market, model)))

    def grid(unit: float, end: float, thinning: int, backwards: bool) -> Grid:
        halves = max(math.ceil(math.log1p(end / unit) / (2 * step)), 32)
        return Grid(unit, end, 2 * halves // thinning + 1, backwards)

    fine, coarse = (
        _solve(
            market,
            grid(time_unit, 1, thinning, False),
            grid(exposure_unit, _LAST_EXPOSURE, thinning, True),
            prices,
        )
        for thinning in (1, 2)
    )
    return (4 * fine - coarse) / 3
