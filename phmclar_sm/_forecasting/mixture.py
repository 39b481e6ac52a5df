"""Predictive distributions: mixtures over regimes, exact where they are finite."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from .._common.arrays import Array
from .._parts.emissions.errors import Errors
from .._parts.records import Params
from .paths import Paths

PATHS = 50_000  # a simulated quantile's level then has a standard error of at most 0.0023
_FEW = 2000


def _normal_crps(weights: Array, means: Array, variances: Array, outcomes: Array) -> Array:
    """E|Y - y| - E|Y - Y'| / 2, for normal components along the last axis."""

    def mean_distance(gap: Array, variance: Array) -> Array:
        z = gap / np.sqrt(2 * variance)
        return np.sqrt(2 * variance / np.pi) * np.exp(-(z**2)) + gap * special.erf(z)

    w, m, v = weights, means, variances
    between = mean_distance(m[..., None] - m[..., None, :], v[..., None] + v[..., None, :])
    to_outcome = (w * mean_distance(m - outcomes[..., None], v)).sum(axis=-1)
    return to_outcome - ((between * w[..., None]).sum(axis=-2) * w).sum(axis=-1) / 2


def _sample_quantiles(values: Array, levels: Sequence[float]) -> Array:
    """Of draws in random order. The first few bracket each level, so that few need sorting."""
    places, first = (
        np.clip(np.multiply(levels, len(values)) - 0.5, 0, len(values) - 1),
        np.sort(values[:_FEW]),
    )
    out = np.full(len(levels), np.nan)
    for i, level in enumerate(levels if len(levels) < 5 else ()):
        reach = 3.5 * np.sqrt(_FEW * level * (1 - level)) + 2
        low, high = int(level * _FEW - reach), int(level * _FEW + reach)
        above = values >= (first[low] if low > 0 else -np.inf)
        near = np.sort(values[above & (values <= (first[high] if high < _FEW else np.inf))])
        if 0 <= (place := places[i] - len(values) + np.count_nonzero(above)) < len(near) - 1:
            below, next_up = near[int(place) :][:2]
            out[i] = below + (next_up - below) * (place % 1)
    return (
        np.interp(places, np.arange(len(values)), np.sort(values)) if np.isnan(out).any() else out
    )


def _by_series(weights: Array, means: Array, covs: Array) -> tuple[Array, Array, Array]:
    """Weights, means and variances, by [..., series, component]."""
    return weights[..., None, :], means.swapaxes(-1, -2), np.einsum("...cii->...ic", covs)


@dataclass(frozen=True, eq=False)
class Mixture:
    """The distribution of each of some rows.

    A row is a mixture of the error law with these moments, unless ``simulated`` marks it; then
    only the moments are exact and the rest comes from ``paths``, of which each has an equal share.
    """

    errors: Errors
    params: Params
    probabilities: Array  # of the regimes
    weights: Array  # [row, component]
    means: Array  # [row, component, series]
    covs: Array
    simulated: Array
    paths: tuple[Paths, ...] = ()

    @classmethod
    def ahead(cls, paths: Paths) -> Mixture:
        """The distribution of every row of some paths."""
        chances, means, covs = paths.moments()
        errors, simulated = paths.parts.emissions.errors, ~paths.is_simple_mixture(chances)
        return cls(errors, paths.params, chances, chances, means, covs, simulated, (paths,))

    @classmethod
    def pooled(cls, laws: Sequence[Mixture]) -> Mixture:
        """The equal mixture of several laws of the same rows ahead."""
        weights = np.array([law.weights for law in laws]) / len(laws)
        total, means = weights.sum(axis=0), np.array([law.means for law in laws])
        shares = (weights + 1e-300) / (weights + 1e-300).sum(axis=0)
        with np.errstate(over="ignore", invalid="ignore"):
            mean = np.einsum("ntc,ntcd->tcd", shares, means)
            covs = np.einsum("ntc,ntci,ntcj->tcij", shares, means - mean, means - mean)
            covs += sum(share[..., None, None] * law.covs for share, law in zip(shares, laws))
        paths, simulated = sum((law.paths for law in laws), ()), np.ones(len(total), bool)
        return cls(laws[0].errors, laws[0].params, total, total, mean, covs, simulated, paths)

    @cached_property
    def mean(self) -> Array:
        """The exact mean, by [row, series]."""
        mean = np.einsum("tc,tcd->td", self.weights, self.means)
        return np.where(np.einsum("tii->ti", self.covs[:, 0]) == 0, self.means[:, 0], mean)

    @cached_property
    def covariance(self) -> Array:
        """The exact covariance; infinite once an explosive process overflows."""
        with np.errstate(over="ignore", invalid="ignore"):
            gaps = self.means - self.mean[:, None]
            out = np.einsum("tc,tci,tcj->tij", self.weights, gaps, gaps)
            out += np.einsum("tc,tcij->tij", self.weights, self.covs)
        known = ~np.isnan(self.mean)
        return np.where(np.isnan(out) & known[:, None] & known[..., None], np.inf, out)

    @property
    def variance(self) -> Array:
        """The exact variance, by [row, series]."""
        return np.einsum("tii->ti", self.covariance)

    def _quantile(self, weights: Array, means: Array, variances: Array, level: float) -> Array:
        """Bisect between the components' own quantiles, working in the nearer tail."""
        sign, level = (1, level) if level <= 0.5 else (-1, 1 - level)
        means, scales = sign * means, np.sqrt(variances / self.errors.variance(self.params))
        own = means + self.errors.quantile(self.params, level) * scales
        low = np.where(weights > 0, own, np.inf).min(axis=-1)
        high = np.where(weights > 0, own, -np.inf).max(axis=-1)
        with np.errstate(divide="ignore", invalid="ignore"):  # a known value has no scale
            for _ in range(56):
                middle = (low + high) / 2
                reached = self.errors.cdf(self.params, (middle[..., None] - means) / scales)
                below = (weights * reached).sum(axis=-1) < level
                low, high = np.where(below, middle, low), np.where(below, high, middle)
        return sign * (low + high) / 2

    def _finite_mixtures(self, rows: Array) -> Iterator[tuple[Any, tuple[Array, Array, Array]]]:
        """Places among some rows whose law is a finite mixture, and those mixtures."""
        places = np.flatnonzero(~self.simulated[rows])
        yield places, _by_series(*(a[rows[places]] for a in (self.weights, self.means, self.covs)))
        if len(self.paths) == 1 and (self.errors.is_normal or self.paths[0].start.covs is None):
            (paths,) = self.paths
            for place in np.flatnonzero(self.simulated[rows] & np.isin(rows, paths.offsets)):
                sequence = int(np.searchsorted(paths.offsets, rows[place]))
                yield place, _by_series(*paths.first_step(sequence))

    def _draws(self, rows: Array) -> Iterator[Array]:
        """Draws by [series, path], for some rows in increasing order."""
        wanted, each = np.isin(np.arange(len(self.mean)), rows), PATHS // len(self.paths)
        for pieces in zip(*(one.draws(wanted, each, i) for i, one in enumerate(self.paths))):
            yield pieces[0] if len(pieces) == 1 else np.dstack(pieces).reshape(len(pieces[0]), -1)

    def quantiles(self, rows: Array, levels: Sequence[float]) -> Array:
        """Quantiles of some rows, given in increasing order, by [row, series, level]."""
        return self.quantiles_and_crps(rows, levels, None)[0]

    def quantiles_and_crps(
        self, rows: Array, levels: Sequence[float], outcomes: Array | None
    ) -> tuple[Array, Array]:
        """Quantiles, and the continuous ranked probability score, from the same draws."""
        usable = np.isfinite(self.variance[rows])
        quantiles, crps = (
            np.full((*usable.shape, len(levels)), np.nan),
            np.full(usable.shape, np.nan),
        )
        lacks_quantiles = np.count_nonzero(usable, axis=1) > 0
        lacks_crps = lacks_quantiles & (outcomes is not None)
        with np.errstate(over="ignore", invalid="ignore"):
            for places, mixture in self._finite_mixtures(rows):
                lacks_quantiles[places] = False
                for i, level in enumerate(levels):
                    quantiles[places, :, i] = self._quantile(*mixture, level)
                if outcomes is not None and self.errors.is_normal and mixture[0].shape[-1] <= 256:
                    crps[places], lacks_crps[places] = (
                        _normal_crps(*mixture, outcomes[places]),
                        False,
                    )
            places = np.flatnonzero(lacks_quantiles | lacks_crps)
            ranks = (np.arange(PATHS) + 0.5) / PATHS
            for place, values in zip(places, self._draws(rows[places])):
                if lacks_quantiles[place]:
                    quantiles[place] = [_sample_quantiles(series, levels) for series in values]
                if outcomes is not None and lacks_crps[place]:
                    errors = np.sort(values) - outcomes[place, :, None]
                    crps[place] = 2 * (np.maximum(errors, 0).sum(axis=1) - errors @ ranks) / PATHS
        quantiles[~usable], crps[~usable] = np.nan, np.nan
        return quantiles, crps
