"""Read times that are written as text, such as "2020M01", "Q1 2020" or "15 Jan 2020".

Only spellings with one meaning are converted. A date such as "01/12/2007" may give the day or the
month first, so ``read_day_and_month`` must be told which.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date

import pandas as pd

# Not from the module calendar, whose names follow the locale.
_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTH_NUMBERS = {
    spelling: number for number, name in enumerate(_MONTH_NAMES, 1) for spelling in (name, name[:3])
} | {"sept": 9}

_YEAR = r"(?P<year>\d{4})"
_NAME = rf"(?P<month>{'|'.join(_MONTH_NUMBERS)})"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_GAP = r"[-\s_/:.,]*"
_SPELLINGS = [
    re.compile(pattern)
    for pattern in (
        rf"{_YEAR}{_GAP}q0?(?P<quarter>[1-4])",  # 2020Q1, 2020-Q1, 2020:Q1
        rf"q0?(?P<quarter>[1-4]){_GAP}{_YEAR}",  # Q1 2020
        rf"(?P<quarter>[1-4])q{_GAP}{_YEAR}",  # 1Q2020
        rf"{_YEAR}(?:{_GAP}m|[-/])(?P<month>\d\d?)",  # 2020M01, 2020-M01, 2020m1, 2020-01
        rf"m?(?P<month>\d\d?)[-/ ]{_YEAR}",  # 01/2020
        rf"(?P<month>\d\d)\.{_YEAR}",  # 01.2020
        rf"{_YEAR}{_GAP}{_NAME}\.?",  # 2020Jan, 2020 JAN
        rf"{_NAME}{_GAP}{_YEAR}",  # January 2020
        rf"{_YEAR}{_GAP}[hs](?P<half>[12])",  # 2020H1, 2020-S1
        rf"[hs](?P<half>[12]){_GAP}{_YEAR}",  # H1 2020
        rf"{_YEAR}{_GAP}w(?P<week>\d\d?)",  # 2020-W01
        rf"(?:\d{{4}} \[)?yr{_YEAR}\]?",  # YR2020 and 2020 [YR2020], from the World Bank
        rf"{_YEAR}(?:{_GAP}m|[-/.])(?P<month>\d\d?)[-/.d]{_DAY}",  # 2020.01.15, 2020M01D15
        rf"{_YEAR}{_GAP}{_NAME}{_GAP}{_DAY}",  # 2020-Jan-15
        rf"{_DAY}{_GAP}{_NAME}{_GAP}{_YEAR}",  # 15 Jan 2020, 15jan2020
        rf"{_NAME}{_GAP}{_DAY}[-\s/,]+{_YEAR}",  # Jan 15, 2020
    )
]
_DAY_AND_MONTH = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})([ T].*)?")
_STARTS_LIKE_TIME = re.compile(rf"\W*(?:[qmhsw]|yr|{_NAME}{_GAP})?\d")


def _period_of(fields: dict[str, str]) -> pd.Period:
    """Build the period that the fields of a spelling name; ValueError if there is none."""
    year = int(fields["year"])
    if "quarter" in fields:
        return pd.Period(year=year, quarter=int(fields["quarter"]), freq="Q")
    if "half" in fields:
        return pd.Period(year=year, quarter=2 * int(fields["half"]) - 1, freq="2Q")
    if "week" in fields:
        return pd.Period(date.fromisocalendar(year, int(fields["week"]), 1), "W")
    if "month" not in fields:
        return pd.Period(year=year, freq="Y")
    month = _MONTH_NUMBERS.get(fields["month"]) or int(fields["month"])
    first_day = date(year, month, int(fields.get("day", 1)))
    return pd.Period(first_day, "D" if "day" in fields else "M")


def read_period(text: str) -> pd.Period | None:
    """Return the year, half year, quarter, month, ISO week or day that a text names, or None."""
    text = text.strip().lower()
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(text):
            with suppress(ValueError):  # such as month 13
                return _period_of(match.groupdict())
    return None


def read_day_and_month(text: str, day_first: bool) -> str | None:
    """Rewrite a date such as "01/12/2007" with the year first; None if it is no such date."""
    match = _DAY_AND_MONTH.fullmatch(text.strip())
    if match is None:
        return None
    first, second, year, time_of_day = match.groups("")
    day, month = (first, second) if day_first else (second, first)
    try:
        return date(int(year), int(month), int(day)).isoformat() + time_of_day
    except ValueError:
        return None


def is_day_first(values: Iterable[object]) -> bool | None:
    """Whether some dates give the day before the month, as "30/06/2009" shows.

    None if no date shows the order, or if they contradict each other.
    """
    orders = set()
    for text in values:
        if isinstance(text, str):
            possible = [order for order in (False, True) if read_day_and_month(text, order)]
            if len(possible) == 1:
                orders.add(possible[0])
    return orders.pop() if len(orders) == 1 else None


def starts_like_time(text: str) -> bool:
    """Whether a text begins as a time does, though it may be misspelt. "Total" does not."""
    return _STARTS_LIKE_TIME.match(text.lower()) is not None
