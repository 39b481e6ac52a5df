"""Second-order stationarity of a switching autoregression."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigs

from .._common.arrays import Array

_DENSE_LIMIT = 400


def companions(ar: Array) -> Array:
    """Each regime's companion matrix, from coefficients by [regime, equation, lag and series]."""
    k, d, size = ar.shape
    out = np.tile(np.eye(max(size, d), k=-d), (k, 1, 1))
    out[:, :d, :size] = ar
    return out


def spectral_radius(transition: Array, ar: Array) -> float:
    """Growth rate of the lags' second moments; below one, they converge."""
    k, _, p = ar.shape
    if not ar.any():
        return 0.0
    companion = companions(ar)

    def step(moments: Array) -> Array:
        mixed = np.tensordot(transition, moments.reshape(k, p, p), (0, 0))
        return (companion @ mixed @ companion.swapaxes(1, 2)).ravel()

    size = k * p * p
    if size <= _DENSE_LIMIT:
        values = np.linalg.eigvals(np.array([step(unit) for unit in np.eye(size)]))
    else:
        operator = LinearOperator((size, size), step, dtype=float)
        start = np.tile(np.eye(p).ravel(), k)
        # The map preserves positive matrices, so its radius is its largest real eigenvalue.
        values = eigs(
            operator, 1, which="LR", v0=start, ncv=40, tol=1e-10, return_eigenvectors=False
        )
    return float(np.abs(values).max())
