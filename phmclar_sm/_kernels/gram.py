"""Quadratic functions of the rows of X, for many sets of parameters at once.

Weighted Gram matrices and squared distances are both linear in the products of a row's columns. For
many sets, forming those products once turns the work into one matrix product.
"""

from functools import cache

import numpy as np

from .._common.arrays import Array
from .jit import kernel

_TILE_ROWS = 256  # this many rows stay in the processor's fastest cache
_MAX_TILED_COLUMNS = 24  # up to this width, BLAS spends more on copying than on multiplying
_MAX_STORED_PRODUCTS = 1 << 23  # limits the memory for the products of all pairs of columns
_MAX_CANCELLATION = 1e5  # the products then give a squared distance to about 1e-11
_MAX_SQUARED_NORM = 1e290  # keeps the log density of an absurd outlier finite
_MAX_TEMPORARY_VALUES = 1 << 17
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


def can_store_products(n_rows: int, n_columns: int) -> bool:
    """Return whether the products of all pairs of columns take little enough memory."""
    return n_columns**2 * n_rows <= _MAX_STORED_PRODUCTS


def pair_products(data: Array) -> Array:
    """Multiply each pair of columns i <= j, and return shape (n_pairs, n_rows)."""
    i, j = _upper_triangle(data.shape[1])
    columns = data.T.copy()
    return columns[i] * columns[j]


def _squared_norms_directly(matrices: Array, data: Array) -> Array:
    n_matrices, n_values, n_columns = matrices.shape
    norms = np.empty((n_matrices, len(data)))
    n_at_once = max(_MAX_TEMPORARY_VALUES // (n_matrices * n_values), _TILE_ROWS)
    for start in range(0, len(data), n_at_once):
        rows = slice(start, start + n_at_once)
        transformed = matrices.reshape(-1, n_columns) @ data[rows].T
        transformed = transformed.reshape(n_matrices, n_values, -1)
        np.einsum("wit,wit->wt", transformed, transformed, out=norms[:, rows])
    return np.minimum(norms, _MAX_SQUARED_NORM, out=norms)


def squared_norms(matrices: Array, data: Array, products: Array | None = None) -> Array:
    """Compute ``|W x|^2`` for each matrix W and each row x of ``data``.

    Parameters
    ----------
    matrices : ndarray of shape (..., n_values, n_columns)
    data : ndarray of shape (n_rows, n_columns)
    products : ndarray, optional
        The ``pair_products`` of the data, if there are enough sets for them to pay.

    Returns
    -------
    ndarray of shape (..., n_rows)
    """
    stack = matrices.reshape(-1, *matrices.shape[-2:])
    if products is None:
        return _squared_norms_directly(stack, data).reshape(*matrices.shape[:-2], -1)

    i, j = _upper_triangle(data.shape[1])
    with np.errstate(over="ignore", invalid="ignore"):
        forms = stack.swapaxes(1, 2) @ stack
        norms = (forms[:, i, j] * np.where(i == j, 1, 2)) @ products
        # The terms of that sum cancel, and lose digits, where W x is far smaller than its terms.
        size_of_terms = np.einsum("wcc->wc", forms) @ np.mean(data**2, axis=0)
    is_imprecise = ~(size_of_terms < _MAX_CANCELLATION)
    if is_imprecise.any():
        norms[is_imprecise] = _squared_norms_directly(stack[is_imprecise], data)
    return norms.reshape(*matrices.shape[:-2], -1)


def weighted_gram(weights: Array, data: Array, products: Array | None = None) -> Array:
    """Compute ``data.T @ diag(w) @ data`` for each vector w, by the fastest of three methods.

    Parameters
    ----------
    weights : ndarray of shape (..., n_rows)
        The vectors w. No weight may be negative.
    data : ndarray of shape (n_rows, n_columns)
    products : ndarray, optional
        The ``pair_products`` of the data, if there are enough sets for them to pay.

    Returns
    -------
    ndarray of shape (..., n_columns, n_columns)
    """
    n_rows, n_columns = data.shape
    stack = weights.reshape(-1, weights.shape[-1])
    grams = np.zeros((len(stack), n_columns, n_columns))
    if products is None and len(stack) > n_columns and can_store_products(*data.shape):
        products = pair_products(data)
    if products is not None:
        i, j = _upper_triangle(n_columns)
        grams[:, i, j] = grams[:, j, i] = stack @ products.T
    elif n_columns <= _MAX_TILED_COLUMNS and n_rows > 4 * _TILE_ROWS:
        _add_gram_by_tiles(np.ascontiguousarray(stack), np.ascontiguousarray(data), grams)
    else:
        columns = data.T.copy()
        for gram, root_weights in zip(grams, np.sqrt(stack)):
            scaled = columns * root_weights
            np.matmul(scaled, scaled.T, out=gram)
    return grams.reshape(*weights.shape[:-1], n_columns, n_columns)
