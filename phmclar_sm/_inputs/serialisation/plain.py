"""Arrays, indexes and names as built-in values, which outlast any numpy or pandas release."""

from __future__ import annotations

import datetime
from contextlib import suppress
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ..._common.arrays import Array
from .plain_time import dump_step, dump_zone, load_step, load_zone


def dump_array(array: Array) -> dict[str, Any]:
    """A numeric array, byte for byte."""
    return {"dtype": array.dtype.str, "shape": list(array.shape), "bytes": array.tobytes()}


def load_array(state: dict[str, Any]) -> Array:
    """The inverse of ``dump_array``."""
    array = np.frombuffer(state["bytes"], state["dtype"]).reshape(state["shape"])
    return array.astype(array.dtype.newbyteorder("="))


def dump_name(name: Any) -> Any:
    """A regime, sequence or column name, in a form that JSON can also hold."""
    if isinstance(name, np.generic) and name.dtype.kind not in "mM":
        name = name.item()
    if name is None or type(name) in (str, int, float, bool):
        return name
    if name is pd.NA or name is pd.NaT:
        return None
    if isinstance(name, str):
        return str.__str__(name)
    if isinstance(name, tuple):
        return {"tuple": [dump_name(part) for part in name]}
    if isinstance(name, pd.Interval):
        return {"interval": [dump_name(name.left), dump_name(name.right), name.closed]}
    if isinstance(name, pd.Period):
        return {"period": [name.ordinal, name.freqstr]}
    if isinstance(name, datetime.datetime | np.datetime64):
        return {"timestamp": pd.Timestamp(name).isoformat()}
    if isinstance(name, datetime.date):
        return {"date": name.isoformat()}
    return name  # pickle may know it; files and JSON call `refuse`


def refuse(name: Any) -> NoReturn:
    """Refuse a name that has no plain form."""
    raise TypeError(
        f"{name!r} cannot be saved. Use text, numbers or dates for regimes and groups, and pandas' "
        "own offsets and named time zones for dates."
    )


def load_name(state: Any) -> Any:
    """The inverse of ``dump_name``."""
    match state:
        case {"tuple": list(parts)}:
            return tuple(map(load_name, parts))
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
    """A one-level index, or a column's values."""
    state: dict[str, Any] = {"name": dump_name(index.name)}
    if isinstance(index, pd.RangeIndex):
        return state | {"range": [index.start, index.stop, index.step]}
    if isinstance(index, pd.PeriodIndex):
        return state | {"periods": dump_array(index.asi8), "freq": index.freqstr}
    if isinstance(index, pd.DatetimeIndex):
        zone, freq = dump_zone(index.tz), dump_step(index.freq)
        instants = (index if zone is None else index.tz_convert(None)).to_numpy()
        return state | {"dates": dump_array(instants), "zone": zone, "freq": freq}
    if isinstance(index, pd.CategoricalIndex):
        categories = dump_index(index.categories)
        return state | {
            "codes": dump_array(index.codes),
            "of": categories,
            "ordered": index.ordered,
        }
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "biufm":
        return state | {"numbers": dump_array(index.to_numpy())}
    return state | {"names": [dump_name(value) for value in index]}


def load_index(state: dict[str, Any]) -> pd.Index:
    """The inverse of ``dump_index``."""
    match state:
        case {"range": bounds}:
            index = pd.RangeIndex(*bounds)
        case {"periods": ordinals, "freq": freq}:
            index = pd.PeriodIndex.from_ordinals(load_array(ordinals), freq=freq)
        case {"dates": values, "zone": zone, "freq": freq}:
            index = pd.DatetimeIndex(load_array(values))
            if zone is not None:
                index = index.tz_localize("UTC").tz_convert(load_zone(zone))
            with suppress(ValueError):  # pandas does not accept every frequency that it gave
                index = pd.DatetimeIndex(index, freq=load_step(freq))
        case {"codes": codes, "of": categories, "ordered": ordered}:
            index = pd.Index(
                pd.Categorical.from_codes(load_array(codes), load_index(categories), ordered)
            )
        case {"numbers": values}:
            index = pd.Index(load_array(values))
        case _:
            index = pd.Index([load_name(value) for value in state["names"]], tupleize_cols=False)
    return index.rename(load_name(state["name"]))
