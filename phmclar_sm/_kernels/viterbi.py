"""The most probable path of regimes."""

import math

import numpy as np

from .._common.arrays import Array
from .jit import kernel
from .transitions import Chain, enter


@kernel
def viterbi(initial: Array, chain: Chain, evidence: Array, offsets: Array) -> Array:
    """Decode every sequence; ties go to the earlier regime."""
    n, k = evidence.shape
    matrix, log_matrix = np.empty((k, k)), np.empty((k, k))
    came_from = np.empty((n, k), np.uint8)  # there are at most 256 regimes
    path = np.empty(n, np.int16)
    best, previous = np.empty(k), np.empty(k)
    for s in range(len(offsets) - 1):
        regime = 0
        for t in range(offsets[s], offsets[s + 1]):
            if t == 0 or chain[2].shape[1]:
                enter(chain, t, matrix, log_matrix)
            regime = 0
            for j in range(k):
                if t == offsets[s]:
                    value = math.log(initial[s, j])
                else:
                    value, came_from[t, j] = -np.inf, 0
                    for i in range(k):
                        if previous[i] + log_matrix[i, j] > value:
                            value, came_from[t, j] = previous[i] + log_matrix[i, j], i
                best[j] = value + evidence[t, j]
                if best[j] > best[regime]:
                    regime = j
            for j in range(k):
                previous[j] = best[j] - best[regime]
        for t in range(offsets[s + 1] - 1, offsets[s] - 1, -1):
            path[t] = regime
            if t > offsets[s]:
                regime = came_from[t, regime]
    return path
