"""Regressors from a patsy formula."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._checks import listed
from .values import column_to_floats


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
        columns[title] = column.reset_index(drop=True)
    return pd.DataFrame(columns, index=pd.RangeIndex(len(data)))


def _restore(design: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    """Put back, as NaN, the rows that patsy dropped."""
    design = design.drop(columns="Intercept", errors="ignore")
    return design.reindex(pd.RangeIndex(len(index))).set_axis(index)


class Formula:
    """The right-hand side of a formula, able to encode new rows as it did the first ones."""

    def __init__(self, text: str, frame: pd.DataFrame, info: Any = None) -> None:
        self.text, self.frame, self._info = text, frame, info

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, (self.text, self.frame)  # patsy's own objects cannot be pickled

    def columns(self, value: Any, encoded: tuple[str, ...]) -> Any:
        """Encode the formula's variables. Arrays and encoded columns pass as they are."""
        if isinstance(value, dict) or (isinstance(value, pd.Series) and value.name is not None):
            value = pd.DataFrame(value)
        if not isinstance(value, pd.DataFrame):
            return value
        try:
            if self._info is None:
                names = patsy.EvalEnvironment([{"np": np, "numpy": np, "pd": pd}])
                self._info = patsy.dmatrix(self.text, self.frame, eval_env=names).design_info
            frame = _for_patsy(value, self.text)
            with np.errstate(all="ignore"):
                design = patsy.build_design_matrices([self._info], frame, return_type="dataframe")
        except patsy.PatsyError as error:
            if set(encoded) <= set(value.columns):
                return value
            raise ValueError(
                f"exog does not fit the formula: {error.message}. Pass the formula's variables, or "
                f"the columns {listed(encoded)} ready made."
            ) from None
        return _restore(design[0], value.index)


def evaluate(
    formula: str, data: pd.DataFrame, environment: Any
) -> tuple[pd.DataFrame, pd.DataFrame, bool, Formula]:
    """The series, the regressors, whether there is an intercept, and the reusable right side."""
    if not isinstance(formula, str) or "~" not in formula:
        raise ValueError(f'formula must be text like "y ~ x", not {formula!r}.')
    left, right = (side.strip() for side in formula.split("~", 1))
    frame = _for_patsy(data, right)
    try:
        with np.errstate(all="ignore"):
            if left in data.columns:
                endog = data[[left]]
            else:
                encoded = patsy.dmatrix(
                    f"0 + {left}", _for_patsy(data, left), environment, return_type="dataframe"
                )
                endog = _restore(encoded, data.index)
            design = patsy.dmatrix(right, frame, environment, return_type="dataframe")
    except patsy.PatsyError as error:
        raise ValueError(f"formula {formula!r} cannot be evaluated: {error.message}") from None
    has_intercept = "Intercept" in design.columns
    return (
        endog,
        _restore(design, data.index),
        has_intercept,
        Formula(right, frame, design.design_info),
    )
