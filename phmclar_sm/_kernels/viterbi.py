"""The most probable path of regimes."""

import math

import numpy as np

from .._common.arrays import Array
from .jit import kernel
from .transitions import Chain, fill_transition_matrix


@kernel
def viterbi(
    initial: Array, chain: Chain, arrivals: Array, evidence: Array, offsets: Array
) -> Array:
    """Decode every sequence; ties go to the earlier state."""
    n, k = arrivals.shape[:2]
    matrix, log_matrix = np.empty((k, k)), np.empty((k, k))
    came_by = np.empty(evidence.shape, np.uint8)  # there are at most 256 regimes
    path = np.empty(len(evidence), np.int16)
    best, previous = np.empty(n), np.empty(n)
    for s in range(len(offsets) - 1):
        state = 0
        for t in range(offsets[s], offsets[s + 1]):
            if t == 0 or chain[2].shape[1]:
                fill_transition_matrix(chain, t, matrix, log_matrix)
            state = 0
            for j in range(n):
                if t == offsets[s]:
                    value = math.log(initial[s, j])
                else:
                    value, came_by[t, j] = -np.inf, 0
                    for m in range(k):
                        move = log_matrix[arrivals[j, m, 1], arrivals[j, m, 2]]
                        if previous[arrivals[j, m, 0]] + move > value:
                            value, came_by[t, j] = previous[arrivals[j, m, 0]] + move, m
                best[j] = value + evidence[t, j]
                if best[j] > best[state]:
                    state = j
            for j in range(n):
                previous[j] = best[j] - best[state]
        for t in range(offsets[s + 1] - 1, offsets[s] - 1, -1):
            path[t] = state % k
            if t > offsets[s]:
                state = arrivals[state, came_by[t, state], 0]
    return path
