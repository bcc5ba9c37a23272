"""The affine approximate LP, in the compact form of Tong and Topaloglu, with demand modes added."""

import math

import numpy as np

from pricing_gym.core import Array
from pricing_gym.families.network.instance import Instance
from pricing_gym.numerics.linear_program import LinearProgram, Term

MAX_ROWS = 1_000_000
#: Beyond this, a solve can take many minutes.
SLOW_ROWS = 250_000


def affine_rows(instance: Instance) -> int:
    return (
        instance.periods * instance.modes * int(instance.incidence.sum() + len(instance.incidence))
    )


def solve_affine(instance: Instance) -> tuple[float, Array]:
    """Return the bound, and the bid prices by period, mode and leg."""
    if affine_rows(instance) > MAX_ROWS:
        raise ValueError(f"the affine LP is limited to {MAX_ROWS:,} rows; use 'concave_alp'")
    arrivals = instance.arrival_probabilities
    transitions = instance.mode_transitions
    periods = instance.periods
    modes = instance.modes
    legs = len(instance.capacities)
    unit = instance.fare_unit
    program = LinearProgram()
    chances = instance.mode_chances[..., None]
    # The chance of being in a mode with a product open, and the expected seats in that mode.
    opened = program.variables(arrivals.shape, 0, chances, arrivals * instance.fares / unit)
    seats = program.variables((periods, modes, legs), -math.inf)
    pair_legs, pair_products = np.nonzero(instance.incidence)
    pairs = [(opened[..., pair_products], 1.0), (seats[..., pair_legs], -1.0)]
    program.rows((periods, modes, len(pair_legs)), pairs, high=0)
    start = np.outer(chances[0], instance.capacities)
    program.rows((modes, legs), [(seats[0], 1.0)], start, start)

    values = np.zeros((periods, modes, legs))
    inflow = transitions[:-1].transpose(0, 2, 1)
    balances = []
    for leg in range(legs):
        on_leg = instance.incidence[leg] > 0
        sold = inflow[..., None] * arrivals[:-1, None][..., on_leg]
        terms: list[Term] = [(seats[1:, :, leg], 1.0), (seats[:-1, None, :, leg], -inflow)]
        terms.append((opened[:-1, None][..., on_leg], sold))
        balances.append(program.rows((periods - 1, modes), terms, 0, 0))
    bound, _, duals = program.solve("solving the affine LP")
    values[:-1] = duals[np.stack(balances, -1)]
    return bound * unit, transitions @ values * unit
