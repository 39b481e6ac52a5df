"""Regressors from a patsy formula."""

from __future__ import annotations

import re
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._common.checks import listed
from ..._common.warnings import warn
from ..time import calendar
from .conversion import column_to_floats


def _for_patsy(data: pd.DataFrame, text: str) -> pd.DataFrame:
    """The columns that a formula mentions, in dtypes that patsy reads, on a plain index."""
    columns = {}
    for title in data.columns:
        if not isinstance(title, str) or not re.search(rf"(?<!\w){re.escape(title)}(?!\w)", text):
            continue
        column = data[title]
        if isinstance(column, pd.DataFrame):
            raise ValueError(f"data has several columns named {title!r}.")
        numeric = column.dtype.kind in "iuf"
        if pd.api.types.is_string_dtype(column.dtype) or column.dtype.kind == "b":
            column = column.astype(object).where(column.notna(), np.nan)
            # A stray "." must not turn a column of numbers into hundreds of dummies.
            numeric = (
                data[title].dtype.kind != "b"
                and pd.to_numeric(column, errors="coerce").count() > 0.8 * column.count()
            )
            numeric = numeric and not re.search(rf"C\(\s*{re.escape(title)}\b", text)
        if numeric and not (isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf"):
            column = pd.Series(column_to_floats(column, f"data column {title!r}"))
        elif isinstance(column.dtype, pd.PeriodDtype):
            column = column.astype(object)
        columns[title] = column.reset_index(drop=True)
    return pd.DataFrame(columns, index=pd.RangeIndex(len(data)))


def _encode(info: Any, frame: pd.DataFrame) -> pd.DataFrame:
    """The terms other than the intercept, with NaN on the rows that patsy drops."""
    with np.errstate(all="ignore"):
        design = patsy.build_design_matrices([info], frame, return_type="dataframe")[0]
    return design.drop(columns="Intercept", errors="ignore").reindex(frame.index)


def _learn(text: str, frame: pd.DataFrame, environment: Any) -> Any:
    """How to encode the terms. One NaN spoils a centre or a knot, so retry without such rows."""
    with np.errstate(all="ignore"):
        with suppress(patsy.PatsyError):
            design = patsy.dmatrix(text, frame, environment)
            if len(design):
                return design.design_info
        return patsy.dmatrix(text, frame.dropna(), environment).design_info


def _check_dates(text: str, frame: pd.DataFrame) -> None:
    """Patsy makes a dummy of every date, where a trend was meant."""
    terms = patsy.ModelDesc.from_formula(text).rhs_termlist
    for code in sorted({factor.code for term in terms for factor in term.factors}):
        title = re.sub(r"""^Q\(['"](.*)['"]\)$""", r"\1", code)
        if title not in frame:
            continue
        dates = calendar.as_index(frame[title].dropna())
        if not calendar.is_dated(calendar.parse_times(dates.unique())):
            continue
        message = (
            f"The term {code!r} holds dates, so it makes a dummy of each of its {dates.nunique()} "
            'values. For a time trend, drop it and pass trend="ct"; to date the rows, pass '
            f"dates={title!r}."
        )
        if dates.is_unique:
            raise ValueError(message)
        warn(f"{message} If the dummies are meant, write C({code}).", ValueWarning)


def _agree(one: pd.DataFrame, other: pd.DataFrame) -> bool:
    return one.shape == other.shape and np.allclose(one, other, 1e-9, 0, equal_nan=True)


class Formula:
    """The right-hand side of a formula, able to encode new rows as it did the first ones."""

    def __init__(self, text: str, frame: pd.DataFrame, info: Any = None) -> None:
        self.text, self.frame, self._info = text, frame, info

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, (self.text, self.frame)  # patsy's own objects cannot be pickled

    def __deepcopy__(self, memo: Any) -> Formula:
        return self  # it never changes, and a copy would lose the user's functions

    @cached_property
    def design(self) -> pd.DataFrame:
        """The first rows, encoded, in the user's order."""
        return _encode(self._info, self.frame)

    @cached_property
    def spans_rows(self) -> bool:
        """Whether a term, such as ``x.shift(1)`` or ``x - x.mean()``, depends on other rows."""
        some = self.design.dropna().index[1::2]
        try:
            alone = _encode(self._info, self.frame.loc[some].reset_index(drop=True))
        except patsy.PatsyError:  # it needs every row
            return len(some) > 0
        return not _agree(alone, self.design.loc[some])

    def columns(self, value: Any, encoded: tuple[str, ...]) -> Any:
        """Encode the formula's variables. Arrays and encoded columns pass as they are."""
        if isinstance(value, dict) or (isinstance(value, pd.Series) and value.name is not None):
            value = pd.DataFrame(value)
        if not isinstance(value, pd.DataFrame):
            return value
        try:
            if self._info is None:
                names = patsy.EvalEnvironment([{"np": np, "numpy": np, "pd": pd}])
                self._info = _learn(self.text, self.frame, names)
            new = _encode(self._info, _for_patsy(value, self.text))
        except patsy.PatsyError as error:
            if set(encoded) <= set(value.columns):
                return value
            raise ValueError(
                f"exog does not fit the formula: {error.message}. Pass the formula's variables, or "
                f"the columns {listed(encoded)} ready made."
            ) from None
        if self.spans_rows and not _agree(new[: len(self.frame)], self.design):
            warn(
                f"A term of {self.text!r} depends on other rows, and sees only those in this exog. "
                "Include the earlier rows in exog, or make the term a column of the data.",
                ValueWarning,
            )
        return new.set_axis(value.index)


def _series(term: str, data: pd.DataFrame, environment: Any) -> pd.DataFrame:
    """One term of the left side, by itself, so that its gaps stay its own."""
    if term in data.columns:
        return data[[term]]
    columns = _for_patsy(data, term)
    series = _encode(_learn(f"0 + {term}", columns, environment), columns)
    if series.shape[1] != 1:
        raise ValueError(
            f"The term {term!r} must be a single series, but has {series.shape[1]} columns."
        )
    return series.set_axis(data.index)


def evaluate(
    formula: str, data: pd.DataFrame, environment: Any
) -> tuple[pd.DataFrame, pd.DataFrame, bool, Formula]:
    """The series, the regressors, whether there is an intercept, and the reusable right side."""
    if not isinstance(formula, str) or "~" not in formula:
        raise ValueError(f'formula must be text like "y ~ x", not {formula!r}.')
    left, right = (side.strip() for side in formula.split("~", 1))
    frame = _for_patsy(data, right)
    try:
        if left in data.columns:
            endog = data[[left]]
        else:
            terms = patsy.ModelDesc.from_formula(f"0 + {left}").rhs_termlist
            if not terms:
                raise ValueError(f"formula {formula!r} names no series on its left.")
            endog = pd.concat([_series(t.name(), data, environment) for t in terms], axis=1)
        _check_dates(right, frame)
        info = _learn(right, frame, environment)
        regressors = Formula(right, frame, info)
        exog = regressors.design.set_axis(data.index)
    except patsy.PatsyError as error:
        raise ValueError(f"formula {formula!r} cannot be evaluated: {error.message}") from None
    return endog, exog, "Intercept" in info.column_names, regressors
