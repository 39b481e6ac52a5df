"""Tests on quantile residuals, which may have gaps and come from several sequences."""

from typing import Any

import numpy as np
from scipy.special import chdtrc
from statsmodels.stats.stattools import jarque_bera
from statsmodels.tsa.stattools import breakvar_heteroskedasticity_test

from .._common import checks
from .._common.arrays import Array
from .._inputs.time.timeline import Timeline

_FEWEST = 8  # residuals; the tests are undefined or meaningless below this


class TooFewResidualsError(ValueError):
    """The residuals cannot carry a test."""


def _present(resid: Array) -> Array:
    present = ~np.isnan(resid)
    if present.sum() < _FEWEST or not np.ptp(resid[present]) > 1e-12:
        raise TooFewResidualsError(f"The test needs at least {_FEWEST} residuals, not all equal.")
    return present


def autocorrelations(resid: Array, line: Timeline, lags: int) -> tuple[Array, Array]:
    """Autocorrelations from pairs of rows inside one sequence, and the numbers of pairs."""
    present, positions = _present(resid), line.positions
    centred = np.where(present, resid - resid[present].mean(), 0)
    products, pairs = np.zeros((2, lags))
    for lag in range(1, min(lags, len(resid) - 1) + 1):
        paired = present[lag:] & present[:-lag] & (positions[lag:] >= lag)
        products[lag - 1], pairs[lag - 1] = (centred[lag:] * paired) @ centred[:-lag], paired.sum()
    return products / (centred @ centred), pairs


def serial_correlation(resid: Array, line: Timeline, method: Any, lags: Any, spent: int) -> Array:
    """Ljung-Box or Box-Pierce statistics and p-values, shape (1, 2, lags)."""
    method = checks.choice(
        "ljungbox" if method is None else method, "method", "ljungbox", "boxpierce"
    )
    n = int(_present(resid).sum())
    wanted = np.array([checks.count(lag, "lags", 1, n - 1) for lag in np.atleast_1d(lags)])
    wanted = wanted if np.ndim(lags) else np.arange(1, lags + 1)
    r, pairs = autocorrelations(resid, line, wanted.max())
    # One unbroken series has n - lag pairs, which gives the textbook weights.
    unbroken = n + 2 if method == "ljungbox" else n - np.arange(1, len(r) + 1)
    weights = n * unbroken / np.maximum(pairs, 1)
    statistic, df = np.cumsum(weights * r**2)[wanted - 1], np.cumsum(pairs > 0)[wanted - 1] - spent
    return np.array([[statistic, np.where(df > 0, chdtrc(np.maximum(df, 1), statistic), np.nan)]])


def normality(resid: Array, method: Any) -> Array:
    """The Jarque-Bera statistic, its p-value, the skewness and the kurtosis, shape (1, 4)."""
    checks.choice("jarquebera" if method is None else method, "method", "jarquebera")
    values = resid[_present(resid)]
    return np.array([jarque_bera(values - values.mean())])


def heteroskedasticity(
    resid: Array, line: Timeline, method: Any, alternative: Any, use_f: Any
) -> Array:
    """The variance of the sequences' last thirds over their first, and its p-value."""
    checks.choice("breakvar" if method is None else method, "method", "breakvar")
    present = _present(resid)
    values = resid[present]
    if line.keys is not None:
        age = (line.positions + 0.5) / np.repeat(line.lengths, line.lengths)
        values = values[np.argsort(age[present], kind="stable")]
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic, pvalue = breakvar_heteroskedasticity_test(values, 1 / 3, alternative, use_f)
    return np.array([[statistic, pvalue]])
