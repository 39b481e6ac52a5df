"""When each label of a backtest becomes known: after a fixed delay, or when it is announced."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._common.arrays import Array
from .._inputs.dataset import Dataset
from .._inputs.labels.encoding import dict_to_series
from .._inputs.rows import take_rows
from .._inputs.time.alignment import align
from .._inputs.time.timeline import Timeline
from .._samples.sample import compact_labels
from .origins import NEVER, end_instants


def delayed_origins(timeline: Timeline, row_origins: Array, delay: int) -> Array:
    """Return the first origin at which each row has ``delay`` later rows in its sequence.

    ``row_origins`` holds the first origin at which each row exists.
    """
    rows = np.arange(len(row_origins))
    later_rows = rows + min(delay, len(rows))
    is_inside = later_rows < timeline.offsets[timeline.sequence_numbers + 1]
    return np.where(is_inside, row_origins[np.where(is_inside, later_rows, rows)], NEVER)


def announced_origins(timeline: Timeline, origin_times: Array, announced: object) -> Array:
    """Return the first origin whose time is not before each row's announcement.

    ``origin_times`` is increasing, and comes from ``end_instants``.
    """
    announced = dict_to_series(announced)
    if not isinstance(announced, pd.Series):
        raise TypeError(
            "announced must be a Series of times, indexed as the labels are, not "
            f"{type(announced).__name__}."
        )
    times = end_instants(pd.Index(announced), timeline.times, "announced")
    origins = np.searchsorted(origin_times, times)  # a missing time sorts last
    origins[origins == len(origin_times)] = NEVER
    entries = align(timeline, announced.index, "announced", allow_longer_periods=True).entry_of_row
    if (entries < 0).all():
        raise ValueError(
            "announced shares no index value with endog, which starts at "
            f"{timeline.describe_row(0)}. Index it by the rows' times, as the labels are."
        )
    return take_rows(origins, entries, NEVER)


@dataclass(frozen=True, eq=False)
class LabelSchedule:
    """The first origin that knows each row's label, and the first that knows it was reviewed.

    Attributes
    ----------
    label_origins, review_origins : ndarray of int, shape (n_rows,)
        ``NEVER`` if there is no such origin.
    """

    label_origins: Array
    review_origins: Array

    @classmethod
    def from_label_origins(cls, data: Dataset, label_origins: Array) -> "LabelSchedule":
        """Work out when rows count as reviewed, as if ``states`` held only the known entries.

        A row is reviewed once it lies between two known entries, blank or not. So a later entry
        does not turn the rows before it into evidence until it is known itself.
        """
        sequences = data.timeline.sequence_numbers
        entry_origins = pd.Series(np.where(data.listed, label_origins, NEVER))
        entry_before = entry_origins.groupby(sequences).cummin().to_numpy()
        entry_after = entry_origins[::-1].groupby(sequences[::-1]).cummin().to_numpy()[::-1]
        # A reviewed row that precedes every listed row follows an entry from before the sample.
        follows_listed_row = pd.Series(data.listed).groupby(sequences).cummax().to_numpy()
        between_entries = np.maximum(np.where(follows_listed_row, entry_before, 0), entry_after)
        return cls(label_origins, np.where(data.reviewed, between_entries, NEVER))

    def hide_unknown(self, data: Dataset, rows: Array, origins: int | Array) -> Dataset:
        """Keep only the labels known at an origin, which may differ by row.

        ``rows`` holds the numbers that the rows of ``data`` have in the whole sample.
        """
        codes = np.where(self.label_origins[rows] <= origins, data.label_codes, 0)
        reviewed = self.review_origins[rows] <= origins
        return replace(data, reviewed=reviewed, **compact_labels(codes, data.label_table))

    def first_unknown_rows(
        self, data: Dataset, rows: Array, last_rows: Array, origins: Array, selective: bool
    ) -> Array:
        """Find where the labels known at some origins first differ from those known later.

        Parameters
        ----------
        data : Dataset
            The whole sample.
        rows : ndarray of int
            The rows to search. ``last_rows`` and the result are positions among them.
        last_rows, origins : ndarray of int, shape (n,)
            For each search, a row of the sequence to look in, and the origin.
        selective : bool
            Whether it also matters that a row is not yet known to be reviewed.

        Returns
        -------
        ndarray of int, shape (n,)
            The first such row of each sequence, or else the row after its last.
        """
        is_ever_known = (data.label_codes > 0) & (self.label_origins < NEVER)
        final_origins = np.where(is_ever_known, self.label_origins, 0)
        if selective:
            final_origins = np.maximum(final_origins, self.review_origins * data.reviewed)
        # Shift each sequence above the one before, so that one running maximum serves them all.
        shifts = data.timeline.sequence_of(rows).astype(np.int64) * (NEVER + 1)
        latest_so_far = np.maximum.accumulate(shifts + final_origins[rows])
        return np.searchsorted(latest_so_far, shifts[last_rows] + origins, side="right")
