"""The rows that the ensemble's members see: values in standard units, with single labels."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._common.arrays import Array, any_observed
from .._inputs.dataset import Dataset

HIDDEN = -1  # in place of a label

_MAX_TRAINING_ROWS = 5000  # of one label; this keeps the time linear in the number of rows
_IQR_OF_NORMAL = 1.35
_MIN_RANGE = 0.05  # an interquartile range below this many mean deviations is nearly zero
_MAX_VALUE = 1e6  # in standard units; it keeps squares accurate, and fits single precision


def varying_columns(values: Array) -> Array:
    """Return the positions of the columns that are not constant. None may be all NaN."""
    return np.flatnonzero(np.nanmax(values, axis=0) > np.nanmin(values, axis=0))


@dataclass(frozen=True, eq=False)
class RobustUnits:
    """Standard units that outliers do not move.

    Attributes
    ----------
    columns : ndarray of int, shape (n_series,)
        The series that vary. The others say nothing of the regimes, and are left out.
    centres : ndarray of shape (n_series,)
        Their medians.
    scales : ndarray of shape (n_series,)
        Their interquartile ranges over 1.35, or their standard deviations if that is nearly zero.
    """

    columns: Array
    centres: Array
    scales: Array

    @classmethod
    def of(cls, values: Array) -> RobustUnits:
        """Measure values of shape (n_rows, n_columns), of which some column varies."""
        columns = varying_columns(values)
        varying = values[:, columns]
        lower, median, upper = np.nanquantile(varying, [0.25, 0.5, 0.75], axis=0)
        spread = (upper - lower) / _IQR_OF_NORMAL
        mean_deviation = np.nanmean(np.abs(varying - median), axis=0)
        is_tied = spread < _MIN_RANGE * mean_deviation
        return cls(columns, median, np.where(is_tied, np.nanstd(varying, axis=0), spread))

    def standardise(self, values: Array) -> Array:
        """Return the series that vary, in standard units."""
        standard = (values[:, self.columns] - self.centres) / self.scales
        return np.clip(standard, -_MAX_VALUE, _MAX_VALUE)


@dataclass(frozen=True, eq=False)
class Rows:
    """Sequences that are stored end to end.

    Attributes
    ----------
    values : ndarray of shape (n_rows, n_series)
        The series in standard units, with NaN for a missing value.
    labels : ndarray of int, shape (n_rows,)
        The number of each row's label, or ``HIDDEN``.
    offsets : ndarray of int, shape (n_sequences + 1,)
        Sequence ``s`` takes the rows ``offsets[s]:offsets[s + 1]``.
    n_labels : int
    """

    values: Array
    labels: Array
    offsets: Array
    n_labels: int

    def __len__(self) -> int:
        return len(self.labels)

    @classmethod
    def of(cls, dataset: Dataset, units: RobustUnits) -> Rows:
        """Convert a dataset."""
        values = units.standardise(dataset.values)
        n_labels = len(dataset.names.regimes)
        return cls(values, single_labels(dataset), dataset.timeline.offsets, n_labels)

    @cached_property
    def labelled(self) -> Array:
        """The numbers of the rows that have a label."""
        return np.flatnonzero(self.labels != HIDDEN)

    @cached_property
    def has_value(self) -> Array:
        """Whether any series is observed on each row."""
        return any_observed(self.values)

    @cached_property
    def starts(self) -> Array:
        """For each row, the first row of its sequence."""
        return np.repeat(self.offsets[:-1], np.diff(self.offsets))

    @cached_property
    def stops(self) -> Array:
        """For each row, the row after the last of its sequence."""
        return np.repeat(self.offsets[1:], np.diff(self.offsets))

    def follows_previous(self, numbers: Array) -> Array:
        """Return whether each of some rows comes right after the one before it in the list."""
        return (np.diff(numbers, prepend=-2) == 1) & (numbers != self.starts[numbers])

    def count_runs(self, labelled: Array) -> int:
        """Count the runs of consecutive equal labels among some rows, given in increasing order."""
        is_repeat = np.diff(self.labels[labelled], prepend=HIDDEN) == 0
        return int(np.count_nonzero(~(is_repeat & self.follows_previous(labelled))))


def single_labels(dataset: Dataset) -> Array:
    """Return the number of each row's label, or ``HIDDEN``. Refuse sets and soft weights."""
    is_possible = dataset.label_table > 0
    is_single = is_possible.sum(axis=1) == 1
    says_nothing = (dataset.label_table == 1).all(axis=1)
    is_ambiguous = ~(is_single | says_nothing)[dataset.label_codes]
    if is_ambiguous.any():
        place = dataset.timeline.describe_row(int(np.argmax(is_ambiguous)))
        raise ValueError(
            f"The ensemble takes only single labels, but states has a set of regimes or soft "
            f"weights at {place}. Leave such rows blank, or use PHMCLARModel."
        )
    return np.where(is_single, is_possible.argmax(axis=1), HIDDEN)[dataset.label_codes]


def thinned(numbers: Array, most: int) -> Array:
    """Return at most ``most`` of some row numbers, evenly spaced."""
    if len(numbers) <= most:
        return numbers
    return numbers[np.linspace(0, len(numbers) - 1, most).astype(int)]


def thin_labelled_rows(rows: Rows, labelled: Array, most: int = _MAX_TRAINING_ROWS) -> Array:
    """Thin labelled rows to at most ``most`` of any label, keeping the labels' shares."""
    labels = rows.labels[labelled]
    counts = np.bincount(labels)
    if counts.max() <= most:
        return labelled
    n_kept = np.ceil(counts * most / counts.max()).astype(int)
    kept = [thinned(labelled[labels == label], n) for label, n in enumerate(n_kept)]
    return np.sort(np.concatenate(kept))
