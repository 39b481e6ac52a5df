"""Parse time indexes, and convert them between dates, periods and time zones."""

from __future__ import annotations

from contextlib import suppress
from datetime import tzinfo
from itertools import takewhile
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.api import types

from .text import read_day_and_month, read_period

Time: TypeAlias = Any
"""One entry of a time index. Its type is the index's: Timestamp, Period, Timedelta or number."""


def is_dated(times: pd.Index) -> bool:
    """Whether an index holds dates or periods."""
    return isinstance(times, pd.DatetimeIndex | pd.PeriodIndex)


def is_ordered(times: pd.Index) -> bool:
    """Whether an index holds dates, periods, numbers or durations, which have an order in time."""
    return is_dated(times) or times.dtype.kind in "ifm"


def as_index(values: object, tupleize_cols: bool = True) -> pd.Index:
    """Convert a column to an index of the same dtype; ``tupleize_cols`` is as in ``pd.Index``."""
    has_dtype = isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray)
    # Unless it is told the dtype, pandas 2 infers another for a column of objects, and warns.
    dtype = object if has_dtype and types.is_object_dtype(values) else None
    return pd.Index(values, dtype=dtype, tupleize_cols=tupleize_cols)


def _to_dates(values: pd.Index, utc: bool, date_format: str | None = None) -> pd.DatetimeIndex:
    """Call ``pd.to_datetime``, also for years that nanoseconds cannot hold."""
    try:
        return pd.to_datetime(values, utc=utc, format=date_format)
    except pd.errors.OutOfBoundsDatetime:  # pandas 2 tries only nanoseconds, which start in 1677
        return pd.DatetimeIndex(values.to_numpy(object, na_value=None).astype("M8[us]"))


def _parse_periods(text: pd.Index) -> pd.Index:
    """Parse text that ``read_period`` reads; ValueError unless all are periods of one length.

    Years become integers and days become dates, as they do when they are written in digits.
    """
    codes, spellings = pd.factorize(text)
    periods: list[pd.Period] = []
    for spelling in spellings:
        period = read_period(spelling)
        if period is None or (periods and period.freq != periods[0].freq):
            raise ValueError
        periods.append(period)
    times = pd.PeriodIndex(periods).take(codes, allow_fill=True, fill_value=pd.NaT)
    if times.freqstr == "D":
        return period_starts(times)
    if times.freqstr == "Y-DEC":
        return parse_times(times.year.where(times.notna()))
    return times


def _parse_text(index: pd.Index) -> pd.Index:
    """Parse text that holds integers, ISO 8601 dates, or periods such as "2020M01".

    Blank entries become missing. Other spellings, such as "01/02/2020", are ambiguous, so such
    an index is returned unchanged.
    """
    text = index.astype(object).fillna("").str.strip()
    non_blank = text[text != ""]
    text = text.where(text != "", None)
    with suppress(ValueError, OverflowError):
        if non_blank.str.fullmatch(r"\d{1,9}").all():
            return parse_times(pd.Index(pd.to_numeric(text)))
        if non_blank.str.match(r"\d{4}[-/]\d\d?[-/]\d").all():  # 2008-09-15, perhaps with a time
            utc_offsets = non_blank.str.extract(r":\d\d(?:\.\d+)? ?(Z|[+-][\d:]+)$", expand=False)
            return _to_dates(text, utc=utc_offsets.nunique() > 1, date_format="ISO8601")
        return _parse_periods(text)
    return index


def parse_times(index: pd.Index) -> pd.Index:
    """Convert an index to dates, periods, integers or floats, if it clearly holds one of them.

    Floats that are all whole become integers, and dates in several time zones become UTC.
    """
    if is_dated(index) or index.dtype == np.int64:
        return index
    name = index.name
    if not isinstance(index.dtype, np.dtype):  # categorical, nullable or Arrow
        index = pd.Index(index.to_numpy(dtype=object), dtype=object)
    kind = types.infer_dtype(index.dropna()) if index.dtype == object else index.inferred_type
    if kind == "string":
        index = _parse_text(index)
    elif kind in ("date", "datetime", "datetime64"):
        zones = {str(getattr(time, "tzinfo", None)) for time in index.dropna()}
        index = _to_dates(index, utc=len(zones) > 1)
    elif kind == "period":
        index = pd.PeriodIndex(index)
    elif kind in ("integer", "floating", "mixed-integer-float", "integer-na"):
        index = pd.Index(pd.to_numeric(index))
        if index.dtype.kind != "f" or (np.isfinite(index).all() and (index % 1 == 0).all()):
            index = index.astype(np.int64)
    return index.rename(name)


def rank_text_dates(index: pd.Index) -> pd.Index | None:
    """Rank dates such as "01/12/2007" in time. None for other text, or if that takes a guess.

    It takes none if the dates can be read in only one way, or if both ways give the same order.
    """
    codes, spellings = pd.factorize(index)
    rankings = []
    for day_first in False, True:
        rewritten = (read_day_and_month(str(spelling), day_first) for spelling in spellings)
        dates = parse_times(pd.Index(list(takewhile(bool, rewritten)), dtype=object))
        if len(dates) == len(spellings) and is_dated(dates):
            rankings.append(pd.Index(pd.factorize(dates, sort=True)[0][codes]))
    return rankings[0] if rankings and rankings[0].equals(rankings[-1]) else None


def local_times(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Drop the time zone, keeping the times that the local clock shows."""
    return times if times.tz is None else times.tz_localize(None)


def localize(times: pd.DatetimeIndex, zone: tzinfo | None) -> pd.DatetimeIndex:
    """Attach a time zone, if there is one, to local times.

    Where daylight saving skips a time, it moves forward. Where it repeats one, the first is taken.
    """
    if zone is None:
        return times
    return times.tz_localize(zone, ambiguous=np.ones(len(times), bool), nonexistent="shift_forward")


def period_starts(periods: pd.PeriodIndex) -> pd.DatetimeIndex:
    """Return the first instant of each period, even in years that nanoseconds cannot hold."""
    return pd.DatetimeIndex(periods.asfreq("us", "start").asi8.view("M8[us]"))


def containing_periods(times: pd.Index, like: pd.PeriodIndex) -> pd.PeriodIndex:
    """Return the period, at the frequency of ``like``, in which each date or period falls."""
    freq = like.freq
    if isinstance(times, pd.PeriodIndex):
        periods = times.asfreq(freq)
    else:
        periods = local_times(times).to_period(freq)
    if freq.n == 1 or like.isna().all():
        return periods
    # A period such as "2M" can start in any month. Move back to the months in which `like`'s do.
    excess = (periods.asi8 - like.dropna().asi8[0]) % freq.n
    ordinals = np.where(periods.isna(), periods.asi8, periods.asi8 - excess)
    return pd.PeriodIndex.from_ordinals(ordinals, freq=freq)


def _period_seconds(periods: pd.PeriodIndex) -> float:
    """Return the length in seconds of a typical period of this frequency."""
    period = pd.Period("2001-01-01", periods.freq)
    return ((period + 1).start_time - period.start_time).total_seconds()


def to_common_type(
    times: pd.Index, other: pd.Index, allow_longer_periods: bool = False
) -> tuple[pd.Index, pd.Index]:
    """Convert two indexes so that equal values mean the same time.

    Dates that meet periods become the periods that contain them. Two indexes of dates are put in
    one time zone, or in local time if either has none. With ``allow_longer_periods``, periods in
    ``times`` become the longer ones of ``other``, as months become quarters. Any other pair is
    returned unchanged.
    """
    if isinstance(times, pd.PeriodIndex) and isinstance(other, pd.DatetimeIndex):
        return times, containing_periods(other, times)
    if isinstance(times, pd.DatetimeIndex) and isinstance(other, pd.PeriodIndex):
        return containing_periods(times, other), other
    if isinstance(times, pd.DatetimeIndex) and isinstance(other, pd.DatetimeIndex):
        if times.tz is None or other.tz is None:
            return local_times(times), local_times(other)
        return times, other.tz_convert(times.tz)
    if isinstance(times, pd.PeriodIndex) and isinstance(other, pd.PeriodIndex):
        margin = 1.5  # so that a quarter of 92 days does not count as longer than one of 90
        if allow_longer_periods and _period_seconds(other) > margin * _period_seconds(times):
            return containing_periods(times, other), other
    return times, other


def convert_like(times: pd.Index, like: pd.Index, name: str) -> pd.Index:
    """Convert the times of new rows to the type of ``like``, the times of the earlier rows.

    Periods that follow dates become their last days if the last earlier date ends a period, and
    their first days otherwise. ``name`` is the argument to blame in an error.
    """
    if isinstance(like, pd.DatetimeIndex) and isinstance(times, pd.PeriodIndex):
        one_day = np.timedelta64(1, "D")
        last_date = local_times(like[-1:]).normalize()
        period_end = period_starts(last_date.to_period(times.freq) + 1) - one_day
        ends_period = last_date[0] == period_end[0]
        times = period_starts(times + 1) - one_day if ends_period else period_starts(times)
    _, times = to_common_type(like, times)
    if isinstance(like, pd.DatetimeIndex) and isinstance(times, pd.DatetimeIndex):
        if times.tz is None:
            times = localize(times, like.tz)
        same_resolution = times.as_unit(like.unit)
        if (same_resolution == times).all():
            times = same_resolution
    elif (is_dated(like) or is_dated(times)) and times.dtype != like.dtype:
        raise ValueError(
            f"{name} is indexed by {times.dtype}, but the earlier rows by {like.dtype}. Give it an "
            "index of the same kind, or pass plain values to continue the index."
        )
    return times.rename(like.name)
