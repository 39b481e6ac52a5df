"""Decide whether the times of the rows give their order, and find that order."""

from __future__ import annotations

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._common.arrays import Array
from ..._common.warnings import warn
from . import calendar, numeric_dates
from .timeline import Timeline


def implied_times(times: pd.Index, sequences: Array, is_panel: bool) -> pd.Index | None:
    """Return what puts in time order an index of numbers or text, if it holds dates; else None."""
    if times.dtype.kind in "if":
        is_years = numeric_dates.holds_years(times)
        if not is_years and numeric_dates.integer_date_format(times) is None:
            return None
        if is_panel and times.name is None and times.is_unique:  # the row numbers of a table
            return None
        ranks = times
    else:
        ranks = calendar.rank_text_dates(times)
    # Repeated times are several sequences that were not named, which must not be interleaved.
    if ranks is None or pd.MultiIndex.from_arrays([sequences, ranks]).has_duplicates:
        return None
    return ranks


def warn_if_row_numbers(index: pd.Index) -> None:
    """Warn that rows were sorted by numbers that look like years, but may be row numbers."""
    if index.name is None and numeric_dates.holds_years(index):
        warn(
            f"The index of endog runs from {index.min()} to {index.max()} out of order. It was "
            'taken for years, and the rows were sorted. Name it "year" to confirm that, or call '
            "reset_index(drop=True) to keep your order.",
            ValueWarning,
        )


def sorting_order(sequences: Array, times: pd.Index | None) -> Array | None:
    """Return the stable order by sequence, then by time if given; None if it holds already."""
    out_of_order = sequences[1:] < sequences[:-1]
    if times is not None:
        out_of_order |= (sequences[1:] == sequences[:-1]) & (times[1:] < times[:-1])
    if not out_of_order.any():
        return None
    order = np.arange(len(sequences)) if times is None else times.argsort(kind="stable")
    return order[np.argsort(sequences[order], kind="stable")]


def check_increasing(timeline: Timeline, sorted_by_time: bool) -> None:
    """Refuse repeated times in sorted rows, and warn of unsorted times that do not increase."""
    times = timeline.times
    if not calendar.is_ordered(times) or (isinstance(times, pd.RangeIndex) and times.step > 0):
        return
    not_increasing = (times[1:] <= times[:-1]) & timeline.has_next_row
    if not not_increasing.any():
        return
    row = timeline.describe_row(int(np.argmax(not_increasing)) + 1)
    if sorted_by_time:
        raise ValueError(
            f"endog has repeated rows for {row}. If it holds several sequences, name them with "
            "groups=; otherwise remove the duplicates."
        )
    warn(
        f"The index of endog does not increase at {row}. Rows keep their order; call sort_index() "
        "if that is not the order in time, or pass groups= if a new sequence starts there.",
        ValueWarning,
    )
