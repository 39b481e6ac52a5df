"""Sort the rows of ``endog`` by sequence and time, and put other inputs in the same order."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._common.arrays import Array, offsets_of, positions_of
from .._common.checks import listed
from .._common.typing import Frequency, Groups, Times
from .._common.warnings import warn
from .time import calendar, numeric_dates, ordering, steps, stray_rows
from .time.alignment import Alignment, align
from .time.timeline import Timeline
from .values.conversion import is_pandas


def same_index(index: pd.Index, other: pd.Index) -> bool:
    """Whether two indexes have the same dtype and the same values."""
    return index is other or (index.dtype == other.dtype and index.equals(other))


def is_default_index(index: pd.Index) -> bool:
    """Whether an index only counts from zero, as pandas' default index does."""
    return index.dtype.kind in "iu" and index.equals(pd.RangeIndex(len(index)))


@dataclass(frozen=True, eq=False)
class SortedRows:
    """The rows of ``endog`` in sorted order, and where each was in the user's input.

    Attributes
    ----------
    timeline : Timeline
        The sorted rows, without the empty ones that had no group or no time.
    order : ndarray of int, of shape (n_rows,), or slice
        The position in the input of each sorted row; ``slice(None)`` if nothing moved.
    n_input_rows : int
        The number of rows in the input.
    input_index : Index of shape (n_input_rows,), or None
        The index of the input. None if it was an array.
    continues_index : bool
        Whether the input was an array of new rows, whose times continue a model's index.
    """

    timeline: Timeline
    order: Array | slice
    n_input_rows: int
    input_index: pd.Index | None
    continues_index: bool = False

    def locate(self, value: object, length: int, name: str) -> Array | slice:
        """Return the position of each row in another input, or -1; see ``align``."""
        alignment = self.align(value, length, name)
        return self.order if alignment is None else alignment.entry_of_row

    def align(
        self, value: Any, length: int, name: str, allow_longer_periods: bool = False
    ) -> Alignment | None:
        """Align another input with the rows.

        Parameters
        ----------
        value : Series, DataFrame or array_like
            The input, such as ``exog``. Only its index is read.
        length : int
            Its number of rows.
        name : str
            The argument to blame in an error.
        allow_longer_periods : bool, default False
            Whether a period in its index applies to every row in that period.

        Returns
        -------
        Alignment or None
            None if the input goes with ``endog`` by position, so that ``order`` sorts it too.
        """
        if not is_pandas(value):
            if length != self.n_input_rows:
                raise ValueError(
                    f"{name} has {length} rows, but endog has {self.n_input_rows}. Make the "
                    "lengths equal, or pass pandas objects, which are aligned by index."
                )
            return None
        index = value.index
        if self.input_index is not None and same_index(index, self.input_index):
            return None
        by_time = self._holds_times(index, length, name)
        if not by_time and self.input_index is None and length == self.n_input_rows:
            return None
        timeline = self.timeline
        endog_index = (
            pd.RangeIndex(self.n_input_rows) if self.input_index is None else self.input_index
        )
        if not by_time and index.nlevels == endog_index.nlevels == 1:
            # Align with the index that endog came with, which dates= may have replaced.
            row_numbers = len(timeline.lengths) > 1 and endog_index.is_unique
            times = calendar.parse_times(endog_index[self.order])
            timeline = Timeline(times, timeline.offsets, row_numbers=row_numbers)
        alignment = align(timeline, index, name, allow_longer_periods)
        if length and (alignment.entry_of_row < 0).all():
            raise ValueError(
                f"{name} shares no index value with endog: it starts at {index[0]}, and endog at "
                f"{self.timeline.describe_row(0)}. Give both the same index, or pass a plain array."
            )
        alignment.warn_if_shifted(name)
        return alignment

    def _holds_times(self, index: pd.Index, length: int, name: str) -> bool:
        """Whether another input's index refers to the timeline's times, not to input rows."""
        times = stray_rows.parse_without_strays(index.get_level_values(-1))
        if calendar.is_dated(times) and calendar.is_dated(
            numeric_dates.as_dates(self.timeline.times)
        ):
            return True
        if not self.continues_index or (is_default_index(index) and length == self.n_input_rows):
            return False
        return bool((align(self.timeline, index, name).entry_of_row >= 0).any())


def take_rows(values: Array, positions: Array | slice, fill_value: float) -> Array:
    """Take rows of ``values`` by position, with ``fill_value`` where the position is -1."""
    if isinstance(positions, slice):
        return values[positions]
    fill_row = np.full((1, *values.shape[1:]), fill_value, values.dtype)
    return np.concatenate([values, fill_row])[positions]


def _read_column(value: Any, index: pd.Index | None, n_rows: int, name: str) -> pd.Index:
    """Read ``groups`` or ``dates`` as one value for each row of ``endog``, which has ``index``."""
    if isinstance(value, pd.DataFrame) and value.shape[1] == 1:
        value = value.iloc[:, 0]
    if isinstance(value, pd.Series) and index is not None and not same_index(value.index, index):
        if index.nlevels == 1:
            timeline = Timeline(calendar.parse_times(index), offsets_of([n_rows]))
            positions = align(timeline, value.index, name).entry_of_row
        else:
            positions = value.index.get_indexer_for(index)
        if len(positions) != n_rows or (positions < 0).any():
            raise ValueError(f"{name} does not cover the index of endog. Give both the same index.")
        value = value.iloc[positions]
    if isinstance(value, pd.DataFrame | str | set | dict) or not hasattr(value, "__len__"):
        raise TypeError(f"{name} must be a column with one entry for each row of endog.")
    if len(value) != n_rows or getattr(value, "ndim", 1) != 1:
        raise ValueError(
            f"{name} has {len(value)} rows, but it must be one column of {n_rows}, like endog."
        )
    return calendar.as_index(value, tupleize_cols=False)


def _read_keys_and_times(
    index: pd.Index | None, n_rows: int, groups: Groups | None, dates: Times | None
) -> tuple[pd.Index | None, pd.Index | None]:
    """Return the name of each row's sequence, and its time; None for what the user did not give.

    The names come from ``groups`` or from the first of two index levels. The times come from
    ``dates``, or else from the last index level.
    """
    keys = None if groups is None else _read_column(groups, index, n_rows, "groups")
    times = index
    if index is not None and index.nlevels > 2:
        raise ValueError(f"endog has {index.nlevels} index levels; a panel has (sequence, time).")
    if index is not None and index.nlevels == 2:
        first_level = index.get_level_values(0)
        times = calendar.parse_times(index.get_level_values(1))
        if keys is not None and not keys.equals(first_level):
            raise ValueError("groups differs from the first index level of endog. Give only one.")
        keys = first_level
        keys_are_dates = calendar.is_dated(calendar.parse_times(keys.unique()))
        if keys_are_dates and not calendar.is_ordered(times):
            raise ValueError("The index of endog is (time, sequence). Reverse it with swaplevel().")
    if dates is not None:
        times = calendar.parse_times(_read_column(dates, index, n_rows, "dates"))
    return keys, None if times is None else calendar.parse_times(times)


def number_sequences(keys: pd.Index) -> tuple[Array, pd.Index]:
    """Return the number of each row's sequence, and the names of the sequences.

    Sequences are numbered in sorted order, or in order of appearance if they cannot be sorted.
    """
    try:
        sequences, names = pd.factorize(keys, sort=True)
    except TypeError:
        sequences, names = pd.factorize(keys)
    if isinstance(names, pd.CategoricalIndex):
        names = names.astype(names.categories.dtype)
    return sequences, names.rename(keys.name)


def _rows_to_drop(keys: pd.Index | None, times: pd.Index | None, is_empty: Array) -> Array:
    """Flag the rows that have no group or no time; ValueError if such a row has a value."""
    dropped = np.zeros(len(is_empty), bool)
    for column, name in (keys, "groups"), (times, "The index of endog"):
        if column is None or isinstance(column, pd.RangeIndex):
            continue
        missing = np.asarray(column.isna())
        if column.inferred_type == "string":
            blanks = [text for text in column.unique() if not str(text).strip()]
            missing = missing | np.asarray(column.isin(blanks))
        if (missing & ~is_empty).any():
            raise ValueError(
                f"{name} is missing at position {np.argmax(missing & ~is_empty)}, where endog has "
                "a value. Fill it in, or drop the row."
            )
        dropped |= missing
    return dropped


def _stray_rows(times: pd.Index | None, is_empty: Array, name: str) -> Array:
    """Flag the rows that are not observations, such as a total, and warn that they are left out."""
    if times is None:
        return np.zeros(len(is_empty), bool)
    is_stray = stray_rows.stray_entries(times, is_empty)
    if is_stray.any():
        warn(
            f"{name} holds times, except for {listed(times[is_stray].unique())}. Those "
            f"{is_stray.sum()} row(s) were left out. Drop them from the table, or give them times "
            "if they are observations.",
            ValueWarning,
        )
    return is_stray


def _require_times(dates: pd.Index) -> None:
    """Refuse an argument ``dates`` that is not times, and name the entry at fault."""
    if len(dates) and not calendar.is_ordered(dates):
        entry = dates[np.argmax(stray_rows.odd_entries(dates))]
        raise ValueError(f"dates holds {entry!r}. Convert it with pandas.to_datetime.")


def sort_rows(
    index: pd.Index | None, is_empty: Array, groups: Groups | None, dates: Times | None
) -> SortedRows:
    """Group the rows of ``endog`` by sequence, and sort each sequence by time.

    A plain index of numbers may only identify the rows, so it does not sort them. Numbers do sort
    the rows if they are years or dates such as 201112, if they come as ``dates``, or if they are
    the second level of the index. Rows that are not observations, such as a total, are left out.

    Parameters
    ----------
    index : Index of shape (n_input_rows,), or None
        The index of ``endog``. None if it is an array.
    is_empty : ndarray of bool, of shape (n_input_rows,)
        Whether every series is missing in a row. Only such a row may lack its group or time.
    groups, dates : array_like of shape (n_input_rows,), or None
        The model's arguments of these names.
    """
    n_input_rows = len(is_empty)
    keys, times = _read_keys_and_times(index, n_input_rows, groups, dates)
    order: Array | slice = slice(None)
    is_stray = _stray_rows(times, is_empty, "The index of endog" if dates is None else "dates")
    dropped = is_stray | _rows_to_drop(keys, times, is_empty | is_stray)
    if dropped.any():
        order = np.flatnonzero(~dropped)
        keys = None if keys is None else keys[order]
        times = None if times is None else calendar.parse_times(times[order])
    if dates is not None:
        _require_times(times)
    n_rows = n_input_rows - int(dropped.sum())

    if keys is None:
        sequences: Array = np.zeros(n_rows, np.int8)
        sequence_names = None
        lengths = np.array([n_rows])
    else:
        sequences, sequence_names = number_sequences(keys)
        lengths = np.bincount(sequences)

    sort_key = None
    row_numbers = False
    if times is not None:
        declared_as_times = dates is not None or (index is not None and index.nlevels == 2)
        is_numeric = times.dtype.kind in "if"
        if calendar.is_ordered(times) and (declared_as_times or not is_numeric):
            sort_key = times
        else:
            sort_key = ordering.implied_times(times, sequences, is_panel=keys is not None)
        is_sorted_by_own_values = sort_key is times
        row_numbers = keys is not None and not is_sorted_by_own_values and times.is_unique
    sorting = ordering.sorting_order(sequences, sort_key)
    if sorting is not None:
        if index is not None and keys is None and dates is None:
            ordering.warn_if_row_numbers(index)
        order = np.arange(n_input_rows)[order][sorting]
        times = None if times is None else times[sorting]

    if times is None:  # count from zero in each sequence
        times = pd.RangeIndex(n_rows) if keys is None else pd.Index(positions_of(lengths))
    timeline = Timeline(times, offsets_of(lengths), sequence_names, row_numbers=row_numbers)
    ordering.check_increasing(timeline, sorted_by_time=sort_key is not None)
    return SortedRows(timeline, order, n_input_rows, index)


def read_freq(freq: Frequency | None, timeline: Timeline) -> steps.Step:
    """Convert the argument ``freq`` to a step, which at least half of the dates must bear out."""
    if freq is None:
        return None
    times = timeline.times
    if not calendar.is_dated(times):
        raise ValueError("freq needs dates: give endog a date index, or pass dates=.")
    if isinstance(times, pd.PeriodIndex):
        if pd.period_range("2001-01-01", periods=1, freq=freq).freq != times.freq:
            raise ValueError(f"freq is {freq!r}, but endog has periods of {times.freqstr!r}.")
        return 1
    step = pd.tseries.frequencies.to_offset(freq)
    earlier, later = timeline.consecutive_times()
    # Compare to the day, so that month ends do not pass for month starts.
    precision = pd.offsets.Day() if steps.calendar_unit(step) else step
    one_step_apart = steps.is_same_step(steps.next_times(earlier, step), later, precision)
    if 2 * one_step_apart.sum() < len(one_step_apart):
        raise ValueError(
            f"freq is {freq!r}, but most dates of endog are not that far apart. Correct it, or "
            "leave it out to have it inferred."
        )
    return step
