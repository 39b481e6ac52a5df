"""Putting the user's rows in order, and lining other inputs up with them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._common.arrays import Array, offsets_of, ranges
from .._common.warnings import warn
from .time import calendar, steps
from .time.alignment import Match, match
from .time.timeline import Timeline
from .values.conversion import is_pandas


def same_index(one: pd.Index, other: pd.Index) -> bool:
    """Whether two indexes are equal without any conversion."""
    return one is other or (one.dtype == other.dtype and one.equals(other))


def is_default(index: pd.Index) -> bool:
    """Whether an index only counts from zero, as pandas does when it is given none."""
    return index.dtype.kind in "iu" and index.equals(pd.RangeIndex(len(index)))


@dataclass(frozen=True, eq=False)
class Rows:
    """How the rows of ``endog`` became a timeline."""

    timeline: Timeline
    order: Array | slice
    count: int
    original: pd.Index | None  # None for arrays
    continued: bool = False  # an array's rows, which carry on an index that the user gave

    def locate(self, value: Any, length: int, name: str) -> Array | slice:
        """Where each row is found in another input, or -1."""
        matched = self.match(value, length, name)
        return self.order if matched is None else matched.found

    def match(self, value: Any, length: int, name: str, cover: bool = False) -> Match | None:
        """Another input's index against the rows; None if it goes row for row with endog."""
        index = value.index if is_pandas(value) else None
        if index is not None and self.original is not None and same_index(index, self.original):
            return None
        dated = index is not None and calendar.is_dated(
            calendar.parse_times(index.get_level_values(-1))
        )
        by_time = dated and calendar.is_dated(self.timeline.times)
        counts_rows = index is not None and is_default(index) and length == self.count
        if self.continued and not by_time and index is not None and not counts_rows:
            by_time = bool((match(self.timeline, index, name).found >= 0).any())
        if index is None or (self.original is None and not by_time and length == self.count):
            if length != self.count:
                raise ValueError(
                    f"{name} has {length} rows, but endog has {self.count}. Make the lengths "
                    "equal, or pass pandas objects, which are aligned by index."
                )
            return None
        line = self.timeline
        if (
            not by_time
            and index.nlevels == 1
            and (self.original is None or self.original.nlevels == 1)
        ):
            own = pd.RangeIndex(self.count) if self.original is None else self.original
            times = calendar.parse_times(own)[self.order]
            line = Timeline(
                times, line.offsets, row_numbers=len(line.lengths) > 1 and own.is_unique
            )
        matched = match(line, index, name, cover)
        if length and (matched.found < 0).all():
            raise ValueError(
                f"{name} shares no index value with endog: it starts at {index[0]}, and endog at "
                f"{self.timeline.describe(0)}. Give both the same index, or pass a plain array."
            )
        matched.warn_of_shift(name)
        return matched


def pick(values: Array, found: Array | slice, absent: Any) -> Array:
    """The rows that ``Rows.locate`` found."""
    if isinstance(found, slice):
        return values[found]
    filler = np.full((1, *values.shape[1:]), absent, values.dtype)
    return np.concatenate([values, filler])[found]


def _column(value: Any, index: pd.Index | None, count: int, name: str) -> pd.Index:
    """Groups or dates, one for each row of endog in its own order."""
    if isinstance(value, pd.DataFrame) and value.shape[1] == 1:
        value = value.iloc[:, 0]
    if isinstance(value, pd.Series) and index is not None and not same_index(value.index, index):
        own = (
            Timeline(calendar.parse_times(index), offsets_of([count]))
            if index.nlevels == 1
            else None
        )
        found = match(own, value.index, name).found if own else value.index.get_indexer_for(index)
        if len(found) != count or (found < 0).any():
            raise ValueError(f"{name} does not cover the index of endog. Give both the same index.")
        value = value.iloc[found]
    if isinstance(value, pd.DataFrame | str | set | dict) or not hasattr(value, "__len__"):
        raise TypeError(f"{name} must be a column with one entry for each row of endog.")
    if len(value) != count or getattr(value, "ndim", 1) != 1:
        raise ValueError(
            f"{name} has {len(value)} rows, but it must be one column of {count}, like endog."
        )
    return calendar.as_index(value, tupleize_cols=False)


def _split_index(index: pd.Index | None, count: int, groups: Any, dates: Any) -> tuple[Any, Any]:
    """The sequence and the time of each row; None where there is none."""
    keys = None if groups is None else _column(groups, index, count, "groups")
    times = index
    if index is not None and index.nlevels > 2:
        raise ValueError(f"endog has {index.nlevels} index levels; a panel has (sequence, time).")
    if index is not None and index.nlevels == 2:
        level, times = index.get_level_values(0), calendar.parse_times(index.get_level_values(1))
        if keys is not None and not keys.equals(level):
            raise ValueError("groups differs from the first index level of endog. Give only one.")
        if calendar.is_dated(calendar.parse_times(level.unique())) and not calendar.is_ordered(
            times
        ):
            raise ValueError("The index of endog is (time, sequence). Reverse it with swaplevel().")
        keys = level
    if dates is not None:
        times = calendar.parse_times(_column(dates, index, count, "dates"))
        if not calendar.is_ordered(times):
            raise ValueError(f"dates holds {times[0]!r}. Convert it with pandas.to_datetime.")
    return keys, None if times is None else calendar.parse_times(times)


def number_groups(keys: pd.Index) -> tuple[Array, pd.Index]:
    """Number the sequences in sorted order, or as they come if they cannot be sorted."""
    try:
        owners, distinct = pd.factorize(keys, sort=True)
    except TypeError:
        owners, distinct = pd.factorize(keys)
    if isinstance(distinct, pd.CategoricalIndex):
        distinct = distinct.astype(distinct.categories.dtype)
    return owners, distinct.rename(keys.name)


def _unplaced(keys: Any, times: Any, blank: Array) -> Array:
    """Empty rows that have no group or no time; such a row with a value is refused."""
    lost = np.zeros(len(blank), bool)
    for column, name in (keys, "groups"), (times, "The index of endog"):
        if column is None or isinstance(column, pd.RangeIndex):
            continue
        missing = np.asarray(column.isna())
        if column.inferred_type == "string":
            missing = missing | np.asarray(
                column.isin([v for v in column.unique() if not str(v).strip()])
            )
        if (missing & ~blank).any():
            raise ValueError(
                f"{name} is missing at position {np.argmax(missing & ~blank)}, where endog has a "
                "value. Fill it in, or drop the row."
            )
        lost |= missing
    return lost


def _check_order(line: Timeline, sorted_by_time: bool) -> None:
    if not calendar.is_ordered(line.times) or (
        isinstance(line.times, pd.RangeIndex) and line.times.step > 0
    ):
        return
    backwards = np.asarray(line.times[1:] <= line.times[:-1])
    backwards[line.offsets[1:-1] - 1] = False
    if not backwards.any():
        return
    place = line.describe(int(np.argmax(backwards)) + 1)
    if sorted_by_time:
        raise ValueError(
            f"endog has repeated rows for {place}. If it holds several sequences, name them with "
            "groups=; otherwise remove the duplicates."
        )
    warn(
        f"The index of endog does not increase at {place}. Rows keep their order; "
        "call sort_index() if that is not the order in time, "
        "or pass groups= if a new sequence starts there.",
        ValueWarning,
    )


def arrange(index: pd.Index | None, blank: Array, groups: Any, dates: Any) -> Rows:
    """Group rows by sequence, and sort them where the index says what their order is."""
    count = len(blank)
    keys, times = _split_index(index, count, groups, dates)
    explicit = dates is not None or (index is not None and index.nlevels == 2)
    order: Any = slice(None)
    lost = _unplaced(keys, times, blank)
    if lost.any():
        order = np.flatnonzero(~lost)
        keys, times = (c if c is None else c[order] for c in (keys, times))
        times = None if times is None else calendar.parse_times(times)
    size = count - int(lost.sum())
    owners, distinct = (np.zeros(size, np.int8), None) if keys is None else number_groups(keys)

    by_time = (
        times is not None
        and calendar.is_ordered(times)
        and (explicit or times.dtype.kind not in "if")
    )
    unsorted = owners[1:] < owners[:-1]
    if by_time:
        unsorted |= (owners[1:] == owners[:-1]) & (times[1:] < times[:-1])
    if unsorted.any():
        ranks = times.argsort(kind="stable") if by_time else np.arange(size)
        ranks = ranks[np.argsort(owners[ranks], kind="stable")]
        order, times = np.arange(count)[order][ranks], None if times is None else times[ranks]

    lengths = np.array([size]) if keys is None else np.bincount(owners)
    row_numbers = keys is not None and not by_time and times is not None and times.is_unique
    if times is None:
        times = pd.RangeIndex(size) if keys is None else pd.Index(ranges(0 * lengths, lengths))
    line = Timeline(times, offsets_of(lengths), distinct, row_numbers=row_numbers)
    _check_order(line, by_time)
    return Rows(line, order, count, index)


def read_freq(freq: Any, line: Timeline) -> Any:
    """The step that ``freq`` names, checked against the dates."""
    if freq is None:
        return None
    times = line.times
    if not calendar.is_dated(times):
        raise ValueError("freq needs dates: give endog a date index, or pass dates=.")
    if isinstance(times, pd.PeriodIndex):
        if pd.period_range("2001-01-01", periods=1, freq=freq).freq != times.freq:
            raise ValueError(f"freq is {freq!r}, but endog has periods of {times.freqstr!r}.")
        return 1
    step = pd.tseries.frequencies.to_offset(freq)
    inside = np.diff(line.owners) == 0
    expected = steps.following(times[:-1][inside], step)
    fits = steps.same(expected, times[1:][inside], pd.offsets.Day() if steps.unit(step) else step)
    if 2 * fits.sum() < len(fits):
        raise ValueError(
            f"freq is {freq!r}, but most dates of endog are not that far apart. Correct it, or "
            "leave it out to have it inferred."
        )
    return step
