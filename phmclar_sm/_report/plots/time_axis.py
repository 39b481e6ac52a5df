"""Which sequence a plot shows, and where its rows lie on the time axis."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._common.arrays import Array
from ..._common.checks import listed
from ..._inputs.time import calendar
from ..._inputs.time.stray_rows import parse_without_strays

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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


def _on_text_axis(axes: Axes, times: pd.Index, n_rows: int) -> Array | None:
    """Return the x of ``n_rows`` rows from the first of ``times``, if the ticks spell those times.

    pandas draws an index of text, such as "2020-01", at 0, 1, 2, ... and writes it on the ticks.
    """
    from matplotlib.ticker import FixedLocator

    if not isinstance(axes.xaxis.get_major_locator(), FixedLocator) or not times.is_unique:
        return None
    ticks = axes.get_xticks()
    labels = pd.Index([label.get_text() for label in axes.get_xticklabels()])
    if calendar.is_ordered(times):
        labels = parse_without_strays(labels)
    row_of_tick = times.astype(object).get_indexer(labels.astype(object))
    names_row = (row_of_tick >= 0) & (ticks >= 0)  # pandas labels a negative tick from the end
    rows = row_of_tick[names_row]
    x = ticks[names_row]
    if len(rows) < 2 or abs(x[-1] - x[0]) != abs(rows[-1] - rows[0]):
        return None
    direction = np.sign((x[-1] - x[0]) * (rows[-1] - rows[0]))  # -1 if drawn newest first
    return x[0] + direction * (np.arange(n_rows) - rows[0])


def coordinates_on(axes: Axes, times: pd.Index, future_times: pd.Index | None = None) -> Array:
    """Return the x coordinates of a sequence's times, followed by those of its future times.

    If pandas has drawn the sequence on ``axes``, they agree with its own.
    """
    future_times = times[:0] if future_times is None else future_times
    n_rows = len(times) + len(future_times)
    x_text = _on_text_axis(axes, times, n_rows)
    if x_text is not None:
        return x_text
    if times.dtype.kind == future_times.dtype.kind == "m" and has_pandas_time_axis(axes):
        return np.append(times.asi8, future_times.as_unit(times.unit).asi8)
    x_past = time_coordinates(times)
    x_future = time_coordinates(future_times, start=len(times))
    are_alike = calendar.is_ordered(times) == calendar.is_ordered(future_times)
    if are_alike and is_date_axis(x_past) == is_date_axis(x_future):
        x = np.append(x_past, x_future)
        # Drawing dates would replace the periods that pandas 2 counts in by matplotlib's days.
        return np.asarray(axes.convert_xunits(x)) if has_pandas_time_axis(axes) else x
    return np.arange(n_rows) - (len(times) - 1)  # count steps from the origin instead


def has_pandas_time_axis(axes: Axes) -> bool:
    """Return whether pandas drew regular times on this x axis, and so fixed its limits."""
    siblings = axes.get_shared_x_axes().get_siblings(axes)
    return any(getattr(each, "freq", None) is not None for each in siblings)


def share_pandas_time_axis(first: Axes, others: list[Axes]) -> None:
    """If pandas drew times on the first axes, let others show its coordinates as times too."""
    if has_pandas_time_axis(first):
        for axes in others:
            if axes is not first and axes.get_shared_x_axes().get_siblings(axes) == [axes]:
                axes.sharex(first)


def bring_into_view(axes: Axes, x: Array) -> None:
    """Widen the limits that pandas fixed, so that they hold ``x``. Others are left alone."""
    if has_pandas_time_axis(axes):
        ends = axes.convert_xunits(x[[0, -1]])
        left, right = axes.get_xlim()
        axes.set_xlim(min(left, *ends), max(right, *ends))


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
