"""Convert the user's tables and arrays, of any dtype, to floats.

Throughout, ``name`` is the argument to blame in an error.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ..._common.arrays import Array
from ..._common.checks import MAX_MAGNITUDE

_DATE_TYPES = "date", "datetime", "datetime64", "period"  # as pandas' infer_dtype names them


def is_pandas(value: object) -> bool:
    """Whether a value is a Series or a DataFrame, and so has an index."""
    return isinstance(value, pd.Series | pd.DataFrame)


def holds_dates(column: pd.Series) -> bool:
    """Whether a column holds dates or periods, as such and not as text."""
    return types.infer_dtype(column) in _DATE_TYPES


def _parse_float(value: Any) -> float:
    """Convert one cell to a float. Missing values and blank text become NaN."""
    if value is None or value is pd.NA or value is pd.NaT:
        return np.nan
    if isinstance(value, str) and not value.strip():
        return np.nan
    # float() would read "1_000" as 1000, and drop the imaginary part of a numpy complex.
    if isinstance(value, complex) or (isinstance(value, str) and "_" in value):
        raise ValueError
    return float(value)


def column_to_floats(column: pd.Series, name: str) -> Array:
    """Convert a column to floats, with NaN where missing. Refuse infinite and huge values."""
    if holds_dates(column):
        raise TypeError(
            f"{name} must hold real numbers, not dates ({column.dtype}). Leave it out; to date the "
            "rows, make it the index or pass it to the model as dates=."
        )
    if column.dtype.kind in "mMc":
        raise TypeError(f"{name} must hold real numbers, not {column.dtype}.")
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        values = column.to_numpy(dtype=float)
    elif types.is_numeric_dtype(column.dtype):
        values = column.to_numpy(dtype=float, na_value=np.nan)
    else:
        cells = column.to_numpy(dtype=object)
        unread = iter(cells)
        try:
            values = np.fromiter(map(_parse_float, unread), float, len(cells))
        except (TypeError, ValueError, OverflowError):
            row = len(cells) - len(list(unread)) - 1  # the last cell that was read
            raise ValueError(
                f"{name} holds {cells[row]!r} at row {column.index[row]}, which is not a number. "
                "Convert it first, for example with the na_values, decimal or thousands "
                "arguments of pandas.read_csv."
            ) from None
    # fmax and fmin skip NaN, and need no copy of a long column.
    magnitude = max(np.fmax.reduce(values, initial=0), -np.fmin.reduce(values, initial=0))
    if magnitude > MAX_MAGNITUDE:
        row = int(np.argmax(np.abs(values) > MAX_MAGNITUDE))
        place = f"at row {column.index[row]}"
        if np.isinf(values[row]):
            raise ValueError(
                f"{name} is infinite ({values[row]}) {place}. Replace it, with NaN if it is "
                "missing."
            )
        raise ValueError(
            f"{name} is {values[row]:g} {place}, beyond {MAX_MAGNITUDE:g}. Rescale it."
        )
    return values


def to_floats(frame: pd.DataFrame, name: str) -> Array:
    """Copy a table into a new array of floats, of shape (n_rows, n_columns)."""
    values = np.empty(frame.shape)
    for j, (column_name, column) in enumerate(frame.items()):
        description = name if frame.shape[1] == 1 else f"{name} column {column_name!r}"
        values[:, j] = column_to_floats(column, description)
    return values
