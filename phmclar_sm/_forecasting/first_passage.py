"""The number of steps until a chain is first in some target regimes."""

import numpy as np
from scipy.sparse.csgraph import shortest_path

from .._common.arrays import Array

_DOUBLINGS = 50  # a wait of more than 2**50 steps counts as infinite
_ROUNDING = 1e-12
_LONGEST = 1e300


def _mean_steps(moves: Array, arriving: Array) -> Array:
    """From each regime, by an elimination that never subtracts and so holds for very long waits."""
    work = np.column_stack([moves, arriving, np.ones(len(moves))])
    for i, row in enumerate(work):
        later = slice(i + 1, None)
        row[later] /= max(row[i + 1 : -1].sum(), row[-1] / _LONGEST)
        work[later, later] += np.outer(work[later, i], row[later])
    steps = work[:, -1]
    for i in reversed(range(len(work))):
        steps[i] += work[i, i + 1 : -2] @ steps[i + 1 :]
    return steps


class FirstPassage:
    """Methods take laws of the present regime, by row."""

    def __init__(self, transition: Array, target: Array) -> None:
        self._others, self._transition = ~target, transition
        self._within = transition[np.ix_(~target, ~target)]

    def mean(self, laws: Array) -> Array:
        """Infinite where the chain may never arrive."""
        moves, laws = self._transition[self._others], laws[:, self._others]
        if not len(moves):
            return np.zeros(len(laws))
        reaches = np.isfinite(shortest_path(self._within > 0))
        arriving = moves[:, ~self._others].sum(axis=1)
        sure = ~(reaches @ ~(reaches @ (arriving > 0)))
        means = laws[:, sure] @ _mean_steps(self._within[np.ix_(sure, sure)], arriving[sure])
        return np.where(laws[:, ~sure].any(axis=1), np.inf, means)

    def within(self, laws: Array, steps: int) -> Array:
        """The probability of arriving in at most this many steps."""
        waiting = np.linalg.matrix_power(self._within, steps).sum(axis=1)
        return np.clip(1 - laws[:, self._others] @ waiting, 0, 1)

    def quantile(self, laws: Array, level: float) -> Array:
        """The fewest steps within which the chain arrives with this probability."""
        limit, powers, waiting = 1 - level + _ROUNDING, [self._within], laws[:, self._others]
        while len(powers) <= _DOUBLINGS and powers[-1].sum(axis=1).max(initial=0) > limit:
            square = powers[-1] @ powers[-1]
            powers.append(square / np.maximum(square.sum(axis=1, keepdims=True), 1))
        never = waiting @ powers[-1].sum(axis=1) > limit
        steps = 1.0 * (waiting.sum(axis=1) > limit)
        for doublings in reversed(range(len(powers) - 1)):
            later = waiting @ powers[doublings]
            still = later.sum(axis=1) > limit
            waiting, steps = (
                np.where(still[:, None], later, waiting),
                steps + still * 2.0**doublings,
            )
        return np.where(never, np.inf, steps)
