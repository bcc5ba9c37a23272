"""The thesis's two LPs for a separable concave approximation, on sampled constraints.

With constraints left out, their values are no bounds. Seat values are kept between 0 and the
highest fare, and constant terms above 0, since few samples would leave the LPs unbounded.
"""

import itertools
import math

import numpy as np

from pricing_gym.core import Array
from pricing_gym.families.network.concave import SeatValues
from pricing_gym.families.network.exact import SeatSpace
from pricing_gym.families.network.instance import Instance
from pricing_gym.families.network.observers import NetworkSituation
from pricing_gym.numerics.linear_program import ZERO, LinearProgram, Term

#: The solve time grows faster than the square of the rows.
MAX_ROWS = 100_000


def estimate_rows(instance: Instance, samples: int | None, reduced: bool) -> int:
    """Return an upper estimate of the LP's rows, without those that make it monotone in time.

    Without `samples`, it counts every state.
    """
    moments = int(np.count_nonzero(instance.mode_chances))
    seats = instance.capacities
    if reduced:
        blocks = moments * 2 ** len(seats)
        blocks = min(blocks, samples or blocks)
        neighbours = (instance.incidence @ instance.incidence.T > 0).sum(1) - 1
        legs = sum(
            min(blocks, moments * 2 ** int(k)) * int(x)
            for k, x in zip(neighbours, seats, strict=True)
        )
        return blocks + legs + moments * int(seats @ (instance.incidence.sum(1) + 1))
    states = moments * math.prod((seats + 1).tolist())
    states = min(states, samples or states)
    sales = sum(
        min(states, moments * math.prod(seats[on].tolist())) for on in instance.incidence.T > 0
    )
    return states + sales + moments * int(seats.sum())


def _everywhere(instance: Instance, seats: Array) -> NetworkSituation:
    period, mode = (np.repeat(part, len(seats)) for part in np.nonzero(instance.mode_chances))
    return NetworkSituation(np.tile(seats, (len(period) // len(seats), 1)), period, mode, mode)


class _ConcaveProgram(LinearProgram):
    """The variables that both LPs share, in units of `fare_unit`."""

    def __init__(self, instance: Instance) -> None:
        super().__init__()
        self.instance = instance
        capacities = instance.capacities
        self.fares = instance.fares / instance.fare_unit
        shape = instance.periods + 1, instance.modes, len(capacities), capacities.max() + 1
        reached = np.vstack([instance.mode_chances > 0, np.zeros(instance.modes, dtype=bool)])
        levels = np.arange(shape[3])
        exists = reached[..., None, None] & (levels > 0) & (levels <= capacities[:, None])
        start = np.zeros(shape)
        constant_start = np.zeros(reached.shape)
        start[0, instance.initial_mode, np.arange(shape[2]), capacities] = 1
        constant_start[0, instance.initial_mode] = 1
        self.values = np.full(shape, ZERO)
        self.constants = np.full(reached.shape, ZERO)
        self.values[exists] = self.variables(exists.sum(), gain=-start[exists])
        self.constants[reached] = self.variables(reached.sum(), gain=-constant_start[reached])

        n, m, leg, x = np.nonzero(exists)
        here = self.values[n, m, leg, x]
        below = self.values[n, m, leg, x - 1]
        further = np.where(x > 1, self.values[n, m, leg, x - 2], ZERO)
        terms: list[Term] = [(here, 1.0), (below, -2.0), (further, 1.0)]
        self.rows(len(x), terms, high=np.where(x == 1, 1.0, 0.0))
        top = x == capacities[leg]
        self.rows(top.sum(), [(here[top], 1.0), (below[top], -1.0)], low=0)
        # Section 4.4.3: seats are worth no less now than they are expected to be a period later.
        self.rows(len(x), [(here, 1.0), self.waiting(n, m, leg, x, -1)], low=0)

    def waiting(self, n: Array, m: Array, leg: Array | int, x: Array, sign: float = 1) -> Term:
        """Return the LP's term for a leg's value with x seats in period n + 1, averaged over the
        mode that follows m.
        """
        return self.values[n + 1, :, leg, x], sign * self.instance.mode_transitions[n, m]

    def constant_drop(self, n: Array, m: Array) -> list[Term]:
        later = self.constants[n + 1], -self.instance.mode_transitions[n, m]
        return [(self.constants[n, m], 1.0), later]

    def finish(self, label: str) -> tuple[float, SeatValues]:
        value, solution, _ = self.solve(label, solver="ipm")
        unit = self.instance.fare_unit
        return -value * unit, SeatValues(
            self.instance, np.append(solution, 0.0)[self.values] * unit
        )


def _distinct(*columns: Array) -> tuple[Array, Array]:
    """Return the distinct rows, transposed, and each row's place among them."""
    rows, places = np.unique(np.column_stack(columns), axis=0, return_inverse=True)
    return rows.T, places


def solve_alp(instance: Instance, states: NetworkSituation | None) -> tuple[float, SeatValues]:
    """Solve the relaxed linear program, with Bellman's inequality imposed at `states`, or at every
    state if that is None.
    """
    if states is None:
        space = SeatSpace(instance)
        states = _everywhere(instance, space.seats(np.arange(space.count)))
    program = _ConcaveProgram(instance)
    (n, m, *seats), _ = _distinct(states.period, states.mode, states.seats)
    fits = instance.fits(np.transpose(seats))
    terms = program.constant_drop(n, m)
    for leg, x in enumerate(seats):
        terms += [(program.values[n, m, leg, x], 1.0), program.waiting(n, m, leg, x, -1)]
    for product, column in enumerate(instance.incidence.T):
        route = np.flatnonzero(column).tolist()
        chances = instance.arrival_probabilities[n, m, product]
        sells = fits[:, product] & (chances > 0)
        # States with the same seats on a product's legs share its max(0, fare − bid prices).
        (gn, gm, *route_seats), places = _distinct(
            n[sells], m[sells], *(seats[leg][sells] for leg in route)
        )
        gains = program.variables(len(gn))
        cost: list[Term] = [(gains, 1.0)]
        for leg, x in zip(route, route_seats, strict=True):
            cost += [program.waiting(gn, gm, leg, x), program.waiting(gn, gm, leg, x - 1, -1)]
        program.rows(len(gn), cost, low=program.fares[product])
        used = np.full(len(n), ZERO)
        used[sells] = gains[places]
        terms.append((used, -chances))
    program.rows(len(n), terms, low=0)
    return program.finish("solving the sampled ALP")


def solve_reduced_alp(
    instance: Instance, states: NetworkSituation | None
) -> tuple[float, SeatValues]:
    """Solve the thesis's reduced program, which has a block of rows for each period, mode and set
    of legs with seats.
    """
    legs = len(instance.capacities)
    if states is None:
        choices = [range(min(seats, 1) + 1) for seats in instance.capacities]
        states = _everywhere(instance, np.array(list(itertools.product(*choices))))
    program = _ConcaveProgram(instance)
    (n, m, *stocked), _ = _distinct(states.period, states.mode, states.seats > 0)
    (mn, mm), moment = _distinct(n, m)
    arrivals = instance.arrival_probabilities[mn, mm]
    shares = np.full((len(mn), *instance.incidence.shape), ZERO)
    on_leg = instance.incidence > 0
    shares[:, on_leg] = program.variables((len(mn), on_leg.sum()), -math.inf)
    program.rows(arrivals.shape, [(shares.transpose(0, 2, 1), 1.0)], program.fares, program.fares)

    fits = instance.fits(np.transpose(stocked))
    terms = program.constant_drop(n, m)
    for leg in range(legs):
        leg_products = np.flatnonzero(on_leg[leg])
        x = np.arange(1, instance.capacities[leg] + 1)
        gains = program.variables((len(mn), len(x), len(leg_products)))
        at = mn[:, None, None], mm[:, None, None], leg
        cost = [program.waiting(*at, x[:, None]), program.waiting(*at, x[:, None] - 1, -1)]
        program.rows(
            gains.shape, [(gains, 1.0), (shares[:, None, leg, leg_products], -1.0), *cost], low=0
        )
        # A leg's worst Bellman error over its seats depends only on which of its products fit.
        has = stocked[leg] > 0
        (group, *sells), places = _distinct(moment[has], fits[has][:, leg_products])
        errors = program.variables(len(group), -math.inf)
        gn = mn[group, None]
        gm = mm[group, None]
        chances = (
            arrivals[group][:, leg_products] * np.reshape(sells, (len(leg_products), len(group))).T
        )
        error: list[Term] = [(errors[:, None], 1.0), (program.values[gn, gm, leg, x], 1.0)]
        error += [program.waiting(gn, gm, leg, x, -1), (gains[group], -chances[:, None])]
        program.rows((len(group), len(x)), error, low=0)
        used = np.full(len(n), ZERO)
        used[has] = errors[places]
        terms.append((used, -1.0))
    program.rows(len(n), terms, low=0)
    return program.finish("solving the sampled reduced ALP")
