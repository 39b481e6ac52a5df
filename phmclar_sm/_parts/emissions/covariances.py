"""Bounds, coordinates and directions for the covariance matrices of the errors."""

from collections.abc import Iterator

import numpy as np

from ..._common.arrays import (
    Array,
    cholesky,
    floor_eigenvalues,
    is_positive_definite,
)
from ..._kernels.cholesky import inverse_cholesky
from ..base import ChainRule, Coordinates

# The least eigenvalue, in standard units: as a share of a single regression's residual variance.
VARIANCE_FLOOR = 1e-10


def transpose(matrices: Array) -> Array:
    """Transpose each of a stack of matrices."""
    return matrices.swapaxes(-1, -2)


def inverse(matrices: Array) -> Array:
    """Invert each of a stack of covariance matrices."""
    if matrices.shape[-1] == 1:
        return 1 / matrices
    whitener, _ = inverse_cholesky(matrices)
    return transpose(whitener) @ whitener


def enforce_floor(matrices: Array) -> None:
    """Raise the eigenvalues that are below the floor, in place. Zero covariances stay zero."""
    if matrices.shape[-1] == 1:
        np.maximum(matrices, VARIANCE_FLOOR, out=matrices)
    elif not is_positive_definite(matrices - VARIANCE_FLOOR * np.eye(matrices.shape[-1])):
        is_low = ~(np.linalg.eigvalsh(np.nan_to_num(matrices))[..., 0] >= VARIANCE_FLOOR)
        low = matrices[is_low]
        matrices[is_low] = floor_eigenvalues(low, VARIANCE_FLOOR) * (low != 0)


def _pooled(gradient: Array, n_matrices: int) -> Array:
    """Sum a batch's derivatives over the regimes, if they share one matrix."""
    return gradient.sum(axis=1, keepdims=True) if n_matrices == 1 else gradient


def _variance_coordinates(variances: Array, counts: Array) -> Coordinates:
    """Return coordinates for 1 x 1 matrices: ``variance = floor cosh(u)``.

    That is a logarithm far from the floor, and is symmetric about it, so that an optimum on the
    floor is an ordinary maximum at u = 0.
    """
    origin = np.arccosh(np.maximum(variances / VARIANCE_FLOOR, 1))
    scale = np.sqrt(2 / (1 + counts))[..., None, None]  # the standard error of a log variance

    def at(z: Array) -> tuple[Array, ChainRule]:
        u = np.clip(origin + scale * z[..., None, None], -200, 200)
        slope = VARIANCE_FLOOR * np.sinh(u) * scale
        return VARIANCE_FLOOR * np.cosh(u), lambda g: _pooled(g, counts.shape[1]) * slope

    return Coordinates(counts.shape[1], at)


def coordinates(matrices: Array, counts: Array, is_free: Array) -> Coordinates:
    """Return coordinates for each regime's covariance matrix, or for one that all share.

    A matrix is ``(L F)(L F)' + floor I``, where L is the current Cholesky factor and F is a lower
    triangle, with logs on its diagonal, that starts as the identity.

    Parameters
    ----------
    matrices : ndarray of shape (n_members, n, d, d)
    counts : ndarray of shape (n_members, n)
        The expected number of rows that each matrix describes.
    is_free : ndarray of bool, shape (d, d)
        The entries that may be other than zero.
    """
    if len(is_free) == 1:
        return _variance_coordinates(matrices, counts)
    rows, columns = np.nonzero(np.tril(is_free))
    on_diagonal = rows == columns
    floor = (1 - 1e-6) * VARIANCE_FLOOR * np.eye(len(is_free))
    roots = cholesky(matrices - floor)
    scale = 1 / np.sqrt((1 + counts[..., None]) * (1 + on_diagonal))

    def at(z: Array) -> tuple[Array, ChainRule]:
        entries = scale * z.reshape(scale.shape)
        entries[..., on_diagonal] = np.exp(entries[..., on_diagonal].clip(-50, 50))
        factors = np.zeros(roots.shape)
        factors[..., rows, columns] = entries
        new_roots = roots @ factors

        def chain_rule(gradient: Array) -> Array:
            pooled = _pooled(gradient, counts.shape[1])
            in_factors = 2 * (transpose(roots) @ pooled @ new_roots)[..., rows, columns]
            return in_factors * scale * np.where(on_diagonal, entries, 1)

        return new_roots @ transpose(new_roots) + floor, chain_rule

    return Coordinates(scale[0].size, at)


def steps(matrix: Array, count: float, is_free: Array) -> Iterator[Array]:
    """Yield changes of about one standard error, uncorrelated in ``count`` normal rows."""
    root = cholesky(matrix)
    for i, j in np.argwhere(np.tril(is_free)):
        product = np.outer(root[:, i], root[:, j])
        yield (product + product.T) / np.sqrt((1 + count) * (2 if i == j else 1))
