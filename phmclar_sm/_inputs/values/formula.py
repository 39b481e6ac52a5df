"""Build the series and the regressors from a patsy formula such as "y ~ x + C(season)"."""

from __future__ import annotations

import ast
import builtins
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy
import patsy.builtins
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._common import checks
from ..._common.arrays import Array
from ..._common.checks import listed
from ..._common.warnings import warn
from ..time import calendar
from .formula_variables import PatsyData, aligned_terms, factor_codes, quoted_name, select_variables
from .tables import is_table, read_table

_MODULES = {"np": np, "numpy": np, "pd": pd}  # what a loaded formula knows, besides the built-ins
_PLAIN_CALL = re.compile(r"(?<![\w.])\w{2,}\(")  # such as scale(, but not C( or np.log(
_STRING_OR_SYMBOL = re.compile(r"""(['"])(?:\\.|(?!\1).)*\1|[~(\[{}\])]""")


def read_environment(eval_env: object) -> patsy.EvalEnvironment:
    """Read ``eval_env``, whose integers count frames as statsmodels does.

    Only ``from_formula`` may call this, since the count starts at its caller.
    """
    if isinstance(eval_env, patsy.EvalEnvironment):
        return eval_env
    if isinstance(eval_env, Mapping):
        return patsy.EvalEnvironment([eval_env])
    depth = 1 if eval_env is None else checks.integer(eval_env, "eval_env", -1)
    if depth == -1:
        return patsy.EvalEnvironment([])
    try:
        return patsy.EvalEnvironment.capture(max(depth, 1), reference=1)
    except ValueError:
        raise ValueError(f"eval_env is {depth}, but there are not so many callers.") from None


def read_data(data: object, subset: Any) -> pd.DataFrame:
    """Read the table of a formula's variables, and keep the rows that ``subset`` selects."""
    frame = read_table(data, "data").frame if is_table(data) else pd.DataFrame(data)
    return frame if subset is None else frame.loc[subset]


def look_up_columns(data: pd.DataFrame, value: Any, argument: str) -> object:
    """Return the columns of ``data`` that an argument names; or the argument, if it names none."""

    def is_name(entry: object) -> bool:
        is_header = (checks.is_integer(entry) or isinstance(entry, tuple)) and entry in [*data]
        return isinstance(entry, str) or is_header

    names = value if isinstance(value, list) and argument == "exog_tvtp" else [value]
    is_column_of_values = len(names) == len(data) and not isinstance(names[0], str)
    if is_column_of_values or not all(map(is_name, names)):
        return value
    absent = [name for name in names if name not in data.columns]
    if absent:
        raise ValueError(f"{argument} names {listed(absent)}, which is not a column of data.")
    return data[value]


def _design_matrix(design_info: patsy.DesignInfo, variables: pd.DataFrame) -> pd.DataFrame:
    """Evaluate the terms other than the intercept, with NaN in the rows that patsy drops."""
    if not any(term.factors for term in design_info.terms):
        return pd.DataFrame(index=variables.index)
    with np.errstate(all="ignore"):
        data = PatsyData(variables)
        (design,) = patsy.build_design_matrices([design_info], data, return_type="dataframe")
    if patsy.INTERCEPT in design_info.terms:  # it comes first, and a variable may share its name
        design = design.iloc[:, 1:]
    return design.reindex(range(len(variables))).set_axis(variables.index)


def _fit_design_info(
    terms: str, variables: pd.DataFrame, environment: patsy.EvalEnvironment
) -> patsy.DesignInfo:
    """Let patsy learn the categories, means and spline knots by which it encodes the terms."""

    def fit(rows: pd.DataFrame) -> patsy.DesignInfo:
        chunks = [PatsyData(rows)]
        with np.errstate(all="ignore"):
            return patsy.incr_dbuilder(aligned_terms(terms), lambda: iter(chunks), environment)

    complete = variables.dropna()
    if len(complete) == len(variables):
        return fit(variables)
    with suppress(patsy.PatsyError):
        design_info = fit(variables)
        if len(_design_matrix(design_info, variables).dropna()):
            return design_info
    return fit(complete)  # one NaN spoils a mean or a knot, and with it every row


def _outside_names(
    terms: str, variables: pd.DataFrame, environment: patsy.EvalEnvironment
) -> tuple[str, ...]:
    """List the user's own functions and variables that the terms use, which cannot be saved."""
    standard = vars(builtins) | {n: getattr(patsy.builtins, n) for n in patsy.builtins.__all__}
    standard |= _MODULES
    nodes = [node for code in factor_codes(terms) for node in ast.walk(ast.parse(code))]
    names = {node.id for node in nodes if isinstance(node, ast.Name)} - set(variables)
    namespace = environment.namespace
    own = [n for n in names if n in namespace and namespace[n] is not standard.get(n)]
    return tuple(sorted(own))


def _check_date_terms(right_side: str, variables: pd.DataFrame) -> None:
    """Warn of a term that holds dates, or refuse it if no date repeats.

    Patsy makes a dummy of every date, where the user probably meant a trend.
    """
    for code in sorted(factor_codes(right_side)):
        name = quoted_name(code)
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
    """One side of a formula, which encodes new rows as it did the model's data.

    Patsy's own objects cannot be saved, so a loaded formula learns its encoding again.

    Attributes
    ----------
    text : str
        The terms, such as "x + C(season)".
    variables : DataFrame
        The columns of the model's data that they mention, in the user's order of rows.
    uses_index : bool
        Whether the terms see a table's own index, and not its rows numbered from zero.
    outside_names : tuple of str, or None
        The user's functions and variables that the terms use. A loaded formula lacks them, and so
        cannot encode. None if the formula was saved without this record.
    saved_regressors : ndarray of shape (n_rows, n_regressors), or None
        For a loaded formula without that record, the model's regressors, to check it against.
    """

    def __init__(
        self,
        text: str,
        variables: pd.DataFrame,
        uses_index: bool = False,
        outside_names: tuple[str, ...] | None = None,
        design_info: patsy.DesignInfo | None = None,
    ) -> None:
        self.text = text
        self.variables = variables
        self.uses_index = uses_index
        self.outside_names = outside_names
        self.saved_regressors: Array | None = None
        self._design_info = design_info

    @classmethod
    def fit(cls, text: str, data: pd.DataFrame, environment: patsy.EvalEnvironment) -> Formula:
        """Learn the encoding from ``data``, looking up other names in ``environment``."""

        def fit_to(variables: pd.DataFrame, uses_index: bool) -> Formula:
            design_info = _fit_design_info(text, variables, environment)
            outside_names = _outside_names(text, variables, environment)
            return cls(text, variables, uses_index, outside_names, design_info)

        def is_usable(formula: Formula) -> bool:
            return len(formula.design.dropna()) > 0

        variables = select_variables(data, text)
        _check_date_terms(text, variables)
        with suppress(patsy.PatsyError):
            formula = fit_to(variables, uses_index=True)
            if is_usable(formula):
                return formula
        # A term such as x[0], or an outside Series on a default index, needs numbered rows.
        with suppress(patsy.PatsyError):
            formula = fit_to(variables.reset_index(drop=True), uses_index=False)
            if is_usable(formula):
                warn(
                    f"A term of {text!r} does not fit the index of data, so the rows were matched "
                    "by position. Make the term a column of the data.",
                    ValueWarning,
                )
                return formula
        return fit_to(variables, uses_index=True)  # its error, or its NaN, is for the caller

    def __reduce__(self) -> tuple[type[Formula], tuple[object, ...]]:
        return Formula, (self.text, self.variables, self.uses_index, self.outside_names)

    def __deepcopy__(self, memo: dict[int, object]) -> Formula:
        return self  # it never changes, and a copy would lose the user's functions

    @property
    def design_info(self) -> patsy.DesignInfo:
        """Patsy's record of the encoding."""
        if self._design_info is None:  # loaded from a file, without the user's namespace
            if self.outside_names:
                raise patsy.PatsyError(
                    f"it uses your own {listed(self.outside_names)}, which a saved model lacks"
                )
            environment = patsy.EvalEnvironment([_MODULES])
            design_info = _fit_design_info(self.text, self.variables, environment)
            if not self._reproduces_saved(_design_matrix(design_info, self.variables)):
                raise patsy.PatsyError("it may use a function of yours, which a saved model lacks")
            self._design_info = design_info
        return self._design_info

    def _reproduces_saved(self, design: pd.DataFrame) -> bool:
        """Whether a design has the saved regressors' values, in any order of the rows.

        After ``append`` or ``apply`` the model has other rows, and nothing can be told.
        """
        saved = self.saved_regressors
        if saved is None or saved.shape != design.shape or not _PLAIN_CALL.search(self.text):
            return True
        return np.allclose(np.sort(design, axis=0), np.sort(saved, axis=0), equal_nan=True)

    @cached_property
    def design(self) -> pd.DataFrame:
        """The regressors of the model's data, in the user's order of rows."""
        return _design_matrix(self.design_info, self.variables)

    @cached_property
    def depends_on_other_rows(self) -> bool:
        """Whether a term, such as ``x.shift(1)`` or ``x - x.mean()``, depends on other rows.

        The test encodes every second row without the others, and looks for a change.
        """
        rows = np.flatnonzero(self.design.notna().all(axis=1))[1::2]
        try:
            subset = _design_matrix(self.design_info, self.variables.iloc[rows])
        except patsy.PatsyError:  # a term needs every row
            return len(rows) > 0
        return not _same_values(subset, self.design.iloc[rows])

    def encode(self, exog: pd.DataFrame, regressor_names: tuple[str, ...]) -> pd.DataFrame:
        """Turn a table of the formula's variables into regressors, on the same index.

        A table that cannot be encoded, but has the columns ``regressor_names``, is returned as is.
        """
        variables = select_variables(exog, self.text, like=self.variables)
        if not self.uses_index:
            variables = variables.reset_index(drop=True)
        try:
            regressors = _design_matrix(self.design_info, variables)
            if tuple(regressors.columns) != regressor_names:
                raise patsy.PatsyError("it no longer makes the columns of the saved model")
        except patsy.PatsyError as error:
            if set(regressor_names) <= set(exog.columns):
                return exog
            remedy = "Pass" if self._design_info is None else "Pass the formula's variables, or"
            raise ValueError(
                f"exog does not fit the formula: {error.message}. {remedy} the columns "
                f"{listed(regressor_names)} ready made."
            ) from None
        if self.depends_on_other_rows and not _same_values(
            regressors.iloc[: len(self.variables)], self.design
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
    left_terms : list of Formula
        The terms of the left-hand side that are computed, and not plain columns.
    """

    endog: pd.DataFrame
    exog: pd.DataFrame
    has_intercept: bool
    formula: Formula
    left_terms: list[Formula]


def _fit_series(term: str, data: pd.DataFrame, environment: patsy.EvalEnvironment) -> Formula:
    """Evaluate one term of the left-hand side alone, so that its NaNs blank no other series."""
    series = Formula.fit(f"0 + {term}", data, environment)
    n_columns = series.design.shape[1]
    if n_columns != 1:
        raise ValueError(f"The term {term!r} must be a single series, but has {n_columns} columns.")
    return series


def _split_sides(formula: object, data: pd.DataFrame) -> tuple[str, str]:
    """Split a formula at the first ~ that is outside quotes and brackets."""
    if isinstance(formula, str):
        # The left side may be a column's name as it stands, with any quotes or brackets in it.
        tildes = [match.start() for match in re.finditer("~", formula)]
        candidates = [at for at in tildes if formula[:at].strip() in data.columns]
        depth = 0
        for token in _STRING_OR_SYMBOL.finditer(formula):
            depth += (token[0] in "([{") - (token[0] in ")]}")
            if token[0] == "~" and depth == 0:
                candidates.append(token.start())
        if candidates:
            return formula[: candidates[0]].strip(), formula[candidates[0] + 1 :].strip()
    raise ValueError(f'formula must be text like "y ~ x", not {formula!r}.')


def evaluate_formula(
    formula: str, data: pd.DataFrame, environment: patsy.EvalEnvironment
) -> EvaluatedFormula:
    """Evaluate both sides of a formula on ``data``, looking up other names in ``environment``."""
    left, right = _split_sides(formula, data)
    try:
        terms = [left]
        if left not in data.columns:
            terms = [
                term.name() for term in patsy.ModelDesc.from_formula(f"0 + {left}").rhs_termlist
            ]
        if not terms:
            raise ValueError(f"formula {formula!r} names no series on its left.")
        computed = {t: _fit_series(t, data, environment) for t in terms if t not in data.columns}
        series = [
            computed[t].design.set_axis(data.index) if t in computed else data[[t]] for t in terms
        ]
        endog = pd.concat(series, axis=1)
        right_side = Formula.fit(right, data, environment)
        exog = right_side.design.set_axis(data.index)
    except patsy.PatsyError as error:
        raise ValueError(f"formula {formula!r} cannot be evaluated: {error.message}") from None
    has_intercept = patsy.INTERCEPT in right_side.design_info.terms
    return EvaluatedFormula(endog, exog, has_intercept, right_side, list(computed.values()))
