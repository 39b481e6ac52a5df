"""Which sequence a plot shows, and where its rows lie on the time axis."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ..._common.arrays import Array
from ..._common.checks import listed
from ..._inputs.time import calendar


def choose_sequence(
    keys: pd.Index | None, available: Array, sequence: Hashable | None
) -> tuple[int, str]:
    """Return the position of the sequence to plot, and a title that names it.

    Parameters
    ----------
    keys : Index or None
        The keys of a panel's sequences, or None for a single sequence.
    available : ndarray
        The positions of the sequences that have something to plot.
    sequence : hashable or None
        The key that the user asked for. None takes the first that is available.
    """
    if keys is None:
        if sequence is not None:
            raise ValueError("sequence picks one sequence of a panel, but this model has only one.")
        return 0, ""
    position = available[0] if sequence is None else keys.get_indexer([sequence])[0]
    if position not in available:
        examples = keys[available[:9]]  # one more than is listed, so that "..." follows
        raise ValueError(f"sequence is {sequence!r}, but must be one of {listed(examples)}.")
    return int(position), f"{keys.name or 'Sequence'} {keys[position]}"


def time_coordinates(times: pd.Index, start: int = 0) -> Array:
    """Convert times to x coordinates. Other than dates and numbers, they count from ``start``."""
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if isinstance(times, pd.DatetimeIndex):
        return times.tz_localize(None).to_numpy().astype("datetime64[us]")
    is_numeric = times.dtype.kind in "if"
    return times.to_numpy() if is_numeric else start + np.arange(len(times))


def is_date_axis(x: Array) -> bool:
    """Return whether some x coordinates are dates."""
    return np.issubdtype(x.dtype, np.datetime64)


def row_edges(x: Array) -> Array:
    """Return the boundaries halfway between rows and beyond both ends, shape (n_rows + 1,)."""
    if len(x) == 1:
        margin = np.timedelta64(1, "D") if is_date_axis(x) else 1.0
        return np.concatenate([x - margin, x + margin])
    half_steps = np.diff(x) / 2
    return np.concatenate([x[:1] - half_steps[0], x[:-1] + half_steps, x[-1:] + half_steps[-1]])


def time_axis_label(times: pd.Index) -> str:
    """Name an axis of these times."""
    if times.name is not None:
        return str(times.name)
    return "Date" if calendar.is_dated(times) else "Time"
