"""Align the index of another input, such as ``exog`` or ``states``, with the rows of a timeline.

Here a "row" belongs to the timeline, and an "entry" to the other input's index.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._common.arrays import Array
from ..._common.warnings import warn
from . import calendar, numeric_dates, steps
from .bounds import read_times
from .stray_rows import parse_without_strays
from .timeline import Timeline

# Different dtypes can be compared if both are numbers, both dates or both durations.
_COMPARABLE_KINDS = {"i", "f"}, {"M"}, {"m"}
_RELATIVE_ROUNDING = 1e-11  # serves as the step of floats that have none, relative to the largest


@dataclass(frozen=True, eq=False)
class Alignment:
    """The correspondence between the rows of a timeline and the entries of another index.

    Attributes
    ----------
    timeline : Timeline
        The rows.
    row_times : Index of shape (n_rows,)
        The time of each row, converted by ``calendar.to_common_type``.
    entry_times : Index of shape (n_entries,)
        The time of each entry, converted likewise.
    entry_sequences : ndarray of int, of shape (n_entries,), or None
        The number of each entry's sequence, or -1 if the timeline lacks that sequence. None if
        the entries apply to every sequence.
    entry_of_row : ndarray of int, of shape (n_rows,)
        The position of the entry that each row takes, or -1 if there is none.
    """

    timeline: Timeline
    row_times: pd.Index
    entry_times: pd.Index
    entry_sequences: Array | None
    entry_of_row: Array

    @cached_property
    def _ranks(self) -> tuple[Array, Array] | None:
        """The rank in time of each row and of each entry, on one scale; NaN for a missing time.

        None if the times cannot be compared, or if the rows are out of order.
        """
        if self.timeline.row_numbers or not _can_compare(self.row_times, self.entry_times):
            return None
        codes, _ = pd.factorize(self.row_times.append(self.entry_times), sort=True)
        row_ranks, entry_ranks = np.split(np.where(codes < 0, np.nan, codes), [len(self.row_times)])
        out_of_order = (np.diff(row_ranks) < 0) & self.timeline.has_next_row
        return None if out_of_order.any() else (row_ranks, entry_ranks)

    def rows_in_span(self) -> Array:
        """Whether each row lies from the first to the last entry for its sequence."""
        between_matches = self.timeline.between_flags(self.entry_of_row >= 0)
        if self._ranks is None:
            return between_matches
        row_ranks, entry_ranks = self._ranks
        inside = _within_range(
            row_ranks, self.timeline.sequence_numbers, entry_ranks, self.entry_sequences
        )
        return between_matches | inside

    @cached_property
    def unused_entries(self) -> Array:
        """Whether each entry is taken by no row."""
        return np.bincount(self.entry_of_row + 1, minlength=len(self.entry_times) + 1)[1:] == 0

    def entries_between_rows(self) -> Array:
        """Whether each entry is unused although it falls between two rows of its sequence."""
        if self._ranks is None:
            return np.zeros(len(self.entry_times), bool)
        row_ranks, entry_ranks = self._ranks
        inside = _within_range(
            entry_ranks, self.entry_sequences, row_ranks, self.timeline.sequence_numbers
        )
        return self.unused_entries & inside

    def warn_if_shifted(self, name: str) -> None:
        """Warn if the input has one entry for each row, but starts earlier or later.

        The user then probably meant it to be taken by position.
        """
        unmatched = self.entry_of_row < 0
        if (
            len(self.entry_times) == len(unmatched)
            and unmatched.any()
            and not self.entries_between_rows().any()
        ):
            warn(
                f"{name} is as long as the rows it is for, but its index is shifted, and has "
                f"nothing for {self.timeline.describe_row(int(np.argmax(unmatched)))}. It was "
                "aligned by index. For a lag, use shift(); to go by position, pass a plain array.",
                ValueWarning,
            )


def _within_range(
    values: Array, sequences: Array | None, reference: Array, reference_sequences: Array | None
) -> Array:
    """Whether each value is within the range of the reference values of the same sequence.

    If either side has no sequence numbers, the range is that of all reference values.
    """
    if sequences is None or reference_sequences is None:
        lowest, highest = pd.Series(reference).agg(["min", "max"])
    else:
        limits = pd.Series(reference).groupby(reference_sequences).agg(["min", "max"])
        lowest, highest = limits.reindex(sequences).to_numpy().T
    return (lowest <= values) & (values <= highest)


def _can_compare(times: pd.Index, other: pd.Index) -> bool:
    """Whether the values of two indexes can be put in one order of time."""
    kinds = {times.dtype.kind, other.dtype.kind}
    return calendar.is_ordered(times) and (times.dtype == other.dtype or kinds in _COMPARABLE_KINDS)


def _with_sequences(times: pd.Index, sequences: Array | None) -> pd.Index:
    """Return a (sequence, time) index, or the times alone if there are no sequences."""
    return times if sequences is None else pd.MultiIndex.from_arrays([sequences, times])


def _match_by_step(
    timeline: Timeline,
    row_times: pd.Index,
    entry_times: pd.Index,
    entry_sequences: Array | None,
    any_exact_match: bool,
) -> Array:
    """Find for each row the entry of the same step, as 31 January is for 1 January in months.

    Returns the position of each row's entry, or -1. Nothing is matched where that would be
    ambiguous: if any step has several entries, or if adjacent rows would share one.
    """
    no_match = np.full(len(row_times), -1)
    if row_times.dtype.kind not in "fmM" or not len(entry_times):  # integers and periods are exact
        return no_match
    step = timeline.inferred_step if timeline.step is None else timeline.step
    if isinstance(step, steps.IntegerDates):  # the times have been decoded
        step = step.step
    if row_times.dtype.kind == "f" and not isinstance(step, float):
        step = _RELATIVE_ROUNDING * float(np.abs(row_times).max())
    if steps.calendar_unit(step) == "week" and not any_exact_match:
        return no_match  # a week may be dated by its first day or by its last
    origin = row_times[0]
    entries = _with_sequences(steps.step_numbers(entry_times, step, origin), entry_sequences)
    if entries.has_duplicates:
        return no_match
    row_sequences = None if entry_sequences is None else timeline.sequence_numbers
    rows = _with_sequences(steps.step_numbers(row_times, step, origin), row_sequences)
    entry_of_row = entries.get_indexer(rows)
    shared_with_next = (np.diff(entry_of_row) == 0) & timeline.has_next_row
    shared = np.append(shared_with_next, False) | np.append(False, shared_with_next)
    close_enough = steps.is_same_step(row_times, entry_times[entry_of_row], step)
    return np.where(close_enough & ~shared, entry_of_row, -1)


def _match_by_period(
    timeline: Timeline, entry_times: pd.Index, entry_sequences: Array | None
) -> Array:
    """Find for each quarterly or yearly row the entry within it, as 1 January is for 31 March.

    Returns the position of each row's entry, or -1. Nothing is matched if any quarter or year has
    several entries.
    """
    no_match = np.full(len(timeline.times), -1)
    rows = timeline.times
    step = timeline.inferred_step if timeline.step is None else timeline.step
    if isinstance(rows, pd.DatetimeIndex) and steps.calendar_unit(step) == "month":
        freq = {3: "Q", 12: "Y"}.get(steps.months_per_row(rows[-1], step))
        rows = calendar.local_times(rows).to_period(freq) if freq else rows
    if not isinstance(rows, pd.PeriodIndex) or rows.freqstr[0] not in "QY":
        return no_match
    if isinstance(entry_times, pd.PeriodIndex) and entry_times.freqstr != "M":
        return no_match  # other periods need not lie within one row
    entries = _with_sequences(calendar.containing_periods(entry_times, rows), entry_sequences)
    if entries.has_duplicates:
        return no_match
    row_sequences = None if entry_sequences is None else timeline.sequence_numbers
    return entries.get_indexer(_with_sequences(rows, row_sequences))


def _parse_like(index: pd.Index, row_times: pd.Index, name: str) -> pd.Index:
    """Parse the times of the entries, unless the rows' own are text that must match as it is."""
    if not calendar.is_ordered(row_times):
        return index
    times = parse_without_strays(index)
    if not calendar.is_ordered(times) and calendar.is_dated(numeric_dates.as_dates(row_times)):
        with suppress(ValueError):  # the caller reports that they match no row
            return read_times(times, f"An entry of {name}")
    return times


def _decode_entries(entry_times: pd.Index, row_format: str | None) -> pd.Index:
    """Convert integer entries to periods or dates, if they plainly are. Return others unchanged.

    ``row_format`` is the date format of the rows, if they are integers too.
    """
    if entry_times.dtype.kind != "i":
        return entry_times
    if row_format is not None:
        with suppress(ValueError):
            return numeric_dates.decode(entry_times, row_format)
    if numeric_dates.integer_date_format(entry_times) == "YYYYQQ":  # or else a few months
        has_turn_of_year = entry_times.isin(entry_times + (200901 - 200804)).any()
        return entry_times if has_turn_of_year else numeric_dates.decode(entry_times, "YYYYMM")
    return numeric_dates.as_dates(entry_times)


def _decode_integers(timeline: Timeline, entry_times: pd.Index) -> tuple[pd.Index, pd.Index]:
    """Return the times of the rows and of the entries, as dates if integers must meet dates."""
    times = timeline.times
    if timeline.row_numbers or "i" not in (times.dtype.kind, entry_times.dtype.kind):
        return times, entry_times
    row_format = numeric_dates.integer_date_format(times)
    if isinstance(timeline.step, steps.IntegerDates) and times.dtype.kind == "i":
        row_format = timeline.step.date_format  # a few new rows may not show it
    if row_format is None and times.dtype.kind == entry_times.dtype.kind:
        return times, entry_times
    with suppress(ValueError):  # the user's index= need not follow the format of the step
        row_dates = (
            numeric_dates.decode(times, row_format) if row_format else numeric_dates.as_dates(times)
        )
        entry_dates = _decode_entries(entry_times, row_format)
        if calendar.is_dated(row_dates) and calendar.is_dated(entry_dates):
            # As many "years" as there are months or days can only be the row numbers of a table.
            are_row_numbers = (
                numeric_dates.holds_years(entry_times)
                and len(entry_times) == len(times)
                and row_dates.year.has_duplicates
            )
            return (times, entry_times) if are_row_numbers else (row_dates, entry_dates)
    return times, entry_times


def _read_entries(timeline: Timeline, index: pd.Index, name: str) -> tuple[pd.Index, Array | None]:
    """Return the time of each entry, and its sequence number if the index has two levels."""
    if index.nlevels == 1:
        return _parse_like(index, timeline.times, name), None
    if timeline.keys is None or index.nlevels > 2:
        raise ValueError(f"{name} has a {index.nlevels}-level index that endog does not have.")
    outer, inner = index.names
    if outer != inner and (outer, inner) == (timeline.times.name, timeline.keys.name):
        index = index.swaplevel()
    times = _parse_like(index.get_level_values(1), timeline.times, name)
    return times, timeline.keys.get_indexer(index.get_level_values(0))


def align(
    timeline: Timeline, index: pd.Index, name: str, allow_longer_periods: bool = False
) -> Alignment:
    """Find the entry of an index that each row takes: at its time, or else in the same step.

    Parameters
    ----------
    timeline : Timeline
        The rows.
    index : Index
        Times, which apply to every sequence of a panel, or (sequence, time) pairs.
    name : str
        The argument to blame in an error.
    allow_longer_periods : bool, default False
        Whether a period applies to every row in it, as a quarter's label does to three months.
    """
    parsed_times, entry_sequences = _read_entries(timeline, index, name)
    row_times, parsed_times = _decode_integers(timeline, parsed_times)
    row_times, entry_times = calendar.to_common_type(row_times, parsed_times, allow_longer_periods)
    if calendar.is_dated(row_times) != calendar.is_dated(entry_times):
        no_match = np.full(len(row_times), -1)
        return Alignment(timeline, row_times, entry_times, entry_sequences, no_match)

    # Search only the entries that have a time and, if they name one, a known sequence.
    usable = np.flatnonzero(~entry_times.isna())
    usable_sequences = row_sequences = None
    if entry_sequences is not None:
        usable = usable[entry_sequences[usable] >= 0]
        usable_sequences = entry_sequences[usable]
        row_sequences = timeline.sequence_numbers
    usable_times = entry_times[usable]
    entries = _with_sequences(usable_times, usable_sequences)
    if entries.has_duplicates:
        raise ValueError(
            f"{name} has several rows for {index[usable[np.argmax(entries.duplicated())]]}, "
            "so it cannot be aligned. Give it the same index, and frequency, as endog."
        )
    positions = entries.get_indexer(_with_sequences(row_times, row_sequences))
    exact = positions >= 0
    if not exact.all() and _can_compare(row_times, entry_times) and not timeline.row_numbers:
        by_step = _match_by_step(timeline, row_times, usable_times, usable_sequences, exact.any())
        positions = np.where(exact, positions, by_step)
    if (positions < 0).any() and calendar.is_dated(parsed_times) and len(usable):
        by_period = _match_by_period(timeline, parsed_times[usable], usable_sequences)
        positions = np.where(positions < 0, by_period, positions)
    entry_of_row = np.append(usable, -1)[positions]  # the position -1 stays -1

    if not allow_longer_periods and isinstance(parsed_times, pd.PeriodIndex):
        repeated = (np.diff(entry_of_row) == 0) & (entry_of_row[1:] >= 0) & timeline.has_next_row
        if repeated.any():
            raise ValueError(
                f"{name} has periods longer than the steps of endog, as at "
                f"{timeline.describe_row(int(np.argmax(repeated)))}. Resample it to the same "
                "frequency."
            )
    return Alignment(timeline, row_times, entry_times, entry_sequences, entry_of_row)
