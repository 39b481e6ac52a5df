"""What one pass over the data tells about it, whatever the parameters."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack, solve_triangular

from .._common.arrays import Array, blocks
from .sample import Sample
from .source import Source

COLLINEAR = 2e-13  # least singular value of columns scaled to length one


def stack_triangles(pieces: list[Array]) -> Array:
    """The R of a QR decomposition of several blocks of rows."""
    width = pieces[0].shape[1]
    if width == 0:
        return np.empty((0, 0))
    pieces = [np.zeros((width, width)), *pieces]
    stacked = np.concatenate(pieces, out=np.empty((sum(map(len, pieces)), width), order="F"))
    # LAPACK directly: numpy's wrapper copies twice, and holds the GIL.
    return np.triu(lapack.dgeqrf(stacked, lwork=64 * width, overwrite_a=True)[0][:width])


def triangle(columns: Array, used: Array | None = None) -> Array:
    """The R of a QR decomposition of the ``used`` rows."""
    out = stack_triangles([columns[:0]])
    for rows in blocks(len(columns)):
        block = columns[rows]
        out = stack_triangles(
            [out, block if used is None or used[rows].all() else block[used[rows]]]
        )
    return out


def first_dependent(r: Array) -> int | None:
    """The first column that the earlier ones span, given their ``triangle``."""
    unit = r / np.maximum(np.abs(r).max(axis=0, initial=0), 1e-300)

    def independent(count: int) -> bool:
        return count == 0 or np.linalg.svd(unit[:count, :count], compute_uv=False)[-1] > COLLINEAR

    if independent(len(r)):
        return None
    low, high = 0, len(r)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if independent(middle) else (low, middle)
    return low


def orthonormal_bases(r: Array, order: Array, rows: int) -> tuple[Array, Array]:
    """Matrices from columns made orthonormal in some order to those of a ``triangle``, and back."""
    r = stack_triangles([r[:, order]]) / np.sqrt(max(rows, 1))
    r *= np.where(np.diag(r) < 0, -1, 1)[:, None]
    sizes = np.abs(r).max(axis=0, initial=0)
    for j in np.flatnonzero(np.diag(r) <= COLLINEAR * sizes):  # `smooth` takes any data
        r[j, j] = sizes[j] or 1.0
    back = np.ix_(np.argsort(order), np.argsort(order))
    return r[back], solve_triangular(r, np.eye(len(r)))[back]


@dataclass(frozen=True)
class Statistics:
    """Counts, ranges and cross-products of a whole source."""

    rows: int
    presample: int  # of those rows
    nobs: int
    sequences: int
    labelled: int
    singles: Array  # by regime: rows that have it as their only label
    complete: int  # rows in which every series has a density
    counts: Array  # by series, of the values with a density
    lowest: Array
    highest: Array
    totals: Array  # of the columns of the data, over the rows with a density
    data: Array  # the triangle of the complete rows
    equations: Array  # by series, that of its own rows, with zero for what is missing
    drivers: Array
    alike: Array  # [i, j]: no label tells regimes i and j apart
    named: Array  # which regimes some label allows

    @property
    def certain(self) -> int:
        """Rows with a single label."""
        return int(self.singles.sum())

    @property
    def skipped(self) -> int:
        """Modelled rows without a density."""
        return self.rows - self.presample - self.nobs

    @classmethod
    def of(cls, source: Source) -> Statistics:
        """Survey every part and combine the findings."""
        parts = source.map(_survey)
        counts = (
            "rows",
            "presample",
            "nobs",
            "sequences",
            "labelled",
            "singles",
            "complete",
            "counts",
            "totals",
        )
        sums: dict[str, Any] = {name: sum(getattr(part, name) for part in parts) for name in counts}
        return cls(
            **sums,
            lowest=np.min([part.lowest for part in parts], axis=0),
            highest=np.max([part.highest for part in parts], axis=0),
            data=stack_triangles([part.data for part in parts]),
            equations=np.array(
                [stack_triangles(list(own)) for own in zip(*(p.equations for p in parts))]
            ),
            drivers=stack_triangles([part.drivers for part in parts]),
            alike=np.all([part.alike for part in parts], axis=0),
            named=np.any([part.named for part in parts], axis=0),
        )


def _zero_if_missing(sample: Sample, rows: slice) -> Array:
    return np.nan_to_num(sample.data[rows]) if sample.has_gaps else sample.data[rows]


def _survey(sample: Sample) -> Statistics:
    k = sample.table.shape[1]
    codes = sample.codes[sample.codes > 0]
    uses = np.bincount(codes, minlength=k + 1)
    weights = sample.table[np.flatnonzero(uses)]
    present = sample.observed[:, None] if sample.present is None else sample.present
    series = [values[has] for values, has in zip(sample.data.T[-sample.series :], present.T)]
    data, partial = triangle(sample.data, sample.complete), sample.observed & ~sample.complete
    rest = np.nan_to_num(sample.data[partial])
    return Statistics(
        rows=len(sample.codes),
        presample=0 if sample.presample is None else int(sample.presample.sum()),
        nobs=int(np.count_nonzero(sample.observed)),
        sequences=len(sample.lengths),
        labelled=int(uses[1:].sum()),
        singles=uses[1 : k + 1],
        complete=int(np.count_nonzero(sample.complete)),
        counts=np.array(list(map(len, series))),
        lowest=np.array([values.min(initial=np.inf) for values in series]),
        highest=np.array([values.max(initial=-np.inf) for values in series]),
        totals=np.sum(
            [
                sample.observed[rows] @ _zero_if_missing(sample, rows)
                for rows in blocks(len(present))
            ],
            axis=0,
        ),
        data=data,
        equations=np.array([stack_triangles([data, rest[has]]) for has in present[partial].T]),
        drivers=triangle(sample.drivers),
        alike=np.array([(weights == weights[:, [i]]).all(axis=0) for i in range(k)]),
        named=weights.sum(axis=0) > 0,
    )
