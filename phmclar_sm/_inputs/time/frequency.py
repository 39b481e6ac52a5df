"""Infer the step of a time index, which may have gaps, holidays and jitter.

``pd.infer_freq`` gives up at the first irregular date. Here several candidate steps are scored on
pairs of consecutive times, and the best is kept. Throughout, ``earlier`` and ``later`` are indexes
of shape (n_pairs,), with the first and the second time of each pair.
"""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas import offsets
from pandas.tseries.frequencies import to_offset

from . import calendar, numeric_dates, steps
from .steps import Step

N_RECENT = 200  # consecutive times that are searched for a frequency, and for jitter
_MAX_PAIRS = 2000  # candidates are scored on at most this many pairs, for speed
_MIN_SCORE = 0.9  # of a possible 2: a little under half of the pairs must fit exactly


def _mode(values: ArrayLike) -> int:
    """Return the most frequent of some integers; of several, the smallest."""
    return int(pd.Series(values).mode().iloc[0])


def _frequent_values(values: ArrayLike) -> tuple[int, ...]:
    """Return, in order, the integers that are at least a third as frequent as the mode."""
    counts = pd.Series(values).value_counts()
    return tuple(sorted(map(int, counts.index[3 * counts >= counts.max()])))


def _typical_duration(intervals: pd.TimedeltaIndex) -> pd.Timedelta:
    """Return the median interval, rounded to a whole unit of time if the intervals jitter."""
    median = intervals.sort_values()[len(intervals) // 2]
    if 2 * (intervals == median).sum() > len(intervals):
        return median
    # Round by no more than 5%, and no more than the scatter of the intervals can explain.
    max_rounding = min(median / 20, 2 * abs(intervals - median).median())
    for unit in "h", "min", "s", "ms":
        if abs(median.round(unit) - median) <= max_rounding:
            return median.round(unit)
    return median


def _typical_float_interval(intervals: pd.Index) -> float:
    """Return the mean interval, or a fraction 1/n if only rounding tells the two apart.

    Months written as 1990.00, 1990.08, 1990.17 have the step 1/12. Intervals that are more than a
    quarter away from the median are gaps, and are left out of the mean.
    """
    median = np.sort(intervals)[len(intervals) // 2]
    regular = intervals.to_numpy(float)[abs(intervals - median) <= abs(median) / 4]
    mean = float(regular.mean())
    fraction = 1 / round(1 / mean) if 0 < mean < 1 else mean
    error_of_mean = np.ptp(regular) / np.sqrt(len(regular))
    return fraction if abs(fraction - mean) <= error_of_mean else mean


def _pandas_candidates(dates: pd.DatetimeIndex) -> list[Step]:
    """List the offset that pandas infers from consecutive dates, if it infers one."""
    if len(dates) > 9:  # enough to spare both ends, either of which may be an incomplete period
        dates = dates[1:-1]
    with warnings.catch_warnings():  # about returning an offset instead of text; either will do
        warnings.filterwarnings("ignore", "A future version of pandas will return a BaseOffset")
        freq = pd.infer_freq(dates) if len(dates) > 2 else None
    return [to_offset(freq)] if freq else []


def _calendar_candidates(earlier: pd.DatetimeIndex, later: pd.DatetimeIndex) -> list[Step]:
    """List the steps that suit the days of the month and of the week on which the dates fall."""
    n_months = _mode(12 * (later.year - earlier.year) + later.month - earlier.month)
    n_days = _mode((later.normalize() - earlier.normalize()).days)
    shows_pattern = len(earlier) > 7  # fewer pairs cannot show which days recur
    candidates: list[Step] = []
    if n_months:
        anchored = offsets.MonthBegin, offsets.MonthEnd, offsets.BMonthBegin, offsets.BMonthEnd
        candidates += [offset(n_months) for offset in anchored]
        candidates.append(pd.DateOffset(months=n_months, day=max(_frequent_values(earlier.day))))
        candidates.append(pd.DateOffset(months=n_months))
    if n_days > 0 and n_days % 7 == 0:
        candidates.append(offsets.Week(n_days // 7, weekday=_mode(earlier.day_of_week)))
    if n_days:
        candidates += [offsets.Day(n_days), offsets.BDay()]
    if 0 < n_days < 7 and shows_pattern:  # a working week such as Sunday to Thursday
        weekdays = _frequent_values(later.day_of_week)
        weekmask = "".join("1" if day in weekdays else "0" for day in range(7))
        candidates.append(offsets.CustomBusinessDay(weekmask=weekmask))
    if 7 < n_days < 28 and shows_pattern:  # several times a month
        days = np.where(later.is_month_end, 31, later.day)
        candidates.append(steps.DaysOfMonth(_frequent_values(days)))
    return candidates


def _score(earlier: pd.Index, later: pd.Index, step: Step) -> float:
    """Return the share of pairs that are one step apart, plus the share that are exactly so."""
    expected = steps.next_times(earlier, step)
    return steps.is_same_step(expected, later, step).mean() + (expected == later).mean()


def _infer_integer_step(earlier: pd.Index, later: pd.Index, recent: pd.Index) -> Step:
    """Infer the step of integers, which may be dates such as 201912.

    Plain integers have the step that at least half of the pairs show, and otherwise 1.
    """
    date_format = numeric_dates.integer_date_format(recent.append([earlier, later]))
    if date_format is not None:
        decode = steps.IntegerDates(date_format).decode
        date_step = infer_step(decode(earlier), decode(later), decode(recent))
        if date_step is not None:
            return steps.IntegerDates(date_format, date_step)
    step = _mode(later - earlier) if len(earlier) else 1
    return step if step > 0 and 2 * (earlier + step == later).sum() >= len(earlier) else 1


def infer_step(earlier: pd.Index, later: pd.Index, recent: pd.Index) -> Step:
    """Infer the step that best explains pairs of consecutive times.

    Parameters
    ----------
    earlier, later : Index of shape (n_pairs,)
        The first and the second time of each pair, from all sequences.
    recent : Index
        Consecutive times of one sequence, for ``pd.infer_freq``.

    Returns
    -------
    Step
        None if no step explains about half of the pairs. Periods and integers always have a step.
    """
    if isinstance(recent, pd.PeriodIndex):
        return int(np.gcd.reduce(later.asi8 - earlier.asi8)) // recent.freq.n or 1
    if recent.dtype.kind == "i":
        return _infer_integer_step(earlier, later, recent)
    if not len(earlier) or not calendar.is_ordered(recent):
        return None
    pairs = np.linspace(0, len(earlier) - 1, min(len(earlier), _MAX_PAIRS)).astype(int)
    earlier = earlier[pairs]
    later = later[pairs]
    if not isinstance(recent, pd.DatetimeIndex):
        typical = _typical_float_interval if recent.dtype.kind == "f" else _typical_duration
        step = typical(later - earlier)
        return step if steps.is_gap(earlier, later, step).mean() <= 0.5 else None
    candidates = [  # in order of preference, which settles ties
        *_pandas_candidates(calendar.local_times(recent)),
        *_calendar_candidates(calendar.local_times(earlier), calendar.local_times(later)),
        to_offset(_typical_duration(later - earlier)),
    ]
    scores = [_score(earlier, later, step) for step in candidates]
    return candidates[int(np.argmax(scores))] if max(scores) >= _MIN_SCORE else None


def step_of(times: pd.Index) -> Step:
    """Infer the step of times that come in any order, and may repeat or be missing."""
    if not calendar.is_ordered(times):
        return None
    distinct = times.dropna().unique().sort_values()
    return infer_step(distinct[:-1], distinct[1:], distinct[-N_RECENT:])
