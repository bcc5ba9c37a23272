"""exp and log without branches or calls, so that a loop over lanes compiles to SIMD.

The C library's versions stop that, and then take most of a step. These agree with them to a
relative 1e-15, and give the same bits in one lane as in many.
"""

import math

import numpy as np

from pricing_gym.core.jit import inlined

_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10
_EXP_TERMS = tuple(1 / math.factorial(power) for power in range(12, 0, -1))
_LOG_TERMS = tuple(2 / power for power in range(19, 0, -2))
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


@inlined
def _split_exp(power: float) -> tuple[float, float]:
    """Return (a, b) with e^power = a · (1 + b), where a is a power of two.

    `power` is clipped to ±700.
    """
    power = min(max(power, -700.0), 700.0)
    doublings = np.floor(power * (1 / math.log(2)) + 0.5)
    rest = power - doublings * _LN2_HIGH - doublings * _LN2_LOW
    series = 0.0
    for term in _EXP_TERMS:
        series = series * rest + term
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
    series = 0.0
    for term in _LOG_TERMS:
        series = series * (ratio * ratio) + term
    return doublings * math.log(2) + ratio * series


@inlined
def log1p(value: float) -> float:
    """Return log(1 + value). The second term puts back what rounding took from the sum."""
    rounded = 1 + value
    return log(rounded) + (value - (rounded - 1)) / rounded
