"""Standard units for the regressions, so that a fit does not depend on the data's own.

Each change keeps shared coefficients shared, and centres a column only if the intercept can absorb
the shift.
"""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from ..._common.arrays import TINY, Array, row_blocks
from ..._samples.sample import Sample
from ..._samples.statistics import SampleStatistics, orthonormal_basis, stacked_r_factor
from ..base import Units
from ..records import Params, SufficientStats
from .equations import Equations


class RegressionUnits(Units, ABC):
    """A change of units for the terms and the series."""

    @abstractmethod
    def regime_means(self, stats: SufficientStats) -> Array:
        """Return each regime's mean of the first series, up to an increasing linear map."""


class OrthonormalUnits(RegressionUnits):
    """Units for one series: orthonormal terms, and the series' least-squares residual.

    That residual has variance one. The switching terms come first in the triangular change of
    basis, so a shared term's coefficient takes nothing from a switching one's.

    Attributes
    ----------
    to_series : ndarray of shape (m + 1,)
        A row in standard units times this is the value of the user's series.
    """

    def __init__(self, equations: Equations, statistics: SampleStatistics) -> None:
        switching_first = np.argsort(~equations.switching, kind="stable")
        order = np.append(switching_first, len(equations.terms))
        self._basis, self._inverse = orthonormal_basis(
            statistics.data_r_factor, order, statistics.nobs
        )
        self.to_series = self._basis[:, -1]
        self._residual_scale = self._basis[-1, -1]
        self._pooled_coefs = -self._residual_scale * self._inverse[:-1, -1]
        self.llf_shift = -statistics.nobs * np.log(self._residual_scale)

    def standardise(self, sample: Sample) -> Sample:
        data = np.empty_like(sample.data)
        for rows in row_blocks(len(data)):
            np.matmul(sample.data[rows], self._inverse, out=data[rows])
        return replace(sample, data=data)

    def to_standard(self, params: Params) -> None:
        excess = params.coef - self._pooled_coefs
        params.coef = excess @ self._basis[:-1, :-1].T / self._residual_scale
        params.scale2 /= self._residual_scale**2

    def to_user(self, params: Params, shift: bool) -> None:
        params.coef = self._residual_scale * params.coef @ self._inverse[:-1, :-1].T
        if shift:
            params.coef += self._pooled_coefs
        params.scale2 *= self._residual_scale**2

    def regime_means(self, stats: SufficientStats) -> Array:
        """Use ``totals``, the sum of each regime's smoothed probability times the row."""
        return stats.totals @ self.to_series / np.maximum(stats.count, TINY)


class ColumnUnits(RegressionUnits):
    """Units for several series: each column is centred and scaled by itself.

    That keeps absent terms and missing values in their places. A term's scale is its root mean
    square, and a series' scale is that of the residuals of its own least-squares equation.
    """

    def __init__(self, equations: Equations, statistics: SampleStatistics) -> None:
        _, d, m = equations.shape
        n_nonlag = equations.n_nonlag_terms
        self._has_intercept = equations.has_intercept
        # With R one of these triangles, R'R is the mean outer product of that equation's rows.
        n_values = np.maximum(statistics.n_values, 1)
        triangles = statistics.equation_r_factors / np.sqrt(n_values)[:, None, None]
        # Measure each column on the rows of an equation that has it.
        equation = np.append(np.zeros(n_nonlag, int), np.arange(m + d - n_nonlag) % d)
        columns = triangles[equation, :, np.arange(m + d)]

        self._centres = np.zeros(m + d)
        if equations.has_intercept:
            constant = triangles[equation, 0, 0]
            self._centres[1:] = (columns[:, 0] * constant)[1:]
            if not equations.switching[0]:  # a shared intercept cannot absorb a switching shift
                self._centres[:m][equations.switching] = 0
            columns[:, 0] -= self._centres * constant
        self._absorbed = self._centres[:m].copy()  # the shifts that change the intercept

        self._scales = np.linalg.norm(columns, axis=1)
        for i, triangle in enumerate(triangles):
            own_columns = [*np.flatnonzero(equations.has_term[i]), m + i]
            residual_scale = abs(stacked_r_factor([triangle[:, own_columns]])[-1, -1])
            self._scales[m + i] = max(residual_scale, 1e-13 * self._scales[m + i])
        self._scales[self._scales == 0] = 1  # `smooth` accepts even a constant column
        self.llf_shift = -statistics.n_values @ np.log(self._scales[m:])

    def standardise(self, sample: Sample) -> Sample:
        return replace(sample, data=(sample.data - self._centres) / self._scales)

    def to_standard(self, params: Params) -> None:
        m = len(self._absorbed)
        if self._has_intercept:
            params.coef[..., 0] += params.coef @ self._absorbed - self._centres[m:]
        params.coef *= self._scales[:m] / self._scales[m:, None]
        params.scale2 /= np.outer(self._scales[m:], self._scales[m:])

    def to_user(self, params: Params, shift: bool) -> None:
        m = len(self._absorbed)
        params.coef /= self._scales[:m] / self._scales[m:, None]
        if self._has_intercept:
            series_centres = self._centres[m:] if shift else 0
            params.coef[..., 0] -= params.coef @ self._absorbed - series_centres
        params.scale2 *= np.outer(self._scales[m:], self._scales[m:])

    def regime_means(self, stats: SufficientStats) -> Array:
        """Use ``totals``: the first series' weighted sum, and its weight, where it is observed."""
        return stats.totals[..., 0] / np.maximum(stats.totals[..., 1], TINY)


class MeanFormUnits(ColumnUnits):
    """Units for the mean form, in which a lag has its series' units and leaves the mean alone."""

    def __init__(self, equations: Equations, statistics: SampleStatistics) -> None:
        super().__init__(equations, statistics)
        m = len(equations.terms)
        lags = slice(equations.n_nonlag_terms, m)
        self._centres[lags] = np.tile(self._centres[m:], equations.order)
        self._scales[lags] = np.tile(self._scales[m:], equations.order)
        self._absorbed[lags] = 0
        varying_terms = np.arange(int(equations.has_intercept), equations.n_nonlag_terms)
        self._lagged_terms = np.tile(varying_terms, equations.order)

    def standardise(self, sample: Sample) -> Sample:
        assert sample.lagged_terms is not None
        terms = self._lagged_terms
        lagged = (sample.lagged_terms - self._centres[terms]) / self._scales[terms]
        return replace(super().standardise(sample), lagged_terms=lagged)
