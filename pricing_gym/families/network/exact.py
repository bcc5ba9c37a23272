"""Dynamic programming over every vector of seats."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.jit import kernel
from pricing_gym.core.progress import track
from pricing_gym.families.network.instance import Instance

#: Seat vectors × modes × periods up to which the optimum is kept, and is a score's reference.
MAX_KEPT_STATES = 30_000_000
#: Limits on the optimum's value alone: memory bounds the first, and time the second.
MAX_LAYER_STATES = 20_000_000
MAX_STATES = 2_000_000_000
_CHUNK = 16_384

#: From seats, a period and a mode to the chance that each product is open.
Offers = Callable[[Array, int, int], Array]
#: From seats, what each sale would gain, a period and a mode to the period's expected gain.
Gain = Callable[[Array, Array, int, int], Array]
Layers = Iterator[tuple[Array, Array]]


def count_states(instance: Instance) -> int:
    """Return the number of states, weighted by how long the instance takes to solve each."""
    vectors = math.prod((instance.capacities + 1).tolist())
    return vectors * instance.modes * instance.periods * instance.effort


def obstacle(instance: Instance) -> str | None:
    states = count_states(instance)
    if states <= MAX_STATES and states // (instance.periods * instance.effort) <= MAX_LAYER_STATES:
        return None
    return (
        f"this network has about 10^{math.log10(states):.0f} states, and exact values are limited "
        f"to {MAX_STATES:,}, or {MAX_LAYER_STATES:,} in a period"
    )


@kernel
def _add_best_sales(
    waiting: Array,
    full_legs: Array,
    route: int,
    offset: int,
    fare: float,
    chance: float,
    out: Array,
) -> None:
    here = waiting[offset:]
    after = waiting
    full = full_legs[offset:]
    result = out[offset:]
    for i in range(len(here)):
        gain = max(fare - here[i] + after[i], 0.0)
        result[i] += 0.0 if full[i] & route else chance * gain


class SeatSpace:
    """Seat vectors, numbered so that a sale lowers the number by a fixed offset."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.sizes = instance.capacities + 1
        self.count = math.prod(self.sizes.tolist())
        self.strides = np.append(np.cumprod(self.sizes[:0:-1])[::-1], 1)
        self.offsets = self.strides @ instance.incidence.astype(int)

    def seats(self, indices: Array) -> Array:
        return indices[:, None] // self.strides % self.sizes

    def backwards(self, label: str, add_sales: Callable[..., None]) -> Layers:
        """Yield each period's values, from the last: those if nothing sells, and those once
        `add_sales` has added the sales.
        """
        instance = self.instance
        values = np.zeros((self.instance.modes, self.count))
        for period in track(range(instance.periods - 1, -1, -1), label):
            waiting = instance.mode_transitions[period] @ values
            values = waiting.copy()
            for mode in np.flatnonzero(instance.mode_chances[period]):
                add_sales(period, mode, waiting[mode], values[mode])
            yield waiting, values

    def start_value(self, layers: Layers) -> float:
        return [float(values[self.instance.initial_mode, -1]) for _, values in layers][-1]

    def optimal_layers(self) -> Layers:
        instance = self.instance
        stocked = instance.capacities > 0
        bits = 2 ** (np.cumsum(stocked) - 1).clip(0) * stocked
        full_legs = np.zeros(self.count, dtype=np.int64)
        for bit, stride, size in zip(bits, self.strides, self.sizes, strict=True):
            full_legs.reshape(-1, size, stride)[:, 0] += bit
        routes = bits @ instance.incidence.astype(int)
        sellable = instance.fits(instance.capacities)

        def add_sales(period: int, mode: int, waiting: Array, values: Array) -> None:
            chances = instance.arrival_probabilities[period, mode]
            for f in np.flatnonzero(chances * sellable):
                sale = routes[f], self.offsets[f], instance.fares[f], chances[f]
                _add_best_sales(waiting, full_legs, *sale, values)

        return self.backwards("solving for the optimum", add_sales)

    def layers(self, label: str, gain: Gain, only_reachable: bool = False) -> Layers:
        instance = self.instance
        longest = self.instance.routes.shape[1]

        def add_sales(period: int, mode: int, waiting: Array, values: Array) -> None:
            for first in range(0, self.count, _CHUNK):
                indices = np.arange(first, min(first + _CHUNK, self.count))
                seats = self.seats(indices)
                if only_reachable:
                    reachable = instance.capacities.sum() - seats.sum(1) <= period * longest
                    indices = indices[reachable]
                    seats = seats[reachable]
                if len(indices):
                    after = waiting.take(indices[:, None] - self.offsets, mode="clip")
                    gains = (instance.fares - waiting[indices, None] + after) * instance.fits(seats)
                    values[indices] += gain(seats, gains, period, mode)

        return self.backwards(label, add_sales)

    def policy_value(self, offers: Offers) -> float:
        def gain(seats: Array, gains: Array, period: int, mode: int) -> Array:
            usable = offers(seats, period, mode) * self.instance.fits(seats)
            return (gains * self.instance.sale_chances(usable, period, mode)).sum(1)

        return self.start_value(self.layers("solving for the policy's value", gain, True))


class NetworkOptimum:
    """The optimal value in every state, with the interface of `SeatValues`."""

    def __init__(self, space: SeatSpace) -> None:
        self._space = space
        self.instance = instance = space.instance
        self._waiting = np.empty((instance.periods, instance.modes, self._space.count))
        for left, (waiting, values) in enumerate(self._space.optimal_layers(), 1):
            self._waiting[-left] = waiting
            self._start = float(values[instance.initial_mode, -1])

    def start_value(self) -> float:
        return self._start

    def costs(self, seats: Array, period: Array, mode: Array) -> tuple[Array, Array]:
        """Return the value after a period without a sale, and what each sale would take from it."""
        instance = self.instance
        space = self._space
        index = (period * instance.modes + mode) * space.count + seats @ space.strides
        waiting = self._waiting.take(index)
        after = index[:, None] - space.offsets * instance.fits(seats)
        return waiting, waiting[:, None] - self._waiting.take(after)

    def appraise(self, seats: Array, period: Array, mode: Array) -> tuple[Array, Array, Array]:
        waiting, costs = self.costs(seats, period, mode)
        gains = (self.instance.fares - costs) * self.instance.fits(seats)
        return waiting + self.instance.best_gain(gains, period, mode), waiting, costs
