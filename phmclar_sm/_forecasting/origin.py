"""The forecast origin: the joint distribution of the lags and the regime of the first row."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._common.arrays import TINY, Array, matrix_square_root, offsets_of


@dataclass(frozen=True, eq=False)
class Origin:
    """For each sequence, its lag vector as a mixture of normal distributions.

    A component is one history of the latest regimes, numbered as the chain's states are. A single
    component is enough, unless the model remembers regimes or some of the last values are missing.

    Attributes
    ----------
    offsets : (n_sequences + 1,)
        Sequence s has components ``offsets[s]:offsets[s + 1]``.
    weights : (n_components, n_regimes)
        The joint probability of a component and the first row's regime, before any scenario.
    means : (n_components, n_lags)
        The mean of the lag vector: all the series of the latest row, then of the row before.
    covs : (n_components, n_lags, n_lags), or None if all are zero
        Its covariance.
    """

    offsets: Array
    weights: Array
    means: Array
    covs: Array | None = None

    @classmethod
    def known(cls, probabilities: Array, lags: Array) -> Origin:
        """Build an origin from each sequence's first regime probabilities and its known lags."""
        return cls(np.arange(len(probabilities) + 1), probabilities, lags)

    @classmethod
    def concatenate(cls, origins: Sequence[Origin]) -> Origin:
        """Join the sequences of several origins, in order."""
        return cls(
            offsets_of(np.concatenate([np.diff(origin.offsets) for origin in origins])),
            np.concatenate([origin.weights for origin in origins]),
            np.concatenate([origin.means for origin in origins]),
            np.concatenate([origin.dense_covs for origin in origins]),
        )

    def __getitem__(self, sequences: slice) -> Origin:
        offsets = self.offsets[sequences.start : sequences.stop + 1]
        components = slice(offsets[0], offsets[-1])
        covs = None if self.covs is None else self.covs[components]
        return Origin(offsets - offsets[0], self.weights[components], self.means[components], covs)

    @property
    def dense_covs(self) -> Array:
        """The covariances, as an array of zeros if ``covs`` is None."""
        n_components, n_lags = self.means.shape
        return np.zeros((n_components, n_lags, n_lags)) if self.covs is None else self.covs

    @cached_property
    def regime_probabilities(self) -> Array:
        """The distribution of the first regime before any scenario, (n_sequences, n_regimes)."""
        return np.add.reduceat(self.weights, self.offsets[:-1])

    @cached_property
    def _reference(self) -> Array:
        """Each sequence's first component of positive probability."""
        possible = np.flatnonzero(self.weights.any(axis=1))
        return possible[np.searchsorted(possible, self.offsets[:-1])]

    @cached_property
    def is_mixture(self) -> Array:
        """Whether each sequence has components of positive probability that differ."""
        reference = np.repeat(self._reference, np.diff(self.offsets))
        differs = (self.means != self.means[reference]).any(axis=1)
        if self.covs is not None:
            differs |= (self.covs != self.covs[reference]).any(axis=(1, 2))
        return np.logical_or.reduceat(differs & self.weights.any(axis=1), self.offsets[:-1])

    @cached_property
    def has_known_lags(self) -> Array:
        """Whether each sequence's lag vector is known exactly."""
        if self.covs is None:
            return ~self.is_mixture
        return ~self.is_mixture & ~self.covs[self._reference].any(axis=(1, 2))

    @property
    def component_given_regime(self) -> Array:
        """For an origin of one sequence: P(component | first regime), shaped as ``weights``."""
        return self.weights / np.maximum(self.regime_probabilities[0], TINY)

    def lag_moments(self) -> tuple[Array, Array]:
        """Compute the moments of each sequence's lag vector, given its first regime.

        Returns
        -------
        means : (n_sequences, n_regimes, n_lags)
        covs : (n_sequences, n_regimes, n_lags, n_lags), or no sequences if all lags are known
        """
        means = np.repeat(self.means[self._reference, None], self.weights.shape[1], axis=1)
        n_sequences, n_regimes, n_lags = means.shape
        uncertain = np.flatnonzero(~self.has_known_lags)
        covs = np.zeros((n_sequences if len(uncertain) else 0, n_regimes, n_lags, n_lags))
        for s in uncertain:
            origin = self[s : s + 1]
            weights = origin.component_given_regime.T
            # Averaging deviations from one component is exact for a lag that all of them share.
            means[s] += weights @ (origin.means - means[s, 0])
            deviations = origin.means - means[s, :, None]
            covs[s] = (deviations * weights[..., None]).swapaxes(1, 2) @ deviations
            covs[s] += np.tensordot(weights, origin.dense_covs, 1)
        return means, covs

    def draw(
        self, first_probabilities: Array, n_paths: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Draw the ``last_regimes`` and ``lags`` from which ``forecast.simulate`` starts.

        Uncertain lags are correlated with the first regime, so the two are drawn together. Where
        the lags are known, the first regime is left for the kernel to draw.
        """
        n_sequences, n_regimes = first_probabilities.shape
        last_regimes = np.full((n_sequences, n_paths), n_regimes, np.uint16)
        lags = np.repeat(self.means[self._reference, :, None], n_paths, axis=2)
        for s in np.flatnonzero(~self.has_known_lags):
            origin = self[s : s + 1]
            joint = (origin.component_given_regime * first_probabilities[s]).ravel()
            component, first_regime = np.divmod(rng.choice(len(joint), n_paths, p=joint), n_regimes)
            # To `forecast.simulate`, the code K + 1 + j means that the first row is in regime j.
            last_regimes[s] = n_regimes + 1 + first_regime
            lags[s] = origin.means[component].T
            if origin.covs is not None and origin.covs.any():
                for root_column in matrix_square_root(origin.covs).T:
                    lags[s] += root_column[:, component] * rng.standard_normal(n_paths)
        return last_regimes, lags
