"""What emissions do with the covariance matrices of their errors."""

from collections.abc import Callable, Iterator

import numpy as np

from ..._common.arrays import Array, cholesky, is_definite, with_eigenvalues_above
from ..base import Coordinates
from .base import VARIANCE_FLOOR


def floor(matrices: Array) -> None:
    """Raise the eigenvalues that are too small."""
    if matrices.shape[-1] == 1:
        np.maximum(matrices, VARIANCE_FLOOR, out=matrices)
    elif not is_definite(matrices - VARIANCE_FLOOR * np.eye(matrices.shape[-1])):
        low = ~(np.linalg.eigvalsh(np.nan_to_num(matrices))[..., 0] >= VARIANCE_FLOOR)
        matrices[low] = with_eigenvalues_above(matrices[low], VARIANCE_FLOOR) * (matrices[low] != 0)


def coordinates(matrices: Array, counts: Array, free: Array, shape: tuple[int, ...]) -> Coordinates:
    """Triangular factors beside those of one matrix, or of each regime's.

    ``free`` marks the entries that may be other than zero, and ``shape`` is the field's.
    """
    d, (rows, columns) = len(free), np.nonzero(np.tril(free))
    least, diagonal = VARIANCE_FLOOR * np.eye(d), rows == columns
    roots = cholesky(matrices - (1 - 1e-6) * least)
    stride = 1 / np.sqrt((1 + counts[:, None]) * (1 + diagonal))

    def at(z: Array) -> tuple[Array, Callable[[Array], Array]]:
        entries, factors = stride * z.reshape(stride.shape), np.zeros(roots.shape)
        entries[:, diagonal] = np.exp(entries[:, diagonal].clip(-50, 50))
        factors[:, rows, columns] = entries
        new = roots @ factors

        def pull(gradient: Array) -> Array:
            pooled = gradient.reshape(-1, len(roots), d, d).sum(axis=0)
            slope = 2 * (roots.swapaxes(1, 2) @ pooled @ new)[:, rows, columns]
            return slope * stride * np.where(diagonal, entries, 1)

        field = new @ new.swapaxes(1, 2) + (1 - 1e-6) * least
        return field.reshape(-1, *shape[1:]), pull

    return Coordinates(stride.size, at)


def steps(matrix: Array, count: float, free: Array) -> Iterator[Array]:
    """Changes of about one standard error that are uncorrelated in ``count`` normal rows."""
    root = cholesky(matrix)
    for i, j in np.argwhere(np.tril(free)):
        product = np.outer(root[:, i], root[:, j])
        yield (product + product.T) / np.sqrt((1 + count) * (1 + (i == j)))
