"""Hamilton's mean form: the lags act on deviations from the means of their own rows' regimes."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._common.arrays import Array, inverse_cholesky
from ..._kernels.states import marginalise_history
from ..._samples.sample import Sample
from ..._samples.statistics import SampleStatistics
from ..records import Params, SufficientStats
from .vector_regression import VectorRegression
from .vector_units import VectorUnits


class _MeanUnits(VectorUnits):
    """A lag is measured as its series is, and leaves the intercept alone."""

    def __init__(self, part: Any, statistics: SampleStatistics) -> None:
        super().__init__(part, statistics)
        m = len(part.terms)
        for values in self._centres, self._sizes:
            values[part.n_nonlag_terms : m] = np.tile(values[m:], part.order)
        self._absorbed[part.n_nonlag_terms :] = 0

    def standardise(self, sample: Sample) -> Sample:
        varying = np.tile(self._part.varying, self._part.order)
        lagged = (sample.lagged - self._centres[varying]) / self._sizes[varying]
        return replace(super().standardise(sample), lagged=lagged)


class MeanForm(VectorRegression):
    """The intercept form on the chain of the last p + 1 regimes, with tied coefficients.

    A row's columns end with the earlier rows' terms, other than the constant. The errors are
    bilinear in the means and the lags' coefficients, so these are updated in turn.
    """

    lags_are_deviations = True

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        k, p, d, m = len(self.regimes), self.order, self.n_series, len(self.terms)
        self.memory = p
        self.groups = [slice(0, self.n_nonlag_terms)] * (self.n_nonlag_terms > 0) + [
            slice(self.n_nonlag_terms, m)
        ]
        self.varying = np.arange(self.terms[0] == "const", self.n_nonlag_terms)
        width = m + d + p * len(self.varying)
        self.stat_shapes["moments"] = k ** (p + 1), width, width
        # By lag, from zero: the columns of the terms and of the series, and each state's regime.
        self._terms = np.tile(np.arange(self.n_nonlag_terms), (p + 1, 1))
        self._terms[1:, self.varying] = np.arange(m + d, width).reshape(p, -1)
        self._values = np.roll(np.arange(self.n_nonlag_terms, m + d), d).reshape(p + 1, d)
        self._pasts = np.arange(k ** (p + 1))[:, None] // k ** np.arange(p + 1) % k

    def columns(self, sample: Sample, rows: slice | Array) -> Array:
        assert sample.lagged is not None
        return np.hstack([sample.data[rows], sample.lagged[rows]])

    @cached_property
    def _in_regime(self) -> Array:
        """By [state, lag, regime]."""
        return np.eye(len(self.regimes))[self._pasts]

    def _deviations(self, params: Params) -> Array:
        """What turns a row's columns into the deviations at lags 0 to p, by member and state."""
        unit, means = (
            np.eye(self.stat_shapes["moments"][1]),
            self.coefs(params)[:, None, ..., : self.n_nonlag_terms],
        )
        by_regime = unit[self._values][:, None] - means @ unit[self._terms][:, None]
        by_state = by_regime[:, np.arange(self.order + 1), self._pasts]
        return by_state.reshape(*by_state.shape[:2], -1, len(unit))

    def _lag_rules(self, params: Params) -> Array:
        """What turns those deviations into the errors, by member and regime."""
        lags = self.coefs(params)[..., self.n_nonlag_terms :]
        own = np.broadcast_to(np.eye(self.n_series), (*lags.shape[:-1], self.n_series))
        return np.concatenate([own, -lags], axis=-1)

    def residual_matrix(self, params: Params) -> Array:
        return self._by_state(self._lag_rules(params)) @ self._deviations(params)

    def _deviation_moments(self, params: Params, stats: SufficientStats) -> Array:
        deviations = self._deviations(params)
        return marginalise_history(
            deviations @ stats.moments @ deviations.swapaxes(-1, -2), len(self.regimes), 1
        )

    def regression(
        self, params: Params, stats: SufficientStats, terms: slice
    ) -> tuple[Array, Array]:
        moments = self._deviation_moments(params, stats)[..., self.n_series :]
        return self._lag_rules(params) @ moments, moments[..., self.n_series :, :]

    def _is_lags(self, terms: slice) -> bool:
        return terms == self.groups[-1]

    def is_separate(self, terms: slice) -> bool:
        return self._is_lags(terms) and super().is_separate(terms)

    def _slopes(self, params: Params) -> tuple[Array, Array]:
        """Roots of the precisions, and the whitened errors' slopes in each lag's mean, by state."""
        root, _ = inverse_cholesky(self.scales(params))
        slopes = (root @ self._lag_rules(params)).reshape(*root.shape[:-1], -1, self.n_series)
        return self._by_state(root), self._by_state(slopes)

    def score(self, params: Params, stats: SufficientStats, terms: slice) -> Array:
        if self._is_lags(terms):
            return super().score(params, stats, terms)
        root, slopes = self._slopes(params)
        cross = (root @ self.residual_matrix(params) @ stats.moments)[..., self._terms]
        by_lag = np.einsum("bsoji,bsojf->bifsj", slopes, cross)
        return np.moveaxis(np.tensordot(by_lag, self._in_regime, 2), -1, 1)

    def information(self, params: Params, stats: SufficientStats, terms: slice) -> Array:
        if self._is_lags(terms):
            return super().information(params, stats, terms)
        slopes, span = self._slopes(params)[1], self._span(terms)
        gram = stats.moments[..., self._terms.T[:, None, :, None], self._terms.T[None, :, None, :]]
        # By [member, state, error, lag, regime and series].
        spread = slopes[..., None, :] * self._in_regime[:, None, :, :, None]
        spread = spread.reshape(*spread.shape[:4], -1)
        rows = spread.reshape(len(params), -1, spread.shape[-1]).swapaxes(1, 2)
        pool = np.eye(span.stop)[self._slots[..., terms].reshape(-1, self.n_nonlag_terms).T]
        out = np.zeros((len(params), span.stop, span.stop))
        for f, g in np.ndindex(self.n_nonlag_terms, self.n_nonlag_terms):
            weighted = (gram[:, :, None, f, g] @ spread).reshape(rows.swapaxes(1, 2).shape)
            out += pool[f].T @ (rows @ weighted) @ pool[g]
        return out

    def units(self, statistics: SampleStatistics) -> VectorUnits:
        return _MeanUnits(self, statistics)

    def forecast_lags(self, params: Params, values: Array, terms: Array) -> Array:
        means = np.tensordot(terms, self.coefs(params)[..., : self.n_nonlag_terms], (2, 2))
        pasts = self._pasts[: len(self.regimes) ** self.order, :-1]
        deviations = values[:, None] - means[:, np.arange(self.order), pasts]
        return deviations.reshape(len(values), len(pasts), -1)
