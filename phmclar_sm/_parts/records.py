"""Parameters and sufficient statistics, each stored as named views of one flat array."""

import math
from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._common.arrays import Array

Shapes = Mapping[str, tuple[int, ...]]
Members = int | np.integer | slice | list[int] | Array | None
"""An index into a batch. ``None`` makes a batch of one from a single record."""

_R = TypeVar("_R", bound="Record")


class Record:
    """Named arrays that are views of one flat array.

    ``record.coef`` is a view, and assigning to it writes into ``values``. A *batch* holds several
    records, its *members*, along a leading axis. Being flat lets a batch be indexed, added up or
    sent to a worker in one operation.

    Attributes
    ----------
    fields : dict
        For each name, its slice of the flat array and its shape.
    values : ndarray of shape (size,) or (n_members, size)
    """

    fields: dict[str, tuple[slice, tuple[int, ...]]]
    values: Array

    def __init__(self, fields: dict[str, tuple[slice, tuple[int, ...]]], values: Array) -> None:
        vars(self).update(fields=fields, values=values)

    @classmethod
    def from_shapes(cls: type[_R], shapes: Shapes) -> _R:
        """Make one record of zeros, with fields of these shapes."""
        fields = {}
        start = 0
        for name, shape in shapes.items():
            stop = start + math.prod(shape)
            fields[name] = slice(start, stop), shape
            start = stop
        return cls(fields, np.zeros(start))

    @classmethod
    def join(cls: type[_R], batches: Sequence[_R]) -> _R:
        """Concatenate batches."""
        return batches[0].with_values(np.concatenate([batch.values for batch in batches]))

    def with_values(self: _R, values: Array) -> _R:
        """Make a record with the same fields and other values."""
        return type(self)(self.fields, values)

    def zeros(self: _R, *batch_shape: int) -> _R:
        """Make a record, or a batch, of zeros with the same fields."""
        return self.with_values(np.zeros((*batch_shape, self.values.shape[-1])))

    def copy(self: _R) -> _R:
        """Copy the values."""
        return self.with_values(self.values.copy())

    def set_fields(self: _R, values: Mapping[str, ArrayLike | None]) -> _R:
        """Set fields by name, in place, and return the record. Other names are skipped."""
        for name in values.keys() & self.fields.keys():
            setattr(self, name, values[name])
        return self

    def taken_from(self: _R, other: "Record") -> _R:
        """Make a record with these fields and the values of ``other``.

        A field is zero unless ``other`` has one of the same name and size.
        """
        values = np.zeros((*other.values.shape[:-1], self.values.shape[-1]))
        for name, (span, _) in self.fields.items():
            if (
                name in other.fields
                and (source := other.flat(name)).shape[-1] == span.stop - span.start
            ):
                values[..., span] = source
        return self.with_values(values)

    def flat(self, name: str) -> Array:
        """Return a view of a field with its own axes flattened into one."""
        return self.values[..., self.fields[name][0]]

    def __getattr__(self, name: str) -> Array:
        if name not in self.fields:
            raise AttributeError(name)
        span, shape = self.fields[name]
        view = self.values[..., span].reshape(self.values.shape[:-1] + shape)
        vars(self)[name] = view  # later look-ups then bypass this method
        return view

    def __setattr__(self, name: str, value: ArrayLike) -> None:
        getattr(self, name)[...] = value

    def __getitem__(self: _R, members: Members) -> _R:
        return self.with_values(self.values[members])

    def __len__(self) -> int:
        return len(self.values)

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.fields, self.values)


class Params(Record):
    """The fields of all the parts, or a gradient in that shape. Each part documents its own."""


class SufficientStats(Record):
    """The result of an E-step: the log-likelihood ``llf``, and each part's expected statistics."""

    @classmethod
    def total(cls, partitions: Sequence["SufficientStats"]) -> "SufficientStats":
        """Add up the statistics of disjoint sets of sequences, into the first."""
        total, *others = partitions
        for stats in others:
            total.values += stats.values
        return total
