"""Tests on the quantile residuals of one series, which may have gaps and span several sequences.

Throughout, ``resid`` has shape (n_rows,), with NaN where a row has no residual. Each test's
result has a leading axis of length one, along which the caller stacks the series.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc
from statsmodels.stats.stattools import jarque_bera
from statsmodels.tsa.stattools import breakvar_heteroskedasticity_test

from .._common import checks
from .._common.arrays import Array
from .._inputs.time.timeline import Timeline

_MIN_RESIDUALS = 8  # the tests are undefined or meaningless with fewer
_MIN_RANGE = 1e-12  # residuals that differ by less are equal up to rounding


class TooFewResidualsError(ValueError):
    """There are too few distinct residuals for a test."""


def _check_observed(resid: Array) -> Array:
    """Return which rows have a residual, after checking that there are enough for a test."""
    is_observed = ~np.isnan(resid)
    if is_observed.sum() < _MIN_RESIDUALS or not np.ptp(resid[is_observed]) > _MIN_RANGE:
        raise TooFewResidualsError(
            f"The test needs at least {_MIN_RESIDUALS} residuals, not all equal."
        )
    return is_observed


def autocorrelations(resid: Array, timeline: Timeline, n_lags: int) -> tuple[Array, Array]:
    """Compute autocorrelations from the pairs of residuals that lie within one sequence.

    Returns
    -------
    correlations : ndarray of shape (n_lags,)
        At lags 1 to ``n_lags``.
    n_pairs : ndarray of shape (n_lags,)
        The number of pairs at each lag.
    """
    is_observed = _check_observed(resid)
    positions = timeline.positions
    centred = np.where(is_observed, resid - resid[is_observed].mean(), 0)
    cross_products = np.zeros(n_lags)
    n_pairs = np.zeros(n_lags)
    for lag in range(1, min(n_lags, len(resid) - 1) + 1):
        is_pair = is_observed[lag:] & is_observed[:-lag] & (positions[lag:] >= lag)
        cross_products[lag - 1] = np.where(is_pair, centred[lag:], 0) @ centred[:-lag]
        n_pairs[lag - 1] = is_pair.sum()
    return cross_products / (centred @ centred), n_pairs


def serial_correlation(
    resid: Array, timeline: Timeline, method: str | None, lags: ArrayLike, model_df: int
) -> Array:
    """Compute Ljung-Box or Box-Pierce statistics and their p-values, shape (1, 2, n_lags).

    With n residuals, and the autocorrelation r_k from n_k pairs, the statistic up to lag m is::

        Q = sum_{k <= m} n (n + 2) r_k**2 / n_k    (Ljung and Box, 1978)
        Q = sum_{k <= m} n (n - k) r_k**2 / n_k    (Box and Pierce, 1970)

    One sequence without gaps has n_k = n - k, which gives the usual formulas. The degrees of
    freedom are the number of lags that have a pair, less ``model_df``. ``lags`` is the largest
    lag to test, or a list of lags.
    """
    method = "ljungbox" if method is None else method
    checks.choice(method, "method", "ljungbox", "boxpierce")
    n = int(_check_observed(resid).sum())
    tested_lags = np.array([checks.integer(lag, "lags", 1, n - 1) for lag in np.atleast_1d(lags)])
    all_lags = np.arange(1, tested_lags.max() + 1)
    if np.ndim(lags) == 0:
        tested_lags = all_lags
    correlations, n_pairs = autocorrelations(resid, timeline, len(all_lags))
    factor = n + 2 if method == "ljungbox" else n - all_lags
    weights = n * factor / np.maximum(n_pairs, 1)
    statistics = np.cumsum(weights * correlations**2)[tested_lags - 1]
    df = np.cumsum(n_pairs > 0)[tested_lags - 1] - model_df
    pvalues = np.where(df > 0, chdtrc(np.maximum(df, 1), statistics), np.nan)
    return np.array([[statistics, pvalues]])


def normality(resid: Array, method: str | None) -> Array:
    """Compute the Jarque-Bera statistic, its p-value, the skewness and kurtosis, shape (1, 4)."""
    checks.choice("jarquebera" if method is None else method, "method", "jarquebera")
    values = resid[_check_observed(resid)]
    return np.array([jarque_bera(values - values.mean())])


def heteroskedasticity(
    resid: Array, timeline: Timeline, method: str | None, alternative: str, use_f: bool
) -> Array:
    """Compute the break-in-variance statistic and its p-value, shape (1, 2).

    The statistic is the sum of squares in the last third of the residuals over that in the first.
    A panel's residuals are ordered by the fraction of their sequence that has elapsed.
    """
    checks.choice("breakvar" if method is None else method, "method", "breakvar")
    is_observed = _check_observed(resid)
    values = resid[is_observed]
    if timeline.keys is not None:
        elapsed = (timeline.positions + 0.5) / np.repeat(timeline.lengths, timeline.lengths)
        values = values[np.argsort(elapsed[is_observed], kind="stable")]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.array([breakvar_heteroskedasticity_test(values, 1 / 3, alternative, use_f)])
