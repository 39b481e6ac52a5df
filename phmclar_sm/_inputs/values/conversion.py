"""Numbers, from whatever container and dtype they arrive in."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ..._common.arrays import Array
from ..._common.checks import MAX_MAGNITUDE


def is_pandas(value: Any) -> bool:
    """Whether this carries an index."""
    return isinstance(value, pd.Series | pd.DataFrame)


def as_frame(value: Any, name: str) -> pd.DataFrame:
    """One or more columns as a DataFrame, without converting them."""
    if isinstance(value, pd.DataFrame):
        return value
    if isinstance(value, pd.Series):
        return value.to_frame()
    if value is None or isinstance(value, str | bytes | set | frozenset):
        raise TypeError(f"{name} must be a Series, DataFrame or array, not {value!r}.")
    try:
        if isinstance(value, dict):
            return pd.DataFrame(value)
        if isinstance(value, np.ma.MaskedArray):
            value = np.ma.filled(value.astype(object), np.nan)
        array = np.atleast_1d(np.asarray(value))
        if array.dtype.kind in "biuf":  # also settles byte order, which pandas does not take
            array = array.astype(float, copy=False)
        return pd.DataFrame(array, copy=False)
    except ValueError:
        raise ValueError(f"{name} must be a column of numbers, or a table of columns.") from None


def _parse(value: Any) -> float:
    if value is None or value is pd.NA or value is pd.NaT:
        return np.nan
    if isinstance(value, str) and not value.strip():
        return np.nan
    if isinstance(value, complex) or (isinstance(value, str) and "_" in value):
        raise ValueError
    return float(value)


def column_to_floats(column: pd.Series, name: str) -> Array:
    """A column as floats, with NaN for what is missing."""
    if column.dtype.kind in "mMc" or isinstance(column.dtype, pd.PeriodDtype):
        raise TypeError(f"{name} must hold real numbers, not {column.dtype}.")
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        values = column.to_numpy(dtype=float)
    elif types.is_numeric_dtype(column.dtype):
        values = column.to_numpy(dtype=float, na_value=np.nan)
    else:
        items = column.to_numpy(dtype=object)
        remaining = iter(items)
        try:
            values = np.fromiter(map(_parse, remaining), float, len(items))
        except (TypeError, ValueError, OverflowError):
            row = len(items) - 1 - sum(1 for _ in remaining)
            raise ValueError(
                f"{name} holds {items[row]!r} at row {column.index[row]}, which is not a number. "
                "Convert it first, for example with the na_values, decimal or thousands "
                "arguments of pandas.read_csv."
            ) from None
    if (
        np.fmax.reduce(values, initial=0) > MAX_MAGNITUDE
        or np.fmin.reduce(values, initial=0) < -MAX_MAGNITUDE
    ):
        row = int(np.argmax(np.abs(values) > MAX_MAGNITUDE))
        place = f"at row {column.index[row]}"
        if np.isinf(values[row]):
            raise ValueError(
                f"{name} is infinite ({values[row]}) {place}. Replace it, "
                "with NaN if it is missing."
            )
        raise ValueError(
            f"{name} is {values[row]:g} {place}, beyond {MAX_MAGNITUDE:g}. Rescale it."
        )
    return values


def to_floats(frame: pd.DataFrame, name: str) -> Array:
    """A copy of every column as floats."""
    out = np.empty(frame.shape)
    for j, title in enumerate(frame.columns):
        where = name if frame.shape[1] == 1 else f"{name} column {title!r}"
        out[:, j] = column_to_floats(frame.iloc[:, j], where)
    return out


def column_names(value: Any) -> list[str] | None:
    """The names that the user gave to columns, if any."""
    if isinstance(value, pd.Series):
        return None if value.name is None else [str(value.name)]
    if isinstance(value, dict):
        return [str(title) for title in value]
    if isinstance(value, pd.DataFrame) and list(value.columns) != list(range(value.shape[1])):
        return [str(title) for title in value.columns]
    return None
