"""Starting values for a system of regressions, made around its fit to all the rows."""

from typing import Any

import numpy as np

from ..._common.arrays import Array, inverse_cholesky
from ..._samples.sample import Sample
from ..records import Params, SufficientStats
from .starts import RegressionStarts


def _first_component(columns: Array) -> Array:
    scaled = (columns - columns.mean(axis=0)) / np.maximum(columns.std(axis=0), 1e-300)
    axis = np.linalg.eigh(scaled.T @ scaled)[1][:, -1]
    return scaled @ (axis if axis[0] >= 0 else -axis)


class VectorStarts(RegressionStarts):
    """Here a missing value takes the mean of its column."""

    def __init__(self, part: Any, sample: Sample, rng: np.random.Generator) -> None:
        data = part.columns(sample, np.flatnonzero(sample.has_density))
        missing = np.isnan(data)
        means = np.nansum(data, axis=0) / np.maximum((~missing).sum(axis=0), 1)
        self._set_up(part, sample, data := np.where(missing, means, data), rng)
        self._pooled, self._own = (
            data.T @ data / len(data),
            len(part.terms) + np.arange(part.n_series),
        )
        single = Params.of({name: p.positions.shape for name, p in part.parameters.items()}).zeros(
            1
        )
        part.set_defaults(single)
        for _ in range(3):
            self._solve(self._pooled[None, None] * len(data), len(data), single)
        self._single, residuals = single[0], data @ part.residual_matrix(single)[0, 0].T
        size = np.linalg.norm(residuals @ inverse_cholesky(part.scales(single)[0, 0])[0].T, axis=1)
        self._rank(sample, _first_component(residuals), _first_component(data[:, self._own]), size)

    def _moments(self, rows: Array) -> Array:
        chosen = self._data[rows]
        return chosen.swapaxes(-1, -2) @ chosen + 0.02 * self._pooled

    def _solve(self, moments: Array, count: int, params: Params) -> None:
        stats = SufficientStats.of(self.part.stat_shapes).zeros(len(params))
        staying = np.linspace(0, stats.moments.shape[1] - 1, self.k).round().astype(int)
        stats.moments[:, staying], stats.count = moments, count
        if len(params):
            self.part.least_squares(stats, stats.count, params)
        self.part.enforce_bounds(params)

    def _variances(self, count: int, low: float, high: float) -> Array:
        factors = super()._variances(count, low, high)
        return np.multiply.outer(factors, self._single.scale2[0])

    def from_labelled_levels(self, params: Params) -> None:
        """See ``RegressionStarts``."""
        rows = self._labelled_rows(len(params))
        moments, means = self._moments(rows), self._data[rows].mean(axis=-2)
        is_own = np.isin(np.arange(means.shape[-1]), self._own)
        unrelated = rows.shape[-1] * means[..., None] * means[..., None, :]
        self._solve(np.where(is_own != is_own[:, None], unrelated, moments), rows.shape[-1], params)

    def from_labels(self, params: Params) -> None:
        """See ``RegressionStarts``."""
        self._regress(self._labelled_rows(len(params)), params)
        params.scale2[1:] += self._variances(len(params) - 1, 0.02, 0.7)
        params.scale2[0] += 0.02 * self._single.scale2

    def at_random(self, params: Params) -> None:
        """Scatter as fits to a few random rows do."""
        shape = len(params), self.k, 2 * len(self.part.terms) + 3
        self._regress(self.rng.integers(len(self._data), size=shape), params)
        params.scale2 = self._variances(len(params), 0.2, 2)

    def split(
        self, freed: Array, donor: Array, anew: float, spare: Params, params: Params
    ) -> Array:
        """See ``RegressionStarts``."""
        part, count, member = self.part, len(params), np.arange(len(params))
        self.at_random(spare)
        apart = part.coefs(spare)[member, freed] - part.coefs(self._single)[0]
        ratio = np.exp(self.rng.normal(0, 0.7, (count, 1, 1)) * part.switching_variance)
        afresh = self.rng.random(count) < anew
        for regime, sign in (freed, np.ones((count, 1, 1))), (donor, -1.0 * ~afresh[:, None, None]):
            part.coefs(params)[member, regime] += sign * apart * part.switching
            part.scales(params)[member, regime] *= ratio**sign
        return self._restart(freed, afresh, spare, params)
