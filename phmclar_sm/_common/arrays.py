"""Array helpers: indexing sequences that are stored end to end, and factorising covariances.

The matrix functions take one matrix or a stack of them, of shape ``(..., d, d)``.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]

_BLOCK_ROWS = 1 << 14  # few enough that a block's temporary arrays stay in the processor's cache
_MIN_EIGENVALUE_RATIO = 1e-14  # an eigenvalue this far below the largest is lost in rounding
_HUGE = 1e100  # replaces infinity, and can still be squared
TINY = 1e-300  # replaces zero in a divisor


def ranges(starts: Array, lengths: Array) -> Array:
    """Concatenate ``arange(start, start + length)`` for every start and length.

    Examples
    --------
    >>> ranges(np.array([10, 20]), np.array([3, 2])).tolist()
    [10, 11, 12, 20, 21]
    """
    n_before = np.cumsum(lengths) - lengths
    indices = np.repeat(starts - n_before, lengths)
    indices += np.arange(len(indices))
    return indices


def positions_of(lengths: Array) -> Array:
    """Return the position of each row within its sequence, given the sequences' lengths."""
    return ranges(np.zeros_like(lengths), lengths)


def offsets_of(lengths: ArrayLike) -> Array:
    """Return the cumulative sums of ``lengths``, with a zero in front.

    Sequence ``s`` then takes the rows ``offsets[s]:offsets[s + 1]``. For an array of flags,
    ``offsets[i]`` is the number of true flags before position ``i``.
    """
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)


def row_blocks(n_rows: int) -> list[slice]:
    """Cut ``n_rows`` rows into consecutive slices that fit the processor's cache."""
    return [slice(start, start + _BLOCK_ROWS) for start in range(0, n_rows, _BLOCK_ROWS)]


def any_observed(values: Array) -> Array:
    """Return whether each row of a matrix has an entry that is not NaN."""
    return np.asarray(~np.isnan(values).all(axis=1))


def safe_log(values: Array) -> Array:
    """Take logarithms, with minus infinity for zero and no warning."""
    with np.errstate(divide="ignore"):
        return np.log(values)


def _diagonals(matrices: Array) -> Array:
    """Return a writable view of the diagonals, of shape ``(..., d)``."""
    return np.einsum("...ii->...i", matrices)


def is_positive_definite(matrices: Array) -> bool:
    """Return whether every one of the symmetric matrices is positive definite."""
    try:
        return bool(np.isfinite(np.linalg.cholesky(matrices)).all())
    except np.linalg.LinAlgError:
        return False


def floor_diagonals(matrices: Array, floor: float) -> Array:
    """Raise the diagonal entries to at least ``floor`` in place, and return a view of them."""
    diagonals = _diagonals(matrices)
    return np.maximum(diagonals, floor, out=diagonals)


def floor_eigenvalues(matrices: Array, floor: float) -> Array:
    """Return the nearest symmetric matrices whose eigenvalues are at least ``floor``.

    An eigenvalue that rounding could not tell from zero, beside the largest, is raised too.
    """
    finite = np.nan_to_num(matrices, posinf=_HUGE, neginf=-_HUGE)
    eigenvalues, eigenvectors = np.linalg.eigh(finite)
    floors = np.maximum(floor, _MIN_EIGENVALUE_RATIO * eigenvalues[..., -1:])
    eigenvalues = np.maximum(eigenvalues, floors)
    rebuilt = eigenvectors * eigenvalues[..., None, :] @ eigenvectors.swapaxes(-1, -2)
    return (rebuilt + rebuilt.swapaxes(-1, -2)) / 2


def cholesky(matrices: Array) -> Array:
    """Return the lower Cholesky factors of matrices whose entries are of order one.

    If rounding has made a matrix singular, the nearest positive definite one is factorised.
    """
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        return np.linalg.cholesky(floor_eigenvalues(matrices, _MIN_EIGENVALUE_RATIO))


def inverse_cholesky(covariances: Array) -> tuple[Array, Array]:
    """Invert the lower Cholesky factors of covariance matrices C.

    Returns
    -------
    whitening : ndarray of shape (..., d, d)
        The lower triangular W for which W C W' is the identity.
    log_determinant : ndarray of shape (...)
        log det W, which is -(log det C) / 2.
    """
    std = np.sqrt(_diagonals(covariances))[..., None, :]
    if covariances.shape[-1] == 1:
        whitening = 1 / std
    else:  # factorise the correlations, so that unequal units cost no precision
        correlations = covariances / std / std.swapaxes(-1, -2)
        whitening = np.linalg.inv(cholesky(correlations)) / std
    return whitening, np.log(_diagonals(whitening)).sum(axis=-1)


def matrix_square_root(covariances: Array) -> Array:
    """Return matrices R with R R' = C, for covariance matrices C that may be singular.

    R holds the symmetric root of the correlations, which is unique. The signs of eigenvectors turn
    on rounding errors, so seeded draws along them would differ from one machine to another.
    """
    std = np.sqrt(np.maximum(_diagonals(covariances), TINY))[..., None]
    correlations = covariances / std / std.swapaxes(-1, -2)
    eigenvalues, eigenvectors = np.linalg.eigh(correlations)
    scaled = eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))[..., None, :]
    return std * (scaled @ eigenvectors.swapaxes(-1, -2))
