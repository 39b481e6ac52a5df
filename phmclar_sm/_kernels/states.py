"""The states of a Markov chain that remembers its last few regimes.

With K regimes, the state of row t is numbered ``S_t + K S_{t-1} + K^2 S_{t-2} + ...``. A move
appends the new regime and drops the oldest, so each state has only K moves in and K moves out.
Without a memory, the states are the regimes. On a sequence's first row, the earlier regimes are
taken to be regime zero.
"""

from functools import cache

import numpy as np

from .._common.arrays import Array

# The last axis of `departures` and `arrivals`: the state at the other end of a move, and the row
# and column of the transition matrix that hold the move's probability.
OTHER_STATE, FROM_REGIME, TO_REGIME = range(3)


@cache
def departures(n_regimes: int, n_states: int) -> Array:
    """List the moves out of each state, shape (n_states, n_regimes, 3).

    Move j enters regime j, so the successors of a state are consecutive.
    """
    state, next_regime = np.indices((n_states, n_regimes))
    successor = (state * n_regimes + next_regime) % n_states
    return np.stack([successor, state % n_regimes, next_regime], axis=-1)


@cache
def arrivals(n_regimes: int, n_states: int) -> Array:
    """List the moves into each state, shape (n_states, n_regimes, 3).

    Move i comes from the state whose oldest regime is i.
    """
    state, oldest_regime = np.indices((n_states, n_regimes))
    predecessor = state // n_regimes + oldest_regime * (n_states // n_regimes)
    return np.stack([predecessor, predecessor % n_regimes, state % n_regimes], axis=-1)


def marginalise_history(by_state: Array, n_states: int, axis: int = -1) -> Array:
    """Sum over the oldest regimes of the states on ``axis``, leaving ``n_states`` of them."""
    shape = by_state.shape
    if shape[axis] == n_states:
        return by_state
    axis %= by_state.ndim
    oldest_first = *shape[:axis], shape[axis] // n_states, n_states, *shape[axis + 1 :]
    return by_state.reshape(oldest_first).sum(axis=axis)


def pad_history(distribution: Array, n_states: int) -> Array:
    """Extend a distribution to ``n_states`` states, taking the older regimes to be regime zero."""
    n_added = n_states - distribution.shape[-1]
    if n_added == 0:
        return distribution
    return np.concatenate([distribution, np.zeros((*distribution.shape[:-1], n_added))], axis=-1)


def predict_step(distribution: Array, matrices: Array) -> Array:
    """Move a distribution of the state, shape (..., n_states), one row ahead.

    ``matrices`` holds the transition matrices, shape (..., n_regimes, n_regimes).
    """
    n_regimes = matrices.shape[-1]
    n_states = distribution.shape[-1]
    regime = np.arange(n_states) % n_regimes
    joint = distribution[..., None] * matrices[..., regime, :]  # of the state and the next regime
    return marginalise_history(joint.reshape(*joint.shape[:-2], n_states * n_regimes), n_states)
