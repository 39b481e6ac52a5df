"""Predictive distributions: mixtures over regimes, exact where they are finite."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from .._common.arrays import Array, blocks, safe_log
from .._parts.errors import Errors
from .._parts.records import Params
from .paths import Paths


@dataclass(frozen=True, eq=False)
class Mixture:
    """The distribution of each of some rows.

    A row is a mixture, over regimes, of the error law with these moments, unless ``simulated``
    marks it; then only the moments are exact and the rest comes from random paths.
    """

    errors: Errors
    params: Params
    probabilities: Array
    means: Array
    variances: Array
    simulated: Array
    paths: Paths | None = None

    @classmethod
    def ahead(cls, paths: Paths) -> Mixture:
        """The distribution of every row of some paths."""
        probabilities, means, variances = paths.moments()
        simulated = ~paths.is_simple_mixture(probabilities)
        errors = paths.parts.emissions.errors
        return cls(errors, paths.params, probabilities, means, variances, simulated, paths)

    def _average(self, values: Array) -> Array:
        return np.einsum("tk,tk->t", self.probabilities, values)

    @cached_property
    def mean(self) -> Array:
        """The exact mean."""
        return self._average(self.means)

    @cached_property
    def variance(self) -> Array:
        """The exact variance; infinite once an explosive process overflows."""
        with np.errstate(over="ignore", invalid="ignore"):
            variance = self._average(self.variances + (self.means - self.mean[:, None]) ** 2)
        return np.where(np.isnan(variance) & ~np.isnan(self.mean), np.inf, variance)

    def _scales(self, rows: Array | slice) -> Array:
        return np.sqrt(self.variances[rows] / self.errors.variance(self.params))

    def _cdf(self, z: Array) -> Array:
        return self.errors.cdf(self.params, z)

    def _mixture_quantile(self, rows: Array, level: float) -> Array:
        """Bisect between the regimes' own quantiles, working in the nearer tail."""
        sign, level = (1, level) if level <= 0.5 else (-1, 1 - level)
        z = self.errors.quantile(self.params, level)
        weights, scales = self.probabilities[rows], self._scales(rows)
        means = sign * self.means[rows]
        own = means + z * scales
        low = np.where(weights > 0, own, np.inf).min(axis=1)
        high = np.where(weights > 0, own, -np.inf).max(axis=1)
        for _ in range(56):
            middle = (low + high) / 2
            below = (weights * self._cdf((middle[:, None] - means) / scales)).sum(axis=1) < level
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return sign * (low + high) / 2

    def _mixture_crps(self, rows: Array, outcomes: Array) -> Array:
        """E|Y - y| - E|Y - Y'| / 2, in closed form for normal components."""

        def mean_distance(gap: Array, variance: Array) -> Array:
            z = gap / np.sqrt(2 * variance)
            return np.sqrt(2 * variance / np.pi) * np.exp(-(z**2)) + gap * special.erf(z)

        w, m, v = self.probabilities[rows], self.means[rows], self.variances[rows]
        between = mean_distance(m[:, :, None] - m[:, None], v[:, :, None] + v[:, None])
        to_outcome = (w * mean_distance(m - outcomes[:, None], v)).sum(axis=1)
        return to_outcome - np.einsum("ti,tij,tj->t", w, between, w) / 2

    def quantiles(self, rows: Array, levels: Array) -> Array:
        """Quantiles of some rows, given in increasing order, by [row, level]."""
        return self.quantiles_and_crps(rows, levels, None)[0]

    def quantiles_and_crps(
        self, rows: Array, levels: Array, outcomes: Array | None
    ) -> tuple[Array, Array]:
        """Quantiles, and the continuous ranked probability score, from the same draws."""
        quantiles, crps = np.full((len(rows), len(levels)), np.nan), np.full(len(rows), np.nan)
        usable = np.isfinite(self.variance[rows])
        exact = usable & ~self.simulated[rows]
        for i, level in enumerate(levels):
            quantiles[exact, i] = self._mixture_quantile(rows[exact], level)
        drawn = usable & ~exact
        if outcomes is not None and not self.errors.is_normal:
            drawn = usable
        elif outcomes is not None:
            crps[exact] = self._mixture_crps(rows[exact], outcomes[exact])
        if not drawn.any():
            return quantiles, crps
        assert self.paths is not None
        wanted = np.zeros(len(self.mean), bool)
        wanted[rows[drawn]] = True
        for i, (_, values) in zip(np.flatnonzero(drawn).tolist(), self.paths.draws(wanted)):
            values.sort()
            ranks = (np.arange(len(values)) + 0.5) / len(values)
            if not exact[i]:
                quantiles[i] = np.interp(levels, ranks, values)
            if outcomes is not None:
                errors = values - outcomes[i]
                crps[i] = 2 * np.mean(errors * ((errors > 0) - ranks))
        return quantiles, crps

    def normal_scores(self, outcomes: Array) -> Array:
        """Each outcome's predictive probability, as a standard normal quantile."""
        out = np.empty(len(outcomes))
        for rows in blocks(len(outcomes)):
            z = (outcomes[rows, None] - self.means[rows]) / self._scales(rows)
            weights = self.probabilities[rows]
            # Work in the nearer tail, and in logs, so that an outlier stays finite.
            sign = np.where((weights * self._cdf(z)).sum(axis=1) > 0.5, -1, 1)
            z *= sign[:, None]
            logs = self.errors.log_cdf(self.params, z)
            with np.errstate(invalid="ignore"):
                total = np.logaddexp.reduce(safe_log(weights) + logs, axis=1)
            out[rows] = sign * special.ndtri_exp(total)
        return out
