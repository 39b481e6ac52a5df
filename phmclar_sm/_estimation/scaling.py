"""Standard units, in which estimation never sees the user's units, offsets or collinearity.

The regressors are made orthonormal and the series is replaced by its least-squares residual, of
variance one. Switching terms come first in the triangular change of basis, so shared terms stay
shared, and nothing is centred unless an intercept can absorb the shift.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack, solve_triangular

from .._records import Params, Sample, Spec
from .._typing import Array
from .posterior import blocks
from .source import Problem, Source

_COLLINEAR = 2e-13  # least singular value of columns scaled to length one


def _stack(pieces: list[Array]) -> Array:
    width = pieces[0].shape[1]
    if width == 0:
        return np.empty((0, 0))
    pieces = [np.zeros((width, width)), *pieces]
    stacked = np.concatenate(pieces, out=np.empty((sum(map(len, pieces)), width), order="F"))
    # LAPACK directly: numpy's wrapper copies twice, and holds the GIL.
    return np.triu(lapack.dgeqrf(stacked, lwork=64 * width, overwrite_a=True)[0][:width])


def triangle(columns: Array, used: Array | None = None) -> Array:
    """The R of a QR decomposition of the ``used`` rows."""
    out = _stack([columns[:0]])
    for rows in blocks(len(columns)):
        block = columns[rows]
        out = _stack([out, block if used is None or used[rows].all() else block[used[rows]]])
    return out


def first_dependent(r: Array) -> int | None:
    """The first column that the earlier ones span, given their ``triangle``."""
    unit = r / np.maximum(np.abs(r).max(axis=0, initial=0), 1e-300)

    def independent(count: int) -> bool:
        return count == 0 or np.linalg.svd(unit[:count, :count], compute_uv=False)[-1] > _COLLINEAR

    if independent(len(r)):
        return None
    low, high = 0, len(r)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if independent(middle) else (low, middle)
    return low


@dataclass(frozen=True)
class Census:
    """What one pass over the data tells about it, whatever the parameters."""

    rows: int
    nobs: int
    sequences: int
    labelled: int
    certain: int  # rows with a single label
    lowest: float  # of the series
    highest: float
    data: Array  # triangles
    drivers: Array
    alike: Array  # [i, j]: no label tells regimes i and j apart
    named: Array  # which regimes some label allows

    @classmethod
    def of(cls, source: Source) -> Census:
        """Survey every part and combine the findings."""
        parts = source.map(_survey)
        counts = ("rows", "nobs", "sequences", "labelled", "certain")
        return cls(
            **{name: sum(getattr(part, name) for part in parts) for name in counts},
            lowest=min(part.lowest for part in parts),
            highest=max(part.highest for part in parts),
            data=_stack([part.data for part in parts]),
            drivers=_stack([part.drivers for part in parts]),
            alike=np.all([part.alike for part in parts], axis=0),
            named=np.any([part.named for part in parts], axis=0),
        )


def _survey(sample: Sample) -> Census:
    k = sample.table.shape[1]
    codes = sample.codes[sample.codes > 0]
    uses = np.bincount(codes, minlength=k + 1)
    weights = sample.table[np.flatnonzero(uses)]
    series = sample.data[:, -1][sample.observed]
    return Census(
        rows=len(sample.codes),
        nobs=int(np.count_nonzero(sample.observed)),
        sequences=len(sample.lengths),
        labelled=int(uses[1:].sum()),
        certain=int(uses[1 : k + 1].sum()),
        lowest=series.min(initial=np.inf),
        highest=series.max(initial=-np.inf),
        data=triangle(sample.data, sample.observed),
        drivers=triangle(sample.drivers),
        alike=np.array([(weights == weights[:, [i]]).all(axis=0) for i in range(k)]),
        named=weights.sum(axis=0) > 0,
    )


def _bases(r: Array, order: Array, rows: int) -> tuple[Array, Array]:
    """Matrices from standard columns to the user's, and back."""
    r = _stack([r[:, order]]) / np.sqrt(max(rows, 1))
    r *= np.where(np.diag(r) < 0, -1, 1)[:, None]
    sizes = np.abs(r).max(axis=0, initial=0)
    for j in np.flatnonzero(np.diag(r) <= _COLLINEAR * sizes):  # `smooth` takes any data
        r[j, j] = sizes[j] or 1.0
    back = np.ix_(np.argsort(order), np.argsort(order))
    return r[back], (solve_triangular(r, np.eye(len(r))) if len(r) else r)[back]


class Scaling:
    """The change of units between the user's data and standard data."""

    def __init__(self, census: Census, spec: Spec) -> None:
        order = np.append(np.argsort(~spec.switching, kind="stable"), spec.dims.m)
        self.data, self._data_inverse = _bases(census.data, order, census.nobs)
        self._drivers, self._drivers_inverse = _bases(
            census.drivers, np.arange(spec.drivers), census.rows
        )
        self.unit = float(self.data[-1, -1])
        self.llf_shift = -census.nobs * np.log(self.unit)
        self._least_squares = -self.unit * self._data_inverse[:-1, -1]

    def standardise(self, sample: Sample) -> Sample:
        """A sample in standard units."""
        data = np.empty_like(sample.data)
        for rows in blocks(len(data)):
            np.matmul(sample.data[rows], self._data_inverse, out=data[rows])
        return replace(sample, data=data, drivers=sample.drivers @ self._drivers_inverse)

    def to_standard(self, params: Params) -> Params:
        """The user's parameters, in standard units."""
        out = params.copy()
        out.coef[...] = (params.coef - self._least_squares) @ self.data[:-1, :-1].T / self.unit
        out.scale2 /= self.unit**2
        out.logits[...] = params.logits @ self._drivers.T
        return out

    def to_user(self, params: Params, shift: bool = True) -> Params:
        """The inverse of ``to_standard``; without ``shift``, only its linear part."""
        out = params.copy()
        out.coef[...] = self.unit * params.coef @ self._data_inverse[:-1, :-1].T
        out.coef += shift * self._least_squares
        out.scale2 *= self.unit**2
        out.logits[...] = params.logits @ self._drivers_inverse.T
        return out


def standard_problem(source: Source, spec: Spec, census: Census) -> tuple[Problem, Scaling]:
    """The likelihood of a source in standard units."""
    scaling = Scaling(census, spec)
    return Problem(source.transform(scaling.standardise), spec, census.nobs), scaling
