"""Statistics of moving windows, which skip missing values and stay within a sequence."""

import numpy as np

from .._common.arrays import Array
from .rows import Rows

_FILL_WIDTH = 5  # rows, whose mean stands in for a missing value


def shifted(rows: Rows, values: Array, step: int) -> Array:
    """Return the values ``step`` rows later, or those at the sequence's end if that is nearer."""
    return values[np.clip(np.arange(len(rows)) + step, rows.starts, rows.stops - 1)]


def window_means(rows: Rows, values: Array, before: int, after: int) -> Array:
    """Average each column from ``before`` rows earlier to ``after`` rows later; NaN if empty."""
    numbers = np.arange(len(rows))
    starts = np.maximum(numbers - before, rows.starts)
    stops = np.minimum(numbers + after + 1, rows.stops)

    def window_sums(terms: Array) -> Array:
        totals = np.zeros((len(rows) + 1, terms.shape[1]))
        np.cumsum(terms, axis=0, out=totals[1:])
        return totals[stops] - totals[starts]

    counts = window_sums(~np.isnan(values))
    return window_sums(np.nan_to_num(values)) / np.where(counts > 0, counts, np.nan)


def fill_missing(rows: Rows, values: Array) -> Array:
    """Replace a missing value by the mean of the few before it, or else by zero, the median."""
    is_missing = np.isnan(values)
    if not is_missing.any():
        return values
    recent = window_means(rows, values, _FILL_WIDTH - 1, 0)
    return np.where(is_missing, np.nan_to_num(recent), values)
