"""What the user says about the rows to forecast or simulate."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._common import checks
from .._common.arrays import Array, offsets_of, ranges
from .._common.warnings import warn
from . import calendar
from .alignment import match
from .dataset import Names, read_columns
from .design import Design
from .labels import by_index, read_labels
from .rows import pick, same_index
from .timeline import Timeline
from .values import is_pandas


@dataclass(frozen=True, eq=False)
class Future:
    """Rows without values. Its timeline has the dataset's sequences, some perhaps empty."""

    timeline: Timeline
    exog: Array
    drivers: Array
    weights: Array


def future_timeline(design: Design, steps: Any, index: Any) -> Timeline:
    """The rows that ``steps``, a count or an end date, asks for."""
    line, live = design.data.timeline, design.live
    counted = isinstance(steps, int | float | np.number)
    if counted:
        counts = live * checks.count(steps, "steps", 1, checks.MAX_STEPS)
        checks.size(int(counts.sum()) * len(design.data.names.regimes), "This forecast")
    if index is None:
        if not counted:
            counts = live * np.maximum(line.rows_until(steps, "steps", True) - line.lengths, 0)
        if not counts.any():
            raise ValueError(f"steps is {steps!r}, which is not after the end of the sample.")
        return line.ahead(counts)

    if not pd.api.types.is_list_like(index):
        raise TypeError(f"index must list the future dates, not be {index!r}.")
    index = index if isinstance(index, pd.Index) else pd.Index(index)
    times = calendar.parse_times(index.get_level_values(-1))
    if not counted:
        steps = int((times.unique() <= calendar.span(steps, times, "steps")[1]).sum())
        counts = live * steps
    if index.nlevels > 1 and line.keys is not None:
        owners = line.keys.get_indexer(index.get_level_values(0))
        if (owners < 0).any() or not np.array_equal(
            np.bincount(owners, minlength=len(live)), counts
        ):
            raise ValueError(f"index must list {steps} future dates for every sequence.")
        times = times[np.argsort(owners, kind="stable")]
    elif len(index) != steps or not steps:
        raise ValueError(f"index has {len(index)} entries, but steps is {steps}.")
    elif line.keys is not None:
        times = times[ranges(0 * counts, counts)]
    return replace(line, times=times, offsets=offsets_of(counts))


def _locate(value: Any, length: int, line: Timeline, name: str, cover: bool = False) -> Array:
    """Where each future row is found in an input: by index if it has one that says so."""
    steps, rows = int(line.lengths.max()), len(line.times)
    if is_pandas(value):
        index = value.index
        numbered = index.nlevels == 1 and index.dtype.kind in "iu" and length in (steps, rows)
        counting = (
            same_index(index, pd.RangeIndex(length))
            or line.times.dtype.kind != "i"
            or line.row_numbers
        )
        if not (numbered and counting):
            found = match(line, index, name, cover).found
            if length and (found < 0).all():
                raise ValueError(
                    f"{name} shares no index value with the future rows, which run from "
                    f"{line.describe(0)} to {line.describe(rows - 1)}. Use those, or a plain list."
                )
            return found
    if length == steps:
        return line.positions
    if length == rows:
        return np.arange(rows)
    also = f", or {rows} for all sequences in turn" if rows != steps else ""
    raise ValueError(f"{name} has {length} rows, but must have {steps}, one for each step{also}.")


def _by_own_columns(value: Any, line: Timeline, name: str) -> Any:
    """Index a table by its sequence and time, where it has columns named as the sample's were."""
    if not is_pandas(value) or value.index.nlevels > 1:
        return value

    def column(title: Any) -> pd.Index | None:
        if title is not None and title in getattr(value, "columns", ()):
            return pd.Index(value[title])
        return value.index if title is not None and title == value.index.name else None

    times = None if line.row_numbers else column(line.times.name)
    if line.keys is None or (keys := column(line.keys.name)) is None:
        return value if times is None else value.set_axis(times)
    if times is None and calendar.is_dated(calendar.parse_times(value.index)):
        times = value.index
    if times is None:  # each sequence's rows are its steps, in order
        owners = line.keys.get_indexer(keys)
        value, keys, owners = (part[owners >= 0] for part in (value, keys, owners))
        steps = pd.Series(owners).groupby(owners).cumcount().to_numpy()
        extra = steps >= line.lengths[owners]
        if extra.any():
            raise ValueError(f"{name} has more rows for sequence {keys[extra][0]} than steps.")
        times = line.times[line.offsets[owners] + steps]
    return value.set_axis(pd.MultiIndex.from_arrays([keys, times]))


def future_columns(value: Any, name: str, line: Timeline, names: Names) -> Array:
    """Future regressors or drivers, complete."""
    wanted = names.exog if name == "exog" else names.drivers
    if value is None:
        if wanted:
            raise ValueError(
                f"The model has {name} ({checks.listed(wanted)}); "
                f"pass its future values as {name}=."
            )
        return np.empty((len(line.times), 0))
    if isinstance(value, np.ndarray) and value.ndim == 3:
        value = value.reshape(-1, value.shape[-1])
    value, values, _ = read_columns(_by_own_columns(value, line, name), name, names)
    values = pick(values, _locate(value, len(values), line, name), np.nan)
    gaps = np.isnan(values).any(axis=1)
    if gaps.any():
        raise ValueError(
            f"{name} has no value for {line.describe(int(np.argmax(gaps)))}. Every step needs one."
        )
    return values


def future_weights(states: Any, name: str, line: Timeline, past: Timeline, names: Names) -> Array:
    """The weight of each regime on each future row."""
    states = by_index(states)
    if isinstance(states, set | frozenset) or not pd.api.types.is_list_like(states):
        labels = read_labels([states], name)
        found = np.zeros(len(line.times), int)
    else:
        labels = read_labels(states, name)
        found = _locate(states, len(labels.pointers), line, name, cover=True)
        unused = np.setdiff1d(np.flatnonzero(labels.pointers >= 0), found)
        if len(unused) and is_pandas(states):
            unused = np.setdiff1d(unused, match(past, states.index, name, cover=True).found)
            if len(unused):
                warn(
                    f"{name} has a label for {states.index[unused[0]]}, which is not among the "
                    "steps asked for, so it plays no part.",
                    ValueWarning,
                )
    codes, table = labels.at(found).encode(names.regimes, names.aliases)
    return table[codes]


def read_future(
    design: Design,
    line: Timeline,
    states: Any,
    exog: Any,
    exog_tvtp: Any,
    name: str = "future_states",
) -> Future:
    """A scenario and the future regressors, on a timeline."""
    names = design.data.names
    return Future(
        line,
        future_columns(exog, "exog", line, names),
        future_columns(exog_tvtp, "exog_tvtp", line, names),
        future_weights(states, name, line, design.data.timeline, names),
    )
