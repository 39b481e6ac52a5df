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
class SampleStatistics:
    """Counts, ranges and cross-products of a whole source."""

    n_rows: int
    n_presample: int  # of those rows
    nobs: int
    n_sequences: int
    n_labelled: int
    label_counts: Array  # by regime: rows that have it as their only label
    n_complete: int  # rows in which every series has a density
    n_values: Array  # by series, of the values with a density
    lowest: Array
    highest: Array
    totals: Array  # of the columns of the data, over the rows with a density
    data_triangle: Array  # the triangle of the complete rows
    equation_triangles: Array  # by series, that of its own rows, with zero for what is missing
    driver_triangle: Array
    exchangeable: Array  # [i, j]: no label tells regimes i and j apart
    in_labels: Array  # which regimes some label allows

    @property
    def n_single_labels(self) -> int:
        """Rows with a single label."""
        return int(self.label_counts.sum())

    @property
    def n_skipped(self) -> int:
        """Modelled rows without a density."""
        return self.n_rows - self.n_presample - self.nobs

    @classmethod
    def of(cls, source: Source) -> SampleStatistics:
        """Survey every part and combine the findings."""
        parts = source.map(_survey)
        counts = (
            "n_rows",
            "n_presample",
            "nobs",
            "n_sequences",
            "n_labelled",
            "label_counts",
            "n_complete",
            "n_values",
            "totals",
        )
        sums: dict[str, Any] = {name: sum(getattr(part, name) for part in parts) for name in counts}
        return cls(
            **sums,
            lowest=np.min([part.lowest for part in parts], axis=0),
            highest=np.max([part.highest for part in parts], axis=0),
            data_triangle=stack_triangles([part.data_triangle for part in parts]),
            equation_triangles=np.array(
                [stack_triangles(list(own)) for own in zip(*(p.equation_triangles for p in parts))]
            ),
            driver_triangle=stack_triangles([part.driver_triangle for part in parts]),
            exchangeable=np.all([part.exchangeable for part in parts], axis=0),
            in_labels=np.any([part.in_labels for part in parts], axis=0),
        )


def _zero_if_missing(sample: Sample, rows: slice) -> Array:
    return np.nan_to_num(sample.data[rows]) if sample.has_gaps else sample.data[rows]


def _survey(sample: Sample) -> SampleStatistics:
    k = sample.label_table.shape[1]
    codes = sample.label_codes[sample.label_codes > 0]
    uses = np.bincount(codes, minlength=k + 1)
    weights = sample.label_table[np.flatnonzero(uses)]
    present = sample.has_density[:, None] if sample.present is None else sample.present
    series = [values[has] for values, has in zip(sample.data.T[-sample.n_series :], present.T)]
    data, partial = (
        triangle(sample.data, sample.all_present),
        sample.has_density & ~sample.all_present,
    )
    rest = np.nan_to_num(sample.data[partial])
    return SampleStatistics(
        n_rows=sample.n_rows,
        n_presample=0 if sample.is_presample is None else int(sample.is_presample.sum()),
        nobs=int(np.count_nonzero(sample.has_density)),
        n_sequences=len(sample.lengths),
        n_labelled=int(uses[1:].sum()),
        label_counts=uses[1 : k + 1],
        n_complete=int(np.count_nonzero(sample.all_present)),
        n_values=np.array(list(map(len, series))),
        lowest=np.array([values.min(initial=np.inf) for values in series]),
        highest=np.array([values.max(initial=-np.inf) for values in series]),
        totals=np.sum(
            [
                sample.has_density[rows] @ _zero_if_missing(sample, rows)
                for rows in blocks(len(present))
            ],
            axis=0,
        ),
        data_triangle=data,
        equation_triangles=np.array(
            [stack_triangles([data, rest[has]]) for has in present[partial].T]
        ),
        driver_triangle=triangle(sample.drivers),
        exchangeable=np.array([(weights == weights[:, [i]]).all(axis=0) for i in range(k)]),
        in_labels=weights.sum(axis=0) > 0,
    )
