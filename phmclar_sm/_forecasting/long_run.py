"""What the parameters imply for each regime in the long run."""

import numpy as np

from .._common import checks
from .._common.arrays import Array
from .._kernels.transitions import stationary_distribution
from .._parts.parts import Parts
from .._parts.records import Params
from .stationarity import companions

_DOUBLINGS = 45  # enough for a root within 1e-10 of one


def durations(matrices: Array) -> Array:
    """The expected length of a stay in each regime."""
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / (matrices * (1 - np.eye(matrices.shape[-1]))).sum(axis=-1)


def shares(matrix: Array) -> Array:
    """The stationary law; NaN if it depends on where the chain starts."""
    unique = checks.recurrent_regimes(matrix > 0) is not None
    return stationary_distribution(matrix) if unique else np.full(len(matrix), np.nan)


def _accumulated(companion: Array, level: Array, variance: Array) -> tuple[Array, Array]:
    """The sums of a stable recursion, by doubling. Unlike a solver, it is blind to units."""
    for _ in range(_DOUBLINGS):
        level, variance = level + companion @ level, variance + companion @ variance @ companion.T
        if not (companion := companion @ companion).any():
            break
    return level, variance


def settled(parts: Parts, params: Params, terms: Array) -> Array:
    """By [regime, series], the mean and the deviation of a long stay; NaN if it does not settle."""
    emissions = parts.emissions
    (levels,), ar = emissions.forecast_coefficients(params, terms[None])
    d, out = emissions.n_series, np.full((2, *levels.shape), np.nan)
    for regime, (companion, noise) in enumerate(zip(companions(ar), emissions.covariances(params))):
        if np.abs(np.linalg.eigvals(companion)).max() >= 1 - 1e-10:
            continue
        lags = 0, len(companion) - d
        level, variance = _accumulated(companion, np.pad(levels[regime], lags), np.pad(noise, lags))
        mean = levels[regime] if emissions.lags_are_deviations else level[:d]
        out[:, regime] = mean, np.sqrt(np.diag(variance)[:d])
    return out
