"""First passage times: the number of steps until a Markov chain is first in some target regimes.

Let Q be the transition matrix among the other regimes, and ``a`` the row of their current
probabilities. The passage time T is zero if the chain is in the target already, and

    P(T > n) = a Q^n 1,    E[T] = a (I - Q)^-1 1.

See Kemeny and Snell (1960) on absorbing chains. Matrices come in a stack, which holds either one
for all the rows of probabilities, or one for each.
"""

import numpy as np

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
    n_regimes = arrival.shape[1]
    system = np.dstack([transient, arrival, np.ones_like(arrival)])
    for i in range(n_regimes):
        row = system[:, i, i + 1 :]  # a view of the entries after the pivot
        pivot = row[:, :-1].sum(axis=1)
        row /= np.maximum(pivot, row[:, -1] / _MAX_MEAN)[:, None]
        system[:, i + 1 :, i + 1 :] += system[:, i + 1 :, i, None] * row[:, None]
    means = system[:, :, -1]
    for i in reversed(range(n_regimes)):
        means[:, i] += (system[:, i, i + 1 : n_regimes] * means[:, i + 1 :]).sum(axis=1)
    return means


def _leads_to(is_possible: Array, is_goal: Array) -> Array:
    """Find the regimes from which some chain of possible moves reaches a goal."""
    while True:
        is_one_move_away = (is_possible & is_goal[:, None]).any(axis=2)
        if not (is_one_move_away & ~is_goal).any():
            return is_goal
        is_goal = is_goal | is_one_move_away


def _advance(waiting: Array, matrices: Array) -> Array:
    """Multiply each row of probabilities by its matrix."""
    if len(matrices) == 1:
        return waiting @ matrices[0]
    return np.einsum("ti,tij->tj", waiting, matrices)


class FirstPassage:
    """The distribution of the time until a chain is first in the target.

    Each method takes the current regime ``probabilities``, shape (n_rows, n_regimes), and returns
    a value for each row.

    Parameters
    ----------
    transitions : (1 or n_rows, n_regimes, n_regimes)
        The matrix that applies at every step after each row.
    target : (n_regimes,) of bool
    """

    def __init__(self, transitions: Array, target: Array) -> None:
        self._is_outside = ~target
        from_outside = transitions[:, ~target]
        self._transient = from_outside[:, :, ~target]  # Q
        self._arrival = from_outside[:, :, target].sum(axis=2)

    def mean(self, probabilities: Array) -> Array:
        """Compute E[T], which is infinite where the chain may never arrive."""
        is_possible = self._transient > 0
        can_arrive = _leads_to(is_possible, self._arrival > 0)
        may_never_arrive = _leads_to(is_possible, ~can_arrive)
        # No other regime leads to these, so letting them arrive at once changes no other mean.
        transient = np.where(may_never_arrive[:, :, None], 0, self._transient)
        means = _mean_passage_times(transient, np.where(may_never_arrive, 1, self._arrival))
        waiting = probabilities[:, self._is_outside]
        is_infinite = (may_never_arrive & (waiting > 0)).any(axis=1)
        return np.where(is_infinite, np.inf, (waiting * means).sum(axis=1))

    def probability_within(self, probabilities: Array, steps: int) -> Array:
        """Compute ``P(T <= steps)``."""
        survival = np.linalg.matrix_power(self._transient, steps).sum(axis=2)
        return np.clip(1 - (probabilities[:, self._is_outside] * survival).sum(axis=1), 0, 1)

    def quantile(self, probabilities: Array, level: float) -> Array:
        """Find the least n with ``P(T <= n) >= level``, which may be infinite.

        The greatest n with ``P(T > n) > 1 - level`` is built one binary digit at a time, from the
        powers Q, Q^2, Q^4 and so on. The quantile is one more.
        """
        max_survival = 1 - level + _LEVEL_TOLERANCE
        powers = [self._transient]
        for _ in range(_MAX_DOUBLINGS):
            if powers[-1].sum(axis=2).max(initial=0) <= max_survival:
                break
            square = powers[-1] @ powers[-1]
            # Rounding must not lift a row's sum above one, where squaring would blow it up.
            powers.append(square / np.maximum(square.sum(axis=2, keepdims=True), 1))

        waiting = probabilities[:, self._is_outside]  # a Q^n, for the n built so far
        is_infinite = _advance(waiting, powers[-1]).sum(axis=1) > max_survival
        steps = np.where(waiting.sum(axis=1) > max_survival, 1.0, 0.0)
        for digit in reversed(range(len(powers) - 1)):
            waiting_later = _advance(waiting, powers[digit])
            is_too_early = waiting_later.sum(axis=1) > max_survival
            waiting = np.where(is_too_early[:, None], waiting_later, waiting)
            steps += np.where(is_too_early, 2.0**digit, 0.0)
        return np.where(is_infinite, np.inf, steps)
