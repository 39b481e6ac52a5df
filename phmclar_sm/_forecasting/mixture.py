"""Predictive distributions: exact moments, and quantiles that are exact or simulated."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._common.arrays import TINY, Array
from .._parts.emissions.errors import Errors
from .._parts.records import Params
from .paths import FuturePaths
from .quantiles import (
    Marginals,
    mixture_deficit,
    mixture_quantile,
    normal_mixture_crps,
    sample_crps,
    sample_quantiles,
)

_N_PATHS = 50_000  # a simulated quantile's level then has a standard error of at most 0.0023
_MAX_CRPS_COMPONENTS = 256  # the closed form sums over all pairs of components


@dataclass(frozen=True, eq=False)
class Mixture:
    """The predictive distribution of each of some rows, as a mixture.

    Attributes
    ----------
    errors, params
        The kind of density that each component has, and its parameters.
    probabilities : (n_rows, n_regimes)
        The regime probabilities.
    weights : (n_rows, n_components)
        The probability of each component, which is a regime or a path of regimes.
    means : (n_rows, n_components, n_series)
    covs : (n_rows, n_components, n_series, n_series)
    simulated : (n_rows,) of bool
        The rows whose components have these moments, but not the errors' kind of density. Their
        quantiles come from ``paths``.
    paths : tuple of FuturePaths
        The process on these rows, under each of some equally likely sets of parameters.
    """

    errors: Errors
    params: Params
    probabilities: Array
    weights: Array
    means: Array
    covs: Array
    simulated: Array
    paths: tuple[FuturePaths, ...] = ()

    @classmethod
    def from_paths(cls, paths: FuturePaths) -> Mixture:
        """Forecast every row of some paths, with a component for each regime."""
        probabilities, means, covs = paths.moments()
        errors = paths.parts.emissions.errors
        simulated = ~paths.is_mixture_over_regimes(probabilities)
        weights = probabilities
        return cls(errors, paths.params, probabilities, weights, means, covs, simulated, (paths,))

    @classmethod
    def pool(cls, forecasts: Sequence[Mixture]) -> Mixture:
        """Mix forecasts of the same rows in equal shares, keeping a component for each regime."""
        # The subscripts are n for forecast, t for row, k for regime, and i and j for series.
        joint = np.array([forecast.weights for forecast in forecasts]) / len(forecasts)
        shares = (joint + TINY) / (joint + TINY).sum(axis=0)  # P(forecast | regime)
        all_means = np.array([forecast.means for forecast in forecasts])
        with np.errstate(over="ignore", invalid="ignore"):
            means = np.einsum("ntk,ntki->tki", shares, all_means)
            deviations = all_means - means
            covs = np.einsum("ntk,ntki,ntkj->tkij", shares, deviations, deviations)
            for share, forecast in zip(shares, forecasts):
                covs += share[..., None, None] * forecast.covs
        weights = joint.sum(axis=0)
        simulated = np.ones(len(weights), bool)
        paths = tuple(paths for forecast in forecasts for paths in forecast.paths)
        first = forecasts[0]
        return cls(first.errors, first.params, weights, weights, means, covs, simulated, paths)

    @classmethod
    def pool_components(cls, forecasts: Sequence[Mixture], params: Params) -> Mixture:
        """Mix finite mixtures in equal shares, keeping every component, with one set of errors."""
        first = forecasts[0]
        return cls(
            first.errors,
            params,
            probabilities=np.mean([forecast.probabilities for forecast in forecasts], axis=0),
            weights=np.hstack([forecast.weights for forecast in forecasts]) / len(forecasts),
            means=np.hstack([forecast.means for forecast in forecasts]),
            covs=np.hstack([forecast.covs for forecast in forecasts]),
            simulated=first.simulated,
        )

    @property
    def _is_observed(self) -> Array:
        """Which values are observed, and so have no variance, shape (n_rows, n_series)."""
        return np.einsum("tii->ti", self.covs[:, 0]) == 0

    @cached_property
    def mean(self) -> Array:
        """The exact mean, shape (n_rows, n_series). An observed value is kept to the last digit."""
        mean = np.einsum("tc,tci->ti", self.weights, self.means)
        return np.where(self._is_observed, self.means[:, 0], mean)

    @cached_property
    def covariance(self) -> Array:
        """The exact covariance, shape (n_rows, n_series, n_series); infinite if it overflows."""
        with np.errstate(over="ignore", invalid="ignore"):
            deviations = self.means - self.mean[:, None]
            cov = np.einsum("tc,tci,tcj->tij", self.weights, deviations, deviations)
            cov += np.einsum("tc,tcij->tij", self.weights, self.covs)
        has_mean = ~np.isnan(self.mean)
        return np.where(np.isnan(cov) & has_mean[:, None] & has_mean[..., None], np.inf, cov)

    @property
    def variance(self) -> Array:
        """The exact variance, shape (n_rows, n_series)."""
        return np.einsum("tii->ti", self.covariance)

    def _exact_marginals(self, rows: Array) -> Iterator[tuple[Array | int, Marginals, Params]]:
        """Yield positions among ``rows`` that are exactly finite mixtures, with their marginals.

        The third item holds the parameters of the components' density. Given m observed values of
        a row, t errors have m more degrees of freedom.
        """
        is_exact = ~self.simulated[rows]
        n_observed = np.count_nonzero(self._is_observed[rows], axis=1)
        for n_values in np.unique(n_observed[is_exact]).tolist():
            positions = np.flatnonzero(is_exact & (n_observed == n_values))
            exact = rows[positions]
            components = self.weights[exact], self.means[exact], self.covs[exact]
            params, _ = self.errors.conditional(self.params, np.zeros(()), n_values)
            yield positions, Marginals.from_components(*components), params
        if len(self.paths) != 1:
            return
        # A sequence's first row is a larger finite mixture, over the components of the origin too.
        (paths,) = self.paths
        if self.errors.is_normal or paths.origin.covs is None:
            is_first_row = np.isin(rows, paths.offsets)
            for position in np.flatnonzero(self.simulated[rows] & is_first_row).tolist():
                sequence = int(np.searchsorted(paths.offsets, rows[position]))
                components = paths.first_row_components(sequence)
                yield position, Marginals.from_components(*components), self.params

    def _simulate(self, rows: Array) -> Iterator[Array]:
        """Yield draws of each of some increasing rows, shape (n_series, n_paths)."""
        streams = [
            paths.simulate_by_row(rows, _N_PATHS // len(self.paths), seed)
            for seed, paths in enumerate(self.paths)
        ]
        for draws in zip(*streams):
            # Interleave the streams, since sample_quantiles takes its first draws as typical.
            yield draws[0] if len(draws) == 1 else np.dstack(draws).reshape(len(draws[0]), -1)

    def expected_shortfalls(self, rows: Array, levels: Sequence[float], quantiles: Array) -> Array:
        """Compute the means below the ``quantiles`` of ``quantiles_and_crps``, in their shape.

        Below the quantile Q at level a, the mean is ``Q - E[max(Q - Y, 0)] / a`` (Rockafellar and
        Uryasev, 2000). It is exact where Q is, and otherwise comes from the same draws.
        """
        deficits = np.full(quantiles.shape, np.nan)
        needs_draws = np.count_nonzero(~np.isnan(quantiles), axis=(1, 2)) > 0
        with np.errstate(over="ignore", invalid="ignore"):
            for positions, marginals, params in self._exact_marginals(rows):
                for i in range(len(levels)):
                    limits = quantiles[positions, :, i]
                    deficits[positions, :, i] = mixture_deficit(
                        marginals, self.errors, params, limits
                    )
                needs_draws[positions] = False
            remaining = np.flatnonzero(needs_draws)
            for position, draws in zip(remaining, self._simulate(rows[remaining])):
                for i, limits in enumerate(quantiles[position].T):
                    deficits[position, :, i] = np.maximum(limits[:, None] - draws, 0).mean(axis=1)
        return quantiles - deficits / np.asarray(levels)

    def quantiles_and_crps(
        self, rows: Array, levels: Sequence[float], outcomes: Array | None = None
    ) -> tuple[Array, Array]:
        """Compute quantiles and the continuous ranked probability score of some increasing rows.

        Each is exact where a closed form exists. The rest come from one simulation with a fixed
        seed. Both are NaN where the variance has overflowed.

        Returns
        -------
        quantiles : (len(rows), n_series, n_levels)
        crps : (len(rows), n_series)
            The score at ``outcomes``, which has this shape too; NaN if there are none.
        """
        is_finite = np.isfinite(self.variance[rows])
        quantiles = np.full((*is_finite.shape, len(levels)), np.nan)
        crps = np.full(is_finite.shape, np.nan)
        needs_quantiles = np.count_nonzero(is_finite, axis=1) > 0
        needs_crps = needs_quantiles & (outcomes is not None)
        with np.errstate(over="ignore", invalid="ignore"):
            for positions, marginals, params in self._exact_marginals(rows):
                for i, level in enumerate(levels):
                    quantile = mixture_quantile(marginals, self.errors, params, level)
                    quantiles[positions, :, i] = quantile
                needs_quantiles[positions] = False
                is_small = marginals.weights.shape[-1] <= _MAX_CRPS_COMPONENTS
                if outcomes is not None and self.errors.is_normal and is_small:
                    crps[positions] = normal_mixture_crps(marginals, outcomes[positions])
                    needs_crps[positions] = False

            remaining = np.flatnonzero(needs_quantiles | needs_crps)
            for position, draws in zip(remaining, self._simulate(rows[remaining])):
                if needs_quantiles[position]:
                    quantiles[position] = [sample_quantiles(series, levels) for series in draws]
                if outcomes is not None and needs_crps[position]:
                    crps[position] = sample_crps(draws, outcomes[position])
        quantiles[~is_finite] = np.nan
        crps[~is_finite] = np.nan
        return quantiles, crps
