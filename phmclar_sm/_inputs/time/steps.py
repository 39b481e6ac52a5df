"""What comes one step after a time, and which times stand for the same step.

A step is a number, a duration, a pandas offset, ``MonthDays`` or ``Coded``. A row stands for the
month, week or day that it falls in if the step counts those, and otherwise for the time that it
is within a tenth of a step of.
"""

from __future__ import annotations

import warnings
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas import offsets

from ..._common.arrays import Array, ranges
from .calendar import in_zone, starts, wall

_DAY, _HOUR = pd.Timedelta(days=1), pd.Timedelta(hours=1)
_ROUND_TIMES = _HOUR, pd.Timedelta(minutes=1), pd.Timedelta(seconds=1)
CODES = {"YYYYQ": (10, 4), "YYYYQQ": (100, 4), "YYYYMM": (100, 12), "YYYYMMDD": (10_000, 12)}


class MonthDays(NamedTuple):
    """Several days of every month; 31 is its last."""

    days: tuple[int, ...]

    def nearest(self, dates: pd.DatetimeIndex) -> Array:
        """Number such days, and find the one nearest to each date."""
        days, count = dates.to_numpy().astype("M8[D]"), len(self.days)
        near = days.astype("M8[M]").astype(int)[:, None] * count + np.arange(-1, count + 1)
        return near[:, 0] + np.abs(self._day(near) - days[:, None]).argmin(axis=1)

    def after(self, dates: pd.DatetimeIndex, ahead: Any) -> pd.DatetimeIndex:
        """So many such days after the nearest one, at the same time of day."""
        times = dates.to_numpy()
        days = self._day(self.nearest(dates) + ahead) - times.astype("M8[D]")
        return pd.DatetimeIndex(times + days)

    def _day(self, numbers: Array) -> Array:
        months, which = np.divmod(numbers, len(self.days))
        first, following = ((months + i).astype("M8[M]").astype("M8[D]") for i in (0, 1))
        ends = np.minimum(first + np.array(self.days, "m8[D]")[which], following)
        return ends - np.timedelta64(1, "D")


class Coded(NamedTuple):
    """Dates written as integers, such as 201912, and the step of those dates."""

    form: str
    step: Any = None

    def decode(self, codes: Any) -> pd.Index:
        """Days, or a count of months or quarters; ValueError if the codes are not dates."""
        base, parts = CODES[self.form]
        years, part = np.divmod(np.asarray(codes), base)
        part, day = np.divmod(part, 100) if self.form == "YYYYMMDD" else (part, None)
        dates = pd.Index((years - 1970) * parts + part - 1)
        if day is not None:
            days = dates.to_numpy().astype("M8[M]").astype("M8[D]") + (day - 1).astype("m8[D]")
            dates = pd.DatetimeIndex(days.astype("M8[s]"))
        if ((years < 1000) | (years > 2999) | (self.encode(dates) != np.asarray(codes))).any():
            raise ValueError(
                f"The index of endog holds dates as {self.form}, and so must new rows."
            )
        return dates

    def encode(self, dates: pd.Index) -> pd.Index:
        """The inverse of ``decode``."""
        base, parts = CODES[self.form]
        if isinstance(dates, pd.DatetimeIndex):
            return (dates.year * base + dates.month * 100 + dates.day).astype(np.int64)
        return (dates // parts + 1970) * base + dates % parts + 1


def uncoded(step: Any) -> Any:
    """The step of the dates that integers stand for, or the step itself."""
    return step.step if isinstance(step, Coded) else step


def is_clock_step(step: Any) -> bool:
    """Whether a step is a fixed duration; days and longer follow the wall clock instead."""
    ticks = isinstance(step, offsets.Tick) and not isinstance(step, offsets.Day)
    return ticks or isinstance(step, pd.Timedelta)


def _edge(step: Any) -> str | None:
    """Whether an offset lands where months "Begin" or "End", if it does either."""
    name = type(step).__name__
    if name.startswith("Semi") or getattr(step, "offset", None):
        return None
    return next((edge for edge in ("Begin", "End") if name.endswith(edge)), None)


def unit(step: Any) -> str | None:
    """What a step counts, if months ("M"), weeks ("W") or days ("D")."""
    if type(step) is pd.DateOffset:
        parts = set(step.kwds) - {"day"}
        if parts and parts <= {"years", "months"}:
            return "M"
        return None if any(part.startswith(("h", "mi", "s", "na")) for part in parts) else "D"
    if _edge(step):
        return "M"
    if isinstance(step, offsets.Week) and step.weekday is not None:
        return "W"
    by_hour = is_clock_step(step) or isinstance(step, offsets.BusinessHour)
    return "D" if isinstance(step, offsets.BaseOffset | MonthDays) and not by_hour else None


def tolerance(step: Any) -> Any:
    """How far a time may stray from a step of fixed size; None for other steps."""
    if isinstance(step, float):
        return step / 10
    return min(pd.Timedelta(step) / 10, _HOUR) if is_clock_step(step) else None


def slots(times: pd.Index, step: Any, origin: Any) -> pd.Index:
    """Number times by the month, week or day that they fall in, or by the nearest step."""
    if tolerance(step):
        size = pd.Timedelta(step) if is_clock_step(step) else step
        return pd.Index(np.round(np.asarray((times - origin) / size)))
    if unit(step) is None:
        return times
    if isinstance(step, MonthDays):
        return pd.Index(step.nearest(wall(times)))
    numbers = wall(times).to_numpy().astype("M8[M]" if unit(step) == "M" else "M8[D]").astype(int)
    return pd.Index((numbers + 3) // 7 if unit(step) == "W" else numbers)  # from Monday


def same(one: pd.Index, other: pd.Index, step: Any) -> Array:
    """Which pairs of times stand for the same step."""
    if tolerance(step):
        return np.asarray(abs(one - other) <= tolerance(step))
    return np.asarray(slots(one, step, None) == slots(other, step, None))


def _next_date(dates: pd.DatetimeIndex, step: Any) -> pd.DatetimeIndex:
    """One step later by the wall clock, even if a holiday or a part period moved the date."""
    if isinstance(step, MonthDays):
        return step.after(dates, 1)
    which, dates = pd.factorize(dates, use_na_sentinel=False)  # some offsets loop in Python

    def moved(days: Any) -> pd.DatetimeIndex:
        return dates + np.asarray(days).astype("m8[D]")

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.PerformanceWarning)
        if _edge(step) == "Begin":
            dates = moved(dates.days_in_month - dates.day)
        elif _edge(step) == "End":
            dates = moved(1 - dates.day) + step.base
        elif unit(step) == "W":
            dates = moved(step.weekday - dates.day_of_week)
        try:
            return pd.DatetimeIndex(dates + step)[which]
        except pd.errors.OutOfBoundsDatetime:  # pandas 2 takes some offsets through nanoseconds
            later = np.array([(date + step).asm8 for date in dates], dates.dtype)
            return pd.DatetimeIndex(later)[which]


def following(times: pd.Index, step: Any) -> pd.Index:
    """Each time, one step later."""
    if not isinstance(times, pd.DatetimeIndex) or is_clock_step(step):
        return times + step
    return in_zone(_next_date(wall(times), step), times.tz)


def gaps(before: pd.Index, after: pd.Index, step: Any) -> Array:
    """Which times do not come one step after their predecessors."""
    return ~same(following(before, step), after, step)


def _slack(step: Any) -> Any:
    most = tolerance(step) or _HOUR
    return most if isinstance(most, float) else most.to_timedelta64()


def _off_grid(times: pd.Index, size: Any) -> Array:
    """How far past the nearest multiple of a size each time is."""
    values = (wall(times) if isinstance(times, pd.DatetimeIndex) else times).to_numpy()
    size = size if isinstance(size, float) else size.to_timedelta64()
    off = (values - np.zeros((), values.dtype)) % size
    return np.where(2 * off > size, off - size, off)


def find_grid(run: pd.Index, step: Any) -> Any:
    """The roundest size whose multiples some times jitter around, if they do."""
    if isinstance(step, float):
        sizes = [step]
    elif run.dtype.kind in "mM" and (is_clock_step(step) or unit(step)):
        longest = pd.Timedelta(step) if is_clock_step(step) else _DAY
        sizes = [size for size in (longest, *_ROUND_TIMES) if size <= longest]
    else:
        return None
    for size in sizes:
        off = _off_grid(run, size)
        off = off[np.abs(off) <= _slack(step)]
        if len(off) >= 0.9 * len(run) and off.any() and np.abs(off).max() <= 2 * np.ptp(off):
            return size
    return None


def _run_from(first: pd.Timestamp, periods: int, step: Any, resolution: str) -> pd.DatetimeIndex:
    if getattr(step, "offset", None):  # date_range gives too few of such business days
        dates = accumulate([step] * (periods - 1), initial=first)
        return pd.DatetimeIndex(list(dates)).as_unit(resolution)
    return pd.date_range(first, periods=periods, freq=step, unit=resolution)


def continued(lasts: pd.Index, step: Any, counts: Array, grid: Any = None) -> pd.Index:
    """``counts[i]`` times after ``lasts[i]``, for every i, concatenated; see ``find_grid``."""
    if isinstance(step, Coded):
        return step.encode(continued(step.decode(lasts), step.step, counts)).rename(lasts.name)
    ahead, name = ranges(np.ones_like(counts), counts), lasts.name
    dated = isinstance(lasts, pd.DatetimeIndex)
    zone = lasts.tz if dated and not is_clock_step(step) else None
    lasts = lasts if zone is None else wall(lasts)
    if grid is not None:
        off = _off_grid(lasts, grid)
        lasts = lasts - (off * (np.abs(off) <= _slack(step))).astype((lasts - lasts).dtype)
    if not dated:
        return (lasts.repeat(counts) + ahead * step).rename(name)
    if isinstance(step, MonthDays):
        return in_zone(step.after(lasts.repeat(counts), ahead), zone).rename(name)
    which, firsts = pd.factorize(following(lasts, step))
    periods = max(int(counts.max()), 1)
    runs = [_run_from(first, periods, step, lasts.unit) for first in firsts]
    times = runs[0].append(runs[1:])[np.repeat(which, counts) * periods + ahead - 1]
    if len(lasts) == 1:
        times = runs[0][: counts[0]]  # keeps the frequency
    return in_zone(times, zone).rename(name)


def steps_to(last: pd.Index, time: Any, step: Any) -> float:
    """Roughly how many steps lead from one time, held in an index, to a later one."""
    if isinstance(step, Coded):
        return steps_to(step.decode(last), step.decode([int(time)])[0], step.step)
    probe = continued(last, step, np.array([10]))
    if isinstance(last, pd.PeriodIndex):
        last, probe, time = starts(last), starts(probe), starts(pd.PeriodIndex([time]))[0]
    return 10 * ((time - last[0]) / (probe[-1] - last[0]))
