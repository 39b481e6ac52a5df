"""Read everything that the user says about the rows into one record, the ``Dataset``.

Arguments typed ``object`` or ``Any`` are the user's own, unchecked. A string called ``argument``
is the name that the user knows one by, for messages.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from statsmodels.tools.sm_exceptions import ValueWarning

from .._common.arrays import Array, any_observed
from .._common.checks import listed
from .._common.warnings import warn
from .labels.encoding import LabelColumn, dict_to_series, read_labels
from .labels.regimes import choose_regimes, read_aliases
from .names import Names, name_columns
from .rows import SortedRows, is_default_index, read_freq, sort_rows, take_rows
from .time.timeline import Timeline
from .values.formula import EvaluatedFormula, Formula
from .values.tables import (
    Columns,
    Table,
    Values,
    read_table,
    select_columns,
    warn_of_renamed_columns,
)

ROW_FIELDS = (
    "y",
    "exog",
    "drivers",
    "label_codes",
    "reviewed",
    "listed",
)  # a Dataset's arrays of n_rows entries


class NoRowsError(ValueError):
    """No sequence has a row to model."""


@dataclass(frozen=True, eq=False)
class History:
    """What ``extend`` keeps of earlier data, so that it need not filter them again.

    A sequence of the dataset then begins with its last few earlier rows, which supply the lags
    and the filtered probabilities from which the new rows go on.

    Attributes
    ----------
    n_kept_rows : ndarray of int, shape (n_sequences,)
        How many rows at the start of each sequence are such earlier rows.
    n_earlier_rows : ndarray of int, shape (n_sequences,)
        How many rows of each sequence were modelled before its first new row, kept or not.
    filtered : ndarray of shape (n_kept_rows.sum(), n_remembered_states)
        The filtered probabilities on the kept rows; NaN on a row of the presample.
    """

    n_kept_rows: Array
    n_earlier_rows: Array
    filtered: Array


@dataclass(frozen=True, eq=False)
class Dataset:
    """All of the user's rows, presample included, grouped by sequence and in time order.

    Attributes
    ----------
    y : ndarray of shape (n_rows,) or (n_rows, n_series)
        The series, with NaN for missing values.
    exog : ndarray of shape (n_rows, n_exog)
        The regressors.
    drivers : ndarray of shape (n_rows, n_drivers)
        The covariates of the transition probabilities, ``exog_tvtp``.
    label_codes : ndarray of int, shape (n_rows,)
        The row of ``label_table`` that holds each row's weights; see ``_samples/sample.py``.
    label_table : ndarray of shape (n_codes, n_labels)
        The weight of each label under each code.
    reviewed : ndarray of bool, shape (n_rows,)
        Whether a row lies in the span of time that ``states`` covers, with a label or without.
    listed : ndarray of bool, shape (n_rows,)
        Whether ``states`` has an entry for the row itself, blank or not. A backtest needs this
        to tell how far the span reached at an earlier time.
    timeline : Timeline
        The sequence and the time of each row.
    names : Names
        The names of the series, labels and columns.
    history : History or None
        The earlier data that these rows continue, if they come from ``extend``.
    """

    y: Array
    exog: Array
    drivers: Array
    label_codes: Array
    label_table: Array
    reviewed: Array
    listed: Array
    timeline: Timeline
    names: Names
    history: History | None = None

    @property
    def values(self) -> Array:
        """The series, with shape ``(n_rows, n_series)`` even if there is only one."""
        return self.y if self.y.ndim > 1 else self.y[:, None]

    def select(self, rows: Array) -> Dataset:
        """Keep some rows, given in increasing order. The history's rows must be among them."""
        arrays = {field: getattr(self, field)[rows] for field in ROW_FIELDS}
        return replace(self, timeline=self.timeline.select(rows), **arrays)


def read_columns_like(names: Names, table: Table, argument: str) -> Values:
    """Read more rows of an existing model's "exog" or "exog_tvtp", from ``read_table_like``."""
    columns = names.columns(argument)
    if argument == "exog" and names.formula and table.has_headers:
        regressors = names.formula.encode(table.frame, columns.names)
        has_index = table.has_index or not is_default_index(regressors.index)  # a dict of Series
        table = replace(table, frame=regressors, has_index=has_index, is_named=True)
    if table.is_one_row:  # it may be an old row whose values are to hold again, so ignore its time
        table = replace(table, has_index=False)
    return Values.from_table(select_columns(table, columns, argument), argument)


def read_table_like(names: Names, value: object, argument: str) -> Table:
    """Read the table that holds more rows of an existing model's "exog" or "exog_tvtp"."""
    columns = names.columns(argument)
    if not columns.names:
        raise ValueError(f"{argument} was given, but the model has none.")
    if argument == "exog" and names.formula:
        columns = Columns.from_headers([*columns.names, *names.formula.variables])
    return read_table(value, argument, like=columns)


def _aligned(values: Values, argument: str, rows: SortedRows) -> Array:
    """Return regressors or drivers on the rows of endog, with NaN where they have no row."""
    return take_rows(values.array, rows.locate(values.rows, len(values.array), argument), np.nan)


def _aligned_like(names: Names, value: object, argument: str, rows: SortedRows) -> Array:
    """Read more rows of an existing model's regressors or drivers, on the rows of endog."""
    if value is not None:
        table = read_table_like(names, value, argument)
        return _aligned(read_columns_like(names, table, argument), argument, rows)
    expected = names.columns(argument).names
    n_rows = len(rows.timeline.times)
    if expected and n_rows:
        raise ValueError(
            f"The model has {argument} ({listed(expected)}), so the new rows need it too."
        )
    return np.empty((n_rows, len(expected)))


def _select_series(endog: object, columns: Columns) -> Table:
    """Read new rows of an existing model's series, and put the columns in the model's order."""
    table = read_table(endog, "endog", like=columns)
    if len(columns.names) > 1:
        remedy = "A series that is not yet known needs a column of NaN."
        return select_columns(table, columns, "endog", remedy)
    # A model of one series may be applied to any other, whatever its name.
    if table.frame.shape[1] == 1 and not table.is_one_row:
        return table
    return select_columns(table, columns, "endog", "Select a single series.")


def _sort_series(table: Table, groups: object, dates: object) -> tuple[Array, SortedRows]:
    """Parse the series, and order their rows by sequence and time."""
    values = Values.from_table(table, "endog").array
    is_blank = ~any_observed(values)
    rows = sort_rows(table.index, is_blank, groups, dates)
    y = values if values.shape[1] > 1 else values[:, 0]
    return y[rows.order], rows


def read_series(
    endog: object, groups: object, dates: object = None, like: Names | None = None
) -> tuple[Array, SortedRows]:
    """Read ``endog``, and order its rows by sequence and time. It may have no rows.

    ``like`` holds the names of an existing model, whose series it must match.

    Returns
    -------
    y : ndarray of shape (n_rows,) or (n_rows, n_series)
        The values, in that order.
    rows : SortedRows
        The ordering, with which the other inputs are aligned.
    """
    table = _select_series(endog, like.columns("endog")) if like else read_table(endog, "endog")
    return _sort_series(table, groups, dates)


def require_values(y: Array) -> None:
    """Refuse an ``endog`` that has no rows, or only NaN."""
    if np.isnan(y).all():
        raise NoRowsError("endog is all NaN." if len(y) else "endog has no rows.")


def require_columns(dataset: Dataset) -> None:
    """Refuse a column that is all NaN. Not for one partition of the data, which may have one."""
    for argument, names, values in (
        ("endog", dataset.names.series, dataset.values),
        ("exog", dataset.names.exog, dataset.exog),
        ("exog_tvtp", dataset.names.drivers, dataset.drivers),
    ):
        empty = [name for name, column in zip(names, values.T) if np.isnan(column).all()]
        if empty:
            raise ValueError(
                f"{argument} column {listed(empty)} is all NaN. Fill it in, or drop it."
            )


class Coverage(NamedTuple):
    """Which rows ``states`` covers. The fields are those of ``Dataset``."""

    reviewed: Array
    listed: Array


def aligned_labels(
    states: Any, rows: SortedRows, argument: str = "states"
) -> tuple[LabelColumn, Coverage]:
    """Read ``states``, and return the labels on the rows of endog, and which rows it covers."""
    n_rows = len(rows.timeline.times)
    if states is None:
        no_row = np.zeros(n_rows, bool)
        return LabelColumn(argument, np.full(n_rows, -1, np.int8), []), Coverage(no_row, no_row)
    states = dict_to_series(states)
    labels = read_labels(states, argument)
    alignment = rows.align(states, len(labels.entry_of_row), argument, allow_longer_periods=True)
    if alignment is None:  # states goes row for row with endog
        every_row = np.ones(n_rows, bool)
        return labels.select(rows.order), Coverage(every_row, every_row)
    is_unmatched = alignment.entries_between_rows() & labels.is_labelled()
    if is_unmatched.any():
        warn(
            f"{is_unmatched.sum()} label(s) in {argument} fall inside the sample but match no row, "
            f"the first at {states.index[np.argmax(is_unmatched)]}, so they play no part. Give "
            f"{argument} the index of endog, or periods, which cover every row in them.",
            ValueWarning,
        )
    coverage = Coverage(alignment.rows_in_span(), alignment.entry_of_row >= 0)
    return labels.select(alignment.entry_of_row), coverage


def read_dataset_like(
    names: Names, y: Array, rows: SortedRows, states: object, exog: object, exog_tvtp: object
) -> Dataset:
    """Make a dataset of new rows for an existing model, from ``read_series``'s y and rows."""
    labels, coverage = aligned_labels(states, rows)
    regressors = _aligned_like(names, exog, "exog", rows)
    drivers = _aligned_like(names, exog_tvtp, "exog_tvtp", rows)
    codes, table = labels.encode(names.regimes, names.aliases)
    return Dataset(y, regressors, drivers, codes, table, *coverage, rows.timeline, names)


def read_other_dataset(
    old: Dataset,
    endog: object,
    states: object,
    groups: object,
    exog: object = None,
    exog_tvtp: object = None,
) -> Dataset:
    """Read data that have the columns and labels of ``old`` but do not continue it, for apply."""
    y, rows = read_series(endog, groups, like=old.names)
    require_values(y)
    names = replace(old.names, pandas=rows.input_index is not None)
    dataset = read_dataset_like(names, y, rows, states, exog, exog_tvtp)
    return replace(dataset, timeline=rows.timeline.with_step_like(old.timeline))


def read_dataset(
    endog: object,
    *,
    k_regimes: object = None,
    states: object = None,
    regimes: object = None,
    groups: object = None,
    exog: object = None,
    exog_tvtp: object = None,
    dates: object = None,
    freq: object = None,
    selective: bool = False,
) -> Dataset:
    """Check, sort and align the data arguments of ``PHMCLARModel``.

    ``selective`` says whether the model has selective labelling.
    """
    tables = {"endog": read_table(endog, "endog")}
    for argument, value in ("exog", exog), ("exog_tvtp", exog_tvtp):
        if value is not None:
            tables[argument] = read_table(value, argument)
    columns = {argument: name_columns(table, argument) for argument, table in tables.items()}
    warn_of_renamed_columns(tables)
    y, rows = _sort_series(tables["endog"], groups, dates)
    require_values(y)
    column, coverage = aligned_labels(states, rows)
    aliases = read_aliases(regimes)
    labels, inferred = choose_regimes(
        column.value_counts(), column.categories, k_regimes, regimes, selective
    )

    def aligned(argument: str) -> Array:
        if argument not in tables:
            return np.empty((len(y), 0))
        return _aligned(Values.from_table(tables[argument], argument), argument, rows)

    regressors = aligned("exog")
    drivers = aligned("exog_tvtp")
    has_index = tables["endog"].has_index or dates is not None
    names = Names.from_columns(
        columns, regimes=labels, pandas=has_index, inferred=inferred, aliases=aliases
    )
    timeline = rows.timeline.with_step(read_freq(freq, rows.timeline))
    codes, table = column.encode(labels, aliases)
    return Dataset(y, regressors, drivers, codes, table, *coverage, timeline, names)


def _warn_if_out_of_order(formula: Formula, dataset: Dataset, rows_kept_their_order: bool) -> None:
    was_in_order = dataset.timeline.keys is None and rows_kept_their_order
    if not was_in_order and formula.depends_on_other_rows:
        warn(
            f"A term of {formula.text.removeprefix('0 + ')!r} depends on other rows, and was "
            "computed down the table as given, not in time order within each sequence. Make it "
            "a column of the data instead.",
            ValueWarning,
        )


def warn_of_terms_across_rows(dataset: Dataset, evaluated: EvaluatedFormula) -> None:
    """Warn if a term such as ``x.shift()`` was computed on rows not in one ordered sequence."""
    for term in evaluated.left_terms:
        given = term.design.iloc[:, 0]
        is_same = any(np.array_equal(given, kept, equal_nan=True) for kept in dataset.values.T)
        _warn_if_out_of_order(term, dataset, is_same)
    if dataset.names.exog:
        is_same = np.array_equal(dataset.exog, evaluated.formula.design, equal_nan=True)
        _warn_if_out_of_order(evaluated.formula, dataset, is_same)
