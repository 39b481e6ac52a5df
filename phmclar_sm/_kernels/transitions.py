"""The transition matrix into each row, and the stationary distribution of a matrix."""

import math

import numpy as np

from .._common.arrays import Array
from .jit import helper, kernel

# The transitions as kernels take them: (transition, logits, drivers), of shapes (K, K),
# (K, K, n_drivers) and (n_rows, n_drivers). With no drivers, `transition` is the matrix into every
# row. With drivers, it is one for an allowed move and zero for a forbidden one.
Chain = tuple[Array, Array, Array]

_NEGLIGIBLE_PROBABILITY = 1e-100  # dividing by less could overflow


@helper
def fill_transition_matrix(chain: Chain, t: int, matrix: Array, log_matrix: Array) -> None:
    """Write the transition matrix into row t, and its logs, to the first K rows of two arrays.

    Each row of the matrix is a multinomial logit in the drivers::

        A_t(i, j)  is proportional to  transition[i, j] exp(logits[i, j] @ drivers[t])
    """
    transition, logits, drivers = chain
    n_regimes = len(transition)
    for i in range(n_regimes):
        largest = -np.inf
        for j in range(n_regimes):
            log_weight = math.log(transition[i, j])
            for c in range(drivers.shape[1]):
                log_weight += logits[i, j, c] * drivers[t, c]
            log_matrix[i, j] = log_weight
            largest = max(largest, log_weight)
        total = 0.0
        for j in range(n_regimes):
            matrix[i, j] = math.exp(log_matrix[i, j] - largest)
            total += matrix[i, j]
        log_total = math.log(total)
        for j in range(n_regimes):
            matrix[i, j] /= total
            log_matrix[i, j] = log_matrix[i, j] - largest - log_total


@kernel
def _solve_stationary(matrices: Array, distributions: Array) -> None:
    """Write the stationary distributions into an array of zeros, destroying ``matrices``."""
    n_regimes = matrices.shape[1]
    for m in range(len(matrices)):
        # Eliminate regime i: what remains is the chain as seen only in the regimes above i.
        last = n_regimes - 1
        for i in range(n_regimes - 1):
            exit_probability = 0.0
            for j in range(i + 1, n_regimes):
                exit_probability += matrices[m, i, j]
            if exit_probability < _NEGLIGIBLE_PROBABILITY:  # the regimes above i are transient
                last = i
                break
            for origin in range(i + 1, n_regimes):
                matrices[m, origin, i] /= exit_probability
                for j in range(i + 1, n_regimes):
                    matrices[m, origin, j] += matrices[m, origin, i] * matrices[m, i, j]

        # Substitute back, normalising at each step so that nothing overflows.
        distributions[m, last] = 1.0
        for i in range(last - 1, -1, -1):
            for origin in range(i + 1, last + 1):
                distributions[m, i] += distributions[m, origin] * matrices[m, origin, i]
            total = 1.0 + distributions[m, i]
            for j in range(i, last + 1):
                distributions[m, j] /= total


def stationary_distribution(matrices: Array) -> Array:
    """Solve ``pi A = pi`` for each of a stack of transition matrices, shape (..., K, K).

    The elimination of Grassmann, Taksar and Heyman (1985) never subtracts, so it stays accurate
    for chains that almost never switch. The result has shape (..., K).
    """
    n_regimes = matrices.shape[-1]
    stack = np.array(matrices, dtype=float, order="C").reshape(-1, n_regimes, n_regimes)
    distributions = np.zeros((len(stack), n_regimes))
    _solve_stationary(stack, distributions)
    return distributions.reshape(matrices.shape[:-1])
