"""Starting values for the regimes' regressions, in standard units.

Most fit each regime by least squares to a small set of rows, and differ in how they choose it.
"""

from abc import ABC, abstractmethod
from itertools import cycle

import numpy as np
from scipy.ndimage import uniform_filter1d

from .._common.arrays import TINY, Array, inverse_cholesky, positions_of
from .._parts.emissions.covariances import transpose
from .._parts.parts import Parts
from .._parts.records import Params
from .._samples.sample import Sample

_POOLED_ROWS = 0.02  # the weight of the whole sample in a fit to a few rows, which keeps it regular


class RegressionStarts(ABC):
    """Fills in the coefficients and scales of a batch of default parameters, in place.

    Parameters
    ----------
    data : ndarray of shape (n_rows, n_columns)
        The regression's columns on the rows that have a density, with no NaN.
    """

    # Set by each subclass:
    _pooled_moments: Array  # the mean outer product of the columns
    _pooled_scale: Array  # the error covariance of one regression on all the rows
    _rankings: Array  # orders of the rows, shape (n_orders, n_rows)

    def __init__(self, parts: Parts, sample: Sample, rng: np.random.Generator, data: Array) -> None:
        self._parts = parts
        self._equations = parts.emissions.equations
        self._k = parts.n_regimes
        self._rng = rng
        self._data = data
        codes = sample.label_codes[sample.has_density]
        by_regime = parts.state_map.from_labels(sample.label_table)
        self._label_weights = by_regime[codes] * (codes > 0)[:, None]
        _, d, m = self._equations.shape
        n_rows_to_fit = 36 + 4 * (m + d)
        self._quantiles = (np.arange(n_rows_to_fit) + 0.5) / n_rows_to_fit

    @staticmethod
    def _rank_rows(sample: Sample, residual: Array, level: Array, size: Array) -> Array:
        """Order the rows in six ways that regimes often differ in; ``size`` is the residual's."""
        lengths = sample.lengths
        age = positions_of(lengths) / np.repeat(lengths, lengths)
        volatility = uniform_filter1d(size, 9)
        local_level = uniform_filter1d(level, 5)
        keys = residual, level, volatility, age[sample.has_density], local_level, size
        return np.argsort(keys, axis=1, kind="stable")

    def _moments(self, rows: Array) -> Array:
        """Return the sums of outer products of rows given by [member, regime, draw]."""
        chosen = self._data[rows]
        return transpose(chosen) @ chosen + _POOLED_ROWS * self._pooled_moments

    def _fit_to_rows(self, rows: Array, params: Params) -> None:
        if len(params):
            self._parts.emissions.fit_to_moments(self._moments(rows), rows.shape[-1], params)

    def _random_scales(self, count: int, low: float, high: float) -> Array:
        """Return log-uniform multiples of the pooled error covariance."""
        shape = count, self._k if self._equations.switching_variance else 1
        factors = low * (high / low) ** self._rng.random(shape)
        return np.multiply.outer(factors, self._pooled_scale)

    def _labelled_rows(self, count: int) -> Array:
        """Return rows with each regime's label, by [member, regime, draw].

        The first member's are evenly spread, and the others' are drawn at random. A regime with no
        label gets a random run of rows. Regimes that share a label divide its rows into bands.
        """
        n_rows, n_draws = len(self._data), len(self._quantiles)
        labels = np.array(self._parts.state_map.labels)
        rows = self._rng.integers(n_rows, size=(count, self._k, 1)) + np.arange(n_draws)
        for regime, weights in enumerate(self._label_weights.T):
            if not weights.any():
                continue
            quantiles = self._rng.random((count, n_draws))
            quantiles[0] = self._quantiles
            siblings = np.flatnonzero(labels == labels[regime])
            if len(siblings) == 1:
                rows[:, regime] = np.searchsorted(weights.cumsum(), quantiles * weights.sum())
                continue
            in_band = (regime - siblings[0] + quantiles) / len(siblings)
            for member, order in zip(range(count), cycle(self._rankings)):
                ranks = np.searchsorted(weights[order].cumsum(), in_band[member] * weights.sum())
                rows[member, regime] = order[ranks % n_rows]
        return rows % n_rows

    def from_bands(self, params: Params) -> None:
        """Fit each regime to a band of the rows, in one of the six orders of ``_rank_rows``."""
        count, n_orders, n_rows = len(params), *self._rankings.shape
        widths = self._rng.dirichlet(np.full(self._k, 2.0), count)
        widths[:n_orders] = 1 / self._k
        quantiles = widths.cumsum(axis=1)[..., None] - widths[..., None] * self._quantiles
        ranks = (quantiles * n_rows).astype(int).clip(0, n_rows - 1)
        order = np.arange(count)[:, None, None] % n_orders
        self._fit_to_rows(self._rankings[order, ranks], params)

    def from_few_rows(self, params: Params) -> None:
        """Fit each regime to very few rows, which have a fair chance of sharing a true regime.

        They are consecutive in half of the members.
        """
        n_rows, n_draws = len(self._data), len(self._equations.terms) + 2
        rows = self._rng.integers(n_rows, size=(len(params), self._k, n_draws))
        rows[::2] = (rows[::2, :, :1] + np.arange(n_draws)) % n_rows
        self._fit_to_rows(rows, params)
        params.scale2 = self._random_scales(len(params), 0.03, 1)

    def from_labels(self, params: Params) -> None:
        """Fit each regime to its labelled rows, and in later members to resamples of them."""
        self._fit_to_rows(self._labelled_rows(len(params)), params)
        self._widen_scales(params)  # a few labelled rows can fit too well

    def from_labelled_levels(self, params: Params) -> None:
        """Fit each regime to the mean of its labelled rows, as if the terms explained no more."""
        rows = self._labelled_rows(len(params))
        self._parts.emissions.fit_to_moments(
            self._uncorrelated_moments(rows), rows.shape[-1], params
        )

    def move_apart(
        self, reused: Array, split: Array, restart_chance: float, params: Params
    ) -> Array:
        """Separate two equal regimes of each member, and return which members were restarted.

        The two move in opposite directions. With some chance, ``split`` stays and ``reused`` is
        fitted anew to a few rows.
        """
        equations, count = self._equations, len(params)
        members = np.arange(count)
        fresh = self._parts.default_params(count)
        shift = self._coef_shift(params.scale2[members, split], reused, fresh) * equations.switching
        ratio = np.exp(self._rng.normal(0, 0.7, (count, 1, 1)) * equations.switching_variance)
        restarted = self._rng.random(count) < restart_chance
        params.coef[members, reused] += shift
        params.scale2[members, reused] *= ratio
        moved = members[~restarted], split[~restarted]
        params.coef[moved] -= shift[~restarted]
        params.scale2[moved] /= ratio[~restarted]

        self.from_few_rows(fresh)
        anew = members[restarted], reused[restarted]
        params.coef[anew] = np.where(equations.switching, fresh.coef[anew], params.coef[anew])
        if equations.switching_variance:
            params.scale2[anew] = fresh.scale2[anew]
        return restarted

    @abstractmethod
    def at_random(self, params: Params) -> None:
        """Scatter the regimes around the pooled regression, without looking at the labels."""

    @abstractmethod
    def _widen_scales(self, params: Params) -> None:
        """Keep the scales away from zero: the first member's slightly, the others' at random."""

    @abstractmethod
    def _uncorrelated_moments(self, rows: Array) -> Array:
        """Return ``_moments`` with the covariances between the series and the terms removed."""

    @abstractmethod
    def _coef_shift(self, scales: Array, regimes: Array, scratch: Params) -> Array:
        """Return a random change in one regime's coefficients, shape (n_members, d, m)."""


class OneSeriesStarts(RegressionStarts):
    """Starts in ``OrthonormalUnits``, where the pooled coefficients are 0 and the variance is 1."""

    def __init__(
        self, parts: Parts, sample: Sample, rng: np.random.Generator, to_series: Array
    ) -> None:
        data = sample.data[sample.has_density]
        super().__init__(parts, sample, rng, data)
        self._to_series = to_series
        self._pooled_moments = np.eye(data.shape[1])
        self._pooled_scale = np.eye(1)
        residuals = data[:, -1]
        self._rankings = self._rank_rows(sample, residuals, data @ to_series, np.abs(residuals))

    def at_random(self, params: Params) -> None:
        """Draw normal coefficients."""
        free = self._rng.normal(0, 0.5, (len(params), self._equations.n_free_coefs))
        params.coef = free[:, self._equations.coef_field.positions]
        params.scale2 = self._random_scales(len(params), 0.2, 2)

    def _widen_scales(self, params: Params) -> None:
        least = self._random_scales(len(params) - 1, 0.03, 1)
        params.scale2[1:] = np.maximum(params.scale2[1:], least)
        params.scale2[0] = np.maximum(params.scale2[0], 0.03)

    def _uncorrelated_moments(self, rows: Array) -> Array:
        # The last standard column is a residual, so change to the series itself and back.
        to_level = np.eye(len(self._to_series))
        to_level[:, -1] = self._to_series
        moments = _decorrelated(self._data[rows] @ to_level, np.array([-1]))
        to_residual = np.linalg.inv(to_level)
        return to_residual.T @ moments @ to_residual + _POOLED_ROWS * self._pooled_moments

    def _coef_shift(self, scales: Array, regimes: Array, scratch: Params) -> Array:  # noqa: ARG002
        switching = self._equations.switching
        noise = self._rng.normal(size=(len(scales), 1, len(switching)))
        return noise * np.sqrt(scales / max(switching.sum(), 1))


class SystemStarts(RegressionStarts):
    """Starts for several series, or the mean form. A missing value takes its column's mean."""

    def __init__(self, parts: Parts, sample: Sample, rng: np.random.Generator) -> None:
        regression = parts.emissions
        data = regression.columns(sample, np.flatnonzero(sample.has_density))
        is_missing = np.isnan(data)
        means = np.nansum(data, axis=0) / np.maximum((~is_missing).sum(axis=0), 1)
        data = np.where(is_missing, means, data)
        super().__init__(parts, sample, rng, data)

        _, d, m = self._equations.shape
        self._series_columns = m + np.arange(d)
        self._pooled_moments = data.T @ data / len(data)
        pooled = parts.params.zeros(1)
        regression.set_defaults(pooled)
        for _ in range(3):  # the M-step need not reach the optimum at once
            regression.fit_to_moments(self._pooled_moments * len(data), len(data), pooled)
        self._pooled_coef = pooled.coef[0, 0]
        self._pooled_scale = pooled.scale2[0, 0]

        residuals = data @ regression.residual_matrix(pooled)[0, 0].T
        whitener, _ = inverse_cholesky(self._pooled_scale)
        self._rankings = self._rank_rows(
            sample,
            residual=_first_component(residuals),
            level=_first_component(data[:, self._series_columns]),
            size=np.linalg.norm(residuals @ whitener.T, axis=1),
        )

    def at_random(self, params: Params) -> None:
        """Fit each regime to a few random rows."""
        shape = len(params), self._k, 2 * len(self._equations.terms) + 3
        self._fit_to_rows(self._rng.integers(len(self._data), size=shape), params)
        params.scale2 = self._random_scales(len(params), 0.2, 2)

    def _widen_scales(self, params: Params) -> None:
        params.scale2[1:] += self._random_scales(len(params) - 1, 0.02, 0.7)
        params.scale2[0] += 0.02 * self._pooled_scale

    def _uncorrelated_moments(self, rows: Array) -> Array:
        moments = _decorrelated(self._data[rows], self._series_columns)
        return moments + _POOLED_ROWS * self._pooled_moments

    def _coef_shift(self, scales: Array, regimes: Array, scratch: Params) -> Array:
        self.at_random(scratch)
        return scratch.coef[np.arange(len(scales)), regimes] - self._pooled_coef


def _decorrelated(rows: Array, series_columns: Array) -> Array:
    """Return the rows' sum of outer products, as if the series were uncorrelated with the rest."""
    n_rows, n_columns = rows.shape[-2:]
    is_series = np.zeros(n_columns, bool)
    is_series[series_columns] = True
    means = rows.mean(axis=-2, keepdims=True)
    of_means = n_rows * transpose(means) @ means
    return np.where(is_series != is_series[:, None], of_means, transpose(rows) @ rows)


def _first_component(columns: Array) -> Array:
    """Return the first principal component of standardised columns, signed as the first column."""
    standardised = (columns - columns.mean(axis=0)) / np.maximum(columns.std(axis=0), TINY)
    _, axes = np.linalg.eigh(standardised.T @ standardised)
    axis = axes[:, -1]
    return standardised @ (axis if axis[0] >= 0 else -axis)
