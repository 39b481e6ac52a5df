"""Find the rows of a file that are not observations, such as a total or a note on the source.

One such row is enough for pandas to leave a whole column of dates as text.
"""

from __future__ import annotations

import datetime
import re
from numbers import Real

import numpy as np
import pandas as pd

from ..._common.arrays import Array
from . import calendar, numeric_dates, text

_N_SAMPLED = 100  # entries that are read first, to pass quickly over an index of names


def _kind_of_time(entry: object) -> str | None:
    """Name the kind of time that an entry is, such as "date" or "number"; None if it is none."""
    if isinstance(entry, pd.Period):
        return str(entry.freqstr)
    if isinstance(entry, datetime.date):
        return "date"
    if isinstance(entry, Real):
        return "number"
    spelling = str(entry).strip()
    if re.fullmatch(r"\d+(\.\d*)?", spelling):
        return "number"
    if re.fullmatch(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}([ T]\d.*)?", spelling):
        return "date"
    period = text.read_period(spelling)
    return None if period is None else str(period.freqstr)


def _unlike_most(index: pd.Index) -> Array:
    """Flag the entries that differ from the kind of time that more than half of them are."""
    codes, entries = pd.factorize(index)
    kinds = pd.Series([_kind_of_time(entry) for entry in entries], dtype=object)
    is_blank = np.array([not str(entry).strip() for entry in entries], bool)
    counts = kinds.value_counts()
    if counts.empty or 2 * counts.iloc[0] <= (~is_blank).sum():
        return np.zeros(len(index), bool)
    is_odd = (kinds != counts.index[0]).to_numpy() & ~is_blank
    return np.append(is_odd, False)[codes]  # a missing entry has the code -1


def odd_entries(index: pd.Index) -> Array:
    """Flag the entries of a text index that are unlike the others, if most are times."""
    if calendar.is_ordered(index):
        return np.zeros(len(index), bool)
    sample = index[:: len(index) // _N_SAMPLED + 1].dropna()
    if not any(_kind_of_time(entry) for entry in sample):
        return np.zeros(len(index), bool)
    return _unlike_most(index)


def stray_entries(index: pd.Index, is_empty: Array | None = None) -> Array:
    """Flag the odd entries whose rows cannot be observations.

    These are words among dates, such as "Total", and any odd entry of a row that ``is_empty``.
    A misspelt date may well be an observation, and so may a word among plain numbers.
    """
    is_odd = odd_entries(index)
    if not is_odd.any():
        return is_odd
    is_stray = np.zeros_like(is_odd) if is_empty is None else is_odd & is_empty
    others = calendar.parse_times(index[~is_odd].dropna())
    are_plain_numbers = (
        others.dtype.kind in "if"
        and not numeric_dates.holds_years(others)
        and numeric_dates.integer_date_format(others) is None
    )
    if not are_plain_numbers:
        is_stray[is_odd] |= [not text.starts_like_time(str(entry)) for entry in index[is_odd]]
    return is_stray


def parse_without_strays(index: pd.Index) -> pd.Index:
    """Call ``calendar.parse_times``, and make the time of a row such as "Total" missing."""
    times = calendar.parse_times(index)
    is_stray = stray_entries(times)
    return calendar.parse_times(times.where(~is_stray)) if is_stray.any() else times
