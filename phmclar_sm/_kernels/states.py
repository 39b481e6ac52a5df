"""The states of a chain that remembers its last few regimes.

State ``S_t + k S_{t-1} + k^2 S_{t-2} + ...`` has only k moves in and k moves out. Without a memory,
the states are the regimes. On a sequence's first row, the earlier regimes count as zero.
"""

from functools import cache

import numpy as np

from .._common.arrays import Array


@cache
def departures(k: int, states: int) -> Array:
    """By [state, move]: the state reached, the regime left and the regime entered."""
    state, entered = np.indices((states, k))
    return np.stack([(state * k + entered) % states, state % k, entered], axis=-1)


@cache
def arrivals(k: int, states: int) -> Array:
    """By [state, move]: the state left, the regime left and the regime entered."""
    state, forgotten = np.indices((states, k))
    source = state // k + forgotten * (states // k)
    return np.stack([source, source % k, state % k], axis=-1)


def marginalise_history(law: Array, states: int, axis: int = -1) -> Array:
    """Sum over the oldest regimes, leaving this many states."""
    if law.shape[axis] == states:
        return law
    axis %= law.ndim
    shape = *law.shape[:axis], law.shape[axis] // states, states, *law.shape[axis + 1 :]
    return law.reshape(shape).sum(axis=axis)


def pad_history(law: Array, states: int) -> Array:
    """A law on this many states, with the regimes that it does not know as zero."""
    if law.shape[-1] == states:
        return law
    return np.concatenate([law, np.zeros((*law.shape[:-1], states - law.shape[-1]))], axis=-1)


def predict_step(law: Array, matrices: Array) -> Array:
    """The law one row later."""
    k, states = matrices.shape[-1], law.shape[-1]
    moves = law[..., None] * matrices[..., np.arange(states) % k, :]
    return marginalise_history(moves.reshape(*moves.shape[:-2], states * k), states)
