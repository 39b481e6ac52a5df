"""The modelled rows as arrays, with their labels as codes into a table of weights.

What the user knows about a row is one weight for each label, which multiplies the row's density
under that label. Few rows have different weights, so each row stores only a *label code*: a row
number of the *label table*, whose shape is ``(n_codes, n_labels)``.

=================  ==========================  ============================================
Code               The user gave               Weights
=================  ==========================  ============================================
0                  nothing: the row is hidden  all one
1 to ``n_labels``  a single label              one for that label, and zero for the others
higher             a set, or soft weights      one for each member, or the weights as given
=================  ==========================  ============================================

The first ``n_labels + 1`` codes are the *standard codes*, which are the same in every table.
Soft weights are scaled so that the largest is one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from .._common.arrays import Array, offsets_of, ranges
from .._kernels.gram import can_store_products, pair_products


class Review(IntEnum):
    """Whether a row was reviewed for a label and, if so, the outcome on the row before it.

    Under selective labelling, a reviewed row that was left blank is evidence about its regime.
    """

    NONE = 0  # the row was not reviewed
    FIRST = 1  # it was, but the row before was not, or it begins a sequence
    AFTER_BLANK = 2  # it was, and the row before was reviewed and left blank
    AFTER_LABEL = 3  # it was, and the row before has a label


def join_labels(codes: Sequence[Array], tables: Sequence[Array]) -> tuple[list[Array], Array]:
    """Merge the tables of several label columns; return their new codes and the merged table."""
    n_standard = tables[0].shape[1] + 1
    extra_rows = [table[n_standard:] for table in tables]
    shifts = offsets_of([len(rows) for rows in extra_rows])
    new_codes = [
        np.where(old_codes < n_standard, old_codes, old_codes + shift).astype(np.int32)
        for old_codes, shift in zip(codes, shifts)
    ]
    return new_codes, np.concatenate([tables[0][:n_standard], *extra_rows])


def compact_labels(codes: Array, table: Array) -> dict[str, Any]:
    """Drop the sets and soft weights that no row uses from a label table.

    Returns the new ``label_codes`` and ``label_table``, as keywords for ``dataclasses.replace``.
    """
    n_standard = table.shape[1] + 1
    kept, new_codes = np.unique(np.append(np.arange(n_standard), codes), return_inverse=True)
    return {"label_codes": new_codes[n_standard:].astype(np.int32), "label_table": table[kept]}


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows that have a regime, for independent sequences that are stored end to end.

    Each row carries its own lags, so it can be used without the rows before it.

    Attributes
    ----------
    data : ndarray of shape (n_rows, n_terms + n_series)
        The regression terms (trend, regressors, lags), then the series. May hold NaN.
    has_density : ndarray of bool, shape (n_rows,)
        Whether the row's values enter the likelihood. If not, the chain still takes a step, and
        the row's label still counts.
    label_codes : ndarray of int, shape (n_rows,)
        The row of ``label_table`` that holds each row's weights.
    label_table : ndarray of shape (n_codes, n_labels)
        The weight of each label under each code.
    drivers : ndarray of shape (n_rows, n_drivers)
        The covariates of the transition probabilities, ``exog_tvtp``.
    offsets : ndarray of int, shape (n_sequences + 1,)
        Sequence ``s`` takes the rows ``offsets[s]:offsets[s + 1]``.
    previous_filtered : ndarray of shape (n_sequences, n_remembered_states), optional
        For sequences that continue earlier data, the filtered probabilities on the row before
        their first. NaN for a sequence that starts from the initial distribution.
    review : ndarray of int, shape (n_rows,), optional
        The ``Review`` of each row. Only under selective labelling.
    series_has_density : ndarray of bool, shape (n_rows, n_series), optional
        Which of a row's values enter the likelihood. Only for several series.
    lagged_terms : ndarray of shape (n_rows, order * n_lagged_terms), optional
        The time trend and regressors of the previous rows, latest first. Only in the mean form.
    is_presample : ndarray of bool, shape (n_rows,), optional
        Marks the presample rows, which have a regime and may have a label, but have no density.
        Only in the mean form, where the first modelled row depends on their regimes.
    """

    data: Array
    has_density: Array
    label_codes: Array
    label_table: Array
    drivers: Array
    offsets: Array
    previous_filtered: Array | None = None
    review: Array | None = None
    series_has_density: Array | None = None
    lagged_terms: Array | None = None
    is_presample: Array | None = None

    @property
    def n_rows(self) -> int:
        """The number of rows, over all sequences."""
        return len(self.label_codes)

    @property
    def n_series(self) -> int:
        """The number of series."""
        return 1 if self.series_has_density is None else self.series_has_density.shape[1]

    @cached_property
    def lengths(self) -> Array:
        """The number of rows in each sequence."""
        return np.diff(self.offsets)

    @cached_property
    def has_labels(self) -> bool:
        """Whether any row has a label."""
        return bool(self.label_codes.any())

    @property
    def in_labels(self) -> Array:
        """For each label, whether some row that is not hidden gives it a positive weight."""
        used_codes = np.flatnonzero(np.bincount(self.label_codes))
        return self.label_table[used_codes[used_codes > 0]].sum(axis=0) > 0

    @cached_property
    def has_missing(self) -> bool:
        """Whether any regression term or value is NaN."""
        return any(
            np.isnan(array).any() for array in (self.data, self.lagged_terms) if array is not None
        )

    @cached_property
    def column_products(self) -> Array | None:
        """The products of each pair of columns of ``data`` and ``lagged_terms``, with NaN as zero.

        They have shape (n_pairs, n_rows), or are None if they would take too much memory.
        """
        arrays = [array for array in (self.data, self.lagged_terms) if array is not None]
        if not can_store_products(self.n_rows, sum(array.shape[1] for array in arrays)):
            return None
        with np.errstate(over="ignore"):
            return pair_products(np.nan_to_num(np.hstack(arrays)))

    @cached_property
    def all_have_density(self) -> bool:
        """Whether every row has a density."""
        return bool(self.has_density.all())

    @cached_property
    def is_complete(self) -> Array:
        """For each row, whether it is complete: every series has a density there."""
        if self.series_has_density is None:
            return self.has_density
        return self.has_density & self.series_has_density.all(axis=1)

    @cached_property
    def _missing_patterns(self) -> tuple[Array, Array] | None:
        """The patterns of the rows in which only some series have a density; None if no row is so.

        The first array numbers each row's pattern from one, with zero for all other rows. The
        second, of shape ``(n_patterns, n_series)``, marks each pattern's series with a density.
        """
        incomplete = np.flatnonzero(self.has_density & ~self.is_complete)
        if self.series_has_density is None or not len(incomplete):
            return None
        patterns, numbers = np.unique(
            self.series_has_density[incomplete], axis=0, return_inverse=True
        )
        pattern_of_row = np.zeros(self.n_rows, np.int32)
        pattern_of_row[incomplete] = 1 + numbers.ravel()
        return pattern_of_row, patterns

    @property
    def has_incomplete_rows(self) -> bool:
        """Whether some row has a density for some of its series only."""
        return self._missing_patterns is not None

    def incomplete_row_groups(self, rows: slice | Array) -> list[tuple[Array, Array]]:
        """Group those of ``rows`` in which only some series have a density, by those series.

        Returns a pair for each group: its positions within ``rows``, and the series' numbers.
        """
        if self._missing_patterns is None:
            return []
        pattern_of_row, patterns = self._missing_patterns
        numbers = pattern_of_row[rows]
        occurring = np.flatnonzero(np.bincount(numbers)[1:])
        return [(np.flatnonzero(numbers == i + 1), np.flatnonzero(patterns[i])) for i in occurring]

    def _row_arrays(self) -> dict[str, Any]:
        """Return the fields that have an entry for each row, by name."""
        not_by_row = "label_table", "offsets", "previous_filtered"
        names = [field.name for field in fields(self) if field.name not in not_by_row]
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def without_labels(self, rows: Array) -> Sample:
        """Return a copy in which ``rows`` are hidden, and count as not reviewed."""
        codes = self.label_codes.copy()
        codes[rows] = 0
        if self.review is None:
            return replace(self, label_codes=codes)
        review = self.review.copy()
        review[rows] = Review.NONE
        after_unreviewed = np.flatnonzero(review[:-1] == Review.NONE) + 1
        review[after_unreviewed] = np.minimum(review[after_unreviewed], Review.FIRST)
        return replace(self, label_codes=codes, review=review)

    def select(self, rows: slice | Array, lengths: Array, sequences: Array | slice) -> Sample:
        """Keep ``rows``, of which the next ``lengths[i]`` come from sequence ``sequences[i]``."""
        arrays = {name: array[rows] for name, array in self._row_arrays().items()}
        if self.previous_filtered is not None:
            arrays["previous_filtered"] = self.previous_filtered[sequences]
        return replace(self, offsets=offsets_of(lengths), **arrays)

    def take_sequences(self, sequences: Array) -> Sample:
        """Keep whole sequences, in the given order. Consecutive ones are not copied."""
        lengths = self.lengths[sequences]
        starts = self.offsets[sequences]
        if (np.diff(sequences) == 1).all():
            return self.select(slice(starts[0], starts[-1] + lengths[-1]), lengths, sequences)
        return self.select(ranges(starts, lengths), lengths, sequences)

    @staticmethod
    def concatenate(samples: Sequence[Sample]) -> Sample:
        """Concatenate samples. Every sequence then starts from the initial distribution."""
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(sample, name) for sample in samples])
            for name in samples[0]._row_arrays()
        }
        codes, table = join_labels(
            [sample.label_codes for sample in samples], [sample.label_table for sample in samples]
        )
        arrays["label_codes"] = np.concatenate(codes)
        lengths = np.concatenate([sample.lengths for sample in samples])
        return Sample(label_table=table, offsets=offsets_of(lengths), **arrays)
