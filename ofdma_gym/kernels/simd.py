"""exp and log with no branch and no call, so that a loop over them runs with SIMD, as one over libm's cannot.

Each splits off a power of two by the bits of a float, and sums a series for the rest. They are good to a few ulps.
"""

import math

import numpy as np

from ofdma_gym.kernels.jit import inlined

_LN2_HIGH = 726817 / 2**20  # so short that its product with an exponent is exact
_LN2_LOW = 4.7493250390316726e-07  # the rest of ln 2
_ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number, and leaves that in the lowest bits
_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_LOWEST = -700.0
# The even and the odd terms of a series are summed apart, which halves the wait for each sum. The highest comes first.
_COSH = tuple(1 / math.factorial(n) for n in range(12, -1, -2))
_SINH = tuple(1 / math.factorial(n) for n in range(13, 0, -2))
_ATANH = tuple(1 / n for n in range(19, 0, -2))


@inlined
def exp(x: float) -> float:
    """For x of at most 700. Any x below −700 counts as that."""
    x = x if x > _LOWEST else _LOWEST
    shifted = x * (1 / math.log(2)) + _ROUNDER
    twos = shifted - _ROUNDER
    rest = x - twos * _LN2_HIGH - twos * _LN2_LOW
    even, odd = _COSH[0], _SINH[0]
    for i in range(1, len(_COSH)):
        even, odd = even * (rest * rest) + _COSH[i], odd * (rest * rest) + _SINH[i]
    scale = np.int64((np.float64(shifted).view(np.int64) + _EXPONENT_BIAS) << _MANTISSA_BITS).view(np.float64)
    return (even + rest * odd) * scale


@inlined
def log(x: float) -> float:
    """For a finite x of at least 1e-307. With x = 2ⁿ·m and m near 1, ln m = 2·atanh((m − 1) ÷ (m + 1))."""
    bits = np.float64(x).view(np.int64)
    twos = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = np.int64(bits - (twos << _MANTISSA_BITS)).view(np.float64)
    ratio, series = (mantissa - 1) / (mantissa + 1), _ATANH[0]
    for i in range(1, len(_ATANH)):
        series = series * (ratio * ratio) + _ATANH[i]
    return float(np.int32(twos)) * math.log(2) + 2 * ratio * series
