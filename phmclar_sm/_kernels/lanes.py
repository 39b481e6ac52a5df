"""The lanes: running many forward and backward passes side by side in SIMD vectors.

A forward pass is serial, since each row needs the one before. But a fit needs many independent
passes, and a processor can apply one instruction to a whole vector of numbers. Four words describe
how the passes share those vectors:

piece
    A run of consecutive rows of one sequence. Usually it is the whole sequence. A long sequence is
    cut into several pieces so that they can run side by side; see ``_filtering/pieces.py``.
job
    One piece under one member of a batch of parameters, such as one start of a search.
lane
    One of the ``LANES`` positions in a vector. Each lane runs its own job.
block
    The ``LANES`` jobs that run together. Shorter pieces are padded to the length of the longest.

Code for the lanes reads like scalar code for one job, but each of its numbers is a ``Vector`` with
one value for each job of the block. The shapes in its docstrings leave that axis out. Lanes cannot
branch separately, so ``if_greater`` takes the place of an ``if`` on a value.

This module gathers the operations on vectors. Those from ``lane_type.py`` rely on numba's private
interfaces. If these have changed, the module still imports, and ``IMPORT_ERROR`` holds the cause.
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from .jit import LANES as LANES
from .jit import helper

IMPORT_ERROR: Exception | None = None
try:
    from .lane_type import (
        as_doubles,
        biased_exponent,
        broadcast,
        gather,
        if_greater,
        keep_loops_rolled,
        lay_out,
        polynomial,
        power_of_two,
    )
except Exception as error:
    IMPORT_ERROR = error
    as_doubles = biased_exponent = broadcast = gather = if_greater = None
    keep_loops_rolled = lay_out = polynomial = power_of_two = None

# These types exist only in compiled code.
Vector = Any  # one double for each lane
VectorArray = Any  # an array of those; in a record that `lay_out` has yet to see, its shape

LOG_ZERO = -1e300  # stands for minus infinity, which would give NaN when subtracted or times zero
LOG_2 = math.log(2)
_MIN_EXP_ARGUMENT = -400.0  # keeps products clear of subnormal numbers, which are slow
# Adding 2**52 rounds to a whole number and leaves it in the low bits; 1023 is IEEE's own bias.
_EXPONENT_BIAS = 2.0**52 + 1023
_EXP2_COEFFICIENTS = tuple(  # of 2**x on [-1/2, 1/2], to a relative 2e-15
    Chebyshev.interpolate(np.exp2, 10, [-0.5, 0.5]).convert(kind=Polynomial).coef[::-1].tolist()
)
ATANH_COEFFICIENTS = tuple(2 / n for n in range(19, 0, -2))  # of 2 atanh(s) / s, in powers of s^2


@helper
def exp(x: Vector) -> Vector:
    """Compute ``exp(max(x, -400))`` for x <= 0, as a power of two times a polynomial."""
    x = if_greater(_MIN_EXP_ARGUMENT, x, _MIN_EXP_ARGUMENT, x)
    biased = x * (1 / LOG_2) + _EXPONENT_BIAS
    remainder = x * (1 / LOG_2) - (biased - _EXPONENT_BIAS)
    return polynomial(remainder, _EXP2_COEFFICIENTS) * power_of_two(biased)


@helper
def frexp(x: Vector) -> tuple[Vector, Vector]:
    """Split a positive x into ``mantissa * 2**exponent``, with the mantissa from 0.71 to 1.41."""
    exponent = biased_exponent(x * math.sqrt(2.0)) - _EXPONENT_BIAS
    return x * power_of_two(_EXPONENT_BIAS - exponent), exponent


@helper
def log(x: Vector) -> Vector:
    """Compute the log of a positive x, not subnormal, from log(m) = 2 atanh((m - 1) / (m + 1))."""
    mantissa, exponent = frexp(x)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return polynomial(s * s, ATANH_COEFFICIENTS) * s + exponent * LOG_2
