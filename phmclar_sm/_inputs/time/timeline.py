"""The timeline: which sequence each row belongs to, its time, and how the times continue."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._common.arrays import Array, offsets_of, positions_of, ranges
from ..._common.checks import MAX_STEPS, is_integer, listed
from ..._common.warnings import warn
from . import calendar, numeric_dates, steps
from .bounds import time_bounds
from .frequency import N_RECENT, infer_step
from .steps import Duration, Step
from .stray_rows import odd_entries

_LONGEST_HOLIDAY = pd.Timedelta(days=14)  # a longer break in business days is reported as a gap
_EARLIEST_YEAR = 100  # an index that starts lower is not mistaken for years
_NEARBY_YEARS = 50  # an integer is not taken for a date that is further than this from the sample
_MAX_POSITION = 2**62  # larger positions are cut to this, so that sums stay within int64


@dataclass(frozen=True, eq=False)
class Timeline:
    """The times of rows that are grouped by sequence, and in time order within each.

    Attributes
    ----------
    times : Index of shape (n_rows,)
        The time of each row.
    offsets : ndarray of int, of shape (n_sequences + 1,)
        Sequence s has the rows from ``offsets[s]`` up to, but excluding, ``offsets[s + 1]``.
    keys : Index of shape (n_sequences,), or None
        The names of a panel's sequences. None if the data are not a panel.
    step : Step
        The interval from one row to the next, which dates the forecasts. None if unknown.
    holidays : bool
        Whether the times skip some business days or hours, as a market's do.
    row_numbers : bool
        Whether ``times`` only identifies the rows of a panel's table, and says nothing of time.
    jitter_grid : float, Timedelta or None
        The spacing of a grid around which the times scatter; see ``steps.find_jitter_grid``.
    calendar_incomplete : bool
        Whether the step comes from an old file that left out its holidays or time zone.
    """

    # Pickles of release 1.0.0 set the first six fields by name.
    times: pd.Index
    offsets: Array
    keys: pd.Index | None = None
    step: Step = None
    holidays: bool = False
    row_numbers: bool = False
    jitter_grid: Duration | None = None
    calendar_incomplete: bool = False

    @cached_property
    def lengths(self) -> Array:
        """The number of rows in each sequence, of shape (n_sequences,)."""
        return np.diff(self.offsets)

    @property
    def sequence_numbers(self) -> Array:
        """The number of each row's sequence, of shape (n_rows,)."""
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    @property
    def positions(self) -> Array:
        """The position of each row within its sequence, of shape (n_rows,)."""
        return positions_of(self.lengths)

    @property
    def has_next_row(self) -> Array:
        """Whether rows t and t + 1 are in the same sequence, of shape (n_rows - 1,)."""
        starts_sequence = np.zeros(len(self.times) + 1, bool)
        starts_sequence[self.offsets] = True
        return ~starts_sequence[1:-1]

    def sequence_of(self, rows: ArrayLike) -> Array:
        """Return the number of the sequence to which each of some rows belongs."""
        return np.asarray(np.searchsorted(self.offsets, rows, side="right")) - 1

    def consecutive_times(self) -> tuple[pd.Index, pd.Index]:
        """Return the earlier and the later time of every pair of adjacent rows in a sequence."""
        rows = np.flatnonzero(self.has_next_row)
        return self.times[rows], self.times[rows + 1]

    def between_flags(self, flags: Array) -> Array:
        """Whether each row lies from the first to the last flagged row of its sequence."""
        n_flags_before = offsets_of(flags)  # (n_rows + 1,)
        sequences = self.sequence_numbers
        from_first = n_flags_before[1:] > n_flags_before[self.offsets[sequences]]
        up_to_last = n_flags_before[:-1] < n_flags_before[self.offsets[sequences + 1]]
        return from_first & up_to_last

    def select(self, rows: Array) -> Timeline:
        """Keep some rows, listed in increasing order. Sequences may become empty."""
        contiguous = len(rows) > 0 and rows[-1] - rows[0] + 1 == len(rows)
        # A slice keeps the index's freq, and copies nothing.
        times = self.times[rows[0] : rows[-1] + 1] if contiguous else self.times[rows]
        return replace(self, times=times, offsets=np.searchsorted(rows, self.offsets))

    def last_rows(self, n_rows: int | Array) -> Timeline:
        """Keep at most the last ``n_rows`` rows of each sequence."""
        lengths = np.minimum(self.lengths, n_rows)
        return self.select(ranges(self.offsets[1:] - lengths, lengths))

    @cached_property
    def index(self) -> pd.Index:
        """The index for pandas output: the times, or (sequence, time) for a panel."""
        if self.keys is None:
            return self.times
        codes, distinct_times = pd.factorize(self.times, sort=calendar.is_ordered(self.times))
        names = [self.keys.name, self.times.name]
        return pd.MultiIndex(
            [self.keys, distinct_times],
            [self.sequence_numbers, codes],
            names=names,
            verify_integrity=False,
        )

    def describe_row(self, row: int) -> str:
        """Name a row for a message, as in "2008-09-15 of sequence US"."""
        time = self.times[row]
        if isinstance(time, pd.Timestamp) and time == time.normalize():
            time = time.date()
        text = f"{time}" if calendar.is_dated(self.times) else f"row {time}"
        return (
            text if self.keys is None else f"{text} of sequence {self.keys[self.sequence_of(row)]}"
        )

    def _recent_times(self) -> pd.Index:
        """Return the last times of the longest sequence."""
        end = self.offsets[np.argmax(self.lengths) + 1]
        return self.times[end - min(self.lengths.max(), N_RECENT) : end]

    @cached_property
    def inferred_step(self) -> Step:
        """The step that the times themselves show, or None."""
        return infer_step(*self.consecutive_times(), self._recent_times())

    def with_step(self, step: Step = None) -> Timeline:
        """Set the step, inferring it by default, and warn if rows are not one step apart."""
        times = self.times
        if step is None and len(self.lengths) == 1:  # pandas may know the step already
            is_range = isinstance(times, pd.RangeIndex) and times.step > 0
            if is_range and numeric_dates.integer_date_format(times) is None:
                return replace(self, step=times.step)
            if isinstance(times, pd.DatetimeIndex) and times.freq:
                return replace(self, step=times.freq)
        if step is None:
            step = self.inferred_step
            self._warn_if_day_and_month_swapped()
        if step is None:
            if self.has_next_row.any():
                self._warn_of_unknown_step()
            return self
        holidays = self._check_gaps(step) or self.holidays
        jitter_grid = self.jitter_grid or steps.find_jitter_grid(self._recent_times(), step)
        return replace(self, step=step, holidays=holidays, jitter_grid=jitter_grid)

    def _warn_if_day_and_month_swapped(self) -> None:
        """Warn of dates such as 1 to 12 January of each year, which were meant as its months."""
        times = self.times
        if not isinstance(times, pd.DatetimeIndex) or (times.month != 1).any():
            return
        if times.day.max() <= 12 and times.day.nunique() > 2 and times.year.nunique() > 1:
            warn(
                "Every date of endog is in the first twelve days of a January, so days and months "
                "were probably swapped when the file was read. Read it again with dayfirst=True.",
                ValueWarning,
            )

    def _warn_of_unknown_step(self) -> None:
        """Say why the times have no step, and how the rows are taken."""
        fault = "has no regular step"
        remedy = (
            "If it holds dates, convert them with pandas.to_datetime and fill absent ones with "
            "asfreq."
        )
        is_odd = odd_entries(self.times)
        if is_odd.any():
            fault = f"has entries unlike its other times ({listed(self.times[is_odd].unique())})"
            remedy = "Drop those rows if they are totals or notes; otherwise correct their times."
        elif not calendar.is_ordered(self.times):
            fault = "is not dates or numbers"
        warn(
            f"The index of endog {fault}, so its rows are taken as consecutive steps, from "
            f"{self.describe_row(0)} to {self.describe_row(len(self.times) - 1)}, and forecasts "
            f"will need index=. {remedy}",
            ValueWarning,
        )

    def _check_gaps(self, step: Step) -> bool:
        """Warn of rows that are not one step apart, and return whether the times skip holidays.

        A short break in business days is a holiday, and needs no warning. A break in steps of
        fixed duration, such as a night in hourly prices, is both a holiday and a gap.
        """
        earlier, later = self.consecutive_times()
        if isinstance(step, steps.IntegerDates):
            earlier = step.decode(earlier)
            later = step.decode(later)
            step = step.step
        dated = calendar.is_dated(self.times)
        gaps = steps.is_gap(earlier, later, step)
        if not dated:  # numbers that do not increase have a warning of their own
            gaps &= (later > earlier) & (not self.row_numbers)
        business_days = isinstance(step, pd.offsets.BDay)
        holidays = bool(gaps.any()) and (business_days or (dated and steps.is_fixed_duration(step)))
        if holidays and business_days:
            gaps &= later - earlier > _LONGEST_HOLIDAY
        if gaps.any():
            row = np.flatnonzero(self.has_next_row)[np.argmax(gaps)]
            warn(
                f"The index of endog has {gaps.sum()} gap(s), the first from "
                f"{self.describe_row(row)} to {self.describe_row(row + 1)}. Rows are taken as "
                "consecutive steps; to keep the time grid, insert the absent rows as NaN with "
                "asfreq or reindex.",
                ValueWarning,
            )
        return holidays

    def with_step_like(self, other: Timeline) -> Timeline:
        """Infer the step, or take that of ``other`` if the dates are too few to show one."""
        both_dates = self.times.dtype.kind == other.times.dtype.kind == "M"
        return self.with_step(other.step if both_dates and self.lengths.max() < 3 else None)

    def _times_to_continue(self, is_continued: Array) -> pd.Index:
        """Return the last time of each flagged sequence; ValueError if the step is unknown."""
        if self.step is None:
            raise ValueError(
                "The future dates cannot be inferred from the index of endog. Pass them as index= "
                "(a range will do), or build the model with freq=."
            )
        return self.times[self.offsets[1:][is_continued] - 1]

    def future(self, n_steps: Array) -> Timeline:
        """Return the timeline of the ``n_steps[s]`` rows that follow each sequence s."""
        if not n_steps.any():
            return replace(self, times=self.times[:0], offsets=offsets_of(n_steps))
        last_times = self._times_to_continue(n_steps > 0)
        if self.calendar_incomplete:
            warn(
                "This fit was first saved by a release that left out part of its calendar, such as "
                "holidays or the time zone, so future dates may be wrong. Pass index= to set them.",
                ValueWarning,
            )
        if self.holidays:
            unit = "business days" if isinstance(self.step, pd.offsets.BDay) else "every step"
            warn(
                "The sample skips some dates, such as holidays, but future dates continue on "
                f"{unit}. Pass index= to set them yourself.",
                ValueWarning,
            )
        try:
            times = steps.future_times(
                last_times, self.step, n_steps[n_steps > 0], self.jitter_grid
            )
        except (ValueError, OverflowError):
            raise ValueError(
                f"{n_steps.max():,} steps run past the last date that pandas can hold. Pass "
                "index=, or use a PeriodIndex."
            ) from None
        return replace(self, times=times, offsets=offsets_of(n_steps))

    def extended(self, n_steps: Array) -> Timeline:
        """Return this timeline with ``n_steps[s]`` future rows added to each sequence s."""
        if not n_steps.any():
            return self
        future = self.future(n_steps)
        times = self.times.append(future.times)
        if self.keys is not None:
            times = times[
                np.argsort(np.append(self.sequence_numbers, future.sequence_numbers), kind="stable")
            ]
        return replace(self, times=times, offsets=self.offsets + future.offsets)

    def _years_from_sample(self, number: int) -> float:
        """Read an integer as a date, and return how many years it lies outside the sample.

        The result is infinite if either the integer or the index cannot be dates.
        """
        period = numeric_dates.read_period(number)
        if period is None or self.row_numbers or not len(self.times):
            return np.inf
        dates = numeric_dates.as_dates(self.times)
        if calendar.is_dated(dates):
            first_year, last_year = dates.min().year, dates.max().year
        elif numeric_dates.holds_years(dates):
            first_year, last_year = int(dates.min()), int(dates.max())
        else:
            return np.inf
        return float(max(first_year - period.year, period.year - last_year, 0))

    def is_count(self, number: int, meaning: str) -> bool:
        """Whether an integer counts rows, and is not a date near the sample such as 201001.

        A number such as 2010 could be either. It counts rows, with a warning that calls it
        ``meaning``.
        """
        is_in_sample = number < self.lengths.max()
        if self._years_from_sample(int(number)) > (0 if is_in_sample else _NEARBY_YEARS):
            return True
        if number >= 100_000 and not is_in_sample:
            return False
        warn(
            f"{number} is taken as {meaning}, though it could be a date. For the date, write it "
            f'as text: "{number}".',
            ValueWarning,
        )
        return True

    def is_position(self, key: Any) -> bool:
        """Whether a key such as ``start`` is a position, rather than a time.

        An integer is a position unless it is plainly a date, or the index holds numbers that
        are not positions: it is named "year", or it starts above every position.
        """
        if not is_integer(key) or isinstance(key, np.timedelta64):  # numpy calls that an integer
            return False
        if self.times.dtype.kind not in "if" or self.row_numbers:
            return self.is_count(key, "a position")
        first_time = np.floor(self.times.min())
        if key < first_time:
            is_earlier_year = (
                numeric_dates.holds_years(self.times)
                and key >= self.lengths.max()
                and self._years_from_sample(int(key)) <= _NEARBY_YEARS
            )
            return not is_earlier_year and self.is_count(key, "a position")
        if first_time > self.lengths.max() or numeric_dates.is_named_year(self.times):
            return False
        if first_time >= _EARLIEST_YEAR and key <= self.times.max():
            warn(
                f"{key} is taken as a position, though it is also in the index of endog. If the "
                'index holds years, name it "year"; otherwise reset it to count from zero.',
                ValueWarning,
            )
        return True

    def count_rows_until(self, key: Any, name: str, inclusive: bool) -> Array:
        """Count the rows of each sequence that come before a position or a time.

        Parameters
        ----------
        key : int or time
            A negative position counts from the end of each sequence.
        name : str
            The argument to blame in an error.
        inclusive : bool
            Whether the rows at ``key`` count too.

        Returns
        -------
        ndarray of int, of shape (n_sequences,)
            If ``key`` lies after the sample, the count includes the future rows up to it.
        """
        if self.is_position(key):
            position = np.full(len(self.lengths), min(key, _MAX_POSITION))
            n_rows = position + 1 if inclusive else position
            return np.maximum(n_rows + self.lengths, 0) if key < 0 else n_rows
        if not calendar.is_ordered(self.times):
            raise ValueError(f"{name} must be a whole number, as the index of endog is not dates.")
        key_start, key_end = time_bounds(key, self.times, self.step, name)
        cutoff = key_end if inclusive else key_start

        def count_rows(timeline: Timeline) -> Array:
            counted = timeline.times <= cutoff if inclusive else timeline.times < cutoff
            return np.diff(offsets_of(counted)[timeline.offsets])

        n_rows = count_rows(self)
        ends_early = (self.lengths > 0) & (self.times[self.offsets[1:] - 1] < cutoff)
        # Without a step there are no future rows, but a key that starts in the sample needs none.
        if not ends_early.any() or (self.step is None and key_start <= self.times.max()):
            return n_rows
        last_times = self._times_to_continue(ends_early)
        try:
            n_steps = steps.estimate_n_steps(last_times[[last_times.argmin()]], cutoff, self.step)
        except (ValueError, OverflowError):
            raise ValueError(f"{name} is {key!r}, which the index of endog cannot reach.") from None
        if n_steps > MAX_STEPS:
            raise ValueError(f"{name} is {key!r}, more than {MAX_STEPS:,} steps ahead, the limit.")
        # The estimate is rough, so go well past it. These dates are only counted: do not warn.
        enough_steps = np.where(ends_early, int(1.2 * n_steps) + 10, 0)
        future = replace(self, holidays=False, calendar_incomplete=False).future(enough_steps)
        return n_rows + count_rows(future)
