"""A switching Kalman filter through a gap: rows of which only some values are observed.

Along one path of regimes the model is linear, so a Kalman filter gives the path's probability and
the distribution of what is missing. Each row multiplies the number of paths by K. Once there are
too many, paths that differ only in their oldest regimes are collapsed into one with the same mean
and covariance. This is the filter of Kim (1994), with a longer memory; it is exact until the first
collapse.

Errors that are not normal are taken as normal, with the variance that a row's observed values
imply. The moments are then exact as long as every observed value has all its lags.

Two arguments recur, with an entry for each row of a gap:

values : (n_rows, n_series)
    The series, with NaN where a value is missing.
label_weights : (n_rows, n_regimes, n_regimes)
    The probability of the row's label, given the previous regime and the current one.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._common.arrays import TINY, Array, floor_diagonals, inverse_cholesky, offsets_of, safe_log
from .._parts.emissions.errors import Errors
from .._parts.records import Params
from .gap_regimes import GapRegimes, merged_shares
from .mixture import Mixture
from .origin import Origin
from .paths import FuturePaths

_MAX_PATHS = 4096
_MAX_WORK = 1 << 26  # array entries over all the rows of a gap, so that a long gap has fewer paths


class Gap(NamedTuple):
    """The rows of one sequence's gap, which are the first of that sequence in ``paths``."""

    paths: FuturePaths
    sequence: int
    values: Array
    label_weights: Array


def _outer(left: Array, right: Array) -> Array:
    return left[..., :, None] * right[..., None, :]


@dataclass
class SwitchingFilter:
    """A Kalman filter for each path of regimes. Paths are numbered as the chain's states are.

    The filter can also track some rows, and revise their distribution as later values arrive. That
    is fixed-point smoothing.

    Attributes
    ----------
    weights : (n_paths,)
        The probability of each path.
    regimes : (n_paths,)
        The latest regime of each path.
    mean : (n_paths, size)
    cov : (n_paths, size, size)
        The moments of the lag vector. From ``predict`` to ``drop_oldest_row``, the current row
        stands in front of it.
    tracked_means : (n_paths, n_tracked, n_series)
    tracked_covs : (n_paths, n_tracked, n_series, n_series)
        The moments of the tracked rows.
    tracked_cross_covs : (n_paths, n_tracked, n_series, size)
        Their covariances with the lag vector.
    """

    weights: Array
    regimes: Array
    mean: Array
    cov: Array
    tracked_means: Array
    tracked_covs: Array
    tracked_cross_covs: Array

    @classmethod
    def from_origin(cls, origin: Origin, n_series: int) -> SwitchingFilter:
        """Start a path at each component of one sequence's origin.

        The components' probabilities enter with the first call of ``predict``.
        """
        n_paths, n_regimes = origin.weights.shape
        return cls(
            weights=np.ones(n_paths),
            regimes=np.arange(n_paths) % n_regimes,
            mean=origin.means,
            cov=origin.dense_covs,
            tracked_means=np.empty((n_paths, 0, n_series)),
            tracked_covs=np.empty((n_paths, 0, n_series, n_series)),
            tracked_cross_covs=np.empty((n_paths, 0, n_series, origin.means.shape[1])),
        )

    def origin(self, weights: Array) -> Origin:
        """Return the origin of the next row, given the ``weights`` of each path and next regime."""
        return Origin(np.array([0, len(weights)]), weights, self.mean, self.cov)

    def predict(self, transitions: Array, intercepts: Array, ar: Array, error_covs: Array) -> None:
        """Split each path by its next regime, and put the next row y in front of the lags x.

        With ``x ~ N(m, V)`` and ``y = c + A x + e``, the pair has the moments::

            [c + A m]      [A V A' + Sigma   A V]
            [m      ],     [V A'             V  ]

        ``transitions``, of shape (n_paths, n_regimes), multiplies the weights. The other arguments
        are c, A and Sigma for each regime.
        """
        for name, by_path in vars(self).items():
            setattr(self, name, np.repeat(by_path, len(ar), axis=0))
        self.weights *= transitions.ravel()
        regimes = self.regimes = np.arange(len(self.weights)) % len(ar)
        path_ar = ar[regimes]
        transposed_ar = ar.swapaxes(1, 2)[regimes]
        row_mean = intercepts[regimes] + (path_ar @ self.mean[..., None])[..., 0]
        cross_cov = self.cov @ transposed_ar
        row_cov = path_ar @ cross_cov
        floor_diagonals(row_cov, 0)  # an explosive regime magnifies rounding errors
        row_cov += error_covs[regimes]
        self.mean = np.hstack([row_mean, self.mean])
        self.cov = np.block([[row_cov, cross_cov.swapaxes(1, 2)], [cross_cov, self.cov]])
        with_row = self.tracked_cross_covs @ transposed_ar[:, None]
        self.tracked_cross_covs = np.concatenate([with_row, self.tracked_cross_covs], axis=-1)

    def keep(self, paths: Array) -> None:
        """Keep only some paths, which may repeat, and give them equal weights."""
        for name, by_path in vars(self).items():
            setattr(self, name, by_path[paths])
        self.weights = np.ones(len(paths))

    def _whiten(self, observed: Array, values: Array) -> tuple[Array, Array, Array]:
        """Whiten the innovation v of the current row's ``observed`` series, whose covariance is F.

        Returns ``W v``, the matrix W with ``W F W' = I``, and the log of its determinant.
        """
        whitener, log_det = inverse_cholesky(self.cov[:, observed[:, None], observed])
        innovation = values - self.mean[:, observed]
        return whitener @ innovation[..., None], whitener, log_det

    def reweight(
        self, observed: Array, values: Array, errors: Errors, params: Params, error_covs: Array
    ) -> None:
        """Multiply each path's weight by its predictive density of the observed values.

        With t errors, a large innovation also says that the row's other errors are large. So the
        covariance of the row's errors is rescaled to its conditional value.
        """
        whitened, _, log_det = self._whiten(observed, values)
        distance = (whitened**2).sum(axis=(1, 2)) * errors.variance(params)
        log_weights = errors.log_density(params[None], distance[None, None], len(observed))[0, 0]
        log_weights += log_det + safe_log(self.weights)
        self.weights = np.exp(log_weights - log_weights.max())

        conditional_params, scale_ratio = errors.conditional(params, distance, len(observed))
        variance_ratio = scale_ratio * errors.variance(conditional_params) / errors.variance(params)
        n_series = error_covs.shape[-1]
        extra_cov = np.reshape(variance_ratio - 1, (-1, 1, 1)) * error_covs[self.regimes]
        self.cov[:, :n_series, :n_series] += extra_cov

    def track_current_row(self, regime_means: Array) -> None:
        """Add the current row to the tracked ones. ``ForecastEquation`` has ``regime_means``."""
        n_series = regime_means.shape[1]
        current_row = {
            "tracked_means": self.mean[:, :n_series] + regime_means[self.regimes],
            "tracked_covs": self.cov[:, :n_series, :n_series],
            "tracked_cross_covs": self.cov[:, :n_series],
        }
        for name, by_path in current_row.items():
            setattr(self, name, np.concatenate([getattr(self, name), by_path[:, None]], axis=1))

    def add_previous_tracked_row(self) -> None:
        """Make the row just tracked a running sum, by adding the tracked row before it."""
        n_series = self.tracked_means.shape[-1]
        with_current = self.tracked_cross_covs[:, -2, :, :n_series]
        self.tracked_means[:, -1] += self.tracked_means[:, -2]
        self.tracked_covs[:, -1] += self.tracked_covs[:, -2]
        self.tracked_covs[:, -1] += with_current + with_current.swapaxes(1, 2)
        self.tracked_cross_covs[:, -1] += self.tracked_cross_covs[:, -2]

    def update(self, observed: Array, values: Array) -> None:
        """Condition on the observed values, by the Kalman update.

        With the gain ``G = Cov(z, v) W'``, the mean of any z rises by ``G W v``, and its covariance
        falls by ``G G'``.
        """
        whitened, whitener, _ = self._whiten(observed, values)
        gain = self.cov[:, :, observed] @ whitener.swapaxes(1, 2)
        tracked_gain = self.tracked_cross_covs[..., observed] @ whitener.swapaxes(1, 2)[:, None]
        self.mean += (gain @ whitened)[..., 0]
        self.cov -= gain @ gain.swapaxes(1, 2)
        self.tracked_means += (tracked_gain @ whitened[:, None])[..., 0]
        self.tracked_covs -= tracked_gain @ tracked_gain.swapaxes(2, 3)
        self.tracked_cross_covs -= tracked_gain @ gain.swapaxes(1, 2)[:, None]
        # The update gives these only up to rounding.
        self.mean[:, observed] = values
        self.cov[:, observed] = 0
        self.cov[:, :, observed] = 0

    def drop_oldest_row(self, n_lags: int) -> None:
        """Keep the next row's lag vector, and normalise the weights."""
        self.weights /= self.weights.sum()
        self.mean = self.mean[:, :n_lags]
        self.cov = self.cov[:, :n_lags, :n_lags]
        self.tracked_cross_covs = self.tracked_cross_covs[..., :n_lags]

    def collapse(self, n_paths: int) -> None:
        """Merge paths that differ only in their oldest regimes, matching two moments.

        ``n_paths``, the number that remain, is a power of K.
        """
        shares = merged_shares(self.weights, n_paths)

        def average(by_path: Array) -> Array:
            grouped = by_path.reshape(*shares.shape, *by_path.shape[1:])
            return np.einsum("op,op...->p...", shares, grouped)

        mean = average(self.mean)
        tracked_means = average(self.tracked_means)
        deviation = self.mean - np.concatenate([mean] * len(shares))
        tracked_deviations = self.tracked_means - np.concatenate([tracked_means] * len(shares))
        self.cov += _outer(deviation, deviation)
        self.tracked_covs += _outer(tracked_deviations, tracked_deviations)
        self.tracked_cross_covs += _outer(tracked_deviations, deviation[:, None])

        self.weights = self.weights.reshape(shares.shape).sum(axis=0)
        self.regimes = self.regimes[:n_paths]
        self.mean = mean
        self.cov = average(self.cov)
        self.tracked_means = tracked_means
        self.tracked_covs = average(self.tracked_covs)
        self.tracked_cross_covs = average(self.tracked_cross_covs)


def path_limit(paths: FuturePaths, n_rows: int, n_tracked: int, most: int | None = None) -> int:
    """Choose how many paths to keep: the largest power of K within the limits, and ``most``.

    The paths always tell apart the latest regime, and all those that the model remembers.
    """
    n_regimes, n_series, n_lags = paths.equation.ar.shape
    size = n_series + n_lags
    work_per_path = n_rows * n_regimes * (size + n_tracked * n_series) * (size + n_regimes)
    limit = min(most or _MAX_PATHS, _MAX_WORK / work_per_path)
    memory = int(np.log(limit) / np.log(max(n_regimes, 2)) + 1e-9)  # an exact power may round down
    return n_regimes ** max(memory, paths.parts.memory, 1)


def run_filter(
    gap: Gap, n_tracked: int, max_paths: int, cumulative: bool = False, drawn: Array | None = None
) -> tuple[SwitchingFilter, GapRegimes]:
    """Filter a gap, tracking its last ``n_tracked`` rows, or their running sum.

    If paths are ``drawn``, by ``GapRegimes.draw``, only those are followed. The weights then have
    no meaning.
    """
    paths, sequence, values, label_weights = gap
    parts = paths.parts
    intercepts, ar, regime_means = paths.equation
    error_covs = parts.emissions.covariances(paths.params)
    n_regimes, n_series, n_lags = ar.shape
    origin = paths.origin[sequence : sequence + 1]
    kalman = SwitchingFilter.from_origin(origin, n_series)

    path_weights = []
    for step in range(len(values)):
        row = paths.offsets[sequence] + step
        transitions = paths.transition_matrix(row)[kalman.regimes] if step else origin.weights
        transitions = transitions * label_weights[step, kalman.regimes]
        kalman.predict(transitions, intercepts[row], ar, error_covs)
        if drawn is not None:  # the first row's number also says which component of the origin
            continuations = n_regimes * np.arange(drawn.shape[1]) + drawn[step] % n_regimes
            kalman.keep(continuations if step else drawn[0])

        observed = np.flatnonzero(~np.isnan(values[step]))
        centred = (values[step] - regime_means[row])[:, observed][kalman.regimes]
        if len(observed):
            kalman.reweight(observed, centred, parts.emissions.errors, paths.params, error_covs)
        if step >= len(values) - n_tracked:
            kalman.track_current_row(regime_means[row])
        if cumulative and step > len(values) - n_tracked:
            kalman.add_previous_tracked_row()
        if len(observed):
            kalman.update(observed, centred)

        kalman.drop_oldest_row(n_lags)
        path_weights.append(kalman.weights)
        if len(kalman.weights) > max_paths:
            kalman.collapse(max_paths)
    return kalman, GapRegimes(path_weights, n_regimes)


def filter_through_gaps(
    paths: FuturePaths, gap_lengths: Array, values: Array, label_weights: Array
) -> FuturePaths:
    """Move the origin past the first ``gap_lengths[s]`` rows of each sequence s, by filtering them.

    ``values`` and ``label_weights`` hold those rows, concatenated by sequence.
    """
    if not gap_lengths.any():
        return paths
    gap_offsets = offsets_of(gap_lengths)
    first_rows = paths.offsets[:-1] + gap_lengths
    origins = []
    n_done = 0
    for s in np.flatnonzero(gap_lengths).tolist():
        in_gap = slice(gap_offsets[s], gap_offsets[s + 1])
        gap = Gap(paths, s, values[in_gap], label_weights[in_gap])
        kalman, _ = run_filter(gap, 0, path_limit(paths, gap_lengths[s], 0))
        weights = kalman.weights[:, None] * paths.transition_matrix(first_rows[s])[kalman.regimes]
        origins.append(paths.origin[n_done:s])  # the sequences without a gap
        origins.append(kalman.origin(weights))
        n_done = s + 1
    origins.append(paths.origin[n_done : len(gap_lengths)])

    lengths = np.diff(paths.offsets) - gap_lengths
    return paths.restart(Origin.concatenate(origins), first_rows, lengths)


def infer_gap_regimes(gap: Gap, n_rows: int) -> GapRegimes:
    """Infer a gap's regimes alone, along the same paths as ``smooth_gap`` with this ``n_rows``."""
    _, regimes = run_filter(gap, 0, path_limit(gap.paths, len(gap.values), n_rows))
    return regimes


def smooth_gap(gap: Gap, n_rows: int) -> Mixture:
    """Compute the distribution of the last ``n_rows`` of one sequence's gap, given all of it."""
    kalman, regimes = run_filter(gap, n_rows, path_limit(gap.paths, len(gap.values), n_rows))
    return smoothed_mixture(gap.paths, kalman, regimes, gap.values[len(gap.values) - n_rows :])


def smoothed_mixture(
    paths: FuturePaths, kalman: SwitchingFilter, regimes: GapRegimes, known: Array
) -> Mixture:
    """Collect the distribution of the rows that a filter has tracked, with a component a path.

    ``known``, of shape (n_tracked, n_series), is NaN except for the values that have no variance.
    """
    n_rows = len(known)
    last_values = known[:, None]
    is_missing = np.isnan(last_values)
    # Later rows may almost determine a missing value. Its variance must still round above zero.
    floor_diagonals(kalman.tracked_covs, TINY)
    return Mixture(
        paths.parts.emissions.errors,
        paths.params,
        probabilities=regimes.smoothed(paths.parts.n_regimes)[-n_rows:],
        weights=np.tile(kalman.weights, (n_rows, 1)),
        means=np.where(is_missing, kalman.tracked_means.swapaxes(0, 1), last_values),
        covs=np.where(_outer(is_missing, is_missing), kalman.tracked_covs.swapaxes(0, 1), 0.0),
        simulated=np.zeros(n_rows, bool),
    )
