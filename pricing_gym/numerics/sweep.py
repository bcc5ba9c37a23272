"""A stiff first-order equation for a function J, solved point by point along a grid:

    decay · J + drift · D[J] = source − flow · (J + jump · D[J])

D[J] is J's change per grid step. It is the implicit three-point formula BDF2,

    D[J]ᵢ = (1 + w) Jᵢ − (1 + 2w) Jᵢ₋₁ + w Jᵢ₋₂,

with the weight w fitted so that it is exact for eᶻ as well as for z, where z is the grid's evenly
spaced coordinate. Our solutions grow like one or the other over many decades.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.jit import inlined, kernel


class Equation(NamedTuple):
    """The coefficients at each point, and BDF2's weight w."""

    decay: Array
    drift: Array
    jump: Array
    weight: float


def equation(
    decay: Array, drift: Array | float = 0.0, jump: Array | float = 0.0, step: float = 0.0
) -> Equation:
    """`step` is the grid's step in z. As it shrinks, w tends to plain BDF2's 1/2."""
    fall = -math.expm1(-step)
    weight = (step - fall) / fall**2 if step > 1e-6 else 0.5
    return Equation(decay, np.full_like(decay, drift), np.full_like(decay, jump), weight)


@inlined
def linear_terms(terms: Equation, values: Array, i: int) -> tuple[float, float, float, float]:
    """The equation's two bracketed sides at point i, given J at the earlier points.

    Returns (a, b, c, d), where decay · J + drift · D[J] = a J − b and J + jump · D[J] = c J − d.
    """
    weight = terms.weight
    # D[J] = present · J − past. The first point has no slope, and the second Euler's.
    present = 0.0
    past = 0.0
    if i == 1:
        present = 1.0
        past = values[0]
    elif i > 1:
        present = 1 + weight
        past = (1 + 2 * weight) * values[i - 1] - weight * values[i - 2]
    drift = terms.drift[i]
    jump = terms.jump[i]
    return terms.decay[i] + drift * present, drift * past, 1 + jump * present, jump * past


@kernel
def _sweep(terms: Equation, flow: Array, source: Array, fixed: Array, values: Array) -> None:
    for i in range(len(values)):
        a, b, c, d = linear_terms(terms, values, i)
        values[i] = (b + source[i] + flow[i] * d) / (a + c * flow[i])
        if fixed[i] >= 0:
            values[i] = fixed[i]


def solve_linear(terms: Equation, flow: Array, source: Array, fixed: Array | None = None) -> Array:
    """J for a given flow and source. Where `fixed` is not negative, J is set to it instead."""
    values = np.empty(len(flow))
    _sweep(terms, flow, source, np.full_like(values, -1) if fixed is None else fixed, values)
    return values
