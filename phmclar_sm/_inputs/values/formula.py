"""Build the series and the regressors from a patsy formula such as "y ~ x + C(season)"."""

from __future__ import annotations

import re
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import patsy
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._common.checks import listed
from ..._common.warnings import warn
from ..time import calendar
from .conversion import column_to_floats

# Text with a larger share of numbers is numeric, so a stray "." is refused. Otherwise it would
# silently turn the column into hundreds of dummies.
_NUMERIC_SHARE = 0.8


def _to_patsy_dtype(column: pd.Series, name: str, formula: str) -> pd.Series:
    """Convert a column to a dtype that patsy reads: numpy's for numbers, objects for categories."""
    dtype = column.dtype
    if isinstance(dtype, pd.PeriodDtype):
        return column.astype(object)
    needs_floats = dtype.kind in "iuf" and not isinstance(dtype, np.dtype)  # nullable or Arrow
    if dtype.kind == "b" or pd.api.types.is_string_dtype(dtype):
        column = column.astype(object).where(column.notna(), np.nan)
        declared_categorical = re.search(rf"C\(\s*{re.escape(name)}\b", formula)
        if dtype.kind != "b" and not declared_categorical:
            n_numbers = pd.to_numeric(column, errors="coerce").count()
            needs_floats = n_numbers > _NUMERIC_SHARE * column.count()
    return pd.Series(column_to_floats(column, f"data column {name!r}")) if needs_floats else column


def _select_variables(data: pd.DataFrame, formula: str) -> pd.DataFrame:
    """Return the columns that a formula mentions, ready for patsy and on a default index."""
    variables = {}
    for name in data.columns:
        if isinstance(name, str) and re.search(rf"(?<!\w){re.escape(name)}(?!\w)", formula):
            if isinstance(data[name], pd.DataFrame):
                raise ValueError(f"data has several columns named {name!r}.")
            variables[name] = _to_patsy_dtype(data[name], name, formula).reset_index(drop=True)
    return pd.DataFrame(variables, index=pd.RangeIndex(len(data)))


def _design_matrix(design_info: patsy.DesignInfo, variables: pd.DataFrame) -> pd.DataFrame:
    """Evaluate the terms other than the intercept, with NaN in the rows that patsy drops."""
    with np.errstate(all="ignore"):
        design = patsy.build_design_matrices([design_info], variables, return_type="dataframe")[0]
    return design.drop(columns="Intercept", errors="ignore").reindex(variables.index)


def _fit_design_info(
    terms: str, variables: pd.DataFrame, environment: patsy.EvalEnvironment
) -> patsy.DesignInfo:
    """Let patsy learn the categories, means and spline knots by which it encodes the terms."""
    with np.errstate(all="ignore"):
        with suppress(patsy.PatsyError):
            design = patsy.dmatrix(terms, variables, environment)
            if len(design):
                return design.design_info
        # One NaN spoils a mean or a knot, and with it every row. Retry on the complete rows.
        return patsy.dmatrix(terms, variables.dropna(), environment).design_info


def _check_date_terms(right_side: str, variables: pd.DataFrame) -> None:
    """Warn of a term that holds dates, or refuse it if no date repeats.

    Patsy makes a dummy of every date, where the user probably meant a trend.
    """
    terms = patsy.ModelDesc.from_formula(right_side).rhs_termlist
    for code in sorted({factor.code for term in terms for factor in term.factors}):
        name = re.sub(r"""^Q\(['"](.*)['"]\)$""", r"\1", code)  # Q("a b") quotes a column's name
        if name not in variables:
            continue
        values = calendar.as_index(variables[name].dropna())
        if not calendar.is_dated(calendar.parse_times(values.unique())):
            continue
        message = (
            f"The term {code!r} holds dates, so it makes a dummy of each of its {values.nunique()} "
            'values. For a time trend, drop it and pass trend="ct"; to date the rows, pass '
            f"dates={name!r}."
        )
        if values.is_unique:
            raise ValueError(message)
        warn(f"{message} If the dummies are meant, write C({code}).", ValueWarning)


def _same_values(design: pd.DataFrame, other: pd.DataFrame) -> bool:
    """Whether two design matrices are equal up to rounding."""
    same_shape = design.shape == other.shape
    return same_shape and np.allclose(design, other, rtol=1e-9, atol=0, equal_nan=True)


class Formula:
    """The right-hand side of a formula, which encodes new rows as it did the model's data.

    Attributes
    ----------
    text : str
        The right-hand side, such as "x + C(season)".
    variables : DataFrame
        The columns of the model's data that it mentions, in the user's order of rows. Patsy's own
        objects cannot be saved, so a loaded formula learns its encoding from these again.
    """

    def __init__(
        self, text: str, variables: pd.DataFrame, design_info: patsy.DesignInfo | None = None
    ) -> None:
        self.text = text
        self.variables = variables
        self._design_info = design_info

    def __reduce__(self) -> tuple[type[Formula], tuple[str, pd.DataFrame]]:
        return Formula, (self.text, self.variables)

    def __deepcopy__(self, memo: dict[int, object]) -> Formula:
        return self  # it never changes, and a copy would lose the user's functions

    @cached_property
    def design(self) -> pd.DataFrame:
        """The regressors of the model's data, in the user's order of rows."""
        return _design_matrix(self._design_info, self.variables)

    @cached_property
    def depends_on_other_rows(self) -> bool:
        """Whether a term, such as ``x.shift(1)`` or ``x - x.mean()``, depends on other rows.

        The test encodes every second row without the others, and looks for a change.
        """
        rows = self.design.dropna().index[1::2]
        try:
            subset = _design_matrix(
                self._design_info, self.variables.loc[rows].reset_index(drop=True)
            )
        except patsy.PatsyError:  # a term needs every row
            return len(rows) > 0
        return not _same_values(subset, self.design.loc[rows])

    def encode(self, exog: pd.DataFrame, regressor_names: tuple[str, ...]) -> pd.DataFrame:
        """Turn a table of the formula's variables into regressors, on the same index.

        A table that cannot be encoded, but has the columns ``regressor_names``, is returned as is.
        """
        try:
            if self._design_info is None:  # loaded from a file, without the user's namespace
                environment = patsy.EvalEnvironment([{"np": np, "numpy": np, "pd": pd}])
                self._design_info = _fit_design_info(self.text, self.variables, environment)
            regressors = _design_matrix(self._design_info, _select_variables(exog, self.text))
        except patsy.PatsyError as error:
            if set(regressor_names) <= set(exog.columns):
                return exog
            raise ValueError(
                f"exog does not fit the formula: {error.message}. Pass the formula's variables, or "
                f"the columns {listed(regressor_names)} ready made."
            ) from None
        if self.depends_on_other_rows and not _same_values(
            regressors[: len(self.variables)], self.design
        ):
            warn(
                f"A term of {self.text!r} depends on other rows, and sees only those in this exog. "
                "Include the earlier rows in exog, or make the term a column of the data.",
                ValueWarning,
            )
        return regressors.set_axis(exog.index)


class EvaluatedFormula(NamedTuple):
    """The data that a formula describes.

    Attributes
    ----------
    endog : DataFrame of shape (n_rows, n_series)
        The left-hand side.
    exog : DataFrame of shape (n_rows, n_regressors)
        The right-hand side, without the intercept.
    has_intercept : bool
        Whether the right-hand side has an intercept.
    formula : Formula
        The right-hand side, for encoding new rows.
    """

    endog: pd.DataFrame
    exog: pd.DataFrame
    has_intercept: bool
    formula: Formula


def _evaluate_series(
    term: str, data: pd.DataFrame, environment: patsy.EvalEnvironment
) -> pd.DataFrame:
    """Evaluate one term of the left-hand side alone, so that its NaNs blank no other series."""
    if term in data.columns:
        return data[[term]]
    variables = _select_variables(data, term)
    series = _design_matrix(_fit_design_info(f"0 + {term}", variables, environment), variables)
    if series.shape[1] != 1:
        raise ValueError(
            f"The term {term!r} must be a single series, but has {series.shape[1]} columns."
        )
    return series.set_axis(data.index)


def evaluate_formula(
    formula: str, data: pd.DataFrame, environment: patsy.EvalEnvironment
) -> EvaluatedFormula:
    """Evaluate both sides of a formula on ``data``, looking up other names in ``environment``."""
    if not isinstance(formula, str) or "~" not in formula:
        raise ValueError(f'formula must be text like "y ~ x", not {formula!r}.')
    left, right = (side.strip() for side in formula.split("~", 1))
    variables = _select_variables(data, right)
    try:
        if left in data.columns:
            endog = data[[left]]
        else:
            terms = patsy.ModelDesc.from_formula(f"0 + {left}").rhs_termlist
            if not terms:
                raise ValueError(f"formula {formula!r} names no series on its left.")
            series = [_evaluate_series(term.name(), data, environment) for term in terms]
            endog = pd.concat(series, axis=1)
        _check_date_terms(right, variables)
        design_info = _fit_design_info(right, variables, environment)
        right_side = Formula(right, variables, design_info)
        exog = right_side.design.set_axis(data.index)
    except patsy.PatsyError as error:
        raise ValueError(f"formula {formula!r} cannot be evaluated: {error.message}") from None
    return EvaluatedFormula(endog, exog, "Intercept" in design_info.column_names, right_side)
