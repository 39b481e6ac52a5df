"""Weighted cross-products of columns."""

from functools import cache

import numpy as np

from .._common.arrays import Array
from .jit import kernel

_TILE = 256  # rows, which stay in the fastest cache
_NARROW = 24  # columns, up to which BLAS spends more on copying than on multiplying
_pairs = cache(np.triu_indices)


def _add_products(weights: Array, rows: Array, out: Array) -> None:
    size = rows.shape[1]
    tile, weighted = np.empty((size, _TILE)), np.empty(_TILE)
    for first in range(0, len(rows), _TILE):
        some = rows[first : first + _TILE]
        for t in range(len(some)):
            for i in range(size):
                tile[i, t] = some[t, i]
        for w in range(len(weights)):
            own = weights[w, first : first + _TILE]
            for i in range(size):
                for t in range(len(some)):
                    weighted[t] = own[t] * tile[i, t]
                for j in range(i + 1):
                    total = 0.0
                    for t in range(len(some)):
                        total += weighted[t] * tile[j, t]
                    out[w, j, i] = out[w, i, j] = out[w, i, j] + total


_add_products = kernel(_add_products, fastmath={"reassoc", "contract"})


def weighted_gram(weights: Array, rows: Array) -> Array:
    """``rows.T * w @ rows`` for each w on the last axis of ``weights``, none negative."""
    (count, size), flat = rows.shape, weights.reshape(-1, weights.shape[-1])
    out = np.zeros((len(flat), size, size))
    if len(flat) > size and size * size * count <= 1 << 23:  # the products are worth sharing
        (i, j), columns = _pairs(size), rows.T.copy()
        out[:, i, j] = out[:, j, i] = flat @ (columns[i] * columns[j]).T
    elif size <= _NARROW and count > 4 * _TILE:
        _add_products(np.ascontiguousarray(flat), np.ascontiguousarray(rows), out)
    else:
        columns = rows.T.copy()
        for one, root in zip(out, np.sqrt(flat)):
            np.matmul(half := columns * root, half.T, out=one)
    return out.reshape(*weights.shape[:-1], size, size)
