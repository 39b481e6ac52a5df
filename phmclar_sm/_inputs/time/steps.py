"""Arithmetic with the step of a time index: the interval from one row to the next.

Real dates are seldom exactly one step apart: a holiday moves a weekly figure to Thursday, and a
logger is a second late. So two times count as the same step in these cases.

================================  =====================================================
The step                          Two times are the same step if they
================================  =====================================================
counts months, weeks or days      fall in the same month, week or day
is several days of each month     are nearest to the same one of those days
is a float                        differ by at most a tenth of it
is a fixed duration               differ by at most a tenth of it, and at most an hour
is anything else                  are equal
================================  =====================================================

In numpy's dtype codes, "M8" is a date and "m8" a duration; "M8[M]" truncates a date to its month.
"""

from __future__ import annotations

import warnings
from itertools import accumulate
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas import offsets

from ..._common.arrays import Array, positions_of
from .calendar import Time, local_times, localize, period_starts

_DAY = pd.Timedelta(days=1)
_HOUR = pd.Timedelta(hours=1)
_CLOCK_UNITS = _HOUR, pd.Timedelta(minutes=1), pd.Timedelta(seconds=1)

# For each way to write a date as an integer: the year's multiplier, and the periods in a year.
INTEGER_DATE_FORMATS = {
    "YYYYQ": (10, 4),
    "YYYYQQ": (100, 4),
    "YYYYMM": (100, 12),
    "YYYYMMDD": (10_000, 12),
}
FIRST_INTEGER_YEAR = 1000
_LAST_INTEGER_YEAR = 2999


class DaysOfMonth(NamedTuple):
    """A step that visits several days of every month, such as the 5th and the 20th.

    These scheduled days are numbered consecutively, from 0 for the first one in January 1970.

    Attributes
    ----------
    days : tuple of int
        The days in increasing order. In a month too short for a day, it means the last day.
    """

    days: tuple[int, ...]

    def nearest(self, dates: pd.DatetimeIndex) -> Array:
        """Return the number of the scheduled day that is nearest to each date."""
        days = dates.to_numpy().astype("M8[D]")
        n_days = len(self.days)
        first_in_month = days.astype("M8[M]").astype(int) * n_days
        # The scheduled days of the date's own month, and one on either side.
        candidates = first_in_month[:, None] + np.arange(-1, n_days + 1)
        distances = np.abs(self._dates(candidates) - days[:, None])
        return candidates[:, 0] + distances.argmin(axis=1)

    def advance(self, dates: pd.DatetimeIndex, n_steps: int | Array) -> pd.DatetimeIndex:
        """Move dates ``n_steps`` past their nearest scheduled days, keeping the time of day."""
        times = dates.to_numpy()
        shifts = self._dates(self.nearest(dates) + n_steps) - times.astype("M8[D]")
        return pd.DatetimeIndex(times + shifts)

    def _dates(self, numbers: Array) -> Array:
        """Return the dates of the scheduled days with these numbers."""
        months, positions = np.divmod(numbers, len(self.days))
        month_start = months.astype("M8[M]").astype("M8[D]")
        next_month_start = (months + 1).astype("M8[M]").astype("M8[D]")
        day_after = month_start + np.array(self.days, "m8[D]")[positions]
        return np.minimum(day_after, next_month_start) - np.timedelta64(1, "D")


class IntegerDates(NamedTuple):
    """The step of an index whose integers are dates, such as 201912 for December 2019.

    Attributes
    ----------
    date_format : str
        A key of ``INTEGER_DATE_FORMATS``.
    step : Step
        The step of the decoded dates.
    """

    date_format: str
    step: Step = None

    def decode(self, integers: ArrayLike) -> pd.Index:
        """Convert integers to dates, or to months or quarters since 1970 if they give no day.

        Raises ValueError unless all are valid dates in the years 1000 to 2999.
        """
        year_multiplier, periods_per_year = INTEGER_DATE_FORMATS[self.date_format]
        integers = np.asarray(integers)
        years, within_year = np.divmod(integers, year_multiplier)
        first_period = (years - 1970) * periods_per_year
        if self.date_format == "YYYYMMDD":
            month, day = np.divmod(within_year, 100)
            month_start = (first_period + month - 1).astype("M8[M]").astype("M8[D]")
            dates = pd.DatetimeIndex((month_start + (day - 1).astype("m8[D]")).astype("M8[s]"))
        else:
            dates = pd.Index(first_period + within_year - 1)
        has_valid_year = (years >= FIRST_INTEGER_YEAR) & (years <= _LAST_INTEGER_YEAR)
        # An impossible date, such as month 13, rolls over and so encodes as another integer.
        if not (has_valid_year & (self.encode(dates) == integers)).all():
            raise ValueError(
                f"The index of endog holds dates as {self.date_format}, and so must new rows."
            )
        return dates

    def encode(self, dates: pd.Index) -> pd.Index:
        """Convert the result of ``decode`` back to integers."""
        year_multiplier, periods_per_year = INTEGER_DATE_FORMATS[self.date_format]
        if isinstance(dates, pd.DatetimeIndex):
            return (dates.year * year_multiplier + dates.month * 100 + dates.day).astype(np.int64)
        return (dates // periods_per_year + 1970) * year_multiplier + dates % periods_per_year + 1


Duration: TypeAlias = float | pd.Timedelta
"""A fixed distance between times: a float if the times are floats."""
Step: TypeAlias = int | Duration | offsets.BaseOffset | DaysOfMonth | IntegerDates | None
"""The interval from one row to the next, or None if unknown. Periods have an integer step."""


def is_fixed_duration(step: Step) -> bool:
    """Whether a step is a fixed duration. An offset of days is not, given daylight saving."""
    return isinstance(step, pd.Timedelta | offsets.Tick) and not isinstance(step, offsets.Day)


def _month_anchor(step: Step) -> str | None:
    """Return "Begin" for an offset such as QuarterBegin, "End" for one such as BMonthEnd."""
    name = type(step).__name__
    if name.startswith("Semi") or getattr(step, "offset", None):  # these also land mid-month
        return None
    return next((anchor for anchor in ("Begin", "End") if name.endswith(anchor)), None)


def calendar_unit(step: Step) -> Literal["month", "week", "day"] | None:
    """Return the calendar unit that a step counts; None for a number or a step within the day."""
    if isinstance(step, DaysOfMonth):
        return "day"
    if not isinstance(step, offsets.BaseOffset):
        return None
    if type(step) is pd.DateOffset:
        keywords = set(step.kwds) - {"day"}  # "day" sets the day of the month, and adds nothing
        if keywords and keywords <= {"years", "months"}:
            return "month"
        within_day = "hour", "minute", "second", "millisecond", "microsecond", "nanosecond"
        return None if any(keyword.startswith(within_day) for keyword in keywords) else "day"
    if _month_anchor(step):
        return "month"
    if isinstance(step, offsets.Week) and step.weekday is not None:
        return "week"
    return None if is_fixed_duration(step) or isinstance(step, offsets.BusinessHour) else "day"


def tolerance(step: Step) -> Duration | None:
    """Return how far two times of the same step may differ; None unless its length is fixed."""
    if isinstance(step, float):
        return step / 10
    return min(pd.Timedelta(step) / 10, _HOUR) if is_fixed_duration(step) else None


def step_numbers(times: pd.Index, step: Step, origin: Time = None) -> pd.Index:
    """Number times so that those of the same step share a number.

    A step of fixed length is counted from ``origin``, to the nearest whole number. Where only
    equal times are the same step, the times serve as their own numbers.
    """
    if tolerance(step):
        length = pd.Timedelta(step) if is_fixed_duration(step) else step
        return pd.Index(np.round(np.asarray((times - origin) / length)))
    unit = calendar_unit(step)
    if unit is None:
        return times
    if isinstance(step, DaysOfMonth):
        return pd.Index(step.nearest(local_times(times)))
    numbers = local_times(times).to_numpy().astype("M8[M]" if unit == "month" else "M8[D]")
    numbers = numbers.astype(int)
    if unit == "week":
        numbers = (numbers + 3) // 7  # day 0 is a Thursday, and weeks start on Monday
    return pd.Index(numbers)


def is_same_step(times: pd.Index, other: pd.Index, step: Step) -> Array:
    """Whether two indexes of one length hold the same step, entry by entry."""
    if tolerance(step):
        return np.asarray(abs(times - other) <= tolerance(step))
    return np.asarray(step_numbers(times, step) == step_numbers(other, step))


def _add_offset(dates: pd.DatetimeIndex, offset: offsets.BaseOffset) -> pd.DatetimeIndex:
    """Add an offset to local dates, counting from the month or week in which each falls.

    Plain addition would take a Thursday that stands in for a holiday Friday to the very next day.
    So each date first moves to a day from which the offset reaches the next month or week.
    """

    def days(counts: ArrayLike) -> Array:
        return np.asarray(counts).astype("m8[D]")

    codes, dates = pd.factorize(dates, use_na_sentinel=False)  # some offsets loop in Python
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.PerformanceWarning)
        if _month_anchor(offset) == "Begin":  # to the last day of the month
            dates = dates + days(dates.days_in_month - dates.day)
        elif _month_anchor(offset) == "End":  # to the first day, and on to the offset's next date
            dates = dates + days(1 - dates.day) + offset.base
        elif calendar_unit(offset) == "week":  # to the offset's day of the week
            dates = dates + days(offset.weekday - dates.day_of_week)
        try:
            later = dates + offset
        except pd.errors.OutOfBoundsDatetime:  # pandas 2 takes some offsets through nanoseconds
            later = np.array([(date + offset).asm8 for date in dates], dates.dtype)
    return pd.DatetimeIndex(later)[codes]


def next_times(times: pd.Index, step: Step) -> pd.Index:
    """Move each time one step later. Steps of a day or more follow the local clock."""
    if not isinstance(times, pd.DatetimeIndex) or is_fixed_duration(step):
        return times + step
    local = local_times(times)
    later = step.advance(local, 1) if isinstance(step, DaysOfMonth) else _add_offset(local, step)
    return localize(later, times.tz)


def months_per_row(date: pd.Timestamp, step: Step) -> int:
    """Return the number of months for which a row stands, given its date and a step of months.

    Rows that are three months apart stand for calendar quarters if they are dated at the start of
    one, or in its last month. Fiscal quarters could lie either side of their date, so such a row
    stands only for its own month. Half years and years are treated alike.
    """
    # An array keeps the date's unit. From a list, pandas 2 takes nanoseconds, which may overflow.
    dates = pd.DatetimeIndex(np.array([date.tz_localize(None).asm8]))
    next_date = next_times(dates, step)[0]
    n_months = int(12 * (next_date.year - date.year) + next_date.month - date.month)
    if n_months < 1 or 12 % n_months:
        return 1
    at_start = date.month % n_months == 1 and date.day <= 15
    return n_months if at_start or date.month % n_months == 0 else 1


def is_gap(earlier: pd.Index, later: pd.Index, step: Step) -> Array:
    """Whether each pair of times is anything other than one step apart."""
    return ~is_same_step(next_times(earlier, step), later, step)


def _jitter(times: pd.Index, spacing: Duration, step: Step) -> tuple[Array, Array]:
    """Measure how far times lie from a grid, the multiples of ``spacing``.

    Returns
    -------
    deviations : ndarray of shape (n_times,)
        Each time minus the nearest point of the grid.
    is_small : ndarray of bool, of shape (n_times,)
        Whether the deviation is within the step's tolerance, or an hour if it has none.
    """
    limit = tolerance(step) or _HOUR
    if isinstance(spacing, pd.Timedelta):
        spacing = spacing.to_timedelta64()
    if isinstance(limit, pd.Timedelta):
        limit = limit.to_timedelta64()
    values = (local_times(times) if isinstance(times, pd.DatetimeIndex) else times).to_numpy()
    remainders = (values - np.zeros((), values.dtype)) % spacing  # dates count from 1970
    deviations = np.where(2 * remainders > spacing, remainders - spacing, remainders)
    return deviations, np.abs(deviations) <= limit


def find_jitter_grid(times: pd.Index, step: Step) -> Duration | None:
    """Find the spacing of the coarsest grid around which the times scatter.

    Readings at 10:00:01, 10:00:59 and 10:02:00 scatter around whole minutes, so forecasts should
    be dated on whole minutes. The result is None if the times are exact, or near no grid.
    """
    if isinstance(step, float):
        spacings = [step]
    elif times.dtype.kind in "mM" and (is_fixed_duration(step) or calendar_unit(step)):
        coarsest = pd.Timedelta(step) if is_fixed_duration(step) else _DAY
        spacings = [spacing for spacing in (coarsest, *_CLOCK_UNITS) if spacing <= coarsest]
    else:
        return None
    for spacing in spacings:
        deviations, is_small = _jitter(times, spacing, step)
        jitter = deviations[is_small]
        nearly_all = len(jitter) >= 0.9 * len(times)
        # Deviations that vary little beside their size are a steady delay, which forecasts keep.
        if nearly_all and jitter.any() and np.abs(jitter).max() <= 2 * np.ptp(jitter):
            return spacing
    return None


def _date_range(
    first: pd.Timestamp, n_dates: int, offset: offsets.BaseOffset, resolution: str
) -> pd.DatetimeIndex:
    """Call ``pd.date_range``, except for shifted business days, of which it gives too few."""
    if getattr(offset, "offset", None):
        dates = accumulate([offset] * (n_dates - 1), initial=first)
        return pd.DatetimeIndex(list(dates)).as_unit(resolution)
    return pd.date_range(first, periods=n_dates, freq=offset, unit=resolution)


def future_times(
    last_times: pd.Index, step: Step, n_steps: Array, jitter_grid: Duration | None = None
) -> pd.Index:
    """Continue several sequences of times.

    Parameters
    ----------
    last_times : Index of shape (n_sequences,)
        The last time of each sequence.
    step : Step
        The interval between times.
    n_steps : ndarray of int, of shape (n_sequences,)
        How many times to add to each sequence.
    jitter_grid : float or Timedelta, optional
        The result of ``find_jitter_grid``. A last time near this grid is first rounded to it.

    Returns
    -------
    Index of shape (n_steps.sum(),)
        The future times of each sequence in turn.
    """
    name = last_times.name
    if isinstance(step, IntegerDates):
        return step.encode(future_times(step.decode(last_times), step.step, n_steps)).rename(name)
    has_dates = isinstance(last_times, pd.DatetimeIndex)
    zone = None
    if has_dates and not is_fixed_duration(step):
        zone = last_times.tz
        last_times = local_times(last_times)
    if jitter_grid is not None:
        deviations, is_small = _jitter(last_times, jitter_grid, step)
        difference_dtype = (last_times - last_times).dtype  # keeps the index's resolution
        last_times = last_times - (deviations * is_small).astype(difference_dtype)

    horizons = positions_of(n_steps) + 1  # 1, ..., n_steps[s] for each sequence s
    if not has_dates:
        times = last_times.repeat(n_steps) + horizons * step
    elif isinstance(step, DaysOfMonth):
        times = step.advance(last_times.repeat(n_steps), horizons)
    else:
        # Sequences that end on the same date share one range of dates.
        codes, first_dates = pd.factorize(next_times(last_times, step))
        longest = max(int(n_steps.max()), 1)
        date_ranges = [_date_range(first, longest, step, last_times.unit) for first in first_dates]
        if len(last_times) == 1:
            times = date_ranges[0][: n_steps[0]]  # a slice keeps the index's freq
        else:
            positions = np.repeat(codes, n_steps) * longest + horizons - 1
            times = date_ranges[0].append(date_ranges[1:])[positions]
    return localize(times, zone).rename(name)


def estimate_n_steps(start: pd.Index, end: Time, step: Step) -> float:
    """Estimate the number of steps from ``start``, an index of one time, to the time ``end``."""
    if isinstance(step, IntegerDates):
        return estimate_n_steps(step.decode(start), step.decode([int(end)])[0], step.step)
    n_trial = 10  # steps differ in length, as months do, so average over several
    trial = future_times(start, step, np.array([n_trial]))
    if isinstance(start, pd.PeriodIndex):
        start = period_starts(start)
        trial = period_starts(trial)
        end = period_starts(pd.PeriodIndex([end]))[0]
    return n_trial * ((end - start[0]) / (trial[-1] - start[0]))
