"""Weighted Gram matrices, X' diag(w) X, for many vectors of weights at once."""

from functools import cache

import numpy as np

from .._common.arrays import Array
from .jit import kernel

_TILE_ROWS = 256  # this many rows stay in the processor's fastest cache
_MAX_TILED_COLUMNS = 24  # up to this width, BLAS spends more on copying than on multiplying
_MAX_STORED_PRODUCTS = 1 << 23  # limits the memory for the products of all pairs of columns
_upper_triangle = cache(np.triu_indices)


def _add_gram_by_tiles(weights: Array, data: Array, grams: Array) -> None:
    """Add to ``grams``, transposing one tile of rows at a time so that the inner loop is SIMD."""
    n_columns = data.shape[1]
    tile = np.empty((n_columns, _TILE_ROWS))
    weighted_column = np.empty(_TILE_ROWS)
    for start in range(0, len(data), _TILE_ROWS):
        rows = data[start : start + _TILE_ROWS]
        for t in range(len(rows)):
            for i in range(n_columns):
                tile[i, t] = rows[t, i]
        for w in range(len(weights)):
            tile_weights = weights[w, start : start + _TILE_ROWS]
            for i in range(n_columns):
                for t in range(len(rows)):
                    weighted_column[t] = tile_weights[t] * tile[i, t]
                for j in range(i + 1):
                    total = 0.0
                    for t in range(len(rows)):
                        total += weighted_column[t] * tile[j, t]
                    grams[w, i, j] += total
                    grams[w, j, i] = grams[w, i, j]


# A sum can use SIMD only if its terms may be reordered.
_add_gram_by_tiles = kernel(_add_gram_by_tiles, fastmath={"reassoc", "contract"})


def weighted_gram(weights: Array, data: Array) -> Array:
    """Compute ``data.T @ diag(w) @ data`` for each vector w, by the fastest of three methods.

    Parameters
    ----------
    weights : ndarray of shape (..., n_rows)
        The vectors w. No weight may be negative.
    data : ndarray of shape (n_rows, n_columns)

    Returns
    -------
    ndarray of shape (..., n_columns, n_columns)
    """
    n_rows, n_columns = data.shape
    stack = weights.reshape(-1, weights.shape[-1])
    grams = np.zeros((len(stack), n_columns, n_columns))
    if len(stack) > n_columns and n_columns**2 * n_rows <= _MAX_STORED_PRODUCTS:
        # With many vectors of weights, multiply each pair of columns only once.
        i, j = _upper_triangle(n_columns)
        columns = data.T.copy()
        grams[:, i, j] = grams[:, j, i] = stack @ (columns[i] * columns[j]).T
    elif n_columns <= _MAX_TILED_COLUMNS and n_rows > 4 * _TILE_ROWS:
        _add_gram_by_tiles(np.ascontiguousarray(stack), np.ascontiguousarray(data), grams)
    else:
        columns = data.T.copy()
        for gram, root_weights in zip(grams, np.sqrt(stack)):
            scaled = columns * root_weights
            np.matmul(scaled, scaled.T, out=gram)
    return grams.reshape(*weights.shape[:-1], n_columns, n_columns)
