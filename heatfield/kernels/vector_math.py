"""exp and log as polynomials. A loop that calls these vectorises, which one that calls libm does not."""

import math

import numpy as np

from heatfield.kernels.jit import kernel

_LOG_2 = math.log(2)
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


@kernel
def exp(x: float) -> float:
    """eˣ to a relative 1e-11, with x held between −700 and 700."""
    x = min(max(x, -700.0), 700.0)
    power = np.floor(x / _LOG_2 + 0.5)
    r = x - power * _LOG_2
    square = r * r
    even = 1 + square * (1 / 2 + square * (1 / 24 + square * (1 / 720 + square / 40320)))
    odd = 1 + square * (1 / 6 + square * (1 / 120 + square * (1 / 5040 + square / 362880)))
    bits = (np.int64(np.int32(power)) + _EXPONENT_BIAS) << _MANTISSA_BITS
    return (even + r * odd) * np.int64(bits).view(np.float64)


@kernel
def log(x: float) -> float:
    """The logarithm, to within 1e-12, of a finite number above 1e-300. Any other x gives nonsense."""
    bits = np.float64(x).view(np.int64)
    power = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = np.int64(bits - (power << _MANTISSA_BITS)).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    q = s * s
    atanh = s * (1 + q * (1 / 3 + q * (1 / 5 + q * (1 / 7 + q * (1 / 9 + q * (1 / 11 + q / 13))))))
    return 2 * atanh + np.int32(power) * _LOG_2
