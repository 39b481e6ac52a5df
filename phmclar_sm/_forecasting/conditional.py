"""Conditional forecasts: the distribution of future rows, given assumed values in some of them.

Up to a sequence's last assumed value, its future rows are a gap, in which the assumed values are
the observed ones. The filter of ``gaps.py`` smooths those rows, and leaves the origin from which
the later rows are forecast as usual. With one regime and normal errors, this is the conditional
normal distribution of Waggoner and Zha (1999).

Once the filter merges paths, its moments stay accurate, but a row whose own regime has been merged
away would look normal, and its quantiles could be far off. So the mixture's components then come
from whole paths that are drawn at random, and are adjusted to have the filter's moments.
"""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._common import checks
from .._common.arrays import TINY, Array, any_observed, ranges
from .gap_regimes import GapRegimes
from .gaps import Gap, path_limit, run_filter, smoothed_mixture
from .mixture import Mixture
from .origin import Origin
from .paths import FuturePaths
from .running_sums import RunningSums

_DRAWN_PER_PATH = 4  # the paths drawn for each that the filter keeps, at about twice its cost
_MIN_DRAWN = 32  # fewer would say little about the shape
_MAX_DRAWN = 2048


class Conditional(NamedTuple):
    """The conditional distribution of some rows, and their numbers in the unconditional paths."""

    distribution: Mixture
    rows: Array


def _with_moments(shape: Mixture, target: Mixture) -> Mixture:
    """Shift and stretch each series in a mixture, so that it has the moments of another."""
    stretch = np.sqrt(target.variance / np.maximum(shape.variance, TINY))
    stretch_of_covs = stretch[:, :, None] * stretch[:, None]
    means = target.mean[:, None] + (shape.means - shape.mean[:, None]) * stretch[:, None]
    # Quantiles use only the variances. What the covariances still lack is added to each component.
    lacking = target.covariance - shape.covariance * stretch_of_covs
    lacking *= 1 - np.eye(stretch.shape[1])
    covs = shape.covs * stretch_of_covs[:, None] + lacking[:, None]
    return replace(target, weights=shape.weights, means=means, covs=covs)


def _along_drawn_paths(
    gap: Gap, regimes: GapRegimes, known: Array, cumulative: bool, n_drawn: int, seed: int
) -> Mixture:
    """Smooth a gap along some random paths of regimes, which become equally likely components."""
    drawn = regimes.draw(n_drawn, np.random.default_rng(seed))
    kalman, _ = run_filter(gap, len(known), n_drawn, cumulative, drawn)
    kalman.weights = np.full(n_drawn, 1 / n_drawn)
    return smoothed_mixture(gap.paths, kalman, regimes, known)


def _origin_with_sums(origin: Origin, smoothed: Mixture, cross_covs: Array) -> Origin:
    """Append the last smoothed sums to the lags, with which they have ``cross_covs``."""
    means = smoothed.means[-1]
    covs = smoothed.covs[-1]
    joint_covs = np.block([[origin.dense_covs, cross_covs.swapaxes(1, 2)], [cross_covs, covs]])
    # Rounding leaves a known value with covariances, which would be huge correlations.
    is_uncertain = np.einsum("cii->ci", joint_covs) > 0
    joint_covs *= is_uncertain[:, :, None] & is_uncertain[:, None, :]
    return Origin(origin.offsets, origin.weights, np.hstack([origin.means, means]), joint_covs)


def _limit_size(paths: FuturePaths, lengths: Array, max_paths: int | None) -> None:
    """Refuse a panel whose smoothed rows, ``lengths`` in each sequence, would not fit in memory."""
    n_regimes, n_series, _ = paths.equation.ar.shape
    n_components = 0
    for length, n_sequences in Counter(lengths.tolist()).items():
        n_paths = min(n_regimes**length, path_limit(paths, length, length, max_paths))
        n_components += n_sequences * length * n_paths
    n_values = n_components * (1 + n_series + n_series**2)  # weights, means and covariances
    checks.limit_array_size(n_values, "This forecast, with future_endog,")


def condition_on_values(
    paths: FuturePaths,
    values: Array,
    n_skipped: Array,
    cumulative: bool,
    max_paths: int | None = None,
    seed: int = 0,
) -> list[Conditional]:
    """Forecast the sequences that have an assumed value.

    Parameters
    ----------
    paths : FuturePaths
    values : (n_rows, n_series)
        The assumed values on the rows of the paths, and NaN elsewhere.
    n_skipped : (n_sequences,)
        How many of each sequence's first rows belong to the sample, and are not reported.
    cumulative : bool
        Whether to forecast the running sums.
    max_paths : int, optional
        A limit on the number of paths of regimes, if it is to be below the filter's own.
    seed : int
        Of any paths that are drawn.

    Returns
    -------
    list of Conditional
        One for each such sequence up to its last assumed value, then one for all later rows.
    """
    assert paths.scenario is not None
    n_regimes = paths.parts.n_regimes
    assumed_rows = np.flatnonzero(any_observed(values))
    stops = np.zeros(len(n_skipped), int)  # the row after each sequence's last assumed value
    np.maximum.at(
        stops, np.searchsorted(paths.offsets, assumed_rows, "right") - 1, assumed_rows + 1
    )

    _limit_size(paths, (stops - paths.offsets[:-1])[stops > 0], max_paths)

    results = []
    origins = []
    for s in np.flatnonzero(stops).tolist():
        rows = np.arange(paths.offsets[s], stops[s])
        reported = rows[n_skipped[s] :]
        # The last row also weighs what the scenario says of all the later ones.
        weights = np.vstack([paths.scenario[rows[:-1]], paths.scenario_from(rows[-1])])
        gap = Gap(paths, s, values[rows], np.repeat(weights[:, None], n_regimes, axis=1))
        limit = path_limit(paths, len(rows), len(reported), max_paths)
        kalman, regimes = run_filter(gap, len(reported), limit, cumulative)
        known = np.cumsum(values[reported], axis=0) if cumulative else values[reported]
        smoothed = smoothed_mixture(paths, kalman, regimes, known)
        distribution = smoothed
        n_drawn = min(_DRAWN_PER_PATH * limit, max_paths or _MAX_DRAWN)
        if len(regimes.path_weights[-1]) > limit and n_drawn >= _MIN_DRAWN:  # paths were merged
            shape = _along_drawn_paths(gap, regimes, known, cumulative, n_drawn, seed)
            distribution = _with_moments(shape, smoothed)
        results.append(Conditional(distribution, reported))
        if stops[s] < paths.offsets[s + 1]:
            # The later paths weigh the later scenario themselves, so it must not count twice.
            transitions = paths.transition_matrix(stops[s])[kalman.regimes]
            later_scenario = transitions @ paths.scenario_from(stops[s])
            path_weights = kalman.weights / np.maximum(later_scenario, TINY)
            origin = kalman.origin(path_weights[:, None] / path_weights.sum() * transitions)
            if cumulative:
                origin = _origin_with_sums(origin, smoothed, kalman.tracked_cross_covs[:, -1])
            origins.append(origin)

    if origins:
        n_later = paths.offsets[1:] - stops
        goes_on = (stops > 0) & (n_later > 0)
        later = paths.restart(Origin.concatenate(origins), stops[goes_on], n_later[goes_on])
        if cumulative:
            later = RunningSums.from_paths(later, np.zeros(len(origins), int))
        rows = ranges(stops[goes_on], n_later[goes_on])
        results.append(Conditional(Mixture.from_paths(later), rows))
    return results
