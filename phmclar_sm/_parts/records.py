"""The array records that estimation and forecasting work on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, ClassVar, Literal, NamedTuple, TypeVar

import numpy as np

from .._common.arrays import Array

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
