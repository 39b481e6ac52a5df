"""The Viterbi algorithm: the most probable path of regimes."""

import math

import numpy as np

from .._common.arrays import Array
from .jit import kernel
from .states import FROM_REGIME, OTHER_STATE, TO_REGIME
from .transitions import Chain, fill_transition_matrix


@kernel
def viterbi(
    initial: Array, chain: Chain, arrivals: Array, log_evidence: Array, offsets: Array
) -> Array:
    """Find the most probable path of each sequence. A tie goes to the lower state.

    With the notation of ``forward_backward.py``, delta_t(s) is the joint density of rows 1 to t
    and the best path that ends in state s. These are equations (23) to (27) of Dama and Sinoquet::

        delta_1(s) = pi(s) b_1(s)                                    (24)
        delta_t(s) = max_r [delta_{t-1}(r) A_t(r, s)] b_t(s)         (25)
        s_T        = argmax_s delta_T(s)
        s_{t-1}    = argmax_r delta_{t-1}(r) A_t(r, s_t)             (27)

    Parameters
    ----------
    initial, chain, arrivals, log_evidence, offsets
        As in ``forward_backward.forward``.

    Returns
    -------
    ndarray of shape (n_rows,)
        The regime of each row.
    """
    n_states, n_regimes, _ = arrivals.shape
    _, _, drivers = chain
    is_driven = drivers.shape[1] > 0
    matrix = np.empty((n_regimes, n_regimes))
    log_matrix = np.empty((n_regimes, n_regimes))
    log_delta = np.empty(n_states)
    previous_log_delta = np.empty(n_states)
    best_move = np.empty(log_evidence.shape, np.uint8)  # there are at most 256 regimes
    path = np.empty(len(log_evidence), np.int16)

    for sequence in range(len(offsets) - 1):
        start = offsets[sequence]
        stop = offsets[sequence + 1]
        best_state = 0
        for t in range(start, stop):
            if t == 0 or is_driven:
                fill_transition_matrix(chain, t, matrix, log_matrix)
            best_state = 0
            for state in range(n_states):
                if t == start:
                    best = math.log(initial[sequence, state])
                else:
                    best = -np.inf
                    best_move[t, state] = 0
                    for move in range(n_regimes):
                        i = arrivals[state, move, FROM_REGIME]
                        j = arrivals[state, move, TO_REGIME]
                        predecessor = arrivals[state, move, OTHER_STATE]
                        candidate = previous_log_delta[predecessor] + log_matrix[i, j]
                        if candidate > best:
                            best = candidate
                            best_move[t, state] = move
                log_delta[state] = best + log_evidence[t, state]
                if log_delta[state] > log_delta[best_state]:
                    best_state = state
            for state in range(n_states):  # subtracting the largest keeps the precision
                previous_log_delta[state] = log_delta[state] - log_delta[best_state]

        for t in range(stop - 1, start - 1, -1):
            path[t] = best_state % n_regimes
            if t > start:
                best_state = arrivals[best_state, best_move[t, best_state], OTHER_STATE]
    return path
