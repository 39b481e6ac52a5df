"""Time indexes: reading them, finding their step, and continuing them."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd
from pandas import offsets
from pandas.api import types

from .._common.arrays import Array, ranges
from .._common.checks import is_integer

_PROBES = 2000  # pairs of rows on which to try each candidate step
_BUSINESS_ENDS = offsets.BMonthEnd, offsets.BQuarterEnd, offsets.BYearEnd
_BUSINESS_STARTS = offsets.BMonthBegin, offsets.BQuarterBegin, offsets.BYearBegin


def is_dated(times: pd.Index) -> bool:
    """Whether an index holds dates or periods."""
    return isinstance(times, pd.DatetimeIndex | pd.PeriodIndex)


def is_ordered(times: pd.Index) -> bool:
    """Whether an index's values have an order in time."""
    return is_dated(times) or times.dtype.kind in "ifm"


def _parse_text(index: pd.Index) -> pd.Index:
    """Read ISO dates and quarters. Other spellings are ambiguous, and stay text."""
    text = index.astype(object).fillna("").str.strip()
    given = text[text != ""]
    text = text.where(text != "", None)
    try:
        if given.str.fullmatch(r"\d{4}[- ]?[Qq][1-4]").all():
            return pd.PeriodIndex(text.str.replace(r"[- ]", "", regex=True), freq="Q")
        if given.str.fullmatch(r"\d{4}-\d\d").all():
            return pd.PeriodIndex(text, freq="M")
        if given.str.fullmatch(r"\d{1,9}").all():
            return parse_times(pd.Index(pd.to_numeric(text)))
        if given.str.match(r"\d{4}[-/]\d\d?[-/]\d").all():
            zones = given.str.extract(r":\d\d(?:\.\d+)? ?(Z|[+-][\d:]+)$", expand=False)
            return pd.to_datetime(text, format="ISO8601", utc=zones.nunique() > 1)
    except (ValueError, OverflowError):
        pass
    return index


def parse_times(index: pd.Index) -> pd.Index:
    """An index as dates, periods, integers or floats, where it clearly is one of them."""
    if is_dated(index) or isinstance(index, pd.RangeIndex) or index.dtype == np.int64:
        return index
    name = index.name
    if isinstance(index, pd.CategoricalIndex) or not isinstance(index.dtype, np.dtype):
        index = pd.Index(index.to_numpy(dtype=object), dtype=object)
    kind = types.infer_dtype(index.dropna()) if index.dtype == object else index.inferred_type
    if kind == "string":
        index = _parse_text(index)
    elif kind in ("date", "datetime", "datetime64"):
        zones = {str(getattr(time, "tzinfo", None)) for time in index.dropna()}
        index = pd.to_datetime(index, utc=len(zones) > 1)
    elif kind == "period":
        index = pd.PeriodIndex(index)
    elif kind in ("integer", "floating", "mixed-integer-float", "integer-na"):
        index = pd.Index(pd.to_numeric(index), dtype=None)
        if index.dtype.kind != "f" or (np.isfinite(index).all() and (index % 1 == 0).all()):
            index = index.astype(np.int64)
    return index.rename(name)


def _wall(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    return times if times.tz is None else times.tz_localize(None)


def _in_zone(wall: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    if zone is None:
        return wall
    return wall.tz_localize(zone, ambiguous=np.ones(len(wall), bool), nonexistent="shift_forward")


def is_clock_step(step: Any) -> bool:
    """Whether a step is a fixed duration; days and longer follow the wall clock instead."""
    return isinstance(step, offsets.Tick) and not isinstance(step, offsets.Day)


def following(times: pd.Index, step: Any) -> pd.Index:
    """Each time, one step later."""
    if not isinstance(times, pd.DatetimeIndex) or is_clock_step(step):
        return times + step
    if isinstance(step, _BUSINESS_ENDS):  # a holiday can end the month's trading early
        times = _in_zone(_wall(times) + offsets.MonthEnd(0), times.tz)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.PerformanceWarning)
        return _in_zone(_wall(times) + step, times.tz)


def on_step(before: pd.Index, after: pd.Index, step: Any) -> Array:
    """Which times come exactly one step after their predecessors."""
    if before.dtype.kind == "f":
        return np.isclose(after - before, step, rtol=0.05, atol=0)
    return np.asarray(following(before, step) == after)


def gaps(before: pd.Index, after: pd.Index, step: Any) -> Array:
    """Which times are not the next ones; a holiday may move a month's first or last trading day."""
    if isinstance(step, _BUSINESS_STARTS + _BUSINESS_ENDS):
        return np.asarray(_months(following(before, step), after) != 0)
    return ~on_step(before, after, step)


def _months(before: pd.DatetimeIndex, after: pd.DatetimeIndex) -> pd.Index:
    return 12 * (after.year - before.year) + after.month - before.month


def _commonest(values: Any) -> Any:
    return pd.Series(values).mode().iloc[0]


def _date_steps(before: pd.DatetimeIndex, after: pd.DatetimeIndex, run: pd.Index) -> list[Any]:
    with warnings.catch_warnings():  # about returning an offset instead of text; either will do
        warnings.filterwarnings("ignore", "A future version of pandas will return a BaseOffset")
        inferred = pd.infer_freq(run) if len(run) > 2 else None
    steps = [pd.tseries.frequencies.to_offset(inferred)] if inferred else []
    months = int(_commonest(_months(before, after)))
    if months:
        kinds = offsets.MonthBegin, offsets.MonthEnd, offsets.BMonthBegin, offsets.BMonthEnd
        steps += [kind(months) for kind in kinds] + [pd.DateOffset(months=months)]
    days = _commonest(_wall(after) - _wall(before)).days
    if days:
        steps += [offsets.Day(days), offsets.BDay()]
    if days % 7 == 0 < days and before.day_of_week.nunique() == 1:
        steps.insert(-2, offsets.Week(days // 7, weekday=before[0].day_of_week))
    return [*steps, pd.tseries.frequencies.to_offset(_commonest(after - before))]


def infer_step(before: pd.Index, after: pd.Index, run: pd.Index) -> Any:
    """The step that explains most pairs of consecutive times, or None if none explains half.

    ``run`` is some consecutive times of one sequence.
    """
    if isinstance(run, pd.PeriodIndex):
        return int(np.gcd.reduce(after.asi8 - before.asi8)) // run.freq.n or 1
    probes = np.linspace(0, len(before) - 1, min(len(before), _PROBES)).astype(int)
    before, after = before[probes], after[probes]
    if run.dtype.kind == "i":
        step = int(_commonest(after - before)) if len(before) else 1
        return step if step > 0 and 2 * on_step(before, after, step).sum() >= len(before) else 1
    if not len(before) or not is_ordered(run):
        return None
    if isinstance(run, pd.DatetimeIndex):
        steps = _date_steps(before, after, run)
    else:
        steps = [pd.Series(after - before).median()]
    shares = [on_step(before, after, step).mean() for step in steps]
    return steps[int(np.argmax(shares))] if max(shares) >= 0.5 else None


def continued(lasts: pd.Index, step: Any, counts: Array) -> pd.Index:
    """``counts[i]`` times after ``lasts[i]``, for every i, concatenated."""
    ahead = ranges(np.ones_like(counts), counts)
    if not isinstance(lasts, pd.DatetimeIndex):
        return (lasts.repeat(counts) + ahead * step).rename(lasts.name)
    clock = is_clock_step(step)
    which, distinct = pd.factorize(following(lasts, step))
    periods = max(int(counts.max()), 1)
    runs = [
        pd.date_range(first, periods=periods, freq=step, unit=lasts.unit)
        for first in (distinct if clock else _wall(distinct))
    ]
    times = runs[0].append(runs[1:])[np.repeat(which, counts) * periods + ahead - 1]
    if len(lasts) == 1:
        times = runs[0][: counts[0]]  # keeps the frequency
    return (times if clock else _in_zone(times, lasts.tz)).rename(lasts.name)


def _within(times: pd.Index, periods: pd.PeriodIndex) -> pd.PeriodIndex:
    """The period, of the same kind as some others, that each time falls in."""
    freq, known = periods.freq, periods.dropna().asi8
    found = (
        times.asfreq(freq) if isinstance(times, pd.PeriodIndex) else _wall(times).to_period(freq)
    )
    if freq.n == 1 or not len(known):
        return found
    ordinals = np.where(found.isna(), found.asi8, found.asi8 - (found.asi8 - known[0]) % freq.n)
    return pd.PeriodIndex.from_ordinals(ordinals, freq=freq)


def _seconds(periods: pd.PeriodIndex) -> float:
    """The length of a typical period."""
    period = pd.Period("2001-01-01", periods.freq)
    return ((period + 1).start_time - period.start_time).total_seconds()


def comparable(times: pd.Index, other: pd.Index, cover: bool = False) -> tuple[pd.Index, pd.Index]:
    """Two indexes in forms whose values can be matched; ``cover`` lets the other be coarser."""
    if isinstance(times, pd.PeriodIndex) and isinstance(other, pd.DatetimeIndex):
        return times, _within(other, times)
    if is_dated(times) and isinstance(other, pd.PeriodIndex):
        dates = isinstance(times, pd.DatetimeIndex)
        if dates or (cover and _seconds(other) > 1.5 * _seconds(times)):
            return _within(times, other), other
    if isinstance(times, pd.DatetimeIndex) and isinstance(other, pd.DatetimeIndex):
        if times.tz is None or other.tz is None:
            return _wall(times), _wall(other)
        return times, other.tz_convert(times.tz)
    return times, other


def conformed(times: pd.Index, like: pd.Index, name: str) -> pd.Index:
    """New times in the type of the old ones."""
    if isinstance(like, pd.DatetimeIndex) and isinstance(times, pd.PeriodIndex):
        at_end = (
            like[-1].normalize().tz_localize(None)
            == _wall(like[-1:]).to_period(times.freq).end_time[0].normalize()
        )
        times = times.to_timestamp(how="end" if at_end else "start").normalize()
    times = comparable(like, times)[1]
    if isinstance(like, pd.DatetimeIndex) and isinstance(times, pd.DatetimeIndex):
        times = times if times.tz else _in_zone(times, like.tz)
        coarse = times.as_unit(like.unit)
        times = coarse if (coarse == times).all() else times
    elif (is_dated(like) or is_dated(times)) and times.dtype != like.dtype:
        raise ValueError(
            f"{name} is indexed by {times.dtype}, but the earlier rows by {like.dtype}. Give it an "
            "index of the same kind, or pass plain values to continue the index."
        )
    return times.rename(like.name)


def span(key: Any, like: pd.Index, name: str) -> tuple[Any, Any]:
    """The first and last time that a key such as "2008Q3" covers, in the index's own type."""
    try:
        if not is_dated(like):
            return (parse_times(pd.Index([key]))[0],) * 2 if like.dtype.kind in "if" else (key, key)
        if is_integer(key) or (isinstance(key, str) and ":" not in key):
            key = pd.Period(str(key))
        ends = [key.start_time, key.end_time] if isinstance(key, pd.Period) else [key, key]
        if isinstance(key, float | bool) or pd.isna(ends[0]):
            raise ValueError
        stamps = [pd.Timestamp(end) for end in ends]
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{name} must be a whole number or a date, not {key!r}.") from None
    wall = pd.DatetimeIndex(np.array([stamp.tz_localize(None).asm8 for stamp in stamps], "M8[us]"))
    if isinstance(like, pd.PeriodIndex):
        return tuple(wall.to_period(like.freq))
    if stamps[0].tz and like.tz:
        return stamps[0], stamps[1]
    return tuple(_in_zone(wall, like.tz))
