"""Starting values for a regression in standard units. Each method fills in a neutral batch."""

from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..._common.arrays import Array, ranges
from ..._samples.sample import Sample
from ..records import Params, SufficientStats


class RegressionStarts:
    """Starts from the rows of one sample."""

    def __init__(self, part: Any, sample: Sample, level: Array, rng: np.random.Generator) -> None:
        self._level, data = level, sample.data[sample.has_density]
        self._set_up(part, sample, data, rng)
        self._rank(sample, data[:, -1], data @ level, np.abs(data[:, -1]))

    def _set_up(self, part: Any, sample: Sample, data: Array, rng: np.random.Generator) -> None:
        self.part, self.rng, self.k, self._data = part, rng, len(part.regimes), data
        codes = sample.label_codes[sample.has_density]
        self._weights = sample.label_table[codes] * (codes > 0)[:, None]
        enough = 36 + 4 * (len(part.terms) + part.n_series)  # rows, to fit one regime
        self._draws = (np.arange(enough) + 0.5) / enough

    def _rank(self, sample: Sample, residual: Array, series: Array, size: Array) -> None:
        lengths = sample.lengths
        age = (ranges(0 * lengths, lengths) / np.repeat(lengths, lengths))[sample.has_density]
        keys = residual, series, uniform_filter1d(size, 9), age, uniform_filter1d(series, 5), size
        self._rankings = np.argsort(keys, axis=1, kind="stable")

    def _moments(self, rows: Array) -> Array:
        """Cross-products of some rows, given as [member, regime, draw]."""
        chosen = self._data[rows]
        return chosen.swapaxes(-1, -2) @ chosen + 0.02 * np.eye(chosen.shape[-1])

    def _solve(self, moments: Array, count: int, params: Params) -> None:
        stats = SufficientStats.of(self.part.stat_shapes).zeros(len(params))
        stats.gram, stats.cross = moments[..., :-1, :-1], moments[..., :-1, -1]
        stats.square, stats.count = moments[..., -1, -1], count
        self.part.least_squares(stats, stats.count, params)

    def _regress(self, rows: Array, params: Params) -> None:
        """Fit each regime to its own rows."""
        self._solve(self._moments(rows), rows.shape[-1], params)

    def _variances(self, count: int, low: float, high: float) -> Array:
        shape = count, self.k if self.part.switching_variance else 1
        return low * (high / low) ** self.rng.random(shape)

    def from_bands(self, params: Params) -> None:
        """Give each regime a band of the rows, ranked by residual, level, volatility or age."""
        count, kinds = len(params), len(self._rankings)
        widths = self.rng.dirichlet(np.full(self.k, 2.0), count)
        widths[:kinds] = 1 / self.k
        places = widths.cumsum(axis=1)[..., None] - widths[..., None] * self._draws
        ranks = (places * len(self._data)).astype(int).clip(0, len(self._data) - 1)
        self._regress(self._rankings[np.arange(count)[:, None, None] % kinds, ranks], params)

    def from_few_rows(self, params: Params) -> None:
        """Fit each regime to a handful of rows, consecutive in half of the members.

        A handful has a fair chance of coming from a single true regime.
        """
        handful, n = len(self.part.terms) + 2, len(self._data)
        rows = self.rng.integers(n, size=(len(params), self.k, handful))
        rows[::2] = (rows[::2, :, :1] + np.arange(handful)) % n
        self._regress(rows, params)
        params.scale2 = self._variances(len(params), 0.03, 1)

    def _labelled_rows(self, count: int) -> Array:
        """Rows that are labelled as each regime; one without labels gets a random stretch."""
        n, draws = len(self._data), self._draws
        rows = self.rng.integers(n, size=(count, self.k, 1)) + np.arange(len(draws))
        for regime, weights in enumerate(self._weights.T):
            if weights.any():
                places = self.rng.random((count, len(draws)))
                places[0] = draws
                rows[:, regime] = np.searchsorted(weights.cumsum(), places * weights.sum())
        return rows % n

    def from_labelled_levels(self, params: Params) -> None:
        """Fit each regime to the level of its labelled rows, as if the terms said nothing more."""
        chosen, size = self._data[self._labelled_rows(len(params))], len(self._level)
        plain = np.eye(size)
        plain[:, -1] = self._level  # to the terms and the series itself
        chosen = chosen @ plain
        moments, means = chosen.swapaxes(-1, -2) @ chosen, chosen.mean(axis=-2)
        moments[..., -1, :-1] = chosen.shape[-2] * means[..., -1:] * means[..., :-1]
        moments[..., :-1, -1] = moments[..., -1, :-1]
        back = np.linalg.inv(plain)
        self._solve(back.T @ moments @ back + 0.02 * np.eye(size), chosen.shape[-2], params)

    def from_labels(self, params: Params) -> None:
        """Fit each regime to the rows labelled so, and then to resamples of them."""
        count = len(params)
        self._regress(self._labelled_rows(count), params)
        # A few labelled rows can fit exactly, so their variance is not to be trusted.
        params.scale2[1:] = np.maximum(params.scale2[1:], self._variances(count - 1, 0.03, 1))
        params.scale2[0] = np.maximum(params.scale2[0], 0.03)

    def at_random(self, params: Params) -> None:
        """Look at neither rows nor labels."""
        coefs = self.rng.normal(0, 0.5, (len(params), self.part.free_coefs))
        params.coef, params.scale2 = coefs[:, self.part.slots], self._variances(len(params), 0.2, 2)

    def split(
        self, freed: Array, donor: Array, anew: float, spare: Params, params: Params
    ) -> Array:
        """Move two equal regimes apart, or by the chance ``anew`` restart one; return which did."""
        part, rng, count, member = self.part, self.rng, len(params), np.arange(len(params))
        scale = np.sqrt(params.scale2[member, donor, None] / max(part.switching.sum(), 1))
        apart = rng.normal(size=(count, len(part.terms))) * part.switching * scale
        ratio = np.exp(rng.normal(0, 0.7, count) * part.switching_variance)
        afresh = rng.random(count) < anew
        for regime, sign in (freed, 1), (donor, -1 * ~afresh):
            params.coef[member, regime] += np.reshape(sign, (-1, 1)) * apart
            params.scale2[member, regime] *= ratio**sign
        return self._restart(freed, afresh, spare, params)

    def _restart(self, freed: Array, afresh: Array, spare: Params, params: Params) -> Array:
        self.from_few_rows(spare)
        part, at = self.part, (np.flatnonzero(afresh), freed[afresh])
        params.coef[at] = np.where(part.switching, spare.coef[at], params.coef[at])
        if part.switching_variance:
            params.scale2[at] = spare.scale2[at]
        return afresh
