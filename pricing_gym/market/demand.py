"""Demand curves: the chance F̄ that a customer buys, and the prices that follow from it.

Kernels read a curve from an array: its kind, its scale, then its elasticity or, for a choice
among versions, their sensitivities and qualities. One number, the *offer*, sets all of a curve's
prices. It is the price itself or, for versions, the markup u in price = u + 1 / sensitivity.
"""

import math
from typing import Any

import numpy as np
from scipy.optimize import brentq

from pricing_gym import checks
from pricing_gym.checks import Array
from pricing_gym.jit import inlined, kernel
from pricing_gym.market.elementary import exp

KINDS = ("exponential", "linear", "quadratic", "logit", "isoelastic")
EXPONENTIAL, LINEAR, QUADRATIC, LOGIT, ISOELASTIC, VERSIONS = range(6)
KIND, SCALE, ELASTICITY, FIRST_VERSION = range(4)
MAX_VERSIONS = 100


@inlined
def purchase_chance(curve: Array, price: float) -> float:
    kind, ratio = curve[KIND], price / curve[SCALE]
    if kind == EXPONENTIAL:
        return math.exp(-ratio)
    if kind == LINEAR:
        return max(1 - ratio, 0.0)
    if kind == QUADRATIC:
        return math.sqrt(max(1 - ratio, 0.0))
    if kind == LOGIT:
        return 2 / (1 + math.exp(ratio))
    return ratio ** -curve[ELASTICITY] if ratio > 1 else 1.0


@inlined
def fill_chances(curve: Array, prices: Array, chances: Array) -> None:
    if curve[KIND] == EXPONENTIAL:  # The usual curve gets a loop that compiles to SIMD.
        slope = -1 / curve[SCALE]
        for lane in range(len(prices)):
            chances[lane] = exp(slope * prices[lane])
    else:
        for lane in range(len(prices)):
            chances[lane] = purchase_chance(curve, prices[lane])


@kernel
def price_for_chance(curve: Array, chance: float) -> float:
    """The highest price at which this share of customers buys."""
    kind, scale = curve[KIND], curve[SCALE]
    if kind == EXPONENTIAL:
        return -scale * math.log(chance)
    if kind == LINEAR:
        return scale * (1 - chance)
    if kind == QUADRATIC:
        return scale * (1 - chance**2)
    if kind == LOGIT:
        return scale * math.log(2 / chance - 1)
    return scale * chance ** (-1 / curve[ELASTICITY])


@inlined
def version_terms(curve: Array, version: int) -> tuple[float, float]:
    """A version's sensitivity and quality."""
    return curve[FIRST_VERSION + 2 * version], curve[FIRST_VERSION + 2 * version + 1]


@kernel
def _version_profit(curve: Array, markup: float) -> tuple[float, float]:
    """H(u) = Σ appeal / sensitivity, and Σ appeal, which is −H′(u)."""
    profit, appeal = 1e-300, 1e-300
    for entry in range(FIRST_VERSION, len(curve), 2):
        odds = math.exp(min(curve[entry + 1] - 1 - curve[entry] * markup, 600.0))
        profit += odds / curve[entry]
        appeal += odds
    return profit, appeal


@kernel
def _best_markup(curve: Array, cost: float) -> tuple[float, float]:
    """The root of u − H(u) = cost, by Newton's method on log(u − cost), and its Σ appeal."""
    profit, appeal = _version_profit(curve, cost)
    margin = min(profit, curve[SCALE])
    for _ in range(200):
        profit, appeal = _version_profit(curve, cost + margin)
        step = math.log(profit / margin) / (1 + margin * appeal / profit)
        margin *= math.exp(min(step, 1.0))
        if abs(step) < 1e-11:
            break
    return cost + margin, appeal


@kernel
def _lambert_of_exp(power: float) -> float:
    """W(e^power), by Newton's method on its logarithm."""
    logarithm = power if power < 1 else math.log(power)
    for _ in range(50):
        value = math.exp(logarithm)
        step = (value + logarithm - power) / (value + 1)
        logarithm -= step
        if abs(step) < 1e-8:
            break
    return math.exp(logarithm)


@kernel
def best_offer(curve: Array, cost: float) -> tuple[float, float, float]:
    """The offer that maximises F̄ · (price − cost), its F̄, and that maximum G(cost)."""
    kind, scale = curve[KIND], curve[SCALE]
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
    else:
        price = max(cost * curve[ELASTICITY] / (curve[ELASTICITY] - 1), scale)
    chance = purchase_chance(curve, price)
    return price, chance, chance * (price - cost)


@kernel
def _balanced_offer(curve: Array, profit: float) -> float:
    """The best offer at the cost whose G is `profit`: the decay balance equation."""
    kind, ratio = curve[KIND], max(profit / curve[SCALE], 1e-200)
    if kind == VERSIONS:
        markup = 0.0
        for _ in range(200):  # log H is convex, so Newton's method is safe.
            current, appeal = _version_profit(curve, markup)
            step = math.log(current / (ratio * curve[SCALE])) * current / appeal
            markup += step
            if abs(step) < 1e-10 * curve[SCALE]:
                break
        return markup
    if kind == EXPONENTIAL:
        chance = ratio
    elif kind == LINEAR:
        chance = math.sqrt(ratio)
    elif kind == QUADRATIC:
        chance = (ratio / 2) ** (1 / 3)
    elif kind == LOGIT:
        chance = 2 * ratio / (2 + ratio)
    else:
        chance = (curve[ELASTICITY] * ratio) ** (curve[ELASTICITY] / (curve[ELASTICITY] - 1))
    return price_for_chance(curve, min(max(chance, 1e-300), 1.0))


_CHANCE, _INVERSE, _BEST, _PROFIT, _BALANCED = range(5)


@kernel
def _apply(curve: Array, function: int, values: Array) -> None:
    for i in range(len(values)):
        if function == _CHANCE:
            values[i] = purchase_chance(curve, values[i])
        elif function == _INVERSE:
            values[i] = price_for_chance(curve, values[i])
        elif function == _BALANCED:
            values[i] = _balanced_offer(curve, values[i])
        else:
            offer, _, profit = best_offer(curve, values[i])
            values[i] = offer if function == _BEST else profit


class Demand:
    """A curve's functions on arrays. Prices have a last axis, with an entry per version."""

    versions = 1

    def __init__(self, kind: int, scale: float, *parameters: float) -> None:
        self.scale = scale
        self.curve = np.array([kind, scale, *parameters], dtype=float)

    def best(self, cost: Array | float) -> Array:
        """The greedy offer when a unit is worth `cost`."""
        return self._map(_BEST, cost)

    def profit(self, cost: Array | float) -> Array:
        """G(cost), the most that a customer is worth when a unit is worth `cost`."""
        return self._map(_PROFIT, cost)

    def balanced(self, value_per_customer: Array | float) -> Array:
        """The offer at which the value's decay, α J / μ, balances G."""
        return self._map(_BALANCED, value_per_customer)

    def chance(self, price: Array | float) -> Array:
        return self._map(_CHANCE, price)

    def inverse(self, chance: Array | float) -> Array:
        return self._map(_INVERSE, chance)

    def prices(self, offer: Array) -> Array:
        return offer[..., None]

    def outcome(self, prices: Array) -> tuple[Array, Array]:
        """The chance of a sale, and the revenue per customer."""
        chance = self.chance(prices[..., 0])
        return chance, chance * prices[..., 0]

    def top_price(self, customers: float) -> float:
        """A price that no sensible policy exceeds in a market of this many customers.

        It sells about a tenth of a unit; the best price for the last unit sells one or less.
        """
        if self.curve[KIND] in (LINEAR, QUADRATIC):
            return self.scale
        units = 0.1
        if self.curve[KIND] == ISOELASTIC:
            units *= min(1.0, self.curve[ELASTICITY] - 1)
        ratio = self._price_selling(units / (customers + 5)) / self.scale
        return self.scale * math.ceil(2 * ratio) / 2

    def _price_selling(self, chance: float) -> float:
        return float(self.inverse(chance))

    def _map(self, function: int, values: Array | float) -> Array:
        result = np.array(values, dtype=float, order="C")
        _apply(self.curve, function, result.reshape(-1))
        return result


class Versions(Demand):
    """Multinomial logit choice among the versions of one product."""

    def __init__(self, sensitivities: list[float], qualities: list[float]) -> None:
        self.sensitivities, self.qualities = np.array(sensitivities), np.array(qualities)
        self.versions = len(sensitivities)
        pairs = np.column_stack([sensitivities, qualities]).ravel()
        super().__init__(VERSIONS, 1 / min(sensitivities), 0.0, *pairs)

    def prices(self, offer: Array) -> Array:
        return offer[..., None] + 1 / self.sensitivities

    def outcome(self, prices: Array) -> tuple[Array, Array]:
        appeal = np.exp(self.qualities - self.sensitivities * prices)
        total = appeal.sum(-1)
        return total / (1 + total), (appeal * prices).sum(-1) / (1 + total)

    def _price_selling(self, chance: float) -> float:
        def excess(price: float) -> float:
            return float(self.outcome(np.full(self.versions, price))[0]) - chance

        # Unpopular versions sell less than `chance` at any price, yet have a best one.
        floor = 2 * self.scale + float(self.best(0.0))
        return floor if excess(floor) <= 0 else brentq(excess, floor, 500 * self.scale)


def read_demand(value: Any) -> tuple[dict[str, Any], Demand]:
    """Check a `demand` argument. Returns it in full, and its curve."""
    kind = checks.kind("demand", value, KINDS)
    required = ["kind", "elasticity"] if kind == "isoelastic" else ["kind"]
    given = checks.fields("demand", value, required, ["scale"])
    scale = checks.number("demand['scale']", given.get("scale", 1))
    full: dict[str, Any] = {"kind": kind, "scale": scale}
    if kind == "isoelastic":
        full["elasticity"] = checks.number("demand['elasticity']", given["elasticity"], 1.1, 100)
    return full, Demand(KINDS.index(kind), scale, full.get("elasticity", 0.0))
