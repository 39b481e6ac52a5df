"""What the parameters imply for each regime in the long run."""

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from .._common import checks
from .._common.arrays import Array
from .._kernels.transitions import stationary_law
from .._parts.product import Parts
from .._parts.records import Params
from .stationarity import companions


def durations(matrices: Array) -> Array:
    """The expected length of a stay in each regime."""
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / (matrices * (1 - np.eye(matrices.shape[-1]))).sum(axis=-1)


def shares(matrix: Array) -> Array:
    """The stationary law; NaN if it depends on where the chain starts."""
    unique = checks.recurrent_regimes(matrix > 0) is not None
    return stationary_law(matrix) if unique else np.full(len(matrix), np.nan)


def settled(parts: Parts, params: Params, terms: Array) -> Array:
    """By [regime, series], the mean and the deviation of a long stay; NaN if it does not settle."""
    emissions = parts.emissions
    (levels,), ar = emissions.recursion(params, terms[None])
    d, out = emissions.series, np.full((2, *levels.shape), np.nan)
    for regime, (companion, noise) in enumerate(zip(companions(ar), emissions.covariances(params))):
        if np.abs(np.linalg.eigvals(companion)).max() >= 1 - 1e-10:
            continue
        size = np.resize(np.sqrt(np.diag(noise)), len(companion))  # so that units do not matter
        companion = companion * size / size[:, None]
        level, noise = np.pad(levels[regime], (0, len(size) - d)), np.pad(noise, (0, len(size) - d))
        if not emissions.lags_are_deviations:
            level = size * np.linalg.solve(np.eye(len(size)) - companion, level / size)
        variances = np.diag(solve_discrete_lyapunov(companion, noise / size / size[:, None]))
        out[:, regime] = level[:d], (size * np.sqrt(variances))[:d]
    return out
