"""The regimes inside a gap, from the weights that the filter of ``gaps.py`` gives its paths.

On each row, paths are numbered as the chain's states are. Those that differ only in their oldest
regimes may then be merged, and path m continues as the paths ``m K, ..., m K + K - 1`` of the next
row. With w_t the filtered weights, the smoothed weights follow backwards from the last row::

    g_t(i) = w_t(i) / w_t(m) * sum_j g_{t+1}(m K + j)

where m is the path into which i merges, or i itself. With a maximum in place of the sum, this is
the recursion of the Viterbi algorithm.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from .._common.arrays import TINY, Array
from .._kernels.states import marginalise_history


def merged_shares(weights: Array, n_merged: int) -> Array:
    """Compute each path's share of the one that it merges into, shape (-1, n_merged)."""
    grouped = weights.reshape(-1, n_merged) + TINY
    return grouped / grouped.sum(axis=0)


@dataclass(frozen=True, eq=False)
class GapRegimes:
    """The distribution of the regimes on the rows of one gap.

    A ``size`` is a power of K: the number of joint values of the latest few regimes.

    Attributes
    ----------
    path_weights : list of ndarray
        For each row, the probability of each path given the rows up to it, before any are merged.
        The first row's paths are the chain's states.
    n_regimes : int
        K.
    """

    path_weights: list[Array]
    n_regimes: int

    def _backward(self, combine: Callable[..., Array]) -> list[Array]:
        """Compute g_t for every row. ``combine`` is ``np.sum`` or ``np.max``."""
        by_row = [self.path_weights[-1]]
        for weights in self.path_weights[-2::-1]:
            merged = combine(by_row[-1].reshape(-1, self.n_regimes), axis=1)
            unmerged = (merged_shares(weights, len(merged)) * merged).ravel()
            by_row.append(unmerged / unmerged.sum())  # a maximum would otherwise underflow
        return by_row[::-1]

    @cached_property
    def _smoothed_weights(self) -> list[Array]:
        return self._backward(np.sum)

    @cached_property
    def best_weights(self) -> list[Array]:
        """For each row, the relative weight of each path with its most probable continuation."""
        return self._backward(np.max)

    def filtered(self, size: int) -> Array:
        """Compute the probabilities given the rows up to each one, shape (n_rows, size)."""
        return np.array([marginalise_history(weights, size) for weights in self.path_weights])

    def smoothed(self, size: int) -> Array:
        """Compute the probabilities given the whole gap, shape (n_rows, size)."""
        return np.array([marginalise_history(weights, size) for weights in self._smoothed_weights])

    def smoothed_joint(self) -> Array:
        """Compute smoothed probabilities by row after the first, previous regime and regime."""
        n_pairs = self.n_regimes**2
        pairs = [marginalise_history(weights, n_pairs) for weights in self._smoothed_weights[1:]]
        return np.reshape(pairs, (-1, self.n_regimes, self.n_regimes))

    def draw(self, n_draws: int, rng: np.random.Generator) -> Array:
        """Draw whole paths backwards from the smoothed distribution, with stratified uniforms.

        The result is each draw's number among the paths of each row, shape (n_rows, n_draws).
        """

        def uniforms() -> Array:
            return (rng.permutation(n_draws) + 0.5) / n_draws

        by_row = [np.searchsorted(np.cumsum(self.path_weights[-1]), uniforms())]
        for later_weights, weights in pairwise(reversed(self.path_weights)):
            n_merged = len(later_weights) // self.n_regimes
            merged = by_row[-1] // self.n_regimes
            cdfs = np.cumsum(merged_shares(weights, n_merged), axis=0)[:, merged]
            oldest_regimes = np.count_nonzero(cdfs < uniforms(), axis=0)
            by_row.append(oldest_regimes * n_merged + merged)
        return np.array(by_row[::-1])

    def viterbi_path(self, first_state: int) -> Array:
        """Find the most probable regime of every row, given the state of the first."""
        chosen = [first_state]
        for weights in self.best_weights[1:]:
            continuations = weights.reshape(-1, self.n_regimes)
            merged = chosen[-1] % len(continuations)
            chosen.append(merged * self.n_regimes + int(continuations[merged].argmax()))
        return np.array(chosen) % self.n_regimes
