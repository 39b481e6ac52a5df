"""Summaries of the data that do not depend on the parameters.

Cross-products are kept as *R factors*. The R factor of a matrix X is the upper triangular R of
its decomposition X = QR, so that R'R = X'X. It says as much as X'X about least squares and
collinearity, without the loss of precision that comes from squaring.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, solve_triangular

from .._common.arrays import TINY, Array, row_blocks
from .sample import Sample
from .source import Source

# Columns scaled to a size of about one are collinear if their least singular value is below
# this, which is a thousand rounding errors.
_COLLINEARITY_TOLERANCE = 2e-13
_LAPACK_BLOCK = 64  # the workspace, for each column, that lets LAPACK use its blocked algorithm


def stacked_r_factor(matrices: Sequence[Array]) -> Array:
    """Return the R factor, of shape ``(n_columns, n_columns)``, of matrices stacked vertically.

    The result is the same if any of the matrices is replaced by its own R factor, so long data
    can be factorised piece by piece.
    """
    n_columns = matrices[0].shape[1]
    if n_columns == 0:
        return np.empty((0, 0))
    matrices = [np.zeros((n_columns, n_columns)), *matrices]  # R is square even with few rows
    stacked = np.empty((sum(map(len, matrices)), n_columns), order="F")
    np.concatenate(matrices, out=stacked)
    # Call LAPACK directly, since numpy's wrapper copies twice and blocks other threads.
    packed, *_ = lapack.dgeqrf(stacked, lwork=_LAPACK_BLOCK * n_columns, overwrite_a=True)
    return np.triu(packed[:n_columns])


def _r_factor_of_rows(matrix: Array, is_used: Array | None = None) -> Array:
    """Return the R factor of the rows that ``is_used`` marks, or of all, a block at a time."""
    factor = stacked_r_factor([matrix[:0]])
    for rows in row_blocks(len(matrix)):
        block = matrix[rows]
        if is_used is not None and not is_used[rows].all():
            block = block[is_used[rows]]
        factor = stacked_r_factor([factor, block])
    return factor


def first_collinear_column(factor: Array) -> int | None:
    """Find the first column that is a linear combination of earlier ones, given their R factor.

    Returns None if the columns are linearly independent.
    """
    scaled = factor / np.maximum(np.abs(factor).max(axis=0, initial=0), TINY)

    def is_collinear_up_to(column: int) -> bool:
        singular_values = np.linalg.svd(scaled[: column + 1, : column + 1], compute_uv=False)
        return singular_values[-1] <= _COLLINEARITY_TOLERANCE

    columns = range(len(factor))
    if not columns or not is_collinear_up_to(columns[-1]):
        return None
    return bisect_left(columns, True, key=is_collinear_up_to)


def orthonormal_basis(factor: Array, order: Array, n_rows: int) -> tuple[Array, Array]:
    """Find the change of basis that makes the columns of a matrix X orthonormal.

    This is the Gram-Schmidt process: X = Z B, where Z'Z / n_rows is the identity.

    Parameters
    ----------
    factor : ndarray of shape (n_columns, n_columns)
        The R factor of X.
    order : ndarray of int, shape (n_columns,)
        The order in which to take the columns. Each column of Z is a combination of the same
        column of X and those before it in this order.
    n_rows : int
        The number of rows of X.

    Returns
    -------
    basis, inverse : ndarray of shape (n_columns, n_columns)
        B and its inverse, with rows and columns in the original order of X.
    """
    basis = stacked_r_factor([factor[:, order]]) / np.sqrt(max(n_rows, 1))
    basis[np.diag(basis) < 0] *= -1
    # `smooth` accepts collinear data, so give such a column any scale that keeps B invertible.
    scales = np.abs(basis).max(axis=0, initial=0)
    for column in np.flatnonzero(np.diag(basis) <= _COLLINEARITY_TOLERANCE * scales):
        basis[column, column] = scales[column] or 1.0
    inverse = solve_triangular(basis, np.eye(len(basis)))
    original_order = np.ix_(np.argsort(order), np.argsort(order))
    return basis[original_order], inverse[original_order]


@dataclass(frozen=True)
class SampleStatistics:
    """Counts, ranges and cross-products of all the partitions of a source.

    Below, ``n_columns`` is the width of ``Sample.data``: the regression terms and the series.

    Attributes
    ----------
    n_rows : int
        The number of rows that have a regime.
    n_presample : int
        How many of them are in a presample; zero except in the mean form.
    nobs : int
        The number of rows that have a density.
    n_sequences : int
        The number of sequences.
    n_labelled : int
        The number of rows with a label, a set of labels or soft weights.
    label_counts : ndarray of int, shape (n_labels,)
        For each label, the number of rows that have it as their single label.
    n_complete : int
        The number of complete rows: those in which every series has a density.
    n_values : ndarray of int, shape (n_series,)
        For each series, the number of values that have a density.
    lowest, highest : ndarray of shape (n_series,)
        The minimum and the maximum of those values.
    totals : ndarray of shape (n_columns,)
        The sum of each column over the rows that have a density, with zero for NaN.
    data_r_factor : ndarray of shape (n_columns, n_columns)
        The R factor of the complete rows.
    equation_r_factors : ndarray of shape (n_series, n_columns, n_columns)
        For each series, the R factor of the rows in which it has a density, with zero for NaN.
    driver_r_factor : ndarray of shape (n_drivers, n_drivers)
        The R factor of the drivers.
    exchangeable : ndarray of bool, shape (n_labels, n_labels)
        Whether labels i and j have equal weights on every row, so that no row tells them apart.
    in_labels : ndarray of bool, shape (n_labels,)
        Whether some row that is not hidden gives the label a positive weight.
    """

    n_rows: int
    n_presample: int
    nobs: int
    n_sequences: int
    n_labelled: int
    label_counts: Array
    n_complete: int
    n_values: Array
    lowest: Array
    highest: Array
    totals: Array
    data_r_factor: Array
    equation_r_factors: Array
    driver_r_factor: Array
    exchangeable: Array
    in_labels: Array

    @property
    def n_single_labels(self) -> int:
        """The number of rows that have a single label."""
        return int(self.label_counts.sum())

    @property
    def n_skipped(self) -> int:
        """The number of modelled rows that have no density, because something is missing."""
        return self.n_rows - self.n_presample - self.nobs

    @classmethod
    def from_source(cls, source: Source) -> SampleStatistics:
        """Compute the statistics of each partition, and combine them."""
        partitions = source.map(_partition_statistics)
        factors_by_series = zip(*(partition.equation_r_factors for partition in partitions))
        return cls(
            n_rows=sum(partition.n_rows for partition in partitions),
            n_presample=sum(partition.n_presample for partition in partitions),
            nobs=sum(partition.nobs for partition in partitions),
            n_sequences=sum(partition.n_sequences for partition in partitions),
            n_labelled=sum(partition.n_labelled for partition in partitions),
            label_counts=np.sum([partition.label_counts for partition in partitions], axis=0),
            n_complete=sum(partition.n_complete for partition in partitions),
            n_values=np.sum([partition.n_values for partition in partitions], axis=0),
            lowest=np.min([partition.lowest for partition in partitions], axis=0),
            highest=np.max([partition.highest for partition in partitions], axis=0),
            totals=np.sum([partition.totals for partition in partitions], axis=0),
            data_r_factor=stacked_r_factor([partition.data_r_factor for partition in partitions]),
            equation_r_factors=np.array(list(map(stacked_r_factor, factors_by_series))),
            driver_r_factor=stacked_r_factor(
                [partition.driver_r_factor for partition in partitions]
            ),
            exchangeable=np.all([partition.exchangeable for partition in partitions], axis=0),
            in_labels=np.any([partition.in_labels for partition in partitions], axis=0),
        )


def _column_totals(sample: Sample) -> Array:
    """Sum each column of the data over the rows that have a density, with zero for NaN."""
    totals = np.zeros(sample.data.shape[1])
    for rows in row_blocks(sample.n_rows):
        block = np.nan_to_num(sample.data[rows]) if sample.has_missing else sample.data[rows]
        totals += sample.has_density[rows] @ block
    return totals


def _partition_statistics(sample: Sample) -> SampleStatistics:
    """Compute the statistics of one partition."""
    n_labels = sample.label_table.shape[1]
    rows_per_code = np.bincount(sample.label_codes[sample.label_codes > 0], minlength=n_labels + 1)
    used_weights = sample.label_table[np.flatnonzero(rows_per_code)]
    exchangeable = [(used_weights == column[:, None]).all(axis=0) for column in used_weights.T]

    # Both of shape (n_series, n_rows).
    series = sample.data.T[-sample.n_series :]
    has_density = (
        sample.has_density[None]
        if sample.series_has_density is None
        else sample.series_has_density.T
    )
    series_values = [values[mask] for values, mask in zip(series, has_density)]

    complete_factor = _r_factor_of_rows(sample.data, sample.is_complete)
    is_incomplete = sample.has_density & ~sample.is_complete
    incomplete_data = np.nan_to_num(sample.data[is_incomplete])
    equation_factors = [
        stacked_r_factor([complete_factor, incomplete_data[mask]])
        for mask in has_density[:, is_incomplete]
    ]
    return SampleStatistics(
        n_rows=sample.n_rows,
        n_presample=0 if sample.is_presample is None else int(sample.is_presample.sum()),
        nobs=int(np.count_nonzero(sample.has_density)),
        n_sequences=len(sample.lengths),
        n_labelled=int(rows_per_code.sum()),
        label_counts=rows_per_code[1 : n_labels + 1],
        n_complete=int(np.count_nonzero(sample.is_complete)),
        n_values=np.array([len(values) for values in series_values]),
        lowest=np.array([values.min(initial=np.inf) for values in series_values]),
        highest=np.array([values.max(initial=-np.inf) for values in series_values]),
        totals=_column_totals(sample),
        data_r_factor=complete_factor,
        equation_r_factors=np.array(equation_factors),
        driver_r_factor=_r_factor_of_rows(sample.drivers),
        exchangeable=np.array(exchangeable),
        in_labels=used_weights.sum(axis=0) > 0,
    )
