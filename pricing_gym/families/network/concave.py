"""Separable concave approximations, and the best one by Lagrangian relaxation (Topaloglu 2009).

Each fare is divided among its legs, and each leg solves its own dynamic program. Any division
bounds the optimum, so stopping early is safe; the least bound is the concave ALP's value.
"""

import numpy as np
from scipy import sparse

from pricing_gym.core import Array, checks
from pricing_gym.core.jit import summing
from pricing_gym.core.progress import Progress
from pricing_gym.families.network.instance import MAX_CELLS, Instance

#: max(0, ·) is smoothed over these shares of the mean fare in turn, for this many steps each.
_WIDTHS = (0.08, 0.025, 0.008, 0.002)
_STEPS = 30
#: With few periods the smoothing shows, and with few variables finer widths cost nothing.
_FINE_WIDTHS = (8e-4, 1.6e-4)
_FEW_VARIABLES = 1000
#: L-BFGS and its callers keep some forty numbers for each variable.
_MOST_VARIABLES = 4_000_000
#: The past steps that L-BFGS keeps. More cost as much as the legs' programs, and gain nothing.
_MEMORY = 4


class SeatValues:
    """A value that is a sum over legs, from a table by period, mode, leg and seats."""

    def __init__(self, instance: Instance, table: Array) -> None:
        self.instance = instance
        self.table = table
        self._legs = np.arange(table.shape[2])
        #: The values after a period's sale, before the next mode is known.
        self.waiting = np.einsum("nmk,nklx->nmlx", instance.mode_transitions, table[1:])

    def _pick(self, table: Array, seats: Array, period: Array, mode: Array) -> Array:
        return table[period[:, None], mode[:, None], self._legs, seats]

    def start_value(self) -> float:
        instance = self.instance
        return float(self.table[0, instance.initial_mode, self._legs, instance.capacities].sum())

    def bid_prices(self, seats: Array, period: Array, mode: Array) -> Array:
        """Return each leg's marginal value of a seat in the next period, shaped (lanes, legs).

        A leg that is sold out shows that of its last seat.
        """
        seats = np.maximum(seats, 1)
        fewer = self._pick(self.waiting, seats - 1, period, mode)
        return self._pick(self.waiting, seats, period, mode) - fewer

    def appraise(self, seats: Array, period: Array, mode: Array) -> tuple[Array, Array, Array]:
        """Return the value now, the value after a period without a sale, and each
        product's cost.
        """
        now, waiting = (self._pick(t, seats, period, mode) for t in (self.table, self.waiting))
        costs = self.bid_prices(seats, period, mode) @ self.instance.incidence
        return now.sum(1), waiting.sum(1), costs


class LegValues(SeatValues):
    """The legs' own optima, with the division of the fares that they were solved for."""

    def __init__(self, instance: Instance, table: Array, shares: Array, run_of: Array) -> None:
        """Keep the legs' values and their shares of the fares.

        `shares` is indexed by run of periods, mode, and place among the incidence's nonzero
        entries.
        """
        super().__init__(instance, table)
        self._shares = shares
        self._run_of = run_of
        self._places = instance.incidence.cumsum().reshape(instance.incidence.shape).astype(int) - 1

    def shares(self, period: Array, mode: Array, leg: Array | int, product: Array) -> Array:
        """Return the part of a product's fare that goes to a leg, which is 0 if the leg is not on
        its route.
        """
        shares = self._shares[self._run_of[period], mode, self._places[leg, product]]
        return shares * self.instance.incidence[leg, product]


@summing
def _leg_program(
    arrivals: Array,
    transitions: Array,
    initial_mode: int,
    shares: Array,
    width: float,
    values: Array,
    bids: Array,
    work: Array,
    gradient: Array,
) -> None:
    """Solve one leg backwards; then, forwards, find the chance that it sells each product."""
    periods, modes, products = arrivals.shape
    seats = values.shape[2] - 1
    for period in range(periods - 1, -1, -1):
        for mode in range(modes):
            value = values[period, mode]
            bid = bids[period, mode]
            value[:] = 0.0
            for other in range(modes):
                for x in range(seats + 1):
                    value[x] += transitions[period, mode, other] * values[period + 1, other, x]
            for x in range(seats):
                bid[x] = value[x + 1] - value[x]
            stocked = value[1:]
            for product in range(products):
                chance = arrivals[period, mode, product]
                share = shares[period, mode, product]
                curvature = chance / (4 * width) if width else 0.0
                for x in range(seats if chance else 0):
                    gain = share - bid[x]
                    ramp = min(max(gain + width, 0.0), 2 * width)
                    stocked[x] += curvature * ramp * ramp + chance * max(gain - width, 0.0)
    if not width:
        return
    occupancy = work[0]
    following = work[1]
    leaving = work[2, 0]
    occupancy[:] = 0.0
    occupancy[initial_mode, seats] = 1.0
    for period in range(periods):
        following[:] = 0.0
        for mode in range(modes):
            stocked = occupancy[mode, 1:]
            bid = bids[period, mode]
            leaving[:] = 0.0
            for product in range(products):
                chance = arrivals[period, mode, product]
                share = shares[period, mode, product]
                slope = chance / (2 * width)
                sold = 0.0
                for x in range(seats if chance else 0):
                    flow = stocked[x] * slope * min(max(share - bid[x] + width, 0.0), 2 * width)
                    leaving[x] += flow
                    sold += flow
                gradient[period, mode, product] = sold
            for x in range(seats):
                stocked[x] -= leaving[x]
                occupancy[mode, x] += leaving[x]
            for other in range(modes):
                for x in range(seats + 1):
                    # Denormal numbers would slow everything down.
                    mass = occupancy[mode, x] if occupancy[mode, x] > 1e-30 else 0.0
                    following[other, x] += transitions[period, mode, other] * mass
        occupancy, following = following, occupancy


class _LagrangianRelaxation:
    """The bound as a function of how fares are divided, in units of the mean fare."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        incidence = instance.incidence
        self.unit = min(instance.fares.mean(), instance.fare_unit)
        self.pair_legs, self.pair_products = np.nonzero(incidence)
        self.leg_counts = incidence.sum(0)
        # A product that can never sell may as well be free, and its fare must not swamp the others.
        swamps = ~instance.fits(instance.capacities) & (instance.fares > instance.fare_unit)
        self.equal_shares = (instance.fares * ~swamps / self.unit / self.leg_counts)[
            self.pair_products
        ]
        # A product's pairs move against each other. Only the leading ones are free.
        order = np.argsort(self.pair_products, kind="stable")
        same = np.diff(self.pair_products[order]) == 0
        self.givers = order[:-1][same]
        self.takers = order[1:][same]
        each = sparse.eye_array(len(order), format="csr")
        #: From a period's moves to the changes in its pairs' shares.
        self.transfers = each[self.givers] - each[self.takers]
        # In a long season, runs of periods share a division. Any division gives a bound.
        run = 1 + instance.periods * instance.modes * len(self.givers) // _MOST_VARIABLES
        self.starts = np.arange(0, instance.periods, run)
        self.run_of = np.arange(instance.periods) // run
        self._rows = len(self.starts) * instance.modes
        weights = self._by_run(instance.mode_chances[..., None] * instance.arrival_probabilities)
        self.scales = 1 / np.sqrt(2 * weights[..., self.pair_products[self.givers]] + 2e-4)
        self.arrivals = [
            np.ascontiguousarray(instance.arrival_probabilities[..., row > 0]) for row in incidence
        ]
        self.values = [
            np.zeros((instance.periods + 1, instance.modes, seats + 1))
            for seats in instance.capacities
        ]

    def _by_run(self, table: Array) -> Array:
        return table if len(self.starts) == len(table) else np.add.reduceat(table, self.starts)

    def shares(self, moves: Array) -> Array:
        shifts = (moves.reshape(self.scales.shape) * self.scales).reshape(self._rows, -1)
        return (self.equal_shares + shifts @ self.transfers).reshape(*self.scales.shape[:2], -1)

    def bound(self, moves: Array, width: float) -> tuple[float, Array]:
        instance = self.instance
        shares = self.shares(moves)
        gradient = np.empty_like(shares)
        first = 0
        for arrivals, values in zip(self.arrivals, self.values, strict=True):
            pairs = slice(first, first := first + arrivals.shape[2])
            leg_shares = shares[..., pairs].take(self.run_of, 0)
            leg_gradient = np.zeros_like(arrivals)
            bids = np.empty_like(values)
            work = np.empty((3, *values.shape[1:]))
            chain = instance.mode_transitions, instance.initial_mode
            _leg_program(arrivals, *chain, leg_shares, width, values, bids, work, leg_gradient)
            gradient[..., pairs] = self._by_run(leg_gradient)
        total = sum(values[0, instance.initial_mode, -1] for values in self.values)
        slopes = gradient.reshape(self._rows, -1) @ self.transfers.T
        return total, slopes.ravel() * self.scales.ravel()


def solve_concave(instance: Instance, widths: tuple[float, ...] = _WIDTHS) -> LegValues:
    """Return each leg's values under the division of the fares that gives the tightest bound.

    With no `widths`, the fares stay divided equally.
    """
    from scipy.optimize import minimize  # Slow to import, and stepping does not need it.

    cells = instance.periods * instance.modes * int(instance.incidence.sum())
    checks.integer("for the concave bound, periods × modes × products' legs", cells, 1, MAX_CELLS)
    relaxation = _LagrangianRelaxation(instance)
    moves = np.zeros(relaxation.scales.size)
    if widths and len(moves) <= _FEW_VARIABLES:
        widths += _FINE_WIDTHS
    with Progress("dividing fares among legs", len(widths) * _STEPS) as progress:
        steps = iter(range(len(widths) * _STEPS))
        for width in widths if len(moves) else ():
            moves = minimize(
                relaxation.bound,
                moves,
                args=(width,),
                jac=True,
                method="L-BFGS-B",
                options={"maxiter": _STEPS, "ftol": 1e-12, "gtol": 1e-9, "maxcor": _MEMORY},
                callback=lambda _: progress.update(next(steps)),
            ).x
    relaxation.bound(moves, 0.0)
    legs = len(instance.capacities)
    most = instance.capacities.max()
    table = np.zeros((instance.periods + 1, instance.modes, legs, most + 1))
    for leg, values in enumerate(relaxation.values):
        table[:, :, leg, : values.shape[2]] = values * relaxation.unit
    return LegValues(instance, table, relaxation.shares(moves) * relaxation.unit, relaxation.run_of)
