"""Find columns that are linear combinations of others, exactly or up to rounding.

The checks work on an *R factor*: the R in the QR decomposition of some columns of the data, which
has the same linear dependencies as those columns. Regress column j on the columns before it. Then

    coefficients = solve(R[:j, :j], R[:j, j])
    sum of squared residuals = R[j, j] ** 2
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from statsmodels.tools.sm_exceptions import CollinearityWarning

from .._common.arrays import Array
from .._common.checks import listed
from .._common.warnings import warn
from .._inputs.specification import Specification
from .._samples.sample import Sample
from .._samples.source import Source
from .._samples.statistics import SampleStatistics, first_collinear_column, stacked_r_factor

_CONSTANT_TOLERANCE = 1e-10  # a column whose spread is below this share of its mean is constant
_NEGLIGIBLE = 1e-9  # as a share of a column's size, a term that is only floating-point error
_MIN_T_VALUE = 5  # a column is named as involved if its coefficient is this many standard errors
_MAX_NAMED = 20

# These are limits on the residuals' standard deviation, as a share of the column's own.
_SUSPECT = 0.1  # below it, the residuals are compared with the rounding of the data
_TINY = 1e-4  # below it, series are nearly collinear however they were rounded
_SINGULAR = 1e-5  # below it, the error covariance is at its floor

_ROUNDING_MARGIN = 1.5  # how far the residuals may exceed the standard deviation of the rounding
_ROUNDING_ROWS = 1000  # of each partition, from which the rounding is inferred
_MAX_DECIMALS = 9
_MIN_WHOLE_RANGE = 500  # whole numbers of a smaller range are exact, as dummies and years are


class _Dependence(NamedTuple):
    """The regression of one column on those before it.

    Attributes
    ----------
    coefficients : ndarray of shape (column,)
    involved : ndarray of int
        The columns whose coefficients differ from zero.
    """

    coefficients: Array
    involved: Array

    @classmethod
    def of(cls, factor: Array, column: int, n_rows: int) -> "_Dependence":
        """Regress a column on those before it, which must be linearly independent."""
        if column == 0:
            return cls(np.empty(0), np.empty(0, int))
        inverse = solve_triangular(factor[:column, :column], np.eye(column))
        coefficients = inverse @ factor[:column, column]
        sigma = abs(factor[column, column]) / np.sqrt(max(n_rows - column, 1))
        standard_errors = sigma * np.linalg.norm(inverse, axis=1)
        sizes = np.linalg.norm(factor[:, : column + 1], axis=0)
        is_significant = np.abs(coefficients) > _MIN_T_VALUE * standard_errors
        is_visible = np.abs(coefficients) * sizes[:column] > _NEGLIGIBLE * sizes[column]
        return cls(coefficients, np.flatnonzero(is_significant & is_visible))

    def describe(self, names: list[str]) -> str:
        """List the names of the columns that are involved, for a message."""
        return listed([names[j] for j in self.involved], _MAX_NAMED)


def _refuse_collinear_terms(
    factor: Array, names: list[str], n_rows: int, argument: str, trend: str = "n"
) -> None:
    """Refuse the first column of "exog" or "exog_tvtp" that is a combination of earlier ones.

    The first columns of ``factor`` are the terms of ``trend``.
    """
    column = first_collinear_column(factor)
    if column is None:
        return
    subject = f"{argument} column {names[column]!r}"
    if not factor[:, column].any():
        raise ValueError(f"{subject} is zero on every usable row. Drop it.")
    # If the first column is the intercept, the first row measures means and the others spread.
    spread = np.abs(factor[1:, column]).max()
    if "c" in trend and spread < _CONSTANT_TOLERANCE * abs(factor[0, column]):
        without_intercept = trend.replace("c", "") or "n"
        raise ValueError(
            f"{subject} is constant, and so collinear with the intercept. Drop it, or pass "
            f'trend="{without_intercept}" (with "- 1" in a formula).'
        )
    involved = _Dependence.of(factor, column, n_rows).describe(names)
    raise ValueError(f"{subject} is exactly collinear with {involved}. Drop one of them.")


def check_regressors(statistics: SampleStatistics, spec: Specification) -> None:
    """Refuse collinear regressors and drivers."""
    n_terms = spec.n_nonlag_terms
    for factor, n_rows in zip(statistics.equation_r_factors, statistics.n_values):
        if n_rows >= n_terms:
            terms = factor[:n_terms, :n_terms]
            _refuse_collinear_terms(terms, spec.terms, n_rows, "exog", spec.trend)
    drivers = list(spec.names.drivers)
    _refuse_collinear_terms(statistics.driver_r_factor, drivers, statistics.n_rows, "exog_tvtp")


def _terms_and_series(statistics: SampleStatistics, spec: Specification) -> Iterator[Array]:
    """Yield the sets of columns, among the terms and then the series, that must be independent.

    The first is without the lags, for the plainer message. A dependence that involves lags makes
    the error covariance singular only if it is a full matrix, and each equation has every lag.
    """
    n_terms = len(spec.terms)
    n_columns = n_terms + len(spec.names.series)
    if spec.names.vector_series and statistics.n_complete > n_columns:
        yield np.r_[: spec.n_nonlag_terms, n_terms:n_columns]
        if spec.order and spec.cross_lags and spec.correlated:
            yield np.arange(n_columns)


def check_series(statistics: SampleStatistics, spec: Specification) -> None:
    """Refuse a series that is a linear combination of other series and the regression terms."""
    all_names = [*spec.terms, *spec.names.series]
    for columns in _terms_and_series(statistics, spec):
        factor = stacked_r_factor([statistics.data_r_factor[:, columns]])
        column = first_collinear_column(factor)
        if column is not None and columns[column] >= len(spec.terms):
            names = [all_names[j] for j in columns]
            involved = _Dependence.of(factor, column, statistics.n_complete).describe(names)
            raise ValueError(
                f"endog column {names[column]!r} is exactly collinear with "
                f"{involved or 'zero on the complete rows'}. Drop one of them."
            )


def check_equation(statistics: SampleStatistics, spec: Specification, i: int, name: str) -> None:
    """Refuse the equation of series ``i`` if it fits exactly, or has a redundant lag."""
    shape = spec.parts.n_regimes, len(spec.names.series), len(spec.terms)
    in_equation = np.flatnonzero(spec.layout.positions["coef"].reshape(shape)[0, i] >= 0)
    terms = np.array(spec.terms)[in_equation].tolist()
    columns = statistics.equation_r_factors[i][:, [*in_equation, len(spec.terms) + i]]
    factor = stacked_r_factor([columns])
    column = first_collinear_column(factor)
    if column is None:
        return
    dependence = _Dependence.of(factor, column, statistics.n_values[i])
    involved = dependence.describe(terms) or "zero"
    has_regressor = any(terms[j] in spec.names.exog for j in dependence.involved)
    if column == len(terms):
        remedy = " Check that it is not among the regressors." if has_regressor else ""
        raise ValueError(
            f"{name} is an exact linear function of {involved}, so it has no error "
            f"variance.{remedy}"
        )
    remedy = ", or drop the regressor that repeats it" if has_regressor else ""
    raise ValueError(
        f"The lag {terms[column]} is constant or exactly collinear with {involved}. "
        f"Lower the order{remedy}."
    )


def _rounding_unit(values: Array) -> float:
    """Infer the step to which values were rounded, as decimals or in float32; zero if none."""
    largest = np.abs(values).max(initial=0)
    for decimals in range(_MAX_DECIMALS + 1):
        unit = 10.0**-decimals
        if unit < 1e-12 * largest:  # float64 has no more digits
            break
        if np.allclose(values / unit, np.round(values / unit), rtol=0, atol=1e-3):
            is_exact = decimals == 0 and (not len(values) or np.ptp(values) < _MIN_WHOLE_RANGE)
            return 0.0 if is_exact else unit
    single = np.finfo(np.float32)
    if largest < single.max and np.array_equal(values, values.astype(np.float32)):
        return float(single.eps * largest)
    return 0.0


def _rounding_units(sample: Sample) -> list[float]:
    """Infer the rounding of each column of a partition's data."""
    rows = np.flatnonzero(sample.is_complete)[:_ROUNDING_ROWS]
    return [_rounding_unit(column) for column in sample.data[rows].T]


def _unexplained_shares(factor: Array, has_intercept: bool) -> Array:
    """Return the spread of each column's residuals, as a share of the column's own spread."""
    spreads = np.linalg.norm(factor[1:] if has_intercept else factor, axis=0)
    return np.divide(np.abs(np.diag(factor)), spreads, out=np.ones(len(factor)), where=spreads > 0)


def check_rounded(source: Source, statistics: SampleStatistics, spec: Specification) -> None:
    """Report the first regressor or series that is collinear but for the rounding of the data.

    Rounding to a step u adds an error of variance u^2 / 12. If the exact columns satisfy
    ``sum_j b_j x_j = 0``, the rounded ones leave residuals of variance ``sum_j (b_j u_j)^2 / 12``.

    Such a model can still be fitted, and so gets a warning, unless its error covariance is
    numerically singular. Call this after the checks of exact collinearity.
    """
    n_rows = statistics.n_complete
    n_terms = len(spec.terms)
    all_names = [*spec.terms, *spec.names.series]
    column_sets = [np.arange(spec.n_nonlag_terms)] if spec.names.exog else []
    if spec.correlated:
        column_sets += _terms_and_series(statistics, spec)
    units = None
    for columns in column_sets:
        factor = stacked_r_factor([statistics.data_r_factor[:, columns]])
        shares = _unexplained_shares(factor, "c" in spec.trend)
        is_lag = (columns >= spec.n_nonlag_terms) & (columns < n_terms)
        suspects = np.flatnonzero((shares < _SUSPECT) & ~is_lag)
        if not len(suspects) or n_rows < 2 * len(columns):
            continue
        if first_collinear_column(factor) is not None:  # only on the complete rows
            continue
        if units is None:
            units = np.max(source.map(_rounding_units), axis=0)
        for column in suspects.tolist():
            dependence = _Dependence.of(factor, column, n_rows)
            steps = np.append(dependence.coefficients, 1) * units[columns[: column + 1]]
            residual_sd = abs(factor[column, column]) / np.sqrt(n_rows - column)
            is_rounding = residual_sd < _ROUNDING_MARGIN * np.linalg.norm(steps) / np.sqrt(12)
            is_series = columns[column] >= n_terms
            # A series that its terms alone predict well is no fault.
            n_series_involved = np.count_nonzero(columns[dependence.involved] >= n_terms)
            if is_series and not n_series_involved:
                continue
            if not (is_rounding or (is_series and shares[column] < _TINY)):
                continue
            names = [all_names[j] for j in columns]
            cause = (
                f"{'endog' if is_series else 'exog'} column {names[column]!r} is "
                f"{'' if is_rounding else 'nearly '}collinear with {dependence.describe(names)}"
                f"{', but for rounding' if is_rounding else ''}"
            )
            if is_series and is_rounding and shares[column] < _SINGULAR:
                raise ValueError(f"{cause}. Drop one of them.")
            warn(f"{cause}, so the estimates mean little. Drop one of them.", CollinearityWarning)
            return
