"""Transition matrices: driven by covariates, and their stationary laws.

Kernels take a chain as the triple (matrix, logits, drivers). With no driver the matrix applies
to every row. Otherwise it only marks the allowed moves, and row t is entered by a multinomial
logit in ``drivers[t]``.
"""

import math

import numpy as np

from .._common.arrays import Array
from .jit import helper, kernel

Chain = tuple[Array, Array, Array]


@helper
def fill_transition_matrix(chain: Chain, t: int, matrix: Array, log_matrix: Array) -> None:
    """Write the matrix into row t and its logs."""
    base, logits, drivers = chain
    k = len(base)
    for i in range(k):
        top = -np.inf
        for j in range(k):
            value = math.log(base[i, j])
            for c in range(drivers.shape[1]):
                value += logits[i, j, c] * drivers[t, c]
            log_matrix[i, j] = value
            top = max(top, value)
        total = 0.0
        for j in range(k):
            matrix[i, j] = math.exp(log_matrix[i, j] - top)
            total += matrix[i, j]
        shift = math.log(total)
        for j in range(k):
            matrix[i, j] /= total
            log_matrix[i, j] = log_matrix[i, j] - top - shift


@kernel
def _eliminate(work: Array, laws: Array) -> None:
    k = work.shape[1]
    for b in range(len(work)):
        last = k - 1
        for i in range(k - 1):
            leaving = 0.0
            for j in range(i + 1, k):
                leaving += work[b, i, j]
            if leaving < 1e-100:  # the later regimes are transient
                last = i
                break
            for r in range(i + 1, k):
                work[b, r, i] /= leaving
                for j in range(i + 1, k):
                    work[b, r, j] += work[b, r, i] * work[b, i, j]
        laws[b, last] = 1.0
        for i in range(last - 1, -1, -1):
            for r in range(i + 1, last + 1):
                laws[b, i] += laws[b, r] * work[b, r, i]
            total = 1.0 + laws[b, i]
            for r in range(i, last + 1):
                laws[b, r] /= total


def stationary_distribution(matrices: Array) -> Array:
    """Stationary laws of a stack of matrices.

    Grassmann-Taksar-Heyman elimination never subtracts, so it stays accurate for chains that
    almost never switch.
    """
    k = matrices.shape[-1]
    work = np.array(matrices, dtype=float, order="C").reshape(-1, k, k)
    laws = np.zeros((len(work), k))
    _eliminate(work, laws)
    return laws.reshape(matrices.shape[:-1])
