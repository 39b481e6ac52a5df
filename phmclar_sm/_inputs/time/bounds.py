"""Read a bound: one time that the user gives, such as ``start`` or the end of a spell.

Every entry point reads its bounds with ``time_bounds``, in three steps.

1. ``read_time`` finds the period or the instant that the user wrote, whatever the index.
2. That is widened to the whole days, months, quarters or years for which the rows stand. So
   1 December means the row of December, also if that row is dated 31 December.
3. Its two ends are written as the index writes its times, so that they can be compared.
"""

from __future__ import annotations

import datetime
import re
import warnings
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._common.warnings import capture_warnings, warn, warn_once_per_category
from . import calendar, numeric_dates, steps, text
from .calendar import Time
from .steps import Step

_MICROSECOND = np.timedelta64(1, "us")
_FIRST_ZONED_DATE = pd.Timestamp("1678-01-01")  # the time zones of pandas 2 crash on earlier ones
_LAST_ZONED_DATE = pd.Timestamp("9999-12-30")  # a time zone could move a later one past 9999
_ISO_TIME = re.compile(r"\d{4}[-/]?\d\d?[-/]?\d\d?[ T]")


def _as_number(key: Any) -> float | None:
    """Return the number that a key is or spells, as an int if it is whole; otherwise None."""
    if isinstance(key, str) and re.fullmatch(r"\s*[-+]?\d+(\.\d*)?\s*", key):
        key = float(key) if "." in key else int(key)
    if isinstance(key, bool | np.timedelta64) or not isinstance(key, Real) or pd.isna(key):
        return None
    number: Any = key
    return int(number) if float(number).is_integer() else float(number)


def _put_year_first(key: str, name: str, day_first: bool | None) -> str:
    """Rewrite a date such as "01/12/2007" with the year first, and warn if that takes a guess."""
    # Dates with dots give the day first in every country that writes them.
    order = "." in key.split()[0] if day_first is None else day_first
    preferred = text.read_day_and_month(key, order)
    other = text.read_day_and_month(key, not order)
    if day_first is None and preferred and other and preferred != other:
        warn(
            f"{name} is {key!r}, which was read as {preferred}, but could be {other}. Write the "
            "year first.",
            ValueWarning,
        )
    return preferred or other or key


def _read_text(key: str, name: str, day_first: bool | None) -> pd.Period | pd.Timestamp:
    """Return the period that a text names, or the instant if it gives a time zone."""
    spelling = _put_year_first(key, name, day_first).strip()
    period = text.read_period(spelling)
    if period is not None:
        return period
    with warnings.catch_warnings():  # about the order of day and month; ours says more
        warnings.simplefilter("ignore", UserWarning)
        has_zone = ":" in spelling and pd.Timestamp(spelling).tz is not None
        time = pd.Timestamp(spelling) if has_zone else pd.Period(spelling)
    if _ISO_TIME.match(spelling):
        return time
    if pd.isna(time) or time.year < 1000:  # pandas reads "Dec-07" as a day of the year 1
        raise ValueError
    if not (re.search(r"\d{4}", spelling) and re.search("[a-zA-Z]{3}", spelling)):
        warn(
            f"{name} is {key!r}, which was read as {time}. To be sure of its meaning, write it as "
            'in "2008-09-15", "2008-09" or "2008Q3".',
            ValueWarning,
        )
    return time


def read_time(key: Any, name: str, day_first: bool | None = None) -> pd.Period | pd.Timestamp:
    """Return the period or the instant that the user means by one date.

    Parameters
    ----------
    key : str, int, date, datetime, datetime64 or Period
        A number is a year, or a date such as 20083, 200809 or 20080915.
    name : str
        The argument to blame in a message.
    day_first : bool, optional
        Whether "01/12/2007" is in December, if other dates show that; see ``text.is_day_first``.
    """
    with suppress(TypeError, ValueError, OverflowError, IndexError):
        number = _as_number(key)
        time = None
        if isinstance(number, int):
            time = numeric_dates.read_period(number)
        elif isinstance(key, str):
            time = _read_text(key, name, day_first)
        elif isinstance(key, pd.Period):
            time = key
        elif isinstance(key, np.datetime64):
            unit, _ = np.datetime_data(key.dtype)
            time = pd.Period(str(key), unit) if unit in ("Y", "M", "D") else pd.Timestamp(key)
        elif isinstance(key, datetime.date):
            time = pd.Timestamp(key) if isinstance(key, datetime.datetime) else pd.Period(key, "D")
        if not pd.isna(time):
            return time
    raise ValueError(
        f'{name} is {key!r}, which is not a date. Write it as in "2008-09-15", "2008-09", '
        '"2008Q3" or "2008".'
    )


def read_times(keys: pd.Index, name: str) -> pd.Index:
    """Apply ``read_time`` to an index; ValueError unless all are dates, or like periods."""
    codes, distinct = pd.factorize(keys)
    day_first = text.is_day_first(distinct)
    with capture_warnings() as notices:
        times = [read_time(key, name, day_first) for key in distinct]
    if len({getattr(time, "freqstr", "D") for time in times}) != 1:
        raise ValueError(f"{name} is a period of another length than the others.")
    if getattr(times[0], "freqstr", "D") == "D":
        times = [first_and_last_instant(time)[0] for time in times]
    warn_once_per_category(notices, "the other entries")
    parsed = calendar.parse_times(pd.Index(times, name=keys.name))
    return parsed.take(codes, allow_fill=True, fill_value=pd.NaT)


def first_and_last_instant(time: pd.Period | pd.Timestamp) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Return the two ends of a period, or an instant twice."""
    if isinstance(time, pd.Timestamp):
        if not 1677 < time.year < 2262:  # such as Timestamp.min, whose nanoseconds would overflow
            time = time.as_unit("us")
        return time, time
    start, next_start = calendar.period_starts(pd.PeriodIndex([time, time + 1])).to_numpy()
    return pd.Timestamp(start), pd.Timestamp(max(start, next_start - _MICROSECOND))


def _widen(
    first: pd.Timestamp, last: pd.Timestamp, unit: str, n_units: int = 1
) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Move two local times outwards, to whole multiples of a day ("D") or a month ("M")."""
    counts = np.array([first.asm8, last.asm8]).astype(f"M8[{unit}]").astype(int)  # since 1970
    edges = (counts // n_units + [0, 1]) * n_units
    start, next_start = edges.astype(f"M8[{unit}]").astype("M8[us]")
    return pd.Timestamp(start), pd.Timestamp(next_start - _MICROSECOND)


def _widen_to_rows(
    first: pd.Timestamp, last: pd.Timestamp, row_date: pd.Timestamp, step: Step
) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Move two local times outwards, to the whole periods for which dated rows stand."""
    unit = steps.calendar_unit(step)
    if unit == "month":
        return _widen(first, last, "M", steps.months_per_row(row_date, step))
    # A week may be dated by its first day or by its last, so a weekly row stands for its day.
    return (first, last) if unit is None else _widen(first, last, "D")


def _on_dates(
    time: pd.Period | pd.Timestamp, times: pd.DatetimeIndex, step: Step
) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Return the ends of a time on an index of dates, in the index's time zone."""
    first, last = first_and_last_instant(time)
    if first.tz and times.tz:
        if steps.calendar_unit(step) is None:
            return first, last
        first = last = first.tz_convert(times.tz)
    first = first.tz_localize(None)
    last = last.tz_localize(None)
    if len(times):
        first, last = _widen_to_rows(first, last, times[-1].tz_localize(None), step)
    if times.tz and first < _FIRST_ZONED_DATE and (times.year > _FIRST_ZONED_DATE.year).all():
        first = max(first, _FIRST_ZONED_DATE)
        last = max(last, _FIRST_ZONED_DATE)
    ends = [min(end, _LAST_ZONED_DATE).asm8 for end in (first, last)]
    return tuple(calendar.localize(pd.DatetimeIndex(np.array(ends)), times.tz))


def _local_ends(time: pd.Period | pd.Timestamp) -> pd.DatetimeIndex:
    """Return the two ends of a time, as its own clock shows them."""
    ends = [instant.tz_localize(None).asm8 for instant in first_and_last_instant(time)]
    return pd.DatetimeIndex(np.array(ends, "M8[us]"))


def _on_periods(
    time: pd.Period | pd.Timestamp, times: pd.PeriodIndex, is_spelt: bool
) -> tuple[pd.Period, pd.Period]:
    """Return the periods of an index that contain the ends of a time.

    If the index has fiscal years, a year or a quarter that ``is_spelt`` is a fiscal one too, so
    that "2008Q3" is the row that pandas prints so.
    """
    fiscal_year = re.fullmatch(r"[QY](-\w+)", times.freqstr)
    if is_spelt and fiscal_year and getattr(time, "freqstr", "") in ("Q-DEC", "Y-DEC"):
        time = pd.Period(str(time), time.freqstr[0] + fiscal_year[1])
    return tuple(calendar.containing_periods(_local_ends(time), times))


def _on_integer_dates(
    time: pd.Period | pd.Timestamp, times: pd.Index, step: steps.IntegerDates
) -> tuple[int, int]:
    """Return the ends of a time on an index of integers such as 200809."""
    first, last = _local_ends(time)
    row_time = numeric_dates.decode(times[-1:], step.date_format)[0]
    if step.date_format == "YYYYMMDD":
        first, last = _widen_to_rows(first, last, row_time, step.step)
    elif step.date_format == "YYYYMM":
        row_date, _ = first_and_last_instant(row_time)
        first, last = _widen_to_rows(first, last, row_date, pd.offsets.MonthBegin(step.step))
    date_format = step.date_format
    return numeric_dates.encode(first, date_format), numeric_dates.encode(last, date_format)


def _on_decimal_years(
    time: pd.Period | pd.Timestamp, times: pd.Index, step: Step, name: str
) -> tuple[float, float]:
    """Return the ends of a time on an index of years such as 2008.25."""
    first, last = _local_ends(time)
    step = step if isinstance(step, float) else 0.0
    is_whole_years = (first, last) == _widen(first, last, "M", 12)
    # 2008.01 to 2008.12 are months, and 2008.1 to 2008.4 quarters, but not fractions of a year.
    skips_rest_of_year = times.max() - times.min() > 1 and (times % 1).max() < 0.45 and step < 0.2
    if skips_rest_of_year and not is_whole_years:
        raise ValueError(
            f"{name} is {time}, but the decimals of the index, as in {times.max()}, are not "
            "fractions of a year. Give a number of the index, or convert it to periods."
        )
    n_months = round(12 * step)
    if n_months in (1, 2, 3, 4, 6, 12):
        first, last = _widen(first, last, "M", n_months)
        margin = step / 4  # for rounding, as when October is 2008.8 or 2008.7
        return first.year + (first.month - 1) / 12 - margin, last.year + last.month / 12 - margin

    def decimal_year(date: pd.Timestamp, n_days_later: int) -> float:
        return float(date.year + (date.day_of_year - 1 + n_days_later) / (365 + date.is_leap_year))

    margin = min(step, 1 / 366) / 10 or 1e-9
    return decimal_year(first, 0) - margin, decimal_year(last, 1) - margin


def _number_on_index(key: object, times: pd.Index, step: Step) -> float | None:
    """Return a key as a number on the scale of a numeric index; None if it is some other date."""
    number = _as_number(key)
    if not isinstance(number, int) or numeric_dates.read_period(number) is None:
        return number
    if isinstance(step, steps.IntegerDates):
        return number if step.date_format == "YYYYQQ" and len(str(number)) == 6 else None
    if numeric_dates.holds_years(times):  # "2008" is the whole year, and 2008.0 its start
        is_whole_year = isinstance(key, str) and key.strip().isdigit()
        return None if is_whole_year or number > 9999 else number
    return number


def _on_numbers(
    key: object, times: pd.Index, step: Step, name: str, day_first: bool | None
) -> tuple[float, float]:
    """Return the ends of a bound on an index of numbers, which may be years or dates."""
    number = _number_on_index(key, times, step)
    if number is not None:
        margin = step / 10 if isinstance(step, float) else 0  # for rounding
        return number - margin, number + margin
    if isinstance(step, steps.IntegerDates):
        return _on_integer_dates(read_time(key, name, day_first), times, step)
    if not numeric_dates.holds_years(times):
        raise ValueError(
            f"{name} is {key!r}, but the index is numbers, not dates. Give a number, or index the "
            "rows by date."
        )
    time = read_time(key, name, day_first)
    if times.dtype.kind == "f":
        return _on_decimal_years(time, times, step, name)
    return tuple(_local_ends(time).year)


def _warn_if_quarter_or_month(key: object, times: pd.Index, step: Step, name: str) -> None:
    """Warn of a bound such as 200803 on dated quarters: it may be March, or the third quarter."""
    number = _as_number(key)
    if number is None or not re.fullmatch(r"\d{4}0[234]", str(number)) or not len(times):
        return
    if isinstance(times, pd.PeriodIndex):
        is_quarterly = times.freqstr.startswith("Q")
    else:
        is_quarterly = (
            steps.calendar_unit(step) == "month" and steps.months_per_row(times[-1], step) == 3
        )
    if is_quarterly:
        year, part = divmod(number, 100)
        warn(
            f'{name} is {key!r}, which was read as the month "{year}-0{part}". For the quarter, '
            f'write "{year}Q{part}".',
            ValueWarning,
        )


def time_bounds(
    key: Any, times: pd.Index, step: Step, name: str, day_first: bool | None = None
) -> tuple[Time, Time]:
    """Return the first and the last time that a bound such as "2008Q3" covers on an index.

    Parameters
    ----------
    key : time
        The user's bound. A number is a time here; see ``Timeline.is_position`` for positions.
    times : Index
        The times of the rows, from ``calendar.parse_times``, with none missing.
    step : Step
        Their step, which says what period each row stands for. With None, dates are instants.
    name : str
        The argument to blame in a message.
    day_first : bool, optional
        As in ``read_time``.

    Returns
    -------
    first, last : Time
        The bound covers the rows with ``first <= times <= last``.
    """
    if calendar.is_dated(times):
        _warn_if_quarter_or_month(key, times, step, name)
    if isinstance(times, pd.DatetimeIndex):
        return _on_dates(read_time(key, name, day_first), times, step)
    if isinstance(times, pd.PeriodIndex):
        is_spelt = isinstance(key, str | Real)
        return _on_periods(read_time(key, name, day_first), times, is_spelt)
    if times.dtype.kind in "if":
        return _on_numbers(key, times, step, name, day_first)
    if times.dtype.kind == "m" and _as_number(key) is None:
        with suppress(TypeError, ValueError):
            return pd.Timedelta(key), pd.Timedelta(key)
    if times.dtype.kind == "m":
        raise ValueError(f'{name} is {key!r}, but the index holds durations, such as "90min".')
    raise ValueError(
        f"{name} is {key!r}, but the index is not dates or numbers. If it holds dates, convert "
        "them with pandas.to_datetime."
    )
