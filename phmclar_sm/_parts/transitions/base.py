"""What constant and driven transition probabilities have in common."""

from abc import ABC, abstractmethod
from itertools import combinations

import numpy as np

from ..._common.arrays import Array
from ..._kernels.transitions import Chain
from ..._samples.statistics import SampleStatistics
from ..base import Part, Units
from ..records import Params, SufficientStats

SUMMARY_TABLE = "Regime transition parameters"


class Transitions(Part, ABC):
    """The transition matrices ``A_t[i, j] = P(S_t = j | S_{t-1} = i)``.

    Attributes
    ----------
    allowed : ndarray of bool, shape (n_regimes, n_regimes)
        The moves that can occur, by [from, to].
    baseline : pair of ndarray
        The index of the last allowed move of each row, which has no free parameter.
    is_free : ndarray of bool, shape (n_regimes, n_regimes)
        The other allowed moves.
    """

    fused = True

    def __init__(self, allowed: Array) -> None:
        super().__init__()
        regimes = np.arange(len(allowed))
        last_allowed = regimes[-1] - np.argmax(allowed[:, ::-1], axis=1)
        self.allowed = allowed
        self.baseline = regimes, last_allowed
        self.is_free = allowed & (regimes != last_allowed[:, None])

    @abstractmethod
    def matrices(self, params: Params, drivers: Array) -> Array:
        """Return the matrices into some rows, shape (..., n_rows, K, K); one row if constant."""

    @abstractmethod
    def chain(self, params: Params, drivers: Array) -> Chain:
        """Return one set of parameters in the form that the kernels take."""

    @abstractmethod
    def transition_sums(self, stats: SufficientStats) -> tuple[Array, Array, Array]:
        """Return the arrays that the backward pass adds to; those of the other kind are empty."""

    @abstractmethod
    def add_gradient(
        self, gradient: Array, matrices: Array, drivers: Array, stats: SufficientStats
    ) -> None:
        """Add the gradient of the matrices into some rows, shape (n_members, n_rows, K, K)."""

    @abstractmethod
    def add_moves(
        self, count: float, params: Params, drivers: Array, stats: SufficientStats
    ) -> None:
        """Add ``count`` of every allowed move into each of the rows that have these drivers."""

    @abstractmethod
    def expected_moves(self, params: Params, stats: SufficientStats) -> Array:
        """Return about how often each move occurs, shape (..., K, K)."""

    @abstractmethod
    def typical_weights(self, params: Params, mean_drivers: Array) -> Array:
        """Return weights proportional to each row of the matrix at the average drivers."""

    @abstractmethod
    def set_typical_weights(self, weights: Array, mean_drivers: Array, params: Params) -> None:
        """Set a nearly constant matrix with rows proportional to ``weights``, before bounds."""

    def units(self, statistics: SampleStatistics) -> Units:
        """Return the change to the units that estimation works in."""
        return Units()

    def separation_steps(self, params: Params, stats: SufficientStats) -> list[Params]:
        """Return long steps from one set towards any optimum that lies at infinity."""
        return []

    def mark_undefined_standard_errors(
        self, params: Params, stats: SufficientStats, out: Params
    ) -> None:
        """Mark the entries of one set that have no standard error because a move never occurs."""

    def exchangeable_regimes(self) -> Array:
        """Return, by [i, j], whether swapping regimes i and j keeps the allowed moves."""
        n_regimes = len(self.allowed)
        exchangeable = np.ones((n_regimes, n_regimes), bool)
        if self.allowed.all():
            return exchangeable
        for i, j in combinations(range(n_regimes), 2):
            order = np.arange(n_regimes)
            order[[i, j]] = j, i
            swapped = self.allowed[np.ix_(order, order)]
            exchangeable[i, j] = exchangeable[j, i] = np.array_equal(swapped, self.allowed)
        return exchangeable
