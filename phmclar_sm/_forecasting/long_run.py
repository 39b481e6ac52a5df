"""What the parameters imply for each regime in the long run."""

import numpy as np

from .._common import checks
from .._common.arrays import TINY, Array
from .._kernels.transitions import stationary_distribution
from .._parts.parts import Parts
from .._parts.records import Params
from .._parts.state_map import StateMap
from .stationarity import companion_matrices

_MAX_ROOT = 1 - 1e-10  # an eigenvalue of this modulus counts as a unit root
_MAX_DOUBLINGS = 45  # 2**45 terms are enough for any smaller one


def expected_durations(matrices: Array) -> Array:
    """Compute the expected length of a stay in each regime, ``1 / (1 - P[i, i])``.

    The denominator is summed from the other entries, which is precise for very long stays.
    """
    leaving = (matrices * (1 - np.eye(matrices.shape[-1]))).sum(axis=-1)
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / leaving


def expected_label_durations(matrices: Array, state_map: StateMap, entries: Array) -> Array:
    """Compute the expected length of a stay among the regimes of each label, ``e' (I - B)^-1 1``.

    B holds the transitions among those regimes, and e their shares of ``entries``, which has shape
    (n_regimes,). ``matrices`` has shape (n_rows, from, to), and the result (n_rows, n_labels).
    """
    moves = matrices * (1 - np.eye(state_map.n_regimes))
    durations = np.full((len(matrices), state_map.n_labels), np.inf)
    for label in range(state_map.n_labels):
        inside = np.equal(state_map.labels, label)
        can_leave = moves[:, inside][..., ~inside].any(axis=(1, 2))
        from_inside = moves[can_leave][:, inside]
        diagonal = np.maximum(from_inside.sum(axis=-1, keepdims=True), TINY)
        system = diagonal * np.eye(inside.sum()) - from_inside[..., inside]  # I - B
        by_entry = np.linalg.solve(system, np.ones_like(diagonal))[..., 0]
        shares = entries[inside] + TINY
        durations[can_leave, label] = by_entry @ (shares / shares.sum())
    return durations


def stationary_probabilities(matrix: Array) -> Array:
    """Compute a chain's stationary distribution; NaN if that depends on where the chain starts."""
    is_unique = checks.recurrent_regimes(matrix > 0) is not None
    return stationary_distribution(matrix) if is_unique else np.full(len(matrix), np.nan)


def _sum_by_doubling(companion: Array, intercept: Array, error_cov: Array) -> tuple[Array, Array]:
    """Sum ``C^n c`` and ``C^n Sigma C^n'`` over all n >= 0, for a stable matrix C.

    Each pass doubles the number of terms (Smith, 1968). Unlike a linear solver, this is equally
    precise whatever the units of the series.
    """
    mean = intercept
    cov = error_cov
    power = companion
    for _ in range(_MAX_DOUBLINGS):
        mean = mean + power @ mean
        cov = cov + power @ cov @ power.T
        power = power @ power
        if not power.any():
            break
    return mean, cov


def stationary_moments(parts: Parts, params: Params, terms: Array) -> tuple[Array, Array]:
    """Compute the mean and standard deviation that the series tends to if it stays in one regime.

    In companion form a regime's lag vector follows ``x_{t+1} = c + C x_t + e_t``. If all the
    eigenvalues of C are inside the unit circle, its stationary moments solve

        m = c + C m,    V = C V C' + Sigma.

    ``terms``, of shape (n_nonlag_terms,), are the values at which the regressors are held.

    Returns
    -------
    means, standard_deviations : (n_regimes, n_series)
        NaN for a regime that is not stationary.
    """
    emissions = parts.emissions
    n_series = emissions.n_series
    (levels,), ar = emissions.forecast_coefficients(params, terms[None])
    error_covs = emissions.covariances(params)
    means = np.full(levels.shape, np.nan)
    variances = np.full(levels.shape, np.nan)
    for regime, companion in enumerate(companion_matrices(ar)):
        if np.abs(np.linalg.eigvals(companion)).max() >= _MAX_ROOT:
            continue
        padding = (0, len(companion) - n_series)
        intercept = np.pad(levels[regime], padding)
        mean, cov = _sum_by_doubling(companion, intercept, np.pad(error_covs[regime], padding))
        means[regime] = levels[regime] if emissions.lags_are_deviations else mean[:n_series]
        variances[regime] = np.diag(cov)[:n_series]
    return means, np.sqrt(variances)
