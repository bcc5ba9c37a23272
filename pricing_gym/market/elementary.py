"""exp and log without branches or calls, so that a loop over lanes compiles to SIMD.

The C library's versions stop that, and then take most of a step. These agree with them to a
relative 1e-15, and give the same bits in one lane as in many.
"""

import math

import numpy as np

from pricing_gym.core.jit import inlined

_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


@inlined
def _horner(series: float, point: float, first: float, second: float, third: float) -> float:
    """Add three terms to a polynomial by Horner's rule. A loop here would stop the SIMD."""
    return ((series * point + first) * point + second) * point + third


@inlined
def _split_exp(power: float) -> tuple[float, float]:
    """Return (a, b) with e^power = a · (1 + b), where a is a power of two.

    `power` is clipped to ±700.
    """
    power = min(max(power, -700.0), 700.0)
    doublings = np.floor(power * (1 / math.log(2)) + 0.5)
    rest = power - doublings * _LN2_HIGH - doublings * _LN2_LOW
    series = _horner(1 / 479001600, rest, 1 / 39916800, 1 / 3628800, 1 / 362880)
    series = _horner(series, rest, 1 / 40320, 1 / 5040, 1 / 720)
    series = _horner(series, rest, 1 / 120, 1 / 24, 1 / 6)
    series = (series * rest + 1 / 2) * rest + 1  # The sum of rest^(k − 1) / k!, for k up to 12.
    return np.int64((int(doublings) + 1023) << 52).view(np.float64), series * rest


@inlined
def exp(power: float) -> float:
    factor, excess = _split_exp(power)
    return (excess + 1) * factor


@inlined
def expm1(power: float) -> float:
    factor, excess = _split_exp(power)
    return excess * factor + (factor - 1)


@inlined
def log(value: float) -> float:
    """Return the logarithm of a positive, normal number."""
    bits = np.float64(value).view(np.int64)
    doublings = (bits - _SQRT_HALF_BITS) >> 52
    rest = np.int64(bits - (doublings << 52)).view(np.float64)
    ratio = (rest - 1) / (rest + 1)
    square = ratio * ratio
    series = _horner(2 / 19, square, 2 / 17, 2 / 15, 2 / 13)
    series = _horner(series, square, 2 / 11, 2 / 9, 2 / 7)
    series = _horner(series, square, 2 / 5, 2 / 3, 2.0)
    return doublings * math.log(2) + ratio * series


@inlined
def log1p(value: float) -> float:
    """Return log(1 + value). The second term puts back what rounding took from the sum."""
    rounded = 1 + value
    return log(rounded) + (value - (rounded - 1)) / rounded
