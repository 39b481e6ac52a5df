"""Recognise numbers that are dates: years such as 2008 or 2008.25, and integers such as 200803."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import pandas as pd

from ..._common.arrays import Array
from .steps import FIRST_INTEGER_YEAR, INTEGER_DATE_FORMATS, IntegerDates

# Other numbers, such as those of rows, are seldom all in this range.
_FIRST_YEAR = 1500
_LAST_YEAR = 2200


def is_named_year(times: pd.Index) -> bool:
    """Whether the name of an index says that it holds years."""
    return str(times.name).lower() in ("year", "years")


def _are_years(years: pd.Index | Array) -> bool:
    """Whether some numbers all lie in the usual range of years."""
    return bool(years.min() >= _FIRST_YEAR and years.max() <= _LAST_YEAR)


def holds_years(times: pd.Index) -> bool:
    """Whether an index holds whole or decimal years, to judge by its name or its values."""
    return times.dtype.kind in "if" and (is_named_year(times) or _are_years(times))


def integer_date_format(times: pd.Index) -> str | None:
    """Return the key of ``INTEGER_DATE_FORMATS`` in which all of an index is written, or None.

    Only the turn of a year shows that 200804 is a quarter, or that 20084 is a date at all. Within
    one year, the first is taken for a month and the second for a plain integer.
    """
    if times.dtype.kind != "i" or not len(times):
        return None
    ends = np.array([times.min(), times.max()], np.int64)
    for date_format, (year_multiplier, periods_per_year) in INTEGER_DATE_FORMATS.items():
        years = ends // year_multiplier
        if years[0] < FIRST_INTEGER_YEAR:  # a quick test, which the numbers of rows fail
            continue
        if years[0] == years[1] and (periods_per_year == 4 or not _are_years(years)):
            continue
        with suppress(ValueError):  # they are not dates in this format
            IntegerDates(date_format).decode(ends)  # a failure here spares a long index
            IntegerDates(date_format).decode(times)
            return date_format
    return None


def decode(integers: pd.Index, date_format: str) -> pd.Index:
    """Convert integers in a date format to quarters, months or dates; ValueError if they fail."""
    decoded = IntegerDates(date_format).decode(integers)
    if isinstance(decoded, pd.DatetimeIndex):
        return decoded
    _, periods_per_year = INTEGER_DATE_FORMATS[date_format]
    freq = "Q" if periods_per_year == 4 else "M"
    return pd.PeriodIndex.from_ordinals(decoded.to_numpy(), freq=freq)


def encode(date: pd.Timestamp, date_format: str) -> int:
    """Return the integer, in a date format, of the quarter, month or day that contains a date."""
    year_multiplier, periods_per_year = INTEGER_DATE_FORMATS[date_format]
    within_year = date.quarter if periods_per_year == 4 else date.month
    if date_format == "YYYYMMDD":
        within_year = 100 * date.month + date.day
    return int(date.year * year_multiplier + within_year)


def read_period(number: int) -> pd.Period | None:
    """Return the year, quarter, month or day that 2008, 20083, 200809 or 20080915 is, or None."""
    n_digits = len(str(number))
    if number > 0 and n_digits == 4:
        return pd.Period(year=number, freq="Y")
    date_format = {5: "YYYYQ", 6: "YYYYMM", 8: "YYYYMMDD"}.get(n_digits)
    if date_format is None:
        return None
    try:
        time = decode(pd.Index([number]), date_format)[0]
    except ValueError:
        return None
    return time if isinstance(time, pd.Period) else pd.Period(time, "D")


def as_dates(times: pd.Index) -> pd.Index:
    """Convert integers that are years or dates to periods or dates. Return others unchanged."""
    date_format = integer_date_format(times)
    if date_format is not None:
        return decode(times, date_format).rename(times.name)
    if times.dtype.kind == "i" and holds_years(times):
        ordinals = np.asarray(times) - 1970
        return pd.PeriodIndex.from_ordinals(ordinals, freq="Y", name=times.name)
    return times
