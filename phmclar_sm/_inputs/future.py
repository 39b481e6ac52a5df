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
from .dataset import Names, read_columns
from .labels.encoding import by_index, read_labels
from .rows import is_default, pick
from .time import calendar
from .time.alignment import match
from .time.timeline import Timeline
from .values.conversion import is_pandas


@dataclass(frozen=True, eq=False)
class Future:
    """Rows without values. Its timeline has the dataset's sequences, some perhaps empty."""

    timeline: Timeline
    exog: Array
    drivers: Array
    weights: Array


def future_timeline(line: Timeline, live: Array, names: Names, steps: Any, index: Any) -> Timeline:
    """The rows that ``steps``, a count or an end date, asks for after the ``live`` sequences."""
    counted = isinstance(steps, int | float | np.number)
    if counted:
        counts = live * checks.count(steps, "steps", 1, checks.MAX_STEPS)
        checks.array_size(
            int(counts.sum()) * len(names.regimes) * len(names.series) ** 2,
            "This forecast",
        )
    if index is None:
        if not counted:
            counts = live * np.maximum(line.rows_until(steps, "steps", True) - line.lengths, 0)
        if not counts.any():
            raise ValueError(f"steps is {steps!r}, which is not after the end of the sample.")
        return line.ahead(counts)

    if not pd.api.types.is_list_like(index):
        raise TypeError(f"index must list the future dates, not be {index!r}.")
    index = index if isinstance(index, pd.Index) else calendar.as_index(index)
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


def _by_position(index: pd.Index, line: Timeline, past: Timeline, name: str, whole: bool) -> bool:
    """Whether an index only numbers its entries, and there is one for each step or row."""
    if index.dtype.kind not in "iu" or len(index) not in (line.lengths.max(), len(line.times)):
        return False
    if line.times.dtype.kind != "i" or line.row_numbers:
        return True
    if not is_default(index):
        return False
    found = match(line, index, name).found
    if (found < 0).all() or (found == line.positions).all():
        return True
    # Counting from zero may also name rows: it does where the sample's own are simulated again.
    own = (
        not match(past, index, name).unused.any() and line.times[0] in past.times[: past.lengths[0]]
    )
    if own and not (whole and (found < 0).any()):
        return False
    warn(
        f"{name} counts from zero, so it was taken by position, though its index also names some "
        f"of the rows, which start at {line.describe(0)}. Pass a plain array, or index it by those "
        "rows; shift() moves values between them.",
        ValueWarning,
    )
    return True


def _locate(
    value: Any, length: int, line: Timeline, past: Timeline, name: str, labels: bool = False
) -> Array:
    """Where each future row is found in an input: by index if it has one that says so."""
    steps, rows = int(line.lengths.max()), len(line.times)
    if is_pandas(value) and _names_sequences(value.index, line):
        return _by_sequence(value.index, line, name, labels)
    if is_pandas(value) and not _by_position(value.index, line, past, name, not labels):
        matched = match(line, value.index, name, labels)
        if length and (matched.found < 0).all():
            raise ValueError(
                f"{name} shares no index value with the future rows: it starts at "
                f"{checks.listed(value.index[:1].tolist())}, and they run from {line.describe(0)} "
                f"to {line.describe(rows - 1)}. Use those, or a plain list."
            )
        if labels and (matched.unused & ~match(past, value.index, name, True).unused).any():
            matched.warn_of_shift(name)
        return matched.found
    if length == steps:
        return line.positions
    if length == rows:
        return np.arange(rows)
    also = f", or {rows} for all sequences in turn" if rows != steps else ""
    raise ValueError(f"{name} has {length} rows, but must have {steps}, one for each step{also}.")


def _names_sequences(index: pd.Index, line: Timeline) -> bool:
    """Whether an index says whose each entry is, and not when."""
    if line.keys is None or index.nlevels > 1:
        return False
    if index.name is not None and index.name in (line.keys.name, line.times.name):
        return bool(index.name == line.keys.name)
    named = index.unique().get_indexer(line.keys[line.lengths > 0]) >= 0
    steps = line.lengths.max()
    if index.dtype.kind not in "iu":
        return bool(named.any() and (line.times.unique().get_indexer(index) < 0).all())
    if is_default(index) and len(index) == steps:
        return False
    if index.isin(line.times).any() and not line.row_numbers:
        return bool(named.all() and not line.times.isin(index).all())
    return bool(named.all() or (named.any() and len(index) not in (steps, len(line.times))))


def _by_sequence(keys: pd.Index, line: Timeline, name: str, labels: bool) -> Array:
    """A sequence's entries are its steps, in order. A single label holds for all of them."""
    assert line.keys is not None
    owners = line.keys.get_indexer(keys)
    known = np.flatnonzero(owners >= 0)
    counts = np.bincount(owners[known], minlength=len(line.keys))
    extra = (counts > line.lengths) & (line.lengths > 0)
    if extra.any():
        raise ValueError(f"{name} has more rows for sequence {line.keys[extra][0]} than steps.")
    entries, given = known[np.argsort(owners[known], kind="stable")], counts[line.owners]
    steps = np.where(labels & (given == 1), 0, line.positions)
    places = np.where(steps < given, offsets_of(counts)[line.owners] + steps, -1)
    return np.append(entries, -1)[places]


def _by_own_columns(value: Any, line: Timeline) -> Any:
    """Index a table by its sequence and time, where it has columns named as the sample's were."""
    if not is_pandas(value) or value.index.nlevels > 1:
        return value

    def column(title: Any) -> pd.Index | None:
        if title is not None and title in getattr(value, "columns", ()):
            return calendar.as_index(value[title])
        return value.index if title is not None and title == value.index.name else None

    times = None if line.row_numbers else column(line.times.name)
    if line.keys is None or (keys := column(line.keys.name)) is None:
        return value if times is None else value.set_axis(times)
    if times is None and calendar.is_dated(calendar.parse_times(value.index)):
        times = value.index
    return value.set_axis(keys if times is None else pd.MultiIndex.from_arrays([keys, times]))


def future_columns(value: Any, name: str, line: Timeline, past: Timeline, names: Names) -> Array:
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
    value, values, _ = read_columns(_by_own_columns(value, line), name, names)
    values = pick(values, _locate(value, len(values), line, past, name), np.nan)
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
        found = _locate(states, len(labels.pointers), line, past, name, labels=True)
        unused = np.setdiff1d(np.flatnonzero(labels.given()), found)
        if len(unused) and is_pandas(states):
            if not _names_sequences(states.index, line):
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
    past: Timeline,
    names: Names,
    line: Timeline,
    states: Any,
    exog: Any,
    exog_tvtp: Any,
    name: str = "future_states",
) -> Future:
    """A scenario and the future regressors, on a timeline."""
    return Future(
        line,
        future_columns(exog, "exog", line, past, names),
        future_columns(exog_tvtp, "exog_tvtp", line, past, names),
        future_weights(states, name, line, past, names),
    )
