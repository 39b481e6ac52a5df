"""Prepare the columns of a table for patsy, and the values of a formula's factors.

A *variable* is a column that a formula mentions. A *factor* is patsy's word for one Python
expression in a formula, such as ``x``, ``C(season)`` or ``I(x * flag)``. Variables keep their index
and, as far as possible, their type, so that a factor means what it would in pandas.
"""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import patsy
from pandas.api import types
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._common.warnings import warn
from .conversion import column_to_floats, is_pandas

# Text with a larger share of numbers is numeric, so a stray "." is refused. Otherwise it would
# silently turn the column into hundreds of dummies.
_NUMERIC_SHARE = 0.8
_MAX_CODES = 20  # whole numbers in text, with more distinct values than this, are measurements


def _mention(name: Hashable) -> str:
    """Return a regular expression for a variable in a formula, plain or quoted by Q()."""
    quoted = rf"""Q\(\s*['"]?{re.escape(str(name))}['"]?\s*\)"""
    return rf"(?:{quoted}|(?<!\w){re.escape(name)}(?!\w))" if isinstance(name, str) else quoted


def quoted_name(code: str) -> str:
    """Return the name in a factor such as ``Q("a b")``, or else the factor's own code."""
    return re.sub(r"""^Q\(['"](.*)['"]\)$""", r"\1", code)


def factor_codes(terms: str) -> set[str]:
    """Return the code of each factor in one side of a formula."""
    description = patsy.ModelDesc.from_formula(terms)
    return {factor.code for term in description.rhs_termlist for factor in term.factors}


def _means_numbers(column: pd.Series, name: Hashable, terms: str) -> bool:
    """Return whether a column of text or other objects is to be read as numbers."""
    variable = _mention(name)
    text_operation = r"""(\.str\b|\s*[=!]=\s*['"]|\.isin\(\W*['"])"""
    if re.search(rf"C\(\s*{variable}|{variable}{text_operation}", terms):
        return False
    numbers = pd.to_numeric(column, errors="coerce").dropna()
    if len(numbers) <= _NUMERIC_SHARE * column.count():
        return False
    is_whole_factor = name in set(map(quoted_name, factor_codes(terms)))
    if types.infer_dtype(column) != "string" or not is_whole_factor:
        return True
    has_leading_zeros = column.str.match(r"0\d+$", na=False).any()
    has_few_codes = (numbers % 1 == 0).all() and numbers.nunique() <= _MAX_CODES
    if has_few_codes and not has_leading_zeros:
        warn(
            f"data column {name!r} holds numerals as text, so the formula makes a dummy of each. "
            "If they are numbers, convert them with pandas.to_numeric; if not, wrap the term "
            "in C().",
            ValueWarning,
        )
    return not (has_few_codes or has_leading_zeros)


def with_boolean_dtype(column: pd.Series) -> pd.Series:
    """Give truth values a boolean dtype, in which arithmetic works even if some are missing."""
    if isinstance(column.dtype, pd.CategoricalDtype) or types.infer_dtype(column) != "boolean":
        return column
    return column.astype("boolean" if column.hasnans else bool)


def _prepare(column: pd.Series, name: Hashable, terms: str, sample: pd.Series | None) -> pd.Series:
    """Give a variable a dtype that numpy's functions take; see ``select_variables``."""
    column = with_boolean_dtype(column)
    needs_floats = column.dtype.kind in "iuf" and not isinstance(column.dtype, np.dtype)
    is_text = types.is_string_dtype(column.dtype)  # or other objects
    if is_text:
        column = column.astype(object).where(column.notna(), np.nan)
    if sample is None:
        needs_floats |= is_text and _means_numbers(column, name, terms)
    elif sample.dtype.kind in "iuf":
        needs_floats |= is_text or column.dtype.kind == "b"
    if needs_floats:
        return pd.Series(column_to_floats(column, f"data column {name!r}"), column.index)
    return column


def select_variables(
    data: pd.DataFrame, terms: str, like: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Return the columns that one side of a formula mentions, on the index of ``data``.

    Nullable numbers become floats, and so does text that holds measurements. For new rows, ``like``
    holds the model's own variables: text is then read as it was there, whatever its values.
    """
    variables = {}
    for name in data.columns:
        if re.search(_mention(name), terms):
            if isinstance(data[name], pd.DataFrame):
                raise ValueError(f"data has several columns named {name!r}.")
            sample = None if like is None else like.get(name)
            variables[name] = _prepare(data[name], name, terms, sample).reset_index(drop=True)
    return pd.DataFrame(variables, pd.RangeIndex(len(data))).set_axis(data.index)


def _to_numpy_dtype(values: pd.Series) -> pd.Series:
    """Convert pandas' own dtypes, which patsy cannot read, to floats or objects."""
    if isinstance(values.dtype, np.dtype | pd.CategoricalDtype):
        return values
    if values.dtype.kind in "iuf":
        return pd.Series(values.to_numpy(float, na_value=np.nan), values.index)
    return values.astype(object).where(values.notna(), np.nan)


class PatsyData(dict):
    """The variables by name, and the ``index`` of their rows.

    Given a DataFrame instead, patsy would require the DataFrame's index of every factor.
    """

    def __init__(self, variables: pd.DataFrame) -> None:
        super().__init__(variables.items())
        self.index = variables.index


class AlignedFactor(patsy.EvalFactor):
    """A factor whose values are matched to the rows of the data by index.

    An expression may use a Series from outside the data, which has other rows or another order.
    The result has one row for each row of the data, and an index that counts them from zero.
    """

    def eval(self, memorize_state: dict[str, Any], data: PatsyData) -> Any:
        """Evaluate the expression on ``data``; patsy calls this."""
        result = super().eval(memorize_state, data)
        if hasattr(result, "contrast"):  # C() puts the values in a box, with their coding
            result.data = self._align(result.data, data.index)
            return result
        return self._align(result, data.index)

    def _align(self, values: Any, index: pd.Index) -> Any:
        if is_pandas(values):
            if isinstance(values, pd.Series):
                values = _to_numpy_dtype(values)
            if not values.index.equals(index):
                can_align = values.index.is_unique and values.index.nlevels == index.nlevels
                if not can_align or not values.index.isin(index).any():
                    raise patsy.PatsyError(f"{self.code} does not have the index of the data")
                values = values.reindex(index)
            return values.reset_index(drop=True)
        if np.ndim(values) and len(values) != len(index):
            raise patsy.PatsyError(
                f"{self.code} has {len(values)} rows, but the data have {len(index)}"
            )
        return values


def aligned_terms(terms: str) -> patsy.ModelDesc:
    """Parse one side of a formula into terms whose factors are ``AlignedFactor``."""
    parsed = patsy.ModelDesc.from_formula(terms)
    if parsed.lhs_termlist:
        raise patsy.PatsyError("it has more than one ~")
    aligned = [
        patsy.Term([AlignedFactor(factor.code, factor.origin) for factor in term.factors])
        for term in parsed.rhs_termlist
    ]
    return patsy.ModelDesc([], aligned)
