"""The legs' values, corrected by the exact problem of each two legs that share a product.

    V(x) = Σ_l V_l(x_l) + Σ_(i,j) [ V_ij(x_i, x_j) − V_i(x_i) − V_j(x_j) ]

In a pair's problem, a product pays the sum of its shares on those two legs. V is close to the
optimum, but is no bound on it.
"""

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.jit import kernel, summing
from pricing_gym.core.progress import track
from pricing_gym.families.network.concave import LegValues
from pricing_gym.families.network.instance import Instance

#: Entries of the tables, at four bytes each; and the same, each times its pair's products.
MAX_ENTRIES = 250_000_000
MAX_WORK = 50_000_000_000
#: The cost of a seat that is not there.
_SOLD_OUT = 1e200


def pairs_of(instance: Instance) -> Array:
    """Return the pairs of legs that share a product which can be sold, shaped (pairs, 2)."""
    sellable = instance.incidence[:, instance.fits(instance.capacities)]
    return np.argwhere(np.triu(sellable @ sellable.T, 1)).copy()


def obstacle(instance: Instance) -> str | None:
    pairs = pairs_of(instance)
    entries = (instance.capacities + 1.0)[pairs].prod(1) * instance.periods * instance.modes
    work = entries @ instance.incidence.sum(1)[pairs].sum(1)
    sizes = {"entries": (entries.sum(), MAX_ENTRIES), "entries × products": (work, MAX_WORK)}
    for name, (size, limit) in sizes.items():
        if size > limit:
            return f"its pairs' tables would have {size:,.0f} {name}, and the limit is {limit:,}"
    return None


@summing
def _add_sales(chances: Array, shares: Array, costs: Array, values: Array) -> None:
    for product in range(len(chances)):
        chance = chances[product]
        share = shares[product]
        for state in range(len(values) if chance else 0):
            values[state] += chance * max(share - costs[state], 0.0)


@summing
def _pair_program(
    arrivals: Array,
    shares: Array,
    ends: Array,
    transitions: Array,
    first_leg: Array,
    second_leg: Array,
    work: Array,
    corrections: Array,
) -> None:
    """Solve the dynamic program of two legs, and fill `corrections` with its value less the legs'
    own.

    The products come in three runs, which end at `ends`: on the first leg, on the second, and on
    both.
    """
    periods, modes, _ = arrivals.shape
    height = first_leg.shape[2]
    width = second_leg.shape[2]
    values = work[0]
    waiting = work[1]
    costs = work[2, 0]
    states = height * width
    values[:] = 0.0
    for period in range(periods - 1, -1, -1):
        waiting[:] = 0.0
        for mode in range(modes):
            for other in range(modes):
                chance = transitions[period, mode, other]
                for state in range(states if chance else 0):
                    waiting[mode, state] += chance * values[other, state]
        for mode in range(modes):
            before = waiting[mode]
            value = values[mode]
            for state in range(states):
                value[state] = before[state]
            for kind, offset in enumerate((width, 1, width + 1)):
                here = before[offset:]
                cost = costs[offset:]
                for state in range(states - offset):
                    cost[state] = here[state] - before[state]
                costs[:offset] = _SOLD_OUT
                if kind > 0:
                    costs[::width] = _SOLD_OUT
                of_kind = slice(ends[kind - 1] if kind else 0, ends[kind])
                _add_sales(
                    arrivals[period, mode, of_kind], shares[period, mode, of_kind], costs, value
                )
            for x in range(height):
                row = value[x * width :]
                stored = corrections[period, mode, x * width :]
                for y in range(width):
                    stored[y] = row[y] - first_leg[period, mode, x] - second_leg[period, mode, y]


@kernel
def _look_up(
    corrections: Array,
    transitions: Array,
    pairs: Array,
    starts: Array,
    sizes: Array,
    states: tuple[Array, ...],
    out: tuple[Array, Array, Array, Array],
) -> None:
    """Fill `out` with the pairwise correction to V, now and after a period with no sale, and with
    how much it falls if one leg, or both legs of a pair, lose a seat.
    """
    seats, periods, modes = states
    now, waiting, by_leg, by_pair = out
    for lane in range(len(seats)):
        period = periods[lane]
        mode = modes[lane]
        for pair in range(len(pairs)):
            first = pairs[pair, 0]
            second = pairs[pair, 1]
            x = seats[lane, first]
            y = seats[lane, second]
            state = starts[pair] + x * sizes[second] + y
            up = sizes[second] * min(x, 1)
            left = min(y, 1)
            now[lane] += corrections[period, mode, state]
            for other in range(transitions.shape[2]):
                chance = transitions[period, mode, other]
                if chance > 0:
                    table = corrections[period + 1, other]
                    here = chance * table[state]
                    without_first = chance * table[state - up]
                    second_fall = here - chance * table[state - left]
                    waiting[lane] += here
                    by_leg[lane, first] += here - without_first
                    by_leg[lane, second] += second_fall
                    fall_after_first = without_first - chance * table[state - up - left]
                    by_pair[lane, pair] += fall_after_first - second_fall


class PairValues:
    """The legs' values plus a correction for each pair of legs, with `SeatValues`'s interface."""

    def __init__(self, legs: LegValues) -> None:
        self.legs = legs
        self.instance = instance = legs.instance
        self.pairs = pairs_of(instance)
        self.sizes = instance.capacities + 1
        self.starts = np.append(0, self.sizes[self.pairs].prod(1).cumsum())
        self._on_both = instance.incidence[self.pairs].prod(1)
        # Corrections are small beside the values, so float32 holds them well enough.
        shape = instance.periods + 1, instance.modes, self.starts[-1]
        self.corrections = np.zeros(shape, np.float32)
        for pair in track(range(len(self.pairs)), "solving each pair of legs"):
            self._solve(pair)

    def _solve(self, pair: int) -> None:
        instance = self.instance
        (first, second) = self.pairs[pair]
        kinds = instance.incidence[first] + 2 * instance.incidence[second]
        groups = [np.flatnonzero(kinds == kind) for kind in (1, 2, 3)]
        period, mode, products = np.ix_(
            np.arange(instance.periods), np.arange(instance.modes), np.concatenate(groups)
        )
        shares = sum(self.legs.shares(period, mode, leg, products) for leg in (first, second))
        alone = [self.legs.table[:, :, leg, : self.sizes[leg]].copy() for leg in (first, second)]
        states = self.starts[pair + 1] - self.starts[pair]
        corrections = np.empty((instance.periods, instance.modes, states), np.float32)
        _pair_program(
            np.ascontiguousarray(instance.arrival_probabilities[period, mode, products]),
            np.ascontiguousarray(shares),
            np.cumsum([len(group) for group in groups]),
            instance.mode_transitions,
            alone[0],
            alone[1],
            np.empty((3, instance.modes, states)),
            corrections,
        )
        self.corrections[:-1, :, self.starts[pair] : self.starts[pair + 1]] = corrections

    def start_value(self) -> float:
        start = self.instance.capacities, 0, self.instance.initial_mode
        return float(self.appraise(*(np.array([part]) for part in start))[0][0])

    def appraise(self, seats: Array, period: Array, mode: Array) -> tuple[Array, Array, Array]:
        instance = self.instance
        now, waiting, costs = self.legs.appraise(seats, period, mode)
        by_leg = np.zeros(seats.shape)
        by_pair = np.zeros((len(seats), len(self.pairs)))
        states: tuple[Array, ...] = tuple(
            np.ascontiguousarray(part, dtype=np.int64) for part in (seats, period, mode)
        )
        layout = self.pairs, self.starts, self.sizes
        out = now, waiting, by_leg, by_pair
        _look_up(self.corrections, instance.mode_transitions, *layout, states, out)
        return now, waiting, costs + by_leg @ instance.incidence + by_pair @ self._on_both
