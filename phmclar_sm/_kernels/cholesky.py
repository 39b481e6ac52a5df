"""Inverse Cholesky factors of many small matrices, for which a call of LAPACK is all overhead."""

import math

import numpy as np

from .._common import arrays
from .._common.arrays import Array
from .jit import kernel

_MAX_SIZE = 24  # of a matrix; beyond it, LAPACK is faster


@kernel
def _invert_factors(matrices: Array, roots: Array, log_determinants: Array) -> bool:
    """Write W = L^-1 for each C = L L', a row at a time. Return False if a C is not definite.

    With W known for the rows above, row i of L is ``W C[:i, i]``, and row i of W follows from
    ``L W = I``.
    """
    n_matrices, size, _ = matrices.shape
    factor_row = np.empty(size)
    for n in range(n_matrices):
        matrix = matrices[n]
        root = roots[n]
        for i in range(size):
            pivot = matrix[i, i]
            for j in range(i):
                entry = 0.0
                for k in range(j + 1):
                    entry += root[j, k] * matrix[i, k]
                factor_row[j] = entry
                pivot -= entry * entry
            if not pivot > 0:
                return False
            root[i, i] = 1 / math.sqrt(pivot)
            for j in range(i):
                for k in range(j + 1):
                    root[i, k] -= root[i, i] * factor_row[j] * root[j, k]
            log_determinants[n] += math.log(root[i, i])
    return True


def inverse_cholesky(covariances: Array) -> tuple[Array, Array]:
    """Compute ``arrays.inverse_cholesky``, faster for a stack of small matrices."""
    size = covariances.shape[-1]
    if 1 < size <= _MAX_SIZE:
        stack = np.array(covariances, order="C").reshape(-1, size, size)
        roots = np.zeros(stack.shape)
        log_determinants = np.zeros(len(stack))
        if _invert_factors(stack, roots, log_determinants):
            return roots.reshape(covariances.shape), log_determinants.reshape(
                covariances.shape[:-2]
            )
    return arrays.inverse_cholesky(covariances)
