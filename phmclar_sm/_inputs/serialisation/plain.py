"""Convert arrays, indexes and names to built-in Python values, and back.

Pickles of numpy and pandas objects may not open in a later release of those libraries; dicts,
lists, text and bytes always do. Each ``dump_x`` returns such a ``state``, and ``load_x`` rebuilds
the object from it. The keys of these dicts are part of the saved format, and never change.
"""

from __future__ import annotations

import datetime
from contextlib import suppress
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ..._common.arrays import Array
from .plain_time import dump_step, dump_zone, load_step, load_zone


def dump_array(array: Array) -> dict[str, Any]:
    """Store a numeric array exactly, as its dtype, shape and bytes."""
    return {"dtype": array.dtype.str, "shape": list(array.shape), "bytes": array.tobytes()}


def load_array(state: dict[str, Any]) -> Array:
    """Rebuild an array, writable and in this machine's byte order."""
    array = np.frombuffer(state["bytes"], state["dtype"]).reshape(state["shape"])
    return array.astype(array.dtype.newbyteorder("="))


def dump_name(name: object) -> Any:
    """Store the name of a regime, sequence or column, in a form that JSON can also hold."""
    if (
        isinstance(name, np.generic) and name.dtype.kind not in "mM"
    ):  # item() can turn times into ints
        name = name.item()
    if name is None or type(name) in (str, int, float, bool):
        return name
    if name is pd.NA or name is pd.NaT:
        return None
    if isinstance(name, str):
        return str.__str__(name)  # the text itself, also of a subclass such as an enum
    if isinstance(name, tuple):
        return {"tuple": [dump_name(item) for item in name]}
    if isinstance(name, pd.Interval):
        return {"interval": [dump_name(name.left), dump_name(name.right), name.closed]}
    if isinstance(name, pd.Period):
        return {"period": [name.ordinal, name.freqstr]}
    if isinstance(name, datetime.datetime | np.datetime64):
        return {"timestamp": pd.Timestamp(name).isoformat()}
    if isinstance(name, datetime.date):
        return {"date": name.isoformat()}
    return name  # pickle may manage it; files and JSON call `refuse_to_save`


def refuse_to_save(value: object) -> NoReturn:
    """Raise TypeError for a name, offset or time zone that has no built-in form."""
    raise TypeError(
        f"{value!r} cannot be saved. Use text, numbers or dates for regimes and groups, and "
        "pandas' own offsets and named time zones for dates."
    )


def load_name(state: Any) -> Any:
    """Rebuild a name that ``dump_name`` stored."""
    match state:
        case {"tuple": list(items)}:
            return tuple(map(load_name, items))
        case {"interval": [left, right, closed]}:
            return pd.Interval(load_name(left), load_name(right), closed)
        case {"period": [int(ordinal), str(freq)]}:
            return pd.Period(ordinal=ordinal, freq=freq)
        case {"timestamp": str(text)}:
            return pd.Timestamp(text)
        case {"date": str(text)}:
            return datetime.date.fromisoformat(text)
    return state


def dump_index(index: pd.Index) -> dict[str, Any]:
    """Store an index of one level, or a column's values that are wrapped in an index."""
    state: dict[str, Any] = {"name": dump_name(index.name)}
    if isinstance(index, pd.RangeIndex):
        return state | {"range": [index.start, index.stop, index.step]}
    if isinstance(index, pd.PeriodIndex):
        return state | {"periods": dump_array(index.asi8), "freq": index.freqstr}
    if isinstance(index, pd.DatetimeIndex):
        in_utc = index if index.tz is None else index.tz_convert(None)
        dates = dump_array(in_utc.to_numpy())
        return state | {"dates": dates, "zone": dump_zone(index.tz), "freq": dump_step(index.freq)}
    if isinstance(index, pd.CategoricalIndex):
        codes = dump_array(index.codes)
        categories = dump_index(index.categories)
        return state | {"codes": codes, "of": categories, "ordered": index.ordered}
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "biufm":
        return state | {"numbers": dump_array(index.to_numpy())}
    return state | {"names": [dump_name(value) for value in index]}


def load_index(state: dict[str, Any]) -> pd.Index:
    """Rebuild an index that ``dump_index`` stored."""
    match state:
        case {"range": bounds}:
            index = pd.RangeIndex(*bounds)
        case {"periods": ordinals, "freq": freq}:
            index = pd.PeriodIndex.from_ordinals(load_array(ordinals), freq=freq)
        case {"dates": values, "zone": zone, "freq": freq}:
            index = pd.DatetimeIndex(load_array(values))
            if zone is not None:
                index = index.tz_localize("UTC").tz_convert(load_zone(zone))
            with suppress(ValueError):  # pandas refuses some frequencies for the dates it made
                index = pd.DatetimeIndex(index, freq=load_step(freq))
        case {"codes": codes, "of": categories, "ordered": ordered}:
            values = pd.Categorical.from_codes(load_array(codes), load_index(categories), ordered)
            index = pd.Index(values)
        case {"numbers": values}:
            index = pd.Index(load_array(values))
        case _:
            index = pd.Index([load_name(value) for value in state["names"]], tupleize_cols=False)
    return index.rename(load_name(state["name"]))
