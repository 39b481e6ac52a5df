"""First passage times: the number of steps until a Markov chain is first in some target regimes.

Let Q be the transition matrix among the other regimes, and ``a`` the row of their current
probabilities. The passage time T is zero if the chain is in the target already, and

    P(T > n) = a Q^n 1,    E[T] = a (I - Q)^-1 1.

See Kemeny and Snell (1960) on absorbing chains.
"""

import numpy as np
from scipy.sparse.csgraph import shortest_path

from .._common.arrays import Array

_MAX_DOUBLINGS = 50  # a quantile above 2**50 steps counts as infinite
_LEVEL_TOLERANCE = 1e-12  # a level that is met exactly must not be missed by rounding
_MAX_MEAN = 1e300  # keeps the elimination from overflowing


def _mean_passage_times(transient: Array, arrival: Array) -> Array:
    """Solve ``(I - Q) m = 1``, given Q and each regime's probability of arriving in one step.

    This is Gaussian elimination in the manner of Grassmann, Taksar and Heyman (1985). Each pivot
    ``1 - Q[i, i]`` is found as the sum of the row's other probabilities. Nothing is subtracted, so
    even very long waits are accurate.
    """
    n_regimes = len(transient)
    system = np.column_stack([transient, arrival, np.ones(n_regimes)])
    for i, row in enumerate(system):
        later = slice(i + 1, None)
        pivot = row[i + 1 : -1].sum()
        row[later] /= max(pivot, row[-1] / _MAX_MEAN)
        system[later, later] += np.outer(system[later, i], row[later])
    means = system[:, -1]
    for i in reversed(range(n_regimes)):
        means[i] += system[i, i + 1 : n_regimes] @ means[i + 1 :]
    return means


class FirstPassage:
    """The distribution of the time until a chain is first in the target.

    Each method takes the current regime ``probabilities``, shape (n_rows, n_regimes), and returns
    a value for each row.

    Parameters
    ----------
    transition : (n_regimes, n_regimes)
    target : (n_regimes,) of bool
    """

    def __init__(self, transition: Array, target: Array) -> None:
        self._is_outside = ~target
        self._transient = transition[np.ix_(~target, ~target)]  # Q
        self._arrival = transition[np.ix_(~target, target)].sum(axis=1)

    def mean(self, probabilities: Array) -> Array:
        """Compute E[T], which is infinite where the chain may never arrive."""
        if not self._is_outside.any():
            return np.zeros(len(probabilities))
        leads_to = np.isfinite(shortest_path(self._transient > 0))
        can_arrive = leads_to @ (self._arrival > 0)
        must_arrive = ~(leads_to @ ~can_arrive)
        transient = self._transient[np.ix_(must_arrive, must_arrive)]
        means = _mean_passage_times(transient, self._arrival[must_arrive])
        waiting = probabilities[:, self._is_outside]
        may_never_arrive = waiting[:, ~must_arrive].any(axis=1)
        return np.where(may_never_arrive, np.inf, waiting[:, must_arrive] @ means)

    def probability_within(self, probabilities: Array, steps: int) -> Array:
        """Compute ``P(T <= steps)``."""
        survival = np.linalg.matrix_power(self._transient, steps).sum(axis=1)
        return np.clip(1 - probabilities[:, self._is_outside] @ survival, 0, 1)

    def quantile(self, probabilities: Array, level: float) -> Array:
        """Find the least n with ``P(T <= n) >= level``, which may be infinite.

        The greatest n with ``P(T > n) > 1 - level`` is built one binary digit at a time, from the
        powers Q, Q^2, Q^4 and so on. The quantile is one more.
        """
        max_survival = 1 - level + _LEVEL_TOLERANCE
        powers = [self._transient]
        for _ in range(_MAX_DOUBLINGS):
            if powers[-1].sum(axis=1).max(initial=0) <= max_survival:
                break
            square = powers[-1] @ powers[-1]
            # Rounding must not lift a row's sum above one, where squaring would blow it up.
            powers.append(square / np.maximum(square.sum(axis=1, keepdims=True), 1))

        waiting = probabilities[:, self._is_outside]  # a Q^n, for the n built so far
        is_infinite = waiting @ powers[-1].sum(axis=1) > max_survival
        steps = np.where(waiting.sum(axis=1) > max_survival, 1.0, 0.0)
        for digit in reversed(range(len(powers) - 1)):
            waiting_later = waiting @ powers[digit]
            is_too_early = waiting_later.sum(axis=1) > max_survival
            waiting = np.where(is_too_early[:, None], waiting_later, waiting)
            steps += np.where(is_too_early, 2.0**digit, 0.0)
        return np.where(is_infinite, np.inf, steps)
