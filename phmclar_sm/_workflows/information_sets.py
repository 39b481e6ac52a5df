"""What is known at each origin of a backtest."""

from dataclasses import dataclass, replace

import numpy as np

from .._common.arrays import Array
from .._inputs.dataset import Dataset
from .._samples.sample import compact_labels


def keep_labels(data: Dataset, is_kept: Array) -> Dataset:
    """Return a copy in which rows outside the mask ``is_kept`` are unlabelled and unreviewed."""
    labels = compact_labels(np.where(is_kept, data.label_codes, 0), data.label_table)
    return replace(data, reviewed=data.reviewed & is_kept, **labels)


@dataclass(frozen=True, eq=False)
class InformationSets:
    """The whole sample, with the rules for when its values and labels become known.

    Attributes
    ----------
    data : Dataset
        All the values and labels, as known in the end.
    time_ranks : ndarray of shape (n_rows,)
        The time rank of each row; see ``origins``.
    label_delay : int
        How many rows late a label becomes known.
    release_delays : ndarray of shape (n_series,)
        How many rows late each series is published.
    window : int or None
        How many times a fit looks back over, its origin included. None is all.
    """

    data: Dataset
    time_ranks: Array
    label_delay: int
    release_delays: Array
    window: int | None

    def window_start(self, origin: int) -> int:
        """Return the earliest time rank that a fit at ``origin`` uses."""
        return 0 if self.window is None else origin - self.window + 1

    def rows_between(self, window_start: int, origin: int) -> Array:
        """Return the rows of ``data`` between two time ranks, both included."""
        return np.flatnonzero((self.time_ranks >= window_start) & (self.time_ranks <= origin))

    def apply_delays(self, data: Dataset) -> Dataset:
        """Hide the values and labels that are not yet known at the last row of each sequence."""
        timeline = data.timeline
        n_later_rows = np.repeat(timeline.lengths, timeline.lengths) - 1 - timeline.positions
        is_released = n_later_rows[:, None] >= self.release_delays
        y = np.where(is_released, data.values, np.nan).reshape(data.y.shape)
        return keep_labels(replace(data, y=y), n_later_rows >= self.label_delay)

    def known_at(self, window_start: int, origin: int) -> Dataset:
        """Return the rows from ``window_start`` to ``origin``, as they were known then."""
        return self.apply_delays(self.data.select(self.rows_between(window_start, origin)))
