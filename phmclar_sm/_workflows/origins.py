"""Which forecast origins a backtest has, and at which of them the model is refitted.

The sequences of a panel may cover different dates, so rows are ordered by their *time rank*: the
position of their time among all the distinct times in the data. Several rows can share one.

An *origin* is a moment at which the backtest stands, and origins are numbered in order of time.
With vintages, an origin is the number of a vintage. Otherwise it is a time rank.
"""

from contextlib import suppress
from typing import cast

import numpy as np
import pandas as pd

from .._common import checks
from .._common.arrays import Array
from .._common.typing import TimeLike
from .._inputs.time import calendar, numeric_dates
from .._inputs.time.bounds import first_and_last_instant, read_time
from .._inputs.time.timeline import Timeline

NEVER = 2**31 - 1  # later than every origin


def rank_times(timeline: Timeline) -> Array:
    """Return the time rank of each row, shape (n_rows,).

    Sequences that have no common calendar are aligned at their first rows.
    """
    if timeline.keys is None or timeline.row_numbers or not calendar.is_ordered(timeline.times):
        return timeline.positions
    return pd.factorize(timeline.times, sort=True)[0]


def require_calendar(timeline: Timeline, argument: str) -> None:
    """Refuse rows whose times cannot be compared with those in another argument."""
    if calendar.is_ordered(timeline.times) and not timeline.row_numbers:
        earlier, later = timeline.consecutive_times()
        if (earlier < later).all():
            return
    raise ValueError(
        f"{argument} needs the time of each row, but the index of endog does not give it. Index "
        "endog by increasing dates or numbers, or a panel by (sequence, time)."
    )


def _read_dates(times: pd.Index, date_format: str | None, argument: str) -> pd.Index:
    """Read times that have no common type, such as a mixture of months and days, as their ends.

    Integers are taken in the ``date_format`` of the model's rows, if they fit it.
    """
    codes, distinct = pd.factorize(times)
    distinct = calendar.parse_times(distinct)
    if date_format is not None and distinct.dtype.kind == "i":
        with suppress(ValueError):
            distinct = numeric_dates.decode(distinct, date_format)
    ends = [first_and_last_instant(read_time(time, argument))[1] for time in distinct]
    return pd.DatetimeIndex([*ends, pd.NaT])[codes]


def end_instants(times: pd.Index, like: pd.Index, argument: str) -> Array:
    """Return the last instant of each time, in a form that can be compared; NaN or NaT if missing.

    A period stands for its end, and dates that have no time of day are periods of a day. ``like``
    holds the times of the model's rows. Dates become local times in their time zone.
    """
    times = calendar.parse_times(times)
    date_format = numeric_dates.integer_date_format(like)
    if not calendar.is_dated(like) and date_format is None:
        if times.dtype.kind in ("m" if like.dtype.kind == "m" else "if"):
            return times.to_numpy()
        raise ValueError(
            f"{argument} holds {checks.listed(times.dropna()[:1])}, but the index of endog holds "
            f"{checks.listed(like[:1])}. Give both times of the same kind."
        )

    zone = getattr(like, "tz", None)
    if not calendar.is_dated(times):
        times = _read_dates(times, date_format, argument)
    if isinstance(times, pd.DatetimeIndex):
        local = calendar.local_times(times)
        has_time_of_day = (local != local.normalize()) & local.notna()
        if has_time_of_day.any():
            in_zone = times.tz_convert(zone) if zone and times.tz else times
            return calendar.local_times(in_zone).to_numpy("M8[us]")
        times = local.to_period("D")
    return calendar.period_starts(times + 1).to_numpy() - np.timedelta64(1, "us")


def find_start_row(timeline: Timeline, start: TimeLike) -> int:
    """Return a row that has the earliest time from ``start`` on, which is a position or a time."""
    time_ranks = rank_times(timeline)
    n_times = time_ranks.max() + 1
    if timeline.is_position(start):
        position = cast(int, start)
        first = position if position >= 0 else n_times + position
    else:
        n_earlier_rows = timeline.count_rows_until(start, "start", inclusive=False)
        first_rows = timeline.offsets[:-1] + n_earlier_rows
        reaches_start = n_earlier_rows < timeline.lengths
        first = time_ranks[first_rows[reaches_start]].min(initial=n_times)
    if not 0 <= first < n_times:
        raise ValueError(f"start is {start!r}, which is outside the sample.")
    return int(np.argmax(time_ranks == first))


def split_into_blocks(origins: Array, stride: int, refit: int) -> list[Array]:
    """Take every ``stride``-th origin, and split those into blocks of ``refit`` that share a fit.

    A ``refit`` of zero gives one block.
    """
    origins = origins[:: min(checks.integer(stride, "stride", 1), len(origins))]
    if isinstance(refit, bool):
        refit = int(refit)
    size = min(checks.integer(refit, "refit") or len(origins), len(origins))
    return [origins[first : first + size] for first in range(0, len(origins), size)]
