"""What is known of each sequence just before the rows to forecast."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._common.arrays import Array, offsets_of, square_root


@dataclass(frozen=True, eq=False)
class Origin:
    """For each sequence, a mixture of normal laws of its lags.

    A sequence's components are its last regimes, numbered as the chain's states are.
    """

    offsets: Array  # sequence s has components offsets[s]:offsets[s + 1]
    weights: Array  # [component, regime of the first row], before any scenario
    means: Array  # [component, lag and series], latest first
    covs: Array | None = None  # None if every lag is known

    @classmethod
    def known(cls, laws: Array, lags: Array) -> Origin:
        """One component for each sequence."""
        return cls(np.arange(len(laws) + 1), laws, lags)

    @classmethod
    def join(cls, starts: Sequence[Origin]) -> Origin:
        """The sequences of several, in turn."""
        offsets = offsets_of(np.concatenate([np.diff(start.offsets) for start in starts]))
        columns = zip(*((start.weights, start.means, start.covariances) for start in starts))
        return cls(offsets, *map(np.concatenate, columns))

    def __getitem__(self, sequences: slice) -> Origin:
        offsets = self.offsets[sequences.start : sequences.stop + 1]
        own = slice(offsets[0], offsets[-1])
        covs = None if self.covs is None else self.covs[own]
        return Origin(offsets - offsets[0], self.weights[own], self.means[own], covs)

    @property
    def covariances(self) -> Array:
        """``covs``, as zeros if it is None."""
        size = self.means.shape[1]
        return np.zeros((len(self.means), size, size)) if self.covs is None else self.covs

    @cached_property
    def laws(self) -> Array:
        """The law of each sequence's first regime."""
        return np.add.reduceat(self.weights, self.offsets[:-1])

    @cached_property
    def _first(self) -> Array:
        """Each sequence's first component that has any weight."""
        live = np.flatnonzero(self.weights.any(axis=1))
        return live[np.searchsorted(live, self.offsets[:-1])]

    @cached_property
    def mixed(self) -> Array:
        """Which sequences have components that differ."""
        first = np.repeat(self._first, np.diff(self.offsets))
        differs = (self.means != self.means[first]).any(axis=1)
        if self.covs is not None:
            differs |= (self.covs != self.covs[first]).any(axis=(1, 2))
        return np.logical_or.reduceat(differs & self.weights.any(axis=1), self.offsets[:-1])

    @cached_property
    def certain(self) -> Array:
        """Which sequences know their lags."""
        return ~self.mixed & (self.covs is None or ~self.covs[self._first].any(axis=(1, 2)))

    def given_regime(self) -> tuple[Array, Array]:
        """Means and covariances by [sequence, first regime]; the latter are empty if all zero."""
        k, size = self.weights.shape[1], self.means.shape[1]
        means = np.repeat(self.means[self._first, None], k, axis=1)
        covs = np.zeros((0 if self.certain.all() else len(means), k, size, size))
        for s in np.flatnonzero(~self.certain):
            own = self[s : s + 1]
            shares = (own.weights / np.maximum(self.laws[s], 1e-300)).T
            means[s] += shares @ (own.means - means[s, 0])
            gaps = own.means - means[s, :, None]
            covs[s] = (gaps * shares[..., None]).swapaxes(1, 2) @ gaps
            covs[s] += np.tensordot(shares, own.covariances, 1)
        return means, covs

    def tilted(self, law: Array) -> Array:
        """For one sequence: the weights, once a scenario has changed the first regime's law."""
        return self.weights / np.maximum(self.laws[0], 1e-300) * law

    def draw(self, laws: Array, paths: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Regimes by [sequence, path] and lags by [sequence, lag, path]; see ``advance``."""
        k = self.weights.shape[1]
        regimes = np.full((len(laws), paths), k, np.uint16)
        lags = np.repeat(self.means[self._first, :, None], paths, axis=2)
        for s in np.flatnonzero(~self.certain):
            own = self[s : s + 1]
            weights = own.tilted(laws[s]).ravel()
            component, first = np.divmod(rng.choice(len(weights), paths, p=weights), k)
            regimes[s], lags[s] = k + 1 + first, own.means[component].T
            if own.covs is not None and own.covs.any():
                for columns in square_root(own.covs).T:
                    lags[s] += columns[:, component] * rng.standard_normal(paths)
        return regimes, lags
