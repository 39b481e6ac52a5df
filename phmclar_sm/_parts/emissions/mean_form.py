"""Hamilton's mean form: the lags act on deviations from the means of their own rows' regimes."""

from dataclasses import dataclass

import numpy as np

from ..._common.arrays import Array
from ..._kernels.cholesky import inverse_cholesky
from ..._samples.sample import Sample
from ..._samples.statistics import SampleStatistics
from ..records import Params, SufficientStats
from ..state_map import StateMap
from .covariances import transpose
from .equations import Equations
from .errors import Errors
from .least_squares import NormalEquations, WeightedLeastSquares
from .regression import Regression
from .units import MeanFormUnits


@dataclass
class _MeanEquations(NormalEquations):
    """The normal equations of the means' coefficients, given those of the lags.

    A state's errors depend on the means of all the regimes in its history, so these equations tie
    the regimes together. Below, j is a lag from 0 to p, and f counts the terms other than lags.

    Attributes
    ----------
    slopes : ndarray of shape (n_members, n_states, d, p + 1, d)
        The derivative of the whitened errors in the deviations at each lag.
    cross : ndarray of shape (n_members, n_states, d, p + 1, f)
        The weighted sum of the whitened errors times the terms at each lag.
    moments : ndarray of shape (n_members, n_states, n_columns, n_columns)
    term_columns : ndarray of shape (p + 1, f)
        The columns of the terms at each lag.
    in_regime : ndarray of shape (n_states, p + 1, K)
        Whether each state was in each regime at each lag.
    """

    equations: Equations
    terms: slice
    slopes: Array
    cross: Array
    moments: Array
    term_columns: Array
    in_regime: Array

    def score(self) -> Array:
        by_state_and_lag = np.einsum("bsoji,bsojf->bifsj", self.slopes, self.cross)
        return np.moveaxis(np.tensordot(by_state_and_lag, self.in_regime, 2), -1, 1)

    def information(self) -> Array:
        n_members, n_terms = len(self.slopes), self.terms.stop
        n_free = self.equations.free_coefs_of(self.terms).stop
        # d error / d mean, by [member, state, error, lag, regime * series].
        in_means = self.slopes[..., None, :] * self.in_regime[:, None, :, :, None]
        in_means = in_means.reshape(*in_means.shape[:4], -1)
        stacked = in_means.reshape(n_members, -1, in_means.shape[-1])
        # For each term, the free coefficient of each regime and series.
        positions = self.equations.coef_field.positions[..., self.terms]
        to_free = np.eye(n_free)[positions.reshape(-1, n_terms).T]

        information = np.zeros((n_members, n_free, n_free))
        for f, g in np.ndindex(n_terms, n_terms):
            gram = self.moments[..., self.term_columns[:, f, None], self.term_columns[:, g]]
            weighted = (gram[:, :, None] @ in_means).reshape(stacked.shape)
            information += to_free[f].T @ (transpose(stacked) @ weighted) @ to_free[g]
        return information


class MeanForm(Regression):
    """``y_t - mu_t(S_t) = sum_j Phi_j(S_t) (y_{t-j} - mu_{t-j}(S_{t-j})) + e_t`` (Hamilton, 1989).

    The mean ``mu_t(k)`` is regime k's regression on the terms other than lags. A state holds the
    last p + 1 regimes, and given the state the errors are linear in the row's columns. These end
    with the earlier rows' terms, other than the constant.

    The errors are bilinear in the coefficients of the means and of the lags, so the M-step updates
    the two in turn. That needs a statistic that does not depend on either: ``moments``, the sum of
    g u times the columns' outer product, by state.
    """

    lags_are_deviations = True

    def __init__(self, equations: Equations, errors: Errors) -> None:
        super().__init__(equations, errors)
        k, d, m = equations.shape
        p, n_nonlag = equations.order, equations.n_nonlag_terms
        self.memory = p
        self.state_map = StateMap(tuple(range(k)), memory=p)
        self._lag_terms = slice(n_nonlag, m)
        self.term_groups = [slice(0, n_nonlag), self._lag_terms] if n_nonlag else [self._lag_terms]

        varying = slice(int(equations.has_intercept), n_nonlag)
        self._n_columns = m + d + p * (varying.stop - varying.start)
        # The columns of the non-lag terms and of the series, at lags 0 to p.
        self._term_columns = np.tile(np.arange(n_nonlag), (p + 1, 1))
        self._term_columns[1:, varying] = np.arange(m + d, self._n_columns).reshape(p, -1)
        self._series_columns = np.roll(np.arange(n_nonlag, m + d), d).reshape(p + 1, d)

        moments = (self.state_map.n_states, self._n_columns, self._n_columns)
        self.stat_shapes = {"count": (k,), "moments": moments, "totals": (k, 2)}

    def units(self, statistics: SampleStatistics) -> MeanFormUnits:
        return MeanFormUnits(self.equations, statistics)

    def columns(self, sample: Sample, rows: slice | Array) -> Array:
        assert sample.lagged_terms is not None
        return np.hstack([sample.data[rows], sample.lagged_terms[rows]])

    def _deviation_matrix(self, params: Params) -> Array:
        """Return the map from a row's columns to its deviations from the means at lags 0 to p.

        Its shape is (n_members, n_states, (p + 1) d, n_columns).
        """
        select = np.eye(self._n_columns)
        mean_coefs = params.coef[:, None, ..., : self._lag_terms.start]
        means = mean_coefs @ select[self._term_columns][:, None]
        by_lag_and_regime = select[self._series_columns][:, None] - means
        by_state = by_lag_and_regime[:, np.arange(self.memory + 1), self.state_map.history]
        return by_state.reshape(*by_state.shape[:2], -1, self._n_columns)

    def _lag_polynomial(self, params: Params) -> Array:
        """Return ``[I, -Phi_1, ..., -Phi_p]``, shape (n_members, K, d, (p + 1) d)."""
        identity = np.broadcast_to(np.eye(self.n_series), params.scale2.shape)
        return np.concatenate([identity, -params.coef[..., self._lag_terms]], axis=-1)

    def residual_matrix(self, params: Params) -> Array:
        return self._by_state(self._lag_polynomial(params)) @ self._deviation_matrix(params)

    def _add_moments(self, moments: Array, params: Params, stats: SufficientStats) -> None:
        stats.moments += moments

    def _quadratic_form(self, matrix: Array, stats: SufficientStats) -> Array:
        """Return the weighted sums of the outer product of ``matrix @ columns``, by regime."""
        return self.state_map.to_regimes(matrix @ stats.moments @ transpose(matrix), axis=1)

    def _squares(self, params: Params, stats: SufficientStats) -> Array:
        return self._quadratic_form(self.residual_matrix(params), stats)

    def _update_coefs(self, params: Params, stats: SufficientStats) -> Array:
        for terms in self.term_groups:
            normal_equations = self._normal_equations(params, stats, terms)
            params.coef[..., terms] += normal_equations.step(self.fixed_combinations)
        return self._squares(params, stats)

    def _normal_equations(
        self, params: Params, stats: SufficientStats, terms: slice
    ) -> NormalEquations:
        d = self.n_series
        polynomial = self._lag_polynomial(params)
        if terms == self._lag_terms:  # regress the deviations on their own lags
            with_lags = self._quadratic_form(self._deviation_matrix(params), stats)[..., d:]
            cross, gram = polynomial @ with_lags, with_lags[..., d:, :]
            return WeightedLeastSquares(self.equations, terms, cross, gram, params.scale2)

        whitener, _ = inverse_cholesky(params.scale2)
        slopes = (whitener @ polynomial).reshape(*whitener.shape[:-1], -1, d)
        errors_by_columns = self._by_state(whitener) @ self.residual_matrix(params) @ stats.moments
        return _MeanEquations(
            self.equations,
            terms,
            slopes=self._by_state(slopes),
            cross=errors_by_columns[..., self._term_columns],
            moments=stats.moments,
            term_columns=self._term_columns,
            in_regime=np.eye(self.state_map.n_regimes)[self.state_map.history],
        )

    def forecast_lags(self, params: Params, values: Array, terms: Array) -> Array:
        means = np.tensordot(terms, params.coef[..., : self._lag_terms.start], (2, 2))
        history = StateMap(self.state_map.labels, self.memory - 1).history
        deviations = values[:, None] - means[:, np.arange(self.memory), history]
        return deviations.reshape(len(values), len(history), -1)
