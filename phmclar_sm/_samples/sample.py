"""The modelled rows, with their labels as codes into one table of weights."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from .._common.arrays import Array, offsets_of, ranges


class Review(IntEnum):
    """Whether a row was looked at for a label, and what the row before it then had."""

    NONE = 0
    FIRST = 1  # the row before was not reviewed
    AFTER_BLANK = 2
    AFTER_LABEL = 3


_BY_ROW = "data", "has_density", "drivers", "review", "present", "lagged", "is_presample"


def join_labels(codes: Sequence[Array], tables: Sequence[Array]) -> tuple[list[Array], Array]:
    """Recode several label columns against one table of weights."""
    common = tables[0].shape[1] + 1
    shifts = offsets_of([len(table) - common for table in tables])
    recoded = [np.where(c < common, c, c + s).astype(np.int32) for c, s in zip(codes, shifts)]
    return recoded, np.concatenate([tables[0][:common], *(table[common:] for table in tables)])


def compact_labels(codes: Array, table: Array) -> dict[str, Any]:
    """Codes and table, without the sets and soft weights that no row uses."""
    common = table.shape[1] + 1
    used, codes = np.unique(np.append(np.arange(common), codes), return_inverse=True)
    return {"label_codes": codes[common:].astype(np.int32), "label_table": table[used]}


@dataclass(frozen=True, eq=False)
class Sample:
    """The modelled rows of independent sequences, concatenated."""

    data: Array  # by row: the regression terms, then the series; may hold NaN
    has_density: Array  # whether the row has a density
    label_codes: (
        Array  # row of `table`: 0 is hidden, 1..k a regime, above that a set or soft weights
    )
    label_table: Array
    drivers: Array
    offsets: Array  # sequence s is rows offsets[s]:offsets[s + 1]
    previous_filtered: Array | None = (
        None  # filtered law just before each sequence; NaN if it starts anew
    )
    review: Array | None = None  # only if the model asks which rows have a label
    present: Array | None = None  # by [row, series], which values have a density; if several
    # Only if a row depends on earlier rows' regimes:
    lagged: Array | None = None  # their terms, other than the constant and lags; latest first
    is_presample: Array | None = None  # rows that have a regime and a label, but are not modelled

    @property
    def n_rows(self) -> int:
        """The number of rows, over all sequences."""
        return len(self.label_codes)

    @cached_property
    def lengths(self) -> Array:
        """Rows per sequence."""
        return np.diff(self.offsets)

    @cached_property
    def has_labels(self) -> bool:
        """Whether any row has a label."""
        return bool(self.label_codes.any())

    @property
    def in_labels(self) -> Array:
        """Which regimes some label allows."""
        used = np.flatnonzero(np.bincount(self.label_codes, minlength=1)[1:]) + 1
        return self.label_table[used].sum(axis=0) > 0

    @property
    def n_series(self) -> int:
        """How many there are."""
        return 1 if self.present is None else self.present.shape[1]

    @cached_property
    def has_gaps(self) -> bool:
        """Whether any of the data is missing."""
        return any(np.isnan(a).any() for a in (self.data, self.lagged) if a is not None)

    @cached_property
    def all_have_density(self) -> bool:
        """Whether every row has a density."""
        return bool(self.has_density.all())

    @cached_property
    def all_present(self) -> Array:
        """The rows in which every series has a density."""
        return (
            self.has_density
            if self.present is None
            else self.has_density & self.present.all(axis=1)
        )

    @cached_property
    def _patterns(self) -> tuple[Array, list[Array]]:
        """By row, zero or the number of its set of series; and those sets."""
        partial = np.flatnonzero(self.has_density & ~self.all_present)
        if self.present is None or not len(partial):
            return partial, []
        sets, numbers = np.unique(self.present[partial], axis=0, return_inverse=True)
        codes = np.zeros(len(self.label_codes), np.int32)
        codes[partial] = 1 + numbers.ravel()
        return codes, list(map(np.flatnonzero, sets))

    def partly_missing(self, rows: slice | Array) -> list[tuple[Array, Array]]:
        """Among some rows, groups of places where only some series have a density, and those."""
        codes, sets = self._patterns
        if not sets:
            return []
        codes = codes[rows]
        found = np.flatnonzero(np.bincount(codes)[1:])
        return [(np.flatnonzero(codes == i + 1), sets[i]) for i in found]

    def _columns(self) -> dict[str, Array]:
        return {name: value for name in _BY_ROW if (value := getattr(self, name)) is not None}

    def without_labels(self, rows: Array) -> Sample:
        """The same, with nothing known of the labels of some rows."""
        codes, review = self.label_codes.copy(), None if self.review is None else self.review.copy()
        codes[rows] = 0
        if review is not None:
            review[rows] = Review.NONE
            after = np.flatnonzero(review[:-1] == Review.NONE) + 1
            review[after] = np.minimum(review[after], Review.FIRST)
        return replace(self, label_codes=codes, review=review)

    def select(self, rows: Any, lengths: Array, sequences: Any) -> Sample:
        """Keep ``rows``, which form runs of ``lengths`` from ``sequences``."""
        return replace(
            self,
            label_codes=self.label_codes[rows],
            **{name: column[rows] for name, column in self._columns().items()},
            offsets=offsets_of(lengths),
            previous_filtered=None
            if self.previous_filtered is None
            else self.previous_filtered[sequences],
        )

    def take(self, sequences: Array) -> Sample:
        """Keep whole sequences, in the given order; a consecutive run is not copied."""
        lengths = self.lengths[sequences]
        if (np.diff(sequences) == 1).all():
            rows: Any = slice(self.offsets[sequences[0]], self.offsets[sequences[-1] + 1])
        else:
            rows = ranges(self.offsets[sequences], lengths)
        return self.select(rows, lengths, sequences)

    @staticmethod
    def join(samples: Sequence[Sample]) -> Sample:
        """Concatenate samples, starting every sequence anew."""
        codes, table = join_labels(
            [s.label_codes for s in samples], [s.label_table for s in samples]
        )
        columns = {
            n: np.concatenate([getattr(s, n) for s in samples]) for n in samples[0]._columns()
        }
        offsets = offsets_of(np.concatenate([s.lengths for s in samples]))
        return replace(
            samples[0],
            label_codes=np.concatenate(codes),
            label_table=table,
            offsets=offsets,
            previous_filtered=None,
            **columns,
        )
