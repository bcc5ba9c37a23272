"""Demand curves: the chance F̄ that a customer buys, and the prices that follow from it.

One number, the *offer*, sets all of a curve's prices. It is the price itself or, for a choice among
versions, the markup u in price = u + 1 / sensitivity.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pricing_gym.core import Array, checks
from pricing_gym.core.descriptions import log_scaled
from pricing_gym.core.jit import inlined, kernel, uncompiled
from pricing_gym.core.per_lane import at, largest, smallest
from pricing_gym.market.elementary import exp

KINDS = ("exponential", "linear", "quadratic", "logit", "isoelastic", "weibull")
EXPONENTIAL, LINEAR, QUADRATIC, LOGIT, ISOELASTIC, WEIBULL, VERSIONS = range(7)
#: The curves that have an exponent: its name, and its limits.
_EXPONENTS = {"isoelastic": ("elasticity", 1.1, 100), "weibull": ("shape", 1, 20)}
MAX_VERSIONS = 100
_SHOWN_CHANCES = (0.5, 0.05)


class Curve(NamedTuple):
    """A demand curve, as kernels read it."""

    kind: int
    scale: float
    #: The isoelastic curve's elasticity, or Weibull's shape.
    exponent: float = 0.0
    #: Of a choice among versions, with an entry for each.
    sensitivities: Array = np.zeros(0)
    qualities: Array = np.zeros(0)


@inlined
def purchase_chance(curve: Curve, price: float) -> float:
    kind = curve.kind
    ratio = price / curve.scale
    if kind == EXPONENTIAL:
        return math.exp(-ratio)
    if kind == LINEAR:
        return max(1 - ratio, 0.0)
    if kind == QUADRATIC:
        return math.sqrt(max(1 - ratio, 0.0))
    if kind == LOGIT:
        return 2 / (1 + math.exp(ratio))
    if kind == WEIBULL:
        return math.exp(-(ratio**curve.exponent))
    return ratio**-curve.exponent if ratio > 1 else 1.0


@kernel
def fill_chances(curves: Curve, prices: Array, chances: Array) -> None:
    """Fill in the chance that a customer buys at each lane's price."""
    lanes = range(len(prices))
    if smallest(curves.kind) == EXPONENTIAL:  # The two usual curves get loops that compile to SIMD.
        for lane in lanes:
            chances[lane] = exp(-1 / at(curves.scale, lane) * prices[lane])
    if smallest(curves.kind) == largest(curves.kind) == LINEAR:
        for lane in lanes:
            chances[lane] = max(1 - prices[lane] / at(curves.scale, lane), 0.0)
    elif largest(curves.kind) != EXPONENTIAL:
        for lane in lanes:
            if at(curves.kind, lane) != EXPONENTIAL:
                chances[lane] = purchase_chance(at(curves, lane), prices[lane])


@kernel
def price_for_chance(curve: Curve, chance: float) -> float:
    """Return the highest price at which this share of customers buys."""
    kind = curve.kind
    scale = curve.scale
    if kind == EXPONENTIAL:
        return -scale * math.log(chance)
    if kind == LINEAR:
        return scale * (1 - chance)
    if kind == QUADRATIC:
        return scale * (1 - chance**2)
    if kind == LOGIT:
        return scale * math.log(2 / chance - 1)
    if kind == WEIBULL:
        return scale * abs(math.log(chance)) ** (1 / curve.exponent)
    return scale * chance ** (-1 / curve.exponent)


@inlined
def _version_profit(curve: Curve, markup: float) -> tuple[float, float]:
    """Return H(u) = Σ odds / sensitivity over the versions at the markup u, and Σ odds, which is
    −H′(u).
    """
    profit = 1e-300
    appeal = 1e-300
    for version, sensitivity in enumerate(curve.sensitivities):
        odds = math.exp(min(curve.qualities[version] - 1 - sensitivity * markup, 600.0))
        profit += odds / sensitivity
        appeal += odds
    return profit, appeal


@kernel
def _best_markup(curve: Curve, cost: float) -> tuple[float, float]:
    """Return the markup u that solves u − H(u) = cost, and the versions' total odds there, by
    Newton's method on log(u − cost).
    """
    profit, appeal = _version_profit(curve, cost)
    margin = min(profit, curve.scale)
    for _ in range(200):
        profit, appeal = _version_profit(curve, cost + margin)
        step = math.log(profit / margin) / (1 + margin * appeal / profit)
        margin *= math.exp(min(step, 1.0))
        if abs(step) < 1e-11:
            break
    return cost + margin, appeal


@kernel
def _lambert_of_exp(power: float) -> float:
    """Return Lambert's W(e^power), by Newton's method on its logarithm."""
    logarithm = power if power < 1 else math.log(power)
    for _ in range(50):
        value = math.exp(logarithm)
        step = (value + logarithm - power) / (value + 1)
        logarithm -= step
        if abs(step) < 1e-8:
            break
    return math.exp(logarithm)


@kernel
def _best_weibull_price(shape: float, cost: float) -> float:
    """Return the root of shape · u^(shape − 1) · (u − cost) = 1, at a scale of 1.

    In the logarithm y of the smaller of u and u − cost, the equation's logarithm is convex and
    rising, so Newton's method is safe.
    """
    small, large = (1.0, shape - 1) if cost > 0 else (shape - 1, 1.0)
    y = 0.0
    for _ in range(100):
        other = abs(cost) + math.exp(y)
        excess = math.log(shape) + small * y + large * math.log(other)
        step = excess / (small + large * math.exp(y) / other)
        y -= step
        if abs(step) < 1e-8 or y < -700:
            break
    return max(cost, 0.0) + math.exp(y)


@kernel
def best_offer(curve: Curve, cost: float) -> tuple[float, float, float]:
    """Return the offer that maximises F̄ · (price − cost), its F̄, and that maximum G(cost)."""
    kind = curve.kind
    scale = curve.scale
    if kind == VERSIONS:
        markup, appeal = _best_markup(curve, cost)
        return markup, appeal / (1 + appeal), _version_profit(curve, markup)[0]
    if kind == EXPONENTIAL:
        price = max(scale + cost, 0.0)
    elif kind == LINEAR:
        price = min(max((scale + cost) / 2, 0.0), scale)
    elif kind == QUADRATIC:
        price = min(max((2 * scale + cost) / 3, 0.0), scale)
    elif kind == LOGIT:
        price = max(cost + scale * (1 + _lambert_of_exp(-1 - cost / scale)), 0.0)
    elif kind == WEIBULL:
        price = scale * _best_weibull_price(curve.exponent, cost / scale)
    else:
        price = max(cost * curve.exponent / (curve.exponent - 1), scale)
    chance = purchase_chance(curve, price)
    return price, chance, chance * (price - cost)


@kernel
def _balanced_offer(curve: Curve, profit: float) -> float:
    """Return the best offer at the cost whose G is `profit`: the decay balance equation."""
    kind = curve.kind
    ratio = max(profit / curve.scale, 1e-200)
    if kind == VERSIONS:
        markup = 0.0
        for _ in range(200):  # log H is convex, so Newton's method is safe.
            current, appeal = _version_profit(curve, markup)
            step = math.log(current / (ratio * curve.scale)) * current / appeal
            markup += step
            if abs(step) < 1e-10 * curve.scale:
                break
        return markup
    if kind == WEIBULL:  # With w = u^shape, w + power · log w = −log(shape · ratio).
        power = 1 - 1 / curve.exponent
        w = power * _lambert_of_exp(-math.log(curve.exponent * ratio) / power - math.log(power))
        return curve.scale * w ** (1 / curve.exponent)
    if kind == EXPONENTIAL:
        chance = ratio
    elif kind == LINEAR:
        chance = math.sqrt(ratio)
    elif kind == QUADRATIC:
        chance = (ratio / 2) ** (1 / 3)
    elif kind == LOGIT:
        chance = 2 * ratio / (2 + ratio)
    else:
        chance = (curve.exponent * ratio) ** (curve.exponent / (curve.exponent - 1))
    return price_for_chance(curve, min(max(chance, 1e-300), 1.0))


@kernel
def _fill_exact_chances(curve: Curve, prices: Array) -> None:
    for i in range(len(prices)):
        prices[i] = purchase_chance(curve, prices[i])


@kernel
def _fill_prices_for(curve: Curve, chances: Array) -> None:
    for i in range(len(chances)):
        chances[i] = price_for_chance(curve, chances[i])


@kernel
def _fill_balanced_offers(curve: Curve, profits: Array) -> None:
    for i in range(len(profits)):
        profits[i] = _balanced_offer(curve, profits[i])


@kernel
def _fill_best(curve: Curve, costs: Array, wants_profit: bool) -> None:
    for i in range(len(costs)):
        offer, _, profit = best_offer(curve, costs[i])
        costs[i] = profit if wants_profit else offer


class Demand:
    """A curve's functions on arrays. Prices have a last axis, with an entry per version."""

    versions = 1

    def __init__(self, curve: Curve) -> None:
        self.curve = curve
        self.scale = curve.scale

    def best(self, cost: Array | float) -> Array:
        """Return the greedy offer when a unit is worth `cost`."""
        return self._map(_fill_best, cost, False)

    def profit(self, cost: Array | float) -> Array:
        """Return G(cost), the most that can be earned from one customer when a unit is worth
        `cost`.
        """
        return self._map(_fill_best, cost, True)

    def balanced(self, value_per_customer: Array | float) -> Array:
        """Return the offer that solves the decay balance equation: its G equals the value's decay
        per customer, α J / μ.
        """
        return self._map(_fill_balanced_offers, value_per_customer)

    def chance(self, price: Array | float) -> Array:
        return self._map(_fill_exact_chances, price)

    def inverse(self, chance: Array | float) -> Array:
        return self._map(_fill_prices_for, chance)

    def prices(self, offer: Array) -> Array:
        return offer[..., None]

    def outcome(self, prices: Array) -> tuple[Array, Array]:
        """Return the chance of a sale, and the revenue per customer."""
        chance = self.chance(prices[..., 0])
        return chance, chance * prices[..., 0]

    def top_price(self, customers: float) -> float:
        """Return a price that no sensible policy exceeds in a market of this many customers.

        It sells about a tenth of a unit; the best price for the last unit sells one or less.
        """
        if self.curve.kind in (LINEAR, QUADRATIC):
            return self.scale
        units = 0.1
        if self.curve.kind == ISOELASTIC:
            units *= min(1.0, self.curve.exponent - 1)
        ratio = self._price_selling(units / (customers + 5)) / self.scale
        return self.scale * math.ceil(2 * ratio) / 2

    def describe(self) -> dict[str, float]:
        """Return the curve's shape, as the prices at which these shares of customers buy."""
        prices = {chance: self._price_selling(chance) / self.scale for chance in _SHOWN_CHANCES}
        return {f"log_price_{chance:g}": log_scaled(price) for chance, price in prices.items()}

    def _price_selling(self, chance: float) -> float:
        return float(uncompiled(price_for_chance, self.curve, chance))

    def _map(self, fill: Callable[..., None], values: Array | float, *more: bool) -> Array:
        """Return a copy of `values` in which the kernel `fill` has replaced each entry."""
        result = np.array(values, dtype=float, order="C")
        fill(self.curve, result.reshape(-1), *more)
        return result


class Versions(Demand):
    """Multinomial logit choice among the versions of one product."""

    def __init__(self, sensitivities: list[float], qualities: list[float]) -> None:
        self.sensitivities, self.qualities = np.array([sensitivities, qualities], dtype=float)
        self.versions = len(sensitivities)
        scale = 1 / min(sensitivities)
        super().__init__(Curve(VERSIONS, scale, 0.0, self.sensitivities, self.qualities))

    def prices(self, offer: Array) -> Array:
        return offer[..., None] + 1 / self.sensitivities

    def outcome(self, prices: Array) -> tuple[Array, Array]:
        appeal = np.exp(self.qualities - self.sensitivities * prices)
        total = appeal.sum(-1)
        return total / (1 + total), (appeal * prices).sum(-1) / (1 + total)

    def describe(self) -> dict[str, float]:
        numbers = {}
        for i, (sensitivity, quality) in enumerate(
            zip(self.sensitivities, self.qualities, strict=True)
        ):
            numbers[f"log_sensitivity_{i}"] = log_scaled(sensitivity * self.scale)
            numbers[f"quality_{i}"] = quality / 10
        return numbers

    def _price_selling(self, chance: float) -> float:
        from scipy.optimize import brentq  # Slow to import, and needed by no other curve.

        def excess(price: float) -> float:
            return float(self.outcome(np.full(self.versions, price))[0]) - chance

        # Unpopular versions sell less than `chance` at any price, yet have a best one.
        floor = 2 * self.scale + uncompiled(_best_markup, self.curve, 0.0)[0]
        return floor if excess(floor) <= 0 else brentq(excess, floor, 500 * self.scale)


def read_demand(value: Any) -> tuple[dict[str, Any], Demand]:
    """Check a `demand` argument. Returns it in full, and its curve."""
    kind = checks.kind("demand", value, KINDS)
    name, low, high = _EXPONENTS.get(kind, ("", 0, 0))
    given = checks.fields("demand", value, ["kind", name] if name else ["kind"], ["scale"])
    scale = checks.number("demand['scale']", given.get("scale", 1))
    full: dict[str, Any] = {"kind": kind, "scale": scale}
    if name:
        full[name] = checks.number(f"demand[{name!r}]", given[name], low, high)
    number = EXPONENTIAL if full.get("shape") == 1 else KINDS.index(kind)
    return full, Demand(Curve(number, scale, full.get(name, 0.0)))
