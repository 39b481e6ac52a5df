"""Which forecast origins a backtest has, and at which of them the model is refitted.

The sequences of a panel may cover different dates, so an origin is a *time rank*: the position
of a time among all the distinct times in the data. Several rows can share one.
"""

from typing import cast

import pandas as pd

from .._common import checks
from .._common.arrays import Array
from .._common.typing import TimeLike
from .._inputs.time import calendar
from .._inputs.time.timeline import Timeline


def rank_times(timeline: Timeline) -> Array:
    """Return the time rank of each row, shape (n_rows,).

    Sequences that have no common calendar are aligned at their first rows.
    """
    if timeline.keys is None or timeline.row_numbers or not calendar.is_ordered(timeline.times):
        return timeline.positions
    return pd.factorize(timeline.times, sort=True)[0]


def choose_origins(timeline: Timeline, time_ranks: Array, start: TimeLike) -> range:
    """Return the origins from ``start``, a position or a time, to the end of the sample."""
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
    return range(first, n_times)


def split_into_blocks(origins: range, refit: int) -> list[range]:
    """Split the origins into blocks of ``refit`` that share one fit; zero gives one block."""
    if isinstance(refit, bool):
        refit = int(refit)
    size = checks.integer(refit, "refit") or len(origins)
    return [origins[first : first + size] for first in range(0, len(origins), size)]
