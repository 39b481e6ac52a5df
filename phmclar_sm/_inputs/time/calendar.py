"""Time indexes: reading them, and bringing two to one form."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ..._common.checks import is_integer


def is_dated(times: pd.Index) -> bool:
    """Whether an index holds dates or periods."""
    return isinstance(times, pd.DatetimeIndex | pd.PeriodIndex)


def is_ordered(times: pd.Index) -> bool:
    """Whether an index's values have an order in time."""
    return is_dated(times) or times.dtype.kind in "ifm"


def as_index(values: Any, **options: Any) -> pd.Index:
    """A column as an index of the same type. pandas 2 would guess at objects, and warn."""
    typed = isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray)
    objects = typed and types.is_object_dtype(values)
    return pd.Index(values, dtype=object if objects else None, **options)


def _to_dates(values: pd.Index, **options: Any) -> pd.DatetimeIndex:
    try:
        return pd.to_datetime(values, **options)
    except pd.errors.OutOfBoundsDatetime:  # pandas 2 tries only nanoseconds, which start in 1677
        return pd.DatetimeIndex(values.to_numpy(object, na_value=None).astype("M8[us]"))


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
            return _to_dates(text, format="ISO8601", utc=zones.nunique() > 1)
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
        index = _to_dates(index, utc=len(zones) > 1)
    elif kind == "period":
        index = pd.PeriodIndex(index)
    elif kind in ("integer", "floating", "mixed-integer-float", "integer-na"):
        index = pd.Index(pd.to_numeric(index), dtype=None)
        if index.dtype.kind != "f" or (np.isfinite(index).all() and (index % 1 == 0).all()):
            index = index.astype(np.int64)
    return index.rename(name)


def wall(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Times as the local clock shows them."""
    return times if times.tz is None else times.tz_localize(None)


def in_zone(times: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    """The inverse of ``wall``; a time that the clock skips moves forward."""
    if zone is None:
        return times
    return times.tz_localize(zone, ambiguous=np.ones(len(times), bool), nonexistent="shift_forward")


def starts(periods: pd.PeriodIndex) -> pd.DatetimeIndex:
    """When periods start, even in years that nanoseconds cannot hold."""
    return pd.DatetimeIndex(periods.asfreq("us", "start").asi8.view("M8[us]"))


def _within(times: pd.Index, periods: pd.PeriodIndex) -> pd.PeriodIndex:
    """The period, of the same kind as some others, that each time falls in."""
    freq, known = periods.freq, periods.dropna().asi8
    found = times.asfreq(freq) if isinstance(times, pd.PeriodIndex) else wall(times).to_period(freq)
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
            return wall(times), wall(other)
        return times, other.tz_convert(times.tz)
    return times, other


def conformed(times: pd.Index, like: pd.Index, name: str) -> pd.Index:
    """New times in the type of the old ones."""
    if isinstance(like, pd.DatetimeIndex) and isinstance(times, pd.PeriodIndex):
        last = wall(like[-1:]).normalize()
        one_day = np.timedelta64(1, "D")
        at_end = (starts(last.to_period(times.freq) + 1) - one_day == last)[0]
        times = starts(times + 1) - one_day if at_end else starts(times)
    times = comparable(like, times)[1]
    if isinstance(like, pd.DatetimeIndex) and isinstance(times, pd.DatetimeIndex):
        times = times if times.tz else in_zone(times, like.tz)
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
        ends = [key, key]
        if isinstance(key, pd.Period):
            first, after = starts(pd.PeriodIndex([key, key + 1])).to_numpy()
            ends = [first, after - np.timedelta64(1, "us")]
        if isinstance(key, float | bool) or pd.isna(ends[0]):
            raise ValueError
        stamps = [pd.Timestamp(end) for end in ends]
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{name} must be a whole number or a date, not {key!r}.") from None
    local = pd.DatetimeIndex(np.array([stamp.tz_localize(None).asm8 for stamp in stamps], "M8[us]"))
    if isinstance(like, pd.PeriodIndex):
        return tuple(local.to_period(like.freq))
    if stamps[0].tz and like.tz:
        return stamps[0], stamps[1]
    return tuple(in_zone(local, like.tz))
