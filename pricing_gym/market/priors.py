"""Priors on the arrival rate, and their posteriors.

With n sales and exposure s = ∫ F̄(price) dt, the posterior is the prior times λⁿ e^(−λs). Time is
counted in mean lifetimes 1/α throughout, so a rate here is the paper's λ/α.

Kernels read a prior from a table with a record for each component.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from pricing_gym.core import Array, checks
from pricing_gym.core.descriptions import log_scaled
from pricing_gym.core.jit import inlined, kernel, uncompiled
from pricing_gym.core.per_lane import at, largest
from pricing_gym.market.elementary import exp
from pricing_gym.market.streams import COMPONENT, MARKET, gamma, uniform

#: A component's record. A point has shape 0, and its arrival rate under `rate`.
_RECORD = np.dtype(
    [(name, float) for name in ("weight", "shape", "rate", "log_weight", "log_rate")]
)
#: The rows of scratch space that `fill_moments` needs.
MOMENT_ROWS = 5
MAX_COMPONENTS = 1000
SHAPES = (1e-4, 1e9)
#: The range of a component's mean rate over the discount rate.
CUSTOMERS = (1e-9, 1e12)
#: No lifetime that the streams can draw is this long, so no exposure is either.
MAX_EXPOSURE = 40.0


@inlined
def _point_log_weight(point: Any, sales: float, exposure: float) -> float:
    return point["log_weight"] + sales * point["log_rate"] - point["rate"] * exposure


@inlined
def log_weight(table: Array, row: int, sales: float, exposure: float) -> float:
    """Return the log of a component's posterior weight, up to a constant that all share."""
    component = table[row]
    rate = component["rate"]
    log_rate = component["log_rate"]
    if component["shape"] == 0:
        return _point_log_weight(component, sales, exposure)
    count = component["shape"] + sales
    evidence = math.lgamma(count) - count * math.log1p(exposure / rate)
    return component["log_weight"] + evidence - sales * log_rate


@kernel
def _fill_log_weights(table: Array, row: int, sales: Array, exposure: Array, result: Array) -> None:
    for i in range(len(sales)):
        result[i] = log_weight(table, row, sales[i], exposure[i])


@inlined
def component_moments(
    shape: float, rate: float, sales: float, exposure: float
) -> tuple[float, float]:
    """Return the mean and the dispersion of one component's posterior."""
    dispersion = 1 / (rate + exposure) if shape > 0 else 0.0
    return (shape + sales) * dispersion if shape > 0 else rate, dispersion


@inlined
def fill_moments(
    tables: Array, sales: Array, exposure: Array, means: Array, dispersions: Array, scratch: Array
) -> None:
    """Fill in each lane's posterior mean and dispersion.

    The dispersion is the variance over the mean, which is what a sale adds to the mean.
    """
    lanes = range(len(sales))
    if len(largest(tables)) == 1:
        for i in lanes:
            only = at(tables, i)[0]
            moments = component_moments(only["shape"], only["rate"], sales[i], exposure[i])
            means[i], dispersions[i] = moments
    else:
        _fill_mixture_moments(tables, sales, exposure, means, dispersions, scratch)


_compiled_fill_moments = kernel(fill_moments)


@inlined
def _fill_mixture_moments(
    tables: Array, sales: Array, exposure: Array, first: Array, second: Array, scratch: Array
) -> None:
    lanes = range(len(sales))
    # Until the last loop, `first` and `second` hold weighted sums of E[λ] and E[λ²].
    total = scratch[0]
    top = scratch[1]
    log_weights = scratch[2]
    means = scratch[3]
    dispersions = scratch[4]
    for row in range(len(largest(tables))):
        gammas = 0
        for i in lanes:
            table = at(tables, i)
            component = table[min(row, len(table) - 1)]
            shape = component["shape"]
            rate = component["rate"]
            means[i], dispersions[i] = component_moments(shape, rate, sales[i], exposure[i])
            as_point = _point_log_weight(component, sales[i], exposure[i])
            log_weights[i] = as_point if row < len(table) else -np.inf  # Another task has more.
            gammas += shape > 0
        # Gammas have a loop of their own, so that the one above compiles to SIMD.
        for i in range(len(sales) if gammas else 0):
            if dispersions[i] > 0 and row < len(at(tables, i)):
                log_weights[i] = log_weight(at(tables, i), row, sales[i], exposure[i])
        if row == 0:
            for i in lanes:
                top[i] = log_weights[i]
                total[i] = 1.0
                first[i] = means[i]
                second[i] = means[i] * (means[i] + dispersions[i])
            continue
        for i in lanes:
            # The sums are kept relative to the heaviest component so far, so none overflows.
            lead = log_weights[i] - top[i]
            ratio = exp(-abs(lead))
            old = ratio if lead > 0 else 1.0
            new = 1.0 if lead > 0 else ratio
            top[i] += max(lead, 0.0)
            total[i] = old * total[i] + new
            first[i] = old * first[i] + new * means[i]
            second[i] = old * second[i] + new * means[i] * (means[i] + dispersions[i])
    for i in lanes:
        mean = first[i] / total[i]
        dispersion = max(second[i] / first[i] - mean, 0.0)
        first[i] = mean
        second[i] = dispersions[i] if len(at(tables, i)) == 1 else dispersion  # It is more exact.


@inlined
def draw_rate(table: Array, key: np.uint64) -> float:
    row = 0
    if len(table) > 1:
        left = uniform(key, COMPONENT, 0)
        for earlier in range(len(table) - 1):  # Counting has no branch to mispredict.
            left -= table[earlier]["weight"]
            row += left > 0
    if table[row]["shape"] == 0:
        return table[row]["rate"]
    return gamma(key, MARKET, 0, table[row]["shape"]) / table[row]["rate"]


def _flat_copies(*arrays: Array | float) -> list[Array]:
    shape = np.broadcast(*arrays).shape
    return [np.full(shape, array, dtype=float).ravel() for array in arrays]


class Prior:
    """A mixture of Gammas or, with zero shapes, of points."""

    def __init__(self, weights: Any, shapes: Any, rates: Any) -> None:
        weights, shapes, rates = _flat_copies(weights, shapes, rates)
        #: Which of the given components are kept: those without weight are dropped.
        self.is_kept = used = weights > 0
        self.weights = weights[used] / weights.sum()
        self.shapes = shapes[used]
        self.rates = rates[used]
        self.is_points = not self.shapes.any()
        log_weights = np.log(self.weights)
        if not self.is_points:
            log_weights -= special.gammaln(self.shapes)
        columns = [self.weights, self.shapes, self.rates, log_weights, np.log(self.rates)]
        self.table = np.array(list(zip(*columns, strict=True)), dtype=_RECORD)
        means = self.rates if self.is_points else self.shapes / self.rates
        self.mean = float(self.weights @ means)
        #: The highest mean, over the components, just after an immediate sale.
        self.busy_rate = float(np.max(means if self.is_points else means + 1 / self.rates))
        #: The exposure over which the belief first moves.
        single_gamma = len(means) == 1 and not self.is_points
        self.exposure_unit = min(1.0, self.rates[0] if single_gamma else 1 / self.busy_rate)

    def moments(self, sales: Array | float, exposure: Array | float) -> tuple[Array, Array]:
        """Return the posterior's mean and dispersion."""
        shape = np.broadcast(sales, exposure).shape
        size = math.prod(shape)
        means, dispersions = np.empty((2, size))
        sales, exposure = _flat_copies(sales, exposure)
        scratch = np.empty((MOMENT_ROWS, size))
        _compiled_fill_moments(self.table, sales, exposure, means, dispersions, scratch)
        return means.reshape(shape), dispersions.reshape(shape)

    def first_moments(self, sales: float = 0.0) -> tuple[float, float]:
        """Return the mean and the dispersion after this many sales and no exposure."""
        given = np.array([[sales], [0.0]])
        moments = np.empty((2, 1))
        uncompiled(fill_moments, self.table, *given, *moments, np.empty((MOMENT_ROWS, 1)))
        return moments[0, 0], moments[1, 0]

    def describe(self) -> dict[str, float]:
        """Return the prior's task features: its mean, and its uncertainty now and after a sale."""
        means, dispersions = np.transpose([self.first_moments(sales) for sales in (0.0, 1.0)])
        now, later = dispersions / (dispersions + means)
        return {
            "log_mean_rate": log_scaled(self.mean),
            "uncertainty": now,
            "uncertainty_after_sale": later,
        }

    def _log_weights(self, sales: Array, exposure: Array) -> Array:
        log_weights = np.empty((len(self.table), len(sales)))
        sales, exposure = _flat_copies(sales, exposure)
        for row, result in enumerate(log_weights):
            _fill_log_weights(self.table, row, sales, exposure, result)
        return log_weights

    def log_evidence(self, sales: Array, exposure: Array) -> Array:
        """Return log E[λ^sales · exp(−λ · exposure)] under the prior."""
        return np.logaddexp.reduce(self._log_weights(sales, exposure))

    def posterior_weights(self, sales: Array, exposure: Array) -> Array:
        """Return the components' weights, shaped (lanes, components)."""
        log_weights = self._log_weights(sales, exposure)
        return np.exp(log_weights - np.logaddexp.reduce(log_weights)).T

    def posterior(self, sales: Array, exposure: Array, time_unit: float) -> dict[str, Array]:
        """Return the posterior's parameters by name, given one unit of exposure in the user's time.

        Those of a mixture are shaped (lanes, components), and the others (lanes,).
        """
        mean, dispersion = self.moments(sales, exposure)
        found = {"mean_rate": mean / time_unit, "rate_variance": mean * dispersion / time_unit**2}
        components = {}
        if self.is_points or len(self.is_kept) > 1:
            components["weights"] = self.posterior_weights(sales, exposure)
        if not self.is_points:
            components["shape"] = self.shapes + sales[:, None]
            components["rate"] = (self.rates + exposure[:, None]) * time_unit
        for name, values in components.items():
            # A component without weight has none later either, and any shape and rate will do.
            full = np.full((len(sales), len(self.is_kept)), float(name != "weights"))
            full[:, self.is_kept] = values
            found[name] = full if "weights" in components else full[:, 0]
        return found

    def top_rate(self, sales: float) -> float:
        """Return a rate above which no posterior has mass after this many sales."""
        if self.is_points:
            return float(self.rates.max())
        return float(np.max(special.gammainccinv(self.shapes + sales + 1, 1e-14) / self.rates))

    def nodes(self, total: int = 6001) -> tuple[Array, Array]:
        """Return rates and weights for quadrature: the weighted sum of a function at the rates is
        its prior mean.
        """
        if self.is_points:
            return self.rates, self.weights
        count = max(401, total // len(self.table))
        parts = [gamma_nodes(*pair, count) for pair in zip(self.shapes, self.rates, strict=True)]
        weights = [share * part[1] for share, part in zip(self.weights, parts, strict=True)]
        return np.concatenate([part[0] for part in parts]), np.concatenate(weights)


def gamma_nodes(shape: float, rate: float, count: int) -> tuple[Array, Array]:
    """Return nodes and weights for a Gamma, by the trapezoid rule in log λ, dense enough for a
    function with a kink.

    A small shape spreads its mass over hundreds of decades near zero. So the nodes span the size-
    biased Gamma(shape + 1), and the mass that is left goes to one node next to zero.
    """
    low = special.gammaincinv(shape + 1, 1e-14 * min(1.0, rate))
    high = special.gammainccinv(shape + 1, 1e-14)
    logs = np.linspace(math.log(low / (shape + 1)), math.log(high / (shape + 1)), count)
    biased = np.exp((shape + 1) * (logs - np.expm1(logs)))
    rates = (shape + 1) * np.exp(logs) / rate
    weights = biased / biased.sum() * (shape / rate) / rates
    return np.append(rates[0] / 100, rates), np.append(max(1 - weights.sum(), 0.0), weights)


def read_prior(name: str, value: Any, discount_rate: float) -> tuple[dict[str, Any], Prior]:
    """Check a `prior` argument. Returns it in full, and the prior in units of 1/α."""
    kind = checks.kind(name, value, ("gamma", "points"))
    limits = {"shape": SHAPES, "rate": (1e-30, 1e30)} if kind == "gamma" else {"values": (0, 1e30)}
    given = checks.fields(name, value, ["kind", *limits], ["weights"])
    if "weights" in given:
        limits["weights"] = (0, 1)
    lists = {}
    for key, (low, high) in limits.items():
        label = f"{name}[{key!r}]"
        if checks.is_list(given[key]):
            lists[key] = checks.number_list(label, given[key], MAX_COMPONENTS, low, high)
        else:
            lists[key] = [checks.number(label, given[key], low, high)]
    checks.same_length({f"{name}[{key!r}]": entries for key, entries in lists.items()})
    count = len(next(iter(lists.values())))
    if count > 1 and "weights" not in lists:
        raise ValueError(f"{name} has {count} components, so it needs 'weights' that sum to 1")
    weights = np.array(lists.setdefault("weights", [1.0]))
    checks.sum_to_one(f"{name}['weights']", weights)
    if kind == "gamma":
        shapes = np.array(lists["shape"])
        rates = np.array(lists["rate"]) * discount_rate
        means = shapes / rates
    else:
        shapes = np.zeros(count)
        rates = np.array(lists["values"]) / discount_rate
        means = np.array([rates[weights > 0].max()])
        # A market without customers becomes one with next to none, whose logarithm exists.
        rates = np.maximum(rates, 1e-12 * min(1.0, means[0]))
    for mean in means:
        checks.number(
            f"{name}'s mean arrival rate over discount_rate, or times horizon,",
            float(mean),
            *CUSTOMERS,
        )
    if kind == "gamma" and count == 1:
        full = {"kind": kind, "shape": lists["shape"][0], "rate": lists["rate"][0]}
    else:
        full = {"kind": kind, **lists}
    return full, Prior(weights, shapes, rates)
