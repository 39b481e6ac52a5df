"""Parameters and sums, as named views of one flat array."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from .._common.arrays import Array

Shapes = Mapping[str, tuple[int, ...]]
_R = TypeVar("_R", bound="Record")


class Record:
    """Named views of one flat array, whose leading axis, if any, is a batch.

    Being flat lets a batch be selected, added or sent to a worker in one operation. Assigning to
    a field writes into the array.
    """

    fields: dict[str, tuple[slice, tuple[int, ...]]]
    values: Array

    def __init__(self, fields: dict[str, Any], values: Array) -> None:
        vars(self).update(fields=fields, values=values)

    @classmethod
    def of(cls: type[_R], shapes: Shapes) -> _R:
        """One record of zeros with these fields."""
        fields, size = {}, 0
        for name, shape in shapes.items():
            fields[name] = slice(size, size := size + math.prod(shape)), shape
        return cls(fields, np.zeros(size))

    @classmethod
    def join(cls: type[_R], batches: Sequence[_R]) -> _R:
        return batches[0].like(np.concatenate([batch.values for batch in batches]))

    def like(self: _R, values: Array) -> _R:
        """Other values, with the same fields."""
        return type(self)(self.fields, values)

    def zeros(self: _R, *batch: int) -> _R:
        return self.like(np.zeros((*batch, self.values.shape[-1])))

    def copy(self: _R) -> _R:
        return self.like(self.values.copy())

    def filled(self: _R, given: Mapping[str, Any]) -> _R:
        """Set the fields that ``given`` has values for."""
        for name in given.keys() & self.fields.keys():
            setattr(self, name, given[name])
        return self

    def taken_from(self: _R, other: "Record") -> _R:
        """These fields of another record; zero where it has no such field."""
        values = np.zeros((*other.values.shape[:-1], self.values.shape[-1]))
        for name, (span, shape) in self.fields.items():
            if name in other.fields and other.fields[name][1] == shape:
                values[..., span] = other.values[..., other.fields[name][0]]
        return self.like(values)

    def flat(self, name: str) -> Array:
        """A view of a field with its own axes as one."""
        return self.values[..., self.fields[name][0]]

    def __getattr__(self, name: str) -> Array:
        if name not in self.fields:
            raise AttributeError(name)
        span, shape = self.fields[name]
        view = vars(self)[name] = self.values[..., span].reshape(self.values.shape[:-1] + shape)
        return view

    def __setattr__(self, name: str, value: Any) -> None:
        getattr(self, name)[...] = value

    def __getitem__(self: _R, which: Any) -> _R:
        return self.like(self.values[which])

    def __len__(self) -> int:
        return len(self.values)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.fields, self.values)


class Params(Record):
    """The values of all the parts' parameters, or derivatives in them."""


class SufficientStats(Record):
    """What an E-step returns: ``llf``, and each part's sums. Sums over disjoint sequences add."""
