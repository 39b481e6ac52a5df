"""Second-order stationarity of a switching autoregression."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigs

from .._common.arrays import Array

_MAX_DENSE_SIZE = 400  # a larger map is never formed as a matrix


def companion_matrices(ar: Array) -> Array:
    """Build each regime's companion matrix from ``ar``, of shape (n_regimes, n_series, n_lags).

    Without lags it is a zero matrix of size ``n_series``.
    """
    n_regimes, n_series, n_lags = ar.shape
    companions = np.tile(np.eye(max(n_lags, n_series), k=-n_series), (n_regimes, 1, 1))
    companions[:, :n_series, :n_lags] = ar
    return companions


def spectral_radius(transition: Array, ar: Array) -> float:
    """Compute the growth rate of the lags' second moments, which converge if it is below one.

    Let ``M_j = E[x x' 1{S = j}]`` for the lag vector x, and let ``C_j`` be the companion matrix of
    regime j. Leaving out the intercepts and errors, one step is the linear map

        M_j <- C_j (sum_i transition[i, j] M_i) C_j',

    and the growth rate is its spectral radius (Francq and Zakoian, 2001).
    """
    if not ar.any():
        return 0.0
    n_regimes, _, n_lags = ar.shape
    companions = companion_matrices(ar)

    def step(moments: Array) -> Array:
        mixed = np.tensordot(transition, moments.reshape(n_regimes, n_lags, n_lags), (0, 0))
        return (companions @ mixed @ companions.swapaxes(1, 2)).ravel()

    size = n_regimes * n_lags**2
    if size <= _MAX_DENSE_SIZE:
        eigenvalues = np.linalg.eigvals(np.array([step(unit) for unit in np.eye(size)]))
    else:
        operator = LinearOperator((size, size), step, dtype=float)
        identities = np.tile(np.eye(n_lags).ravel(), n_regimes)
        # The map keeps matrices positive semidefinite, so its radius is itself an eigenvalue: the
        # one with the largest real part.
        eigenvalues = eigs(
            operator, 1, which="LR", v0=identities, ncv=40, tol=1e-10, return_eigenvectors=False
        )
    return float(np.abs(eigenvalues).max())
