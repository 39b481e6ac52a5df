"""The array records that estimation and forecasting work on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, ClassVar, Literal, NamedTuple, TypeVar

import numpy as np

from ._typing import Array

_R = TypeVar("_R", bound="_Record")


class Dims(NamedTuple):
    """Counts of regimes (k), regression terms (m) and transition drivers (d)."""

    k: int
    m: int
    d: int

    @property
    def w(self) -> int:
        """The width of a row of data: the terms and the series."""
        return self.m + 1


@cache
def _fields(
    layout: tuple[tuple[str, str], ...], dims: Dims
) -> tuple[list[tuple[str, slice, Any]], int]:
    fields, size = [], 0
    for name, axes in layout:
        shape = tuple(getattr(dims, axis) for axis in axes)
        fields.append((name, slice(size, size + math.prod(shape)), shape))
        size += math.prod(shape)
    return fields, size


class _Record:
    """Named views of one flat array, whose leading axis, if any, is a batch.

    Being flat lets a batch be selected, added or sent to a worker in one operation.
    """

    AXES: ClassVar[dict[str, str]]

    def __init__(self, dims: Dims, values: Array) -> None:
        self.dims = dims
        self.values = values
        batch = values.shape[:-1]
        for name, span, shape in _fields(tuple(self.AXES.items()), dims)[0]:
            setattr(self, name, values[..., span].reshape(batch + shape))

    @classmethod
    def zeros(cls: type[_R], dims: Dims, *batch: int) -> _R:
        return cls(dims, np.zeros((*batch, _fields(tuple(cls.AXES.items()), dims)[1])))

    @classmethod
    def join(cls: type[_R], batches: Sequence[_R]) -> _R:
        return cls(batches[0].dims, np.concatenate([batch.values for batch in batches]))

    def copy(self: _R) -> _R:
        return type(self)(self.dims, self.values.copy())

    def __getitem__(self: _R, which: Any) -> _R:
        return type(self)(self.dims, self.values[which])

    def __len__(self) -> int:
        return len(self.values)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.dims, self.values)


class Params(_Record):
    """Parameter values. ``_kernels.fused`` reads the fields in this order."""

    AXES: ClassVar = {
        "transition": "kk",
        "logits": "kkd",
        "initial": "k",
        "coef": "km",
        "scale2": "k",
        "tail": "",
        "label_error": "",
    }
    transition: Array  # rows "from"; with drivers, ones on the allowed moves
    logits: Array
    initial: Array  # unused under a stationary start
    coef: Array
    scale2: Array  # squared scale of the errors: their variance when normal
    tail: Array  # 1 / df, zero for normal errors
    label_error: Array

    @property
    def sigma2(self) -> Array:
        """The error variances."""
        return self.scale2 / (1 - 2 * self.tail[..., None])

    def permuted(self, order: Array) -> Params:
        """Renumber a batch: regime ``i`` of member ``b`` is its old ``order[b, i]``."""
        out = self.copy()
        member = np.arange(len(self))[:, None]
        for name in ("initial", "coef", "scale2"):
            getattr(out, name)[...] = getattr(self, name)[member, order]
        pairs = member[..., None], order[:, :, None], order[:, None, :]
        out.transition[...] = self.transition[pairs]
        out.logits[...] = self.logits[pairs]
        return out


class Sums(_Record):
    """What an E-step returns. Sums over disjoint sequences add.

    Below, g is a row's smoothed probability, e its residual, x its regressors, z its drivers
    and u its Student t weight (one if normal). ``_kernels.fused`` writes them in this order.
    """

    AXES: ClassVar = {
        "llf": "",
        "transition": "kk",
        "logit_score": "kkd",
        "logit_info": "kkdd",
        "initial": "k",
        "count": "k",
        "weight": "k",
        "gram": "kmm",
        "cross": "km",
        "square": "k",
        "log_kernel": "",
        "agreement": "kk",
        "totals": "kw",
    }
    llf: Array
    transition: Array  # d llf / d A; times A, the expected moves
    logit_score: Array  # d llf / d logits
    logit_info: Array  # sum of g[from] A z z', which bounds the curvature
    initial: Array  # d llf / d initial law
    count: Array  # sum of g over rows with a density
    weight: Array  # sum of g u
    gram: Array  # sum of g u x x'
    cross: Array  # sum of g u x e
    square: Array  # sum of g u e^2
    log_kernel: Array  # sum of g log(1 + tail e^2 / scale2)
    agreement: Array  # [label, regime]: sum over labelled rows of weight[label] g[regime]
    totals: Array  # sum of g times the row's data


@dataclass(frozen=True, eq=False)
class Spec:
    """Which parameters a model has, and which of them are free."""

    switching: Array  # one flag per regression term
    switching_variance: bool
    allowed: Array
    drivers: int
    start: Literal["stationary", "estimated", "fixed"]
    initial: Array  # the fixed law; uniform otherwise
    student: bool
    label_error: float | None  # None: estimated

    @cached_property
    def dims(self) -> Dims:
        """Sizes of the parameter arrays."""
        return Dims(len(self.allowed), len(self.switching), self.drivers)

    @cached_property
    def slots(self) -> Array:
        """Position of each regime's coefficients among the free ones, shape (k, m)."""
        width = np.where(self.switching, self.dims.k, 1)
        return np.cumsum(width) - width + np.arange(self.dims.k)[:, None] * self.switching

    @property
    def free_coefs(self) -> int:
        """Number of free regression coefficients."""
        return int(self.slots.max(initial=-1)) + 1

    @property
    def chance(self) -> float:
        """The error rate at which labels say nothing."""
        return 1 - 1 / self.dims.k


def ranges(starts: Array, lengths: Array) -> Array:
    """Concatenate ``arange(start, start + length)`` for every pair."""
    out = np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)
    out += np.arange(len(out))
    return out


def offsets_of(lengths: Any) -> Array:
    """Boundaries of consecutive runs of the given lengths."""
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)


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
    return {"codes": codes[common:].astype(np.int32), "table": table[used]}


def label_weights(table: Array, label_error: float) -> Array:
    """The weights that each label code stands for, given the chance of a wrong label."""
    if label_error == 0:
        return table
    wrong = label_error / (table.shape[1] - 1)
    weights = wrong + (1 - label_error - wrong) * table
    weights[0] = 1
    return weights


@dataclass(frozen=True, eq=False)
class Sample:
    """The modelled rows of independent sequences, concatenated."""

    data: Array  # (rows, m + 1): the regression terms, then the series; may hold NaN
    observed: Array  # whether the row has a density
    codes: Array  # row of `table`: 0 is hidden, 1..k a regime, above that a set or soft weights
    table: Array
    drivers: Array
    offsets: Array  # sequence s is rows offsets[s]:offsets[s + 1]
    carried: Array | None = None  # filtered law just before each sequence; NaN if it starts anew

    @cached_property
    def lengths(self) -> Array:
        """Rows per sequence."""
        return np.diff(self.offsets)

    @cached_property
    def labelled(self) -> bool:
        """Whether any row has a label."""
        return bool(self.codes.any())

    def select(self, rows: Any, lengths: Array, sequences: Any) -> Sample:
        """Keep ``rows``, which form runs of ``lengths`` from ``sequences``."""
        return replace(
            self,
            data=self.data[rows],
            observed=self.observed[rows],
            codes=self.codes[rows],
            drivers=self.drivers[rows],
            offsets=offsets_of(lengths),
            carried=None if self.carried is None else self.carried[sequences],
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
        codes, table = join_labels([s.codes for s in samples], [s.table for s in samples])
        return Sample(
            np.concatenate([s.data for s in samples]),
            np.concatenate([s.observed for s in samples]),
            np.concatenate(codes),
            table,
            np.concatenate([s.drivers for s in samples]),
            offsets_of(np.concatenate([s.lengths for s in samples])),
        )
