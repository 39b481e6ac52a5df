"""What kernels compute with in vector lanes.

The type relies on numba's private interfaces. This module imports even if they have changed.
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from .jit import LANES as LANES
from .jit import helper

IMPORT_ERROR: Exception | None = None
try:
    from .lane_type import biased_exponent, if_greater, polynomial, power_of_two
    from .lane_type import carve as carve
    from .lane_type import gather as gather
    from .lane_type import keep_loops_rolled as keep_loops_rolled
    from .lane_type import spread as spread
except Exception as error:
    IMPORT_ERROR = error
    biased_exponent = if_greater = polynomial = power_of_two = None
    carve = gather = keep_loops_rolled = spread = None

# Adding 2**52 rounds to a whole number and leaves it in the low bits; 1023 is IEEE's own bias.
_BIAS = 2.0**52 + 1023
LN2 = math.log(2)
_EXP_SERIES = tuple(  # of 2**x on [-1/2, 1/2], to a relative 2e-15
    Chebyshev.interpolate(np.exp2, 10, [-0.5, 0.5]).convert(kind=Polynomial).coef[::-1].tolist()
)
_ATANH_SERIES = tuple(2 / n for n in range(19, 0, -2))


@helper
def exp(x: Any) -> Any:
    """``exp(x)`` for x <= 0, held above ``exp(-400)`` to stay clear of slow subnormals."""
    x = if_greater(-400.0, x, -400.0, x)
    biased = x * (1 / LN2) + _BIAS
    rest = x * (1 / LN2) - (biased - _BIAS)
    return polynomial(rest, _EXP_SERIES) * power_of_two(biased)


@helper
def split(x: Any) -> tuple[Any, Any]:
    """Write a positive x as ``fraction * 2**exponent``, the fraction within sqrt(2) of one."""
    exponent = biased_exponent(x * math.sqrt(2.0)) - _BIAS
    return x * power_of_two(_BIAS - exponent), exponent


@helper
def log(x: Any) -> Any:
    """``log(x)`` of a positive normal number."""
    fraction, exponent = split(x)
    s = (fraction - 1.0) / (fraction + 1.0)
    return polynomial(s * s, _ATANH_SERIES) * s + exponent * LN2
