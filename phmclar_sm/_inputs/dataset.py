"""Read everything that the user says about the rows into one record, the ``Dataset``.

Arguments typed ``object`` or ``Any`` are the user's own, unchecked. A string called ``argument``
is the name that the user knows one by, for messages.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._common.arrays import Array
from .._common.checks import MAX_SERIES, is_integer, listed
from .._common.warnings import warn
from .labels.encoding import LabelColumn, dict_to_series, read_labels
from .labels.regimes import Aliases, choose_regimes, read_aliases
from .rows import SortedRows, read_freq, sort_rows, take_rows
from .time.timeline import Timeline
from .values.conversion import as_frame, column_names, is_pandas, to_floats
from .values.formula import Formula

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


@dataclass(frozen=True)
class Names:
    """The names of a model's series, labels and columns.

    Attributes
    ----------
    endog : str
        The name of the series. For several series, their names joined by commas.
    regimes : tuple
        The labels in order, which the public interface calls the regimes.
    exog, drivers : tuple of str
        The columns of ``exog`` and of ``exog_tvtp``.
    pandas : bool
        Whether output should be pandas objects, and not arrays.
    inferred : tuple
        The labels that were read from ``states``, and not listed in ``regimes=``.
    formula : Formula or None
        The formula that made the regressors, if any.
    aliases : tuple of pairs
        Other values that ``states`` may hold, each with the label that it means.
    vector_series : tuple of str
        The names of the series if there are several; otherwise empty.
    """

    endog: str
    regimes: tuple[Hashable, ...]
    exog: tuple[str, ...]
    drivers: tuple[str, ...]
    pandas: bool
    inferred: tuple[Hashable, ...]
    formula: Formula | None = None
    aliases: Aliases = ()
    vector_series: tuple[str, ...] = ()

    @classmethod
    def from_series(cls, series: tuple[str, ...], *args: Any, **kwargs: Any) -> Names:
        """Set ``endog`` and ``vector_series`` from the series' names, and pass the rest on."""
        names = cls(", ".join(series), *args, **kwargs)
        return replace(names, vector_series=series) if len(series) > 1 else names

    @property
    def series(self) -> tuple[str, ...]:
        """The names of the series, whether there is one or several."""
        return self.vector_series or (self.endog,)

    @property
    def label_by_value(self) -> dict[Hashable, Hashable]:
        """The label that each value means: a ``regimes=`` that gives these labels and aliases."""
        return {label: label for label in self.regimes} | dict(self.aliases)

    def columns_of(self, argument: str) -> tuple[str, ...]:
        """Return the columns of the argument "exog" or "exog_tvtp"."""
        return self.exog if argument == "exog" else self.drivers

    def find_series(self, series: object, argument: str) -> int:
        """Return the position of a series that the user gave by position or by name."""
        n_series = len(self.series)
        if is_integer(series) and -n_series <= series < n_series:
            return int(series) % n_series
        if str(series) not in self.series:
            raise ValueError(
                f"{argument} is {series!r}, but must be one of {listed(self.series)}, "
                "or its position."
            )
        return self.series.index(str(series))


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


def _is_one_named_row(value: object, columns: Sequence[str]) -> bool:
    """Return whether a dict or a Series is one row of a table, with values under column names."""
    if isinstance(value, dict):
        return bool(value) and all(np.ndim(entry) == 0 for entry in value.values())
    if not isinstance(value, pd.Series) or value.index.nlevels > 1:
        return False
    return value.index.inferred_type in ("string", "mixed") and value.index.isin(columns).any()


def _read_new_columns(value: object, argument: str) -> tuple[Array, tuple[str, ...]]:
    """Read a new model's regressors or drivers, and return their values and names.

    Unnamed columns are called as in statsmodels: x1, x2, ... or tvtp0, tvtp1, ...
    """
    frame = as_frame(value, argument)
    n_columns = frame.shape[1]
    if argument == "exog_tvtp" and not n_columns:
        raise ValueError("exog_tvtp has no columns; it needs at least a constant.")
    default_names = [f"x{j + 1}" if argument == "exog" else f"tvtp{j}" for j in range(n_columns)]
    return to_floats(frame, argument), tuple(column_names(value) or default_names)


def read_columns_like(names: Names, value: Any, argument: str) -> tuple[object, Array]:
    """Read more rows of an existing model's regressors or drivers.

    Columns are matched by name. They go by position if the input or the model left them unnamed.

    Returns
    -------
    indexed : object
        The input whose index, if it has one, says which rows the values are for.
    values : ndarray of shape (n_rows, n_columns)
        The values, with their columns in the model's order.
    """
    expected = names.columns_of(argument)
    if not expected:
        raise ValueError(f"{argument} was given, but the model has none.")
    formula = names.formula if argument == "exog" else None
    if _is_one_named_row(value, [*expected, *(formula.variables if formula else ())]):
        _, values = read_columns_like(names, pd.DataFrame([dict(value)]), argument)
        return values, values
    if formula:
        value = formula.encode(value, expected)
    frame = as_frame(value, argument)
    supplied = column_names(value)
    model_has_names = expected[0] not in ("x1", "tvtp0")
    if supplied and set(expected) <= set(supplied):
        frame = frame.iloc[:, [supplied.index(column) for column in expected]]
    elif np.ndim(value) == 1 and not is_pandas(value) and len(frame) == len(expected) > 1:
        frame = frame.T  # a single row
    elif frame.shape[1] != len(expected) or (supplied and model_has_names):
        raise ValueError(
            f"{argument} must have the model's {len(expected)} column(s) ({listed(expected)}), "
            f"but has {listed(supplied) if supplied else f'shape {frame.shape}'}."
        )
    return value, to_floats(frame, argument)


def _aligned_columns(
    value: object, argument: str, rows: SortedRows, like: Names | None = None
) -> tuple[Array, tuple[str, ...]]:
    """Read regressors or drivers, and return their values on the rows of endog, and their names.

    ``like`` holds the names of an existing model, whose columns they must match.
    """
    n_rows = len(rows.timeline.times)
    columns = () if like is None else like.columns_of(argument)
    if value is None:
        if columns and n_rows:
            raise ValueError(
                f"The model has {argument} ({listed(columns)}), so the new rows need it too."
            )
        return np.empty((n_rows, len(columns))), columns
    if like is None:
        values, columns = _read_new_columns(value, argument)
    else:
        value, values = read_columns_like(like, value, argument)
    return take_rows(values, rows.locate(value, len(values), argument), np.nan), columns


def series_names(endog: object) -> tuple[str, ...]:
    """Return the names of a new model's series. Unnamed ones are y, or y1, y2, ..."""
    n_series = as_frame(endog, "endog").shape[1]
    if not 0 < n_series <= MAX_SERIES:
        raise ValueError(
            f"endog has {n_series:,} columns, but must have from 1 to {MAX_SERIES}: one for each "
            "series, with time running down the rows."
        )
    default_names = [f"y{i + 1}" for i in range(n_series)] if n_series > 1 else ["y"]
    names = column_names(endog) or default_names
    name, n_uses = Counter(names).most_common(1)[0]
    if n_uses > 1:
        raise ValueError(f"endog has {n_uses} columns named {name!r}. Rename or drop them.")
    return tuple(names)


def _select_series(endog: Any, expected: tuple[str, ...]) -> Any:
    """Return new rows of several series as a table with the ``expected`` columns, in order.

    The result has an index only if the user's input had one.
    """
    if _is_one_named_row(endog, expected):
        time = getattr(endog, "name", None)
        row = _select_series(pd.DataFrame([dict(endog)]), expected)
        return row.to_numpy() if time is None else row.set_axis(pd.Index([time]))
    frame = as_frame(endog, "endog")
    supplied = column_names(endog)
    is_flat_array = not is_pandas(endog) and not supplied and np.ndim(endog) == 1
    if is_flat_array and len(frame) in (0, len(expected)):  # no row, or one
        return frame.to_numpy().reshape(-1, len(expected))
    if supplied and all(supplied.count(name) == 1 for name in expected):
        selected = frame.iloc[:, [supplied.index(name) for name in expected]]
        return selected if is_pandas(endog) else selected.to_numpy()
    model_has_names = expected[0] != "y1"
    if frame.shape[1] != len(expected) or (supplied and model_has_names):
        raise ValueError(
            f"endog must have the model's {len(expected)} series ({listed(expected)}), but has "
            f"{listed(supplied) if supplied else f'shape {frame.shape}'}. One that is not yet "
            "known needs a column of NaN."
        )
    return endog


def read_series(
    endog: Any, groups: object, dates: object = None, like: Names | None = None
) -> tuple[Array, SortedRows]:
    """Read ``endog``, and order its rows by sequence and time. It may have no rows.

    ``like`` holds the names of an existing model, whose series it must match.

    Returns
    -------
    y : ndarray of shape (n_rows,) or (n_rows, n_series)
        The values, in that order.
    rows : Rows
        The ordering, with which the other inputs are aligned.
    """
    if like and like.vector_series:
        endog = _select_series(endog, like.vector_series)
    frame = as_frame(endog, "endog")
    if like and frame.shape[1] != len(like.series):
        raise ValueError(
            f"endog must be a single series, but has {frame.shape[1]} columns. Select one."
        )
    values = to_floats(frame, "endog")
    is_blank = np.asarray(np.isnan(values).all(axis=1))
    rows = sort_rows(endog.index if is_pandas(endog) else None, is_blank, groups, dates)
    y = values if values.shape[1] > 1 else values[:, 0]
    return y[rows.order], rows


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
    regressors, _ = _aligned_columns(exog, "exog", rows, like=names)
    drivers, _ = _aligned_columns(exog_tvtp, "exog_tvtp", rows, like=names)
    codes, table = labels.encode(names.regimes, names.aliases)
    return Dataset(y, regressors, drivers, codes, table, *coverage, rows.timeline, names)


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
    find_step: bool = True,
) -> Dataset:
    """Check, sort and align the data arguments of ``PHMCLARModel``.

    ``selective`` says whether the model has selective labelling. With ``find_step=False`` the
    time step is left unknown, as suits one partition of the data.
    """
    series = series_names(endog)
    y, rows = read_series(endog, groups, dates)
    require_values(y)
    column, coverage = aligned_labels(states, rows)
    aliases = read_aliases(regimes)
    labels, inferred = choose_regimes(
        column.value_counts(), column.categories, k_regimes, regimes, selective
    )
    regressors, exog_names = _aligned_columns(exog, "exog", rows)
    drivers, driver_names = _aligned_columns(exog_tvtp, "exog_tvtp", rows)
    has_index = is_pandas(endog) or dates is not None
    names = Names.from_series(
        series, labels, exog_names, driver_names, has_index, inferred, aliases=aliases
    )
    timeline = rows.timeline
    if find_step:
        timeline = timeline.with_step(read_freq(freq, timeline))
    codes, table = column.encode(labels, aliases)
    return Dataset(y, regressors, drivers, codes, table, *coverage, timeline, names)


def with_formula(dataset: Dataset, formula: Formula) -> Dataset:
    """Record the formula that made the regressors.

    Warns if a term such as ``x.shift()`` was computed on rows that were not one sequence in order.
    """
    is_one_sequence = dataset.timeline.keys is None
    was_in_order = is_one_sequence and np.array_equal(dataset.exog, formula.design, equal_nan=True)
    if not was_in_order and formula.depends_on_other_rows:
        warn(
            f"A term of {formula.text!r} depends on other rows, and was computed down the table as "
            "given, not in time order within each sequence. Make it a column of the data instead.",
            ValueWarning,
        )
    return replace(dataset, names=replace(dataset.names, formula=formula))
