"""The terms of Student's t that need a logarithm on every row.

With D a row's squared distance, they are functions of the kernel ``1 + D / df``. All arrays by row
have shape (n_members, n_states, n_rows).
"""

import numpy as np

from .._common.arrays import Array
from .jit import helper, kernel
from .lanes import ATANH_COEFFICIENTS, LOG_2

_SQRT_HALF_BITS = np.float64(0.5**0.5).view(np.int64)
_TWO_TO_52_BITS = np.float64(2.0**52).view(np.int64)


@helper
def _log(x: float) -> float:
    """Compute the log of x >= 1 as ``lanes.log`` does. Unlike ``math.log``, a loop can use SIMD."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    series = 0.0
    for coefficient in ATANH_COEFFICIENTS:
        series = series * (s * s) + coefficient
    exponent_as_float = np.int64(exponent | _TWO_TO_52_BITS).view(np.float64) - 2.0**52
    return series * s + exponent_as_float * LOG_2 if x < np.inf else x


def log_densities(distance: Array, inverse_df: Array, n_values: int, constant: Array) -> Array:
    """Return ``constant - (df + n) / 2 log(1 + D / df)``."""
    out = np.empty(distance.shape)
    n_members, n_states, n_rows = distance.shape
    for b in range(n_members):
        slope = inverse_df[b]
        intercept = constant[b]
        power = 0.5 * (n_values + 1 / slope)
        for state in range(n_states):
            for t in range(n_rows):
                out[b, state, t] = intercept - power * _log(1.0 + slope * distance[b, state, t])
    return out


def weights_and_log_kernel(
    distance: Array, inverse_df: Array, n_values: int, smoothed: Array
) -> tuple[Array, Array]:
    """Return ``g (df + n) / (df + D)`` by row, and each member's sum of ``g log(1 + D / df)``.

    g is ``smoothed``.
    """
    weights = np.empty(distance.shape)
    n_members, n_states, n_rows = distance.shape
    log_kernel = np.zeros(n_members)
    terms = np.empty(n_rows)
    for b in range(n_members):
        slope = inverse_df[b]
        terms[:] = 0
        for state in range(n_states):
            for t in range(n_rows):
                t_kernel = 1.0 + slope * distance[b, state, t]
                weights[b, state, t] = smoothed[b, state, t] * (1.0 + n_values * slope) / t_kernel
                terms[t] += smoothed[b, state, t] * _log(t_kernel)
        log_kernel[b] = terms.sum()
    return weights, log_kernel


log_densities = kernel(log_densities, fastmath={"contract"})
weights_and_log_kernel = kernel(weights_and_log_kernel, fastmath={"contract"})
