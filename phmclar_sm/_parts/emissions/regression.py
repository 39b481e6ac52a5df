"""The density of the series in each regime: a regression on its lags and other terms."""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from typing import NamedTuple

import numpy as np

from ..._common.arrays import Array, floor_diagonals
from ..._kernels.cholesky import inverse_cholesky
from ..._kernels.gram import squared_norms, weighted_gram
from ..._samples.sample import Sample
from ..._samples.statistics import SampleStatistics
from ..base import OLD_VALUE_WEIGHT, ChainRule, Coordinates, Direction, Part
from ..records import Params, SufficientStats
from ..state_map import StateMap
from . import covariances
from .covariances import VARIANCE_FLOOR, transpose
from .equations import Equations
from .errors import Errors
from .least_squares import NormalEquations, WeightedLeastSquares
from .missing_values import expected_moments
from .units import ColumnUnits, OrthonormalUnits, RegressionUnits

_MAX_FUSED_COLUMNS = 12  # of several series; BLAS is faster for wider regressions
_MAX_VALUES = 1 << 23  # in the normal equations of the members that an M-step takes at once


class _RowGroup(NamedTuple):
    """Rows in which the same series are observed."""

    positions: slice | Array  # among the rows that were asked for
    seen: Array  # the observed series
    columns: Array  # with zero in place of NaN
    products: Array | None = None  # of pairs of columns, which make a large batch faster


class Regression(Part):
    """The intercept form, for one series or several: ``y_t = B_k x_t + e_t`` in regime k.

    This is equation (1) of Dama and Sinoquet. x_t holds the m terms, of which the last are the lags
    of the d series, and e_t has the scale matrix S_k. The fields are ``coef``, which is B and has
    shape (K, d, m), and ``scale2``, which is S and has shape (K, d, d).

    Let g be a row's smoothed probability of a regime, u its weight under the error distribution,
    and e its residuals at the current B. By regime, the statistics are the sums over rows of

    ==========  =========  ==========
    ``count``   g          ()
    ``gram``    g u x x'   (m, m)
    ``cross``   g u e x'   (d, m)
    ``square``  g u e e'   (d, d)
    ==========  =========  ==========

    ``totals`` serves only to order the regimes by their means; see ``RegressionUnits``.

    Attributes
    ----------
    equations : Equations
    errors : Errors
    term_groups : list of slice
        The terms whose coefficients the M-step updates together, in turn.
    fixed_combinations : ndarray of shape (n_fixed, n_free_coefs), or None
        Combinations of the free coefficients that the M-step must not change.
    lags_are_deviations : bool
        Whether the lags are measured from their regimes' means.
    """

    lags_are_deviations = False
    fixed_combinations: Array | None = None

    def __init__(self, equations: Equations, errors: Errors) -> None:
        k, d, m = equations.shape
        self.equations = equations
        self.errors = errors
        self.n_series = d
        self._is_univariate_intercept_form = d == 1 and not self.lags_are_deviations
        self.fused = not self.lags_are_deviations and (d == 1 or m + d <= _MAX_FUSED_COLUMNS)
        self.term_groups = [slice(0, m)]
        self.state_map = StateMap(tuple(range(k)))
        self.fields = {"coef": equations.coef_field, "scale2": equations.scale_field}
        self.stat_shapes = {
            "count": (k,),
            "gram": (k, m, m),
            "cross": (k, d, m),
            "square": (k, d, d),
            "totals": (k, m + 1 if d == 1 else 2),
        }

    def units(self, statistics: SampleStatistics) -> RegressionUnits:
        """Return the change to the units that estimation works in."""
        kind = OrthonormalUnits if self._is_univariate_intercept_form else ColumnUnits
        return kind(self.equations, statistics)

    def for_score(self) -> Regression:
        """Return a copy whose E-step may skip ``gram``, which only the M-step needs."""
        lighter = copy(self)
        if self._is_univariate_intercept_form:
            lighter.stat_shapes = self.stat_shapes | {"gram": (self.state_map.n_regimes, 0, 0)}
        return lighter

    # The density

    def columns(self, sample: Sample, rows: slice | Array) -> Array:
        """Return the terms and then the series, shape (n_rows, n_columns); it may hold NaN."""
        return sample.data[rows]

    def residual_matrix(self, params: Params) -> Array:
        """Return R, shape (n_members, n_states, d, n_columns), such that ``e = R columns``."""
        identity = np.broadcast_to(np.eye(self.n_series), params.scale2.shape)
        return np.concatenate([-params.coef, identity], axis=-1)

    def _by_state(self, by_regime: Array) -> Array:
        """Repeat a batch's values by regime, on axis 1, for each state."""
        return by_regime.take(self.state_map.regime, axis=1) if self.memory else by_regime

    def _row_groups(self, sample: Sample, rows: slice | Array, n_members: int) -> list[_RowGroup]:
        """Return all the rows as if they were complete, and then each pattern of missing series."""
        columns = self.columns(sample, rows)
        if sample.has_missing:
            columns = np.where(np.isnan(columns), 0.0, columns)
        products = None
        n_sets = n_members * self.state_map.n_states
        if not self._is_univariate_intercept_form and n_members > 1 and n_sets > columns.shape[1]:
            products = sample.column_products
        all_rows = _RowGroup(
            slice(None),
            np.arange(self.n_series),
            columns,
            None if products is None else products[:, rows],
        )
        return [all_rows] + [
            _RowGroup(positions, seen, columns[positions])
            for positions, seen in sample.incomplete_row_groups(rows)
        ]

    def whitening(self, params: Params, seen: Array) -> tuple[Array, Array]:
        """Return the map from a row's columns to the uncorrelated errors of the ``seen`` series.

        Its shape is (n_members, n_states, n_seen, n_columns). Also return ``-log|S| / 2`` for those
        series, shape (n_members, n_states).
        """
        whitener, log_det_whitening = inverse_cholesky(params.scale2[..., seen[:, None], seen])
        whitening = self._by_state(whitener) @ self.residual_matrix(params)[:, :, seen]
        return whitening, self._by_state(log_det_whitening)

    def _log_density(self, group: _RowGroup, params: Params) -> Array:
        whitening, log_det_whitening = self.whitening(params, group.seen)
        distance = squared_norms(whitening, group.columns, group.products)
        log_density = self.errors.log_density(params, distance, len(group.seen))
        log_density += log_det_whitening[..., None]
        return log_density

    def log_evidence(self, sample: Sample, rows: slice | Array, params: Params) -> Array:
        """Return log f_t(k): the density of the series that a row has, or one if it has none."""
        all_rows, *incomplete_groups = self._row_groups(sample, rows, len(params))
        log_density = self._log_density(all_rows, params)
        log_density[..., ~sample.is_complete[rows]] = 0
        for group in incomplete_groups:
            log_density[..., group.positions] = self._log_density(group, params)
        return log_density

    # The E-step

    def accumulate(
        self, sample: Sample, rows: slice, params: Params, smoothed: Array, stats: SufficientStats
    ) -> None:
        all_rows, *incomplete_groups = self._row_groups(sample, rows, len(params))
        is_complete = sample.is_complete[rows]
        of_complete_rows = smoothed if is_complete.all() else smoothed * is_complete
        self._add_rows(all_rows, of_complete_rows, params, stats)
        for group in incomplete_groups:
            self._add_rows(group, smoothed[..., group.positions], params, stats)

    def _add_rows(
        self, group: _RowGroup, smoothed: Array, params: Params, stats: SufficientStats
    ) -> None:
        """Add rows in which the same series are observed to the statistics."""
        _, seen, columns, products = group
        m = len(self.equations.terms)
        count = smoothed.sum(axis=-1)
        stats.count += self.state_map.to_regimes(count)
        weights = smoothed
        if not self.errors.is_normal:
            whitening, _ = self.whitening(params, seen)
            distance = squared_norms(whitening, columns, products)
            weights = self.errors.add_rows(params, distance, smoothed, len(seen), stats)
            self.errors.add_count(params, count.sum(axis=1), len(seen), stats)

        if self._is_univariate_intercept_form:
            # Like the fused kernel, sum the residuals themselves. Unlike moments of the series,
            # they keep their precision however small the errors are beside the level.
            residuals = self.residual_matrix(params)[:, :, 0] @ columns.T
            weighted = weights * residuals
            stats.cross[:, :, 0] += weighted @ columns[:, :m]
            stats.square[:, :, 0, 0] += np.einsum("bst,bst->bs", weighted, residuals)
            stats.totals += smoothed @ columns
            if stats.gram.size:
                stats.gram += weighted_gram(weights, columns[:, :m])
            return

        moments = weighted_gram(weights, columns, products)
        if len(seen) < self.n_series:
            scales = self._by_state(params.scale2)
            moments = expected_moments(
                moments, count, self.residual_matrix(params), scales, m, seen
            )
        self._add_moments(moments, params, stats)
        if seen[0] == 0:
            totals = np.dstack([smoothed @ columns[:, m], count])
            stats.totals += self.state_map.to_regimes(totals, axis=1)

    def finish_fused_sums(
        self, sums: SufficientStats, params: Params, stats: SufficientStats
    ) -> None:
        """Derive the statistics that the fused kernel does not add up for several series."""
        self._add_moments(sums.moments, params, stats)
        stats.totals = np.dstack([sums.totals[..., len(self.equations.terms)], sums.count])
        self.errors.add_count(params, sums.count.sum(axis=1), self.n_series, stats)

    def _add_moments(self, moments: Array, params: Params, stats: SufficientStats) -> None:
        """Add weighted sums of the columns' outer products, by member and state."""
        m = len(self.equations.terms)
        residual_matrix = self.residual_matrix(params)
        residuals_by_columns = residual_matrix @ moments
        stats.gram += moments[..., :m, :m]
        stats.cross += residuals_by_columns[..., :m]
        stats.square += residuals_by_columns @ transpose(residual_matrix)

    # The M-step

    def set_defaults(self, params: Params) -> None:
        params.scale2 = np.eye(self.n_series)

    def m_step(self, params: Params, stats: SufficientStats, out: Params) -> None:
        """Update B by weighted least squares, and then S from the new residuals.

        With no shared or absent coefficients, each regime gets::

            B += cross gram^-1
            S = (weighted sum of the new e e') / count

        which solves equation (12) of Dama and Sinoquet in closed form. Otherwise the best B depends
        on S, and these are the two conditional steps of an ECM algorithm (Meng and Rubin, 1993).
        """
        self._maximise(stats, self.errors.scale_divisor(stats), out)

    def fit_to_moments(self, moments: Array, n_rows: int, params: Params) -> None:
        """Fit each regime, in place, to ``n_rows`` rows with the given sums of outer products.

        ``moments`` has shape (n_members, K, n_columns, n_columns), or broadcasts to it.
        """
        by_state = np.zeros((len(params), self.state_map.n_states, *moments.shape[-2:]))
        by_state[:, self.state_map.staying_states] = moments
        stats = (
            SufficientStats.from_shapes(self.stat_shapes)
            .zeros(len(params))
            .set_fields({"count": n_rows})
        )
        self._add_moments(by_state, params, stats)
        self._maximise(stats, stats.count, params)
        self.enforce_bounds(params)

    def _maximise(self, stats: SufficientStats, divisor: Array, params: Params) -> None:
        """Do the M-step in place, dividing each regime's squared residuals by ``divisor``."""
        equations = self.equations
        member_size = equations.n_free_coefs**2 + stats.values.shape[-1] * self.n_series
        n_at_once = max(_MAX_VALUES // member_size, 1)
        squares = np.empty(params.scale2.shape)
        for first in range(0, len(params), n_at_once):
            members = slice(first, first + n_at_once)
            squares[members] = self._update_coefs(params[members], stats[members])
        floor_diagonals(squares, 0)
        squares = equations.pool_scales(squares + transpose(squares), axis=1) / 2
        divisor = equations.pool_scales(divisor, axis=1)[..., None, None]
        scales = (squares + OLD_VALUE_WEIGHT * params.scale2) / (divisor + OLD_VALUE_WEIGHT)
        params.scale2 = scales * equations.has_covariance

    def _update_coefs(self, params: Params, stats: SufficientStats) -> Array:
        """Update B in place, and return the weighted sums of the new e e', by member and regime."""
        (terms,) = self.term_groups
        step = self._normal_equations(params, stats, terms).step(self.fixed_combinations)
        params.coef += step
        # The new residuals are e - step x. The caller makes the result symmetric.
        return stats.square - (2 * stats.cross - step @ stats.gram) @ transpose(step)

    def _normal_equations(
        self, params: Params, stats: SufficientStats, terms: slice
    ) -> NormalEquations:
        """Return the normal equations of one of the ``term_groups``."""
        return WeightedLeastSquares(self.equations, terms, stats.cross, stats.gram, params.scale2)

    def _squares(self, params: Params, stats: SufficientStats) -> Array:
        """Return the weighted sums of the current e e', shape (n_members, K, d, d)."""
        return stats.square

    def enforce_bounds(self, params: Params) -> None:
        covariances.enforce_floor(params.scale2)

    def scale_change(self, params: Params, change: Params) -> None:
        """Divide a change in the fields by the errors' scale, so that it has no units."""
        scale = np.sqrt(np.einsum("...ii->...i", params.scale2))[..., None]
        change.coef /= scale
        change.scale2 /= scale * transpose(scale)

    # Derivatives

    def gradient(self, params: Params, stats: SufficientStats, out: Params) -> None:
        """Write ``S^-1 cross`` for B, and ``(S^-1 square S^-1 - count S^-1) / 2`` for S."""
        for terms in self.term_groups:
            score = self._normal_equations(params, stats, terms).score()
            out.coef[..., terms] = score * self.equations.has_term[:, terms]
        precisions = covariances.inverse(params.scale2)
        twice = precisions @ self._squares(params, stats) @ precisions
        twice -= stats.count[..., None, None] * precisions
        out.scale2 = twice / 2 * self.equations.has_covariance

    def _coef_coordinates(
        self, params: Params, stats: SufficientStats, origin: Array
    ) -> Coordinates:
        """Return coordinates for ``origin`` plus a change in the coefficients."""
        groups = [
            (
                terms,
                self.equations.free_coefs_of(terms),
                self._normal_equations(params, stats, terms).coordinates(),
            )
            for terms in self.term_groups
        ]

        def at(z: Array) -> tuple[Array, ChainRule]:
            coef = origin.copy()
            rules = []
            for terms, free, coordinates in groups:
                change, rule = coordinates.at(z[:, free])
                coef[..., terms] += change
                rules.append((terms, rule))

            def chain_rule(gradient: Array) -> Array:
                by_group = [rule(gradient[..., terms]) for terms, rule in rules]
                return np.hstack([group.reshape(len(z), -1) for group in by_group])

            return coef, chain_rule

        return Coordinates(self.equations.n_free_coefs, at)

    def coordinates(self, params: Params, stats: SufficientStats) -> dict[str, Coordinates]:
        counts = self.equations.pool_scales(stats.count, axis=1)
        scales = params.scale2[:, : counts.shape[1]]
        return {
            "coef": self._coef_coordinates(params, stats, params.coef),
            "scale2": covariances.coordinates(scales, counts, self.equations.has_covariance),
        }

    def directions(self, params: Params, stats: SufficientStats) -> Iterator[Direction]:
        equations = self.equations
        changes = self._coef_coordinates(params[None], stats[None], np.zeros((1, *equations.shape)))
        for unit_vector in np.eye(changes.size):
            (change,), _ = changes.at(unit_vector[None])
            yield Direction("coef", change)
        is_floored = self.is_floored(params)
        for i, count in enumerate(equations.pool_scales(stats.count, axis=0)):
            regimes = i if equations.switching_variance else slice(None)
            for step in covariances.steps(
                self.covariances(params)[i], count, equations.has_covariance
            ):
                steps = np.zeros(params.scale2.shape)
                steps[regimes] = step
                yield Direction("scale2", steps, is_floored[i])

    def mark_undefined_standard_errors(self, params: Params, out: Params) -> None:
        """Mark the coefficients that have no standard error because their regime fits exactly."""
        out.coef = self.is_floored(params)[:, None, None] & self.equations.switching

    # Diagnostics

    def is_floored(self, params: Params) -> Array:
        """Return which regimes have a variance on the floor, shape (..., K)."""
        return np.linalg.eigvalsh(params.scale2)[..., 0] < 2 * VARIANCE_FLOOR

    def relative_variances(self, params: Params, stats: SufficientStats) -> Array:
        """Return each regime's variance over the average, in the direction where that is least."""
        shares = stats.count / stats.count.sum(axis=-1, keepdims=True)
        average = (params.scale2 * shares[..., None, None]).sum(axis=-3, keepdims=True)
        whitener, _ = inverse_cholesky(average)
        return np.linalg.eigvalsh(whitener @ params.scale2 @ transpose(whitener))[..., 0]

    # Prediction, for one set of parameters

    def covariances(self, params: Params) -> Array:
        """Return the covariance of the errors, shape (K, d, d)."""
        return params.scale2 * self.errors.variance(params)

    def conditional_means(self, sample: Sample, rows: slice | Array, params: Params) -> Array:
        """Return one-step means, shape (n_rows, n_states, d); NaN if a needed term is missing."""
        _, d, m = self.equations.shape
        columns = self.columns(sample, rows).copy()
        columns[:, m : m + d] = 0  # the residual of a value of zero is minus the mean
        is_missing = np.isnan(columns)
        columns[is_missing] = 0
        means = -np.tensordot(columns, self.residual_matrix(params[None])[0], (1, 2))
        is_needed = np.ones((d, columns.shape[1]), bool)
        is_needed[:, :m] = self.equations.has_term
        return np.where((is_missing @ is_needed.T)[:, None], np.nan, means)

    def forecast_coefficients(self, params: Params, terms: Array) -> tuple[Array, Array]:
        """Return each future row's intercepts, shape (n_rows, K, d), and the lags' coefficients.

        ``terms`` holds the terms other than lags, shape (n_rows, n_nonlag_terms).
        """
        nonlag_coefs, lag_coefs = np.split(params.coef, [terms.shape[1]], axis=-1)
        with np.errstate(over="ignore", invalid="ignore"):  # callers check the forecasts
            return np.tensordot(terms, nonlag_coefs, (1, 2)), lag_coefs.copy()

    def forecast_lags(self, params: Params, values: Array, terms: Array) -> Array:
        """Return the lags that a forecast starts from, shape (n_sequences, n_states or 1, p d).

        ``values`` and ``terms`` are those of the last p rows, by [sequence, lag].
        """
        return values.reshape(len(values), 1, -1)
