"""Helpers for arrays that hold several sequences end to end."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_BLOCK = 1 << 14  # rows at a time, to keep temporaries small


def ranges(starts: Array, lengths: Array) -> Array:
    """Concatenate ``arange(start, start + length)`` for every pair."""
    out = np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)
    out += np.arange(len(out))
    return out


def offsets_of(lengths: Any) -> Array:
    """Boundaries of consecutive runs of the given lengths."""
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)


def blocks(rows: int) -> list[slice]:
    """Cut a row count into cache-sized slices."""
    return [slice(start, start + _BLOCK) for start in range(0, rows, _BLOCK)]


def safe_log(values: Array) -> Array:
    """Logarithm in which zero quietly gives minus infinity."""
    with np.errstate(divide="ignore"):
        return np.log(values)


def is_definite(matrices: Array) -> bool:
    """Whether all of a stack of symmetric matrices are positive definite."""
    try:
        return bool(np.isfinite(np.linalg.cholesky(matrices)).all())
    except np.linalg.LinAlgError:
        return False


def floor_diagonals(matrices: Array, floor: float) -> Array:
    """Raise the diagonals to ``floor`` in place, and return a view of them."""
    diagonals = np.einsum("...ii->...i", matrices)
    return np.maximum(diagonals, floor, out=diagonals)


def with_eigenvalues_above(matrices: Array, floor: float) -> Array:
    """The nearest symmetric matrices whose eigenvalues are no less, nor lost in rounding."""
    values, vectors = np.linalg.eigh(np.nan_to_num(matrices, posinf=1e100, neginf=-1e100))
    values = np.maximum(values, np.maximum(floor, 1e-14 * values[..., -1:]))
    out = vectors * values[..., None, :] @ vectors.swapaxes(-1, -2)
    return (out + out.swapaxes(-1, -2)) / 2


def cholesky(matrices: Array) -> Array:
    """Cholesky's factors, also of well-scaled matrices that rounding has made singular."""
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        return np.linalg.cholesky(with_eigenvalues_above(matrices, 1e-14))


def inverse_cholesky(covariances: Array) -> tuple[Array, Array]:
    """Lower triangles W with W C W' the identity, and the logs of their determinants."""
    size = np.sqrt(np.einsum("...ii->...i", covariances))[..., None, :]
    root = 1 / size
    if size.shape[-1] > 1:  # as correlations, so that the units cost no precision
        root = np.linalg.inv(cholesky(covariances / size / size.swapaxes(-1, -2))) / size
    return root, np.log(np.einsum("...ii->...i", root)).sum(axis=-1)


def square_root(covariances: Array) -> Array:
    """Matrices R with R R' equal to covariances that may be singular."""
    size = np.sqrt(np.maximum(np.einsum("...ii->...i", covariances), 1e-300))[..., None]
    values, vectors = np.linalg.eigh(covariances / size / size.swapaxes(-1, -2))
    return size * vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
