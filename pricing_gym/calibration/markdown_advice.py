"""This period's rung: a season of markdowns, brought up to date with its sales, and solved."""

import math
from typing import NamedTuple

import numpy as np

from pricing_gym.calibration.learning import Noise
from pricing_gym.core import Array
from pricing_gym.families.markdown.calendars import best_fixed_rung, calendar_value
from pricing_gym.families.markdown.optimum import MarkdownOptimum
from pricing_gym.families.markdown.parameters import MarkdownParameters, Terms
from pricing_gym.market.priors import Prior

#: A price within this share of a rung, such as 84.99 for 85, is on that rung.
_SAME_PRICE = 0.005
#: A time within this share of a period from its end is at its end.
_ROUNDING = 1e-6
_SEASONS = 10_000
_FEWEST_LOTS = 20


class MarkdownPlan(NamedTuple):
    price: float
    value: float
    fixed_price: float
    gain: float
    #: The least stock from which the price falls at the next period's start, and what it falls to.
    markdown_stock: int | None
    markdown_price: float | None


def exposures_of(model: MarkdownParameters, starts: Array, ends: Array, prices: Array) -> Array:
    """Return each spell's exposure, at any price. Times are in periods from the season's start."""
    edges = np.arange(model.periods + 1)[:, None]
    shares = np.diff(np.clip(edges, starts, ends), axis=0)
    return (shares * model.exposures_at(prices)).sum(0)


def is_over(model: MarkdownParameters, time: float) -> bool:
    return time > model.periods - _ROUNDING


def is_mid_period(time: float) -> bool:
    return abs(time - round(time)) > _ROUNDING


def open_prices(model: MarkdownParameters, last_price: float | None) -> Array:
    """Return the prices that may still be posted.

    Below the ladder, that is the last price alone.
    """
    if last_price is None or not model.markdown_only:
        return model.ladder
    prices = model.ladder[model.ladder <= last_price * (1 + _SAME_PRICE)]
    return prices if len(prices) else np.array([last_price])


def _simulated_gain(
    terms: Terms, belief: Prior, first: int, fixed: int, levels: Array, dispersion: float
) -> float:
    """Return what advice from the rung `first` earns over a fixed rung, at these levels of demand.

    Later advice is taken from the optimum for sales in lots, which are as noisy as these sales.
    """
    lots = min(max(round(terms.units / dispersion), _FEWEST_LOTS), terms.units)
    lot = terms.units / lots
    optimum = MarkdownOptimum(
        terms._replace(units=lots), Prior(1, belief.shapes, belief.rates * lot)
    )
    generator = np.random.default_rng(1)
    count = levels.shape[1]
    means = np.maximum(levels * terms.exposures[:, [fixed]], 1e-12)
    extra = max(dispersion - 1, 1e-9)
    levels = levels * generator.gamma(means / extra, extra) / means  # Both meet the same noise.
    stock = np.full(count, terms.units)
    rungs = np.full(count, first)
    exposure, earned = np.zeros((2, count))
    for period, level in enumerate(levels):
        if period:
            state = (
                np.full(count, period),
                np.rint(stock / lot).clip(1).astype(int),
                rungs,
                exposure,
            )
            rungs = optimum.rung_values(*state).argmax(1)
        sold = np.minimum(generator.poisson(level * terms.exposures[period, rungs]), stock)
        stock = stock - sold
        exposure = exposure + terms.exposures[period, rungs]
        earned += sold * (terms.margins[rungs] - terms.salvage)
    sold = np.minimum(generator.poisson(terms.exposures[:, fixed] @ levels), terms.units)
    return float(np.mean(earned - sold * (terms.margins[fixed] - terms.salvage)))


def plan(
    model: MarkdownParameters,
    belief: Prior,
    stock: int,
    time: float,
    prices: Array,
    noise: Noise,
    period_days: float,
) -> MarkdownPlan:
    """Solve the rest of the season. What is left of the current period counts as one of its own."""
    period = math.floor(time + _ROUNDING)
    exposures = model.exposures_at(prices)[period:]
    exposures[0] *= min(period + 1 - time, 1)
    terms = Terms(
        stock, exposures, prices - model.unit_cost, model.terms.salvage, model.markdown_only
    )
    optimum = MarkdownOptimum(terms, belief)
    values = optimum.first_values()
    rung = int(values.argmax())
    fixed = best_fixed_rung(terms, belief)
    gain = values[rung] - calendar_value(terms, belief, np.full(len(exposures), fixed))
    is_poisson = noise.dispersion == 1 and not noise.drift_variance
    if gain > 1e-9 * abs(values[rung]) and not (
        is_poisson or belief.is_points or len(belief.weights) > 1
    ):
        # The plan expects a steady level, which Poisson sales would soon show.
        levels = noise.draw_levels(belief, len(exposures), period_days, _SEASONS)
        gain = _simulated_gain(terms, belief, rung, fixed, levels, noise.dispersion)
    markdown: tuple[int | None, float | None] = None, None
    if len(exposures) > 1:
        stocks = np.arange(1, stock + 1)
        state = np.broadcast_arrays(1, stocks, rung, exposures[0, rung])
        following = optimum.rung_values(*state).argmax(1)
        if following[-1] > rung:
            least = int(stocks[following <= rung].max(initial=0)) + 1
            markdown = least, float(prices[following[least - 1]])
    return MarkdownPlan(
        float(prices[rung]),
        float(values[rung]),
        float(prices[fixed]),
        max(float(gain), 0.0),
        *markdown,
    )
