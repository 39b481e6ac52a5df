"""Read the vintages of a backtest: the data as they were published at each of many dates.

Here a "row" belongs to the whole sample, and an "entry" is one row of one vintage.
"""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._common.arrays import Array, any_observed, offsets_of, ranges
from .._common.checks import listed
from .._common.warnings import warn
from .._inputs.dataset import ROW_FIELDS, Dataset
from .._inputs.names import Names
from .._inputs.rows import take_rows
from .._inputs.time import calendar
from .._inputs.time.alignment import align
from .._inputs.time.timeline import Timeline
from .._inputs.values.tables import Columns, read_columns, read_table
from .origins import end_instants, require_calendar


@dataclass(frozen=True, eq=False)
class Vintages:
    """All the vintages, end to end in order of date.

    Attributes
    ----------
    names : list of str
        The date of each vintage, for messages.
    times : ndarray of shape (n_vintages,)
        The last instant of each date.
    offsets : ndarray of int, shape (n_vintages + 1,)
        Vintage v has the entries from ``offsets[v]`` up to, but excluding, ``offsets[v + 1]``.
    rows : ndarray of int, shape (n_entries,)
        The row of each entry, increasing within a vintage.
    columns : dict of ndarray
        The ``y``, ``exog`` and ``drivers`` of the entries, shaped as in a ``Dataset``.
    last_rows : ndarray of int, shape (n_vintages, n_sequences)
        The row on which each vintage ends each sequence; -1 if it lacks the sequence.
    model_rows : ndarray of int, shape (n_model_rows,)
        Where the model's own rows lie in the whole sample.
    """

    names: list[str]
    times: Array
    offsets: Array
    rows: Array
    columns: dict[str, Array]
    last_rows: Array
    model_rows: Array


def _check_index(vintages: object, timeline: Timeline) -> pd.Series | pd.DataFrame:
    """Check that the vintages are a table with one more index level than the model's data."""
    require_calendar(timeline, "vintages")
    layout = "(vintage, time)" if timeline.keys is None else "(vintage, sequence, time)"
    if not isinstance(vintages, pd.Series | pd.DataFrame):
        raise TypeError(
            f"vintages must be a Series or DataFrame indexed by {layout}, not "
            f"{type(vintages).__name__}."
        )
    if vintages.index.nlevels != timeline.index.nlevels + 1:
        raise ValueError(
            f"vintages must be indexed by {layout}, but has {vintages.index.nlevels} index "
            "level(s). Use set_index, or for a table with a column for each vintage, unstack()."
        )
    return vintages


def _read_series(vintages: pd.Series | pd.DataFrame, names: Names) -> Array:
    """Return the published series, shape (n_entries, n_series)."""
    if isinstance(vintages, pd.Series) and not names.vector_series:
        vintages = vintages.rename(None)  # it is the model's one series, whatever its name
    return read_columns(vintages, names.columns("endog"), "vintages").array


def _read_covariates(
    vintages: pd.Series | pd.DataFrame, names: Names, argument: str
) -> dict[int, Array]:
    """Return the columns of "exog" or "exog_tvtp" that the vintages have, by their position."""
    table = read_table(vintages, "vintages")
    if not table.is_named or isinstance(vintages, pd.Series):
        return {}
    # A regressor such as ``y.shift()`` has the name of a series, but is not that series.
    frame = table.frame.loc[:, [names.columns("endog").position(h) is None for h in table.headers]]
    columns = names.columns(argument)
    formula = names.formula if argument == "exog" else None
    if formula and set(formula.variables) <= set(frame) and not formula.depends_on_other_rows:
        frame = formula.encode(frame, columns.names)
    found = {}
    for header in frame.columns:
        position = columns.position(header)
        if position is not None:
            found[position] = read_columns(frame, Columns.from_headers([header]), "vintages")
    return {position: values.array[:, 0] for position, values in found.items()}


def _number_vintages(dates: pd.Index, like: pd.Index) -> tuple[Array, list[str], Array]:
    """Return the number of each entry's vintage, and the name and last instant of each vintage."""
    codes, distinct = pd.factorize(dates)
    instants = end_instants(distinct, like, "The first index level of vintages")
    if (codes < 0).any() or pd.isna(instants).any():
        raise ValueError("vintages has values with no vintage. Fill in its first index level.")
    times, first_uses, numbers = np.unique(instants, return_index=True, return_inverse=True)
    return numbers[codes], list(distinct[first_uses].astype(str)), times


def _extend_sample(data: Dataset, index: pd.Index) -> tuple[Dataset, Array, Array]:
    """Add empty rows to the model's data, for the times in ``index`` that lie before or after it.

    Returns
    -------
    data : Dataset
        The whole sample.
    model_rows : ndarray of int, shape (n_model_rows,)
        The row that each of the model's rows has become.
    rows : ndarray of int, shape (len(index),)
        The row of each element of ``index``.
    """
    model = data.timeline
    times = calendar.parse_times(index.get_level_values(-1))
    sequences = np.zeros(len(index), int)
    if model.keys is not None:
        sequences = model.keys.get_indexer(index.get_level_values(0))
        if (sequences < 0).any():
            unknown = index.get_level_values(0)[sequences < 0].unique()
            raise ValueError(
                f"vintages holds the sequence(s) {listed(unknown)}, which the model lacks. Drop "
                "them, and check that its index is (vintage, sequence, time)."
            )
    if not calendar.is_ordered(times) or times.hasnans:
        raise ValueError("The last index level of vintages must give the time of every value.")
    if isinstance(times, pd.PeriodIndex) and isinstance(model.times, pd.PeriodIndex):
        same_kind = times.dtype == model.times.dtype
    else:
        same_kind = calendar.is_dated(times) == calendar.is_dated(model.times)
    if not same_kind:
        raise ValueError(
            f"vintages has times such as {listed(times[:1])}, but endog has "
            f"{listed(model.times[:1])}. Give both times of the same kind and frequency."
        )

    # Find the distinct pairs of sequence and time, in order, and the model's row for each.
    time_codes, distinct_times = pd.factorize(times, sort=True)
    pairs, pair_of_entry = np.unique(
        sequences * len(distinct_times) + time_codes, return_inverse=True
    )
    pair_sequences, pair_codes = np.divmod(pairs, len(distinct_times))
    offsets = np.searchsorted(pair_sequences, np.arange(len(model.offsets)))
    published = replace(model, times=distinct_times[pair_codes], offsets=offsets, step=None)
    matches = align(published, model.index, "endog").entry_of_row
    if (matches < 0).all():
        raise ValueError(
            f"vintages shares no time with endog: it starts at {published.describe_row(0)}, and "
            f"endog at {model.describe_row(0)}. Check that time is its last index level."
        )

    is_new = matches < 0
    new_times = calendar.convert_like(published.times[is_new], model.times, "vintages")
    new_sequences = pair_sequences[is_new]
    is_before = new_times < model.times[model.offsets[new_sequences]]
    is_after = new_times > model.times[model.offsets[new_sequences + 1] - 1]
    is_between = ~(is_before | is_after)
    if is_between.any():
        place = published.describe_row(np.flatnonzero(is_new)[np.argmax(is_between)])
        raise ValueError(
            f"vintages has a row for {place}, which falls between two rows of endog. Give both "
            "the same frequency, and insert the rows that endog lacks as NaN."
        )

    n_model_rows = len(model.times)
    all_sequences = np.append(model.sequence_numbers, new_sequences)
    sides = np.append(np.zeros(n_model_rows, int), np.where(is_before, -1, 1))
    order = np.lexsort((sides, all_sequences))  # stable, so each side stays in order of time
    new_positions = np.argsort(order)
    matches[is_new] = n_model_rows + np.arange(len(new_times))
    if is_new.any():
        timeline = replace(
            model,
            times=model.times.append(new_times)[order],
            offsets=offsets_of(np.bincount(all_sequences)),
        )
        arrays: dict[str, Any] = {
            field: _pad(getattr(data, field), len(new_times))[order] for field in ROW_FIELDS
        }
        data = replace(data, timeline=timeline, **arrays)
    return data, new_positions[:n_model_rows], new_positions[matches][pair_of_entry]


def _pad(values: Array, n_rows: int) -> Array:
    """Append rows that hold nothing: NaN among values, and zero among label codes and flags."""
    nothing = np.nan if values.dtype.kind == "f" else 0
    return np.concatenate([values, np.full((n_rows, *values.shape[1:]), nothing, values.dtype)])


def _fill_constant_columns(data: Dataset, model_rows: Array) -> tuple[Dataset, set[str]]:
    """Continue each constant regressor or driver to the added rows, and return their names."""
    constant_names = set()
    filled: dict[str, Any] = {}
    for field, names in ("exog", data.names.exog), ("drivers", data.names.drivers):
        values = getattr(data, field)
        first = values[model_rows[0]]
        is_constant = (values[model_rows] == first).all(axis=0)
        filled[field] = np.where(is_constant, first, values)
        constant_names |= set(compress(names, is_constant))
    return replace(data, **filled), constant_names


def _refuse_bad_entries(
    timeline: Timeline, rows: Array, numbers: Array, names: list[str], times: Array
) -> None:
    """Refuse a row that a vintage has twice, or before its time. Entries are in order."""
    is_repeat = (np.diff(rows) == 0) & (np.diff(numbers) == 0)
    if is_repeat.any():
        entry = np.argmax(is_repeat)
        raise ValueError(
            f"The vintage {names[numbers[entry]]} in vintages has several rows for "
            f"{timeline.describe_row(rows[entry])}. Keep only one."
        )
    row_times = end_instants(timeline.times, timeline.times, "The index of endog")
    is_early = row_times[rows] > times[numbers]
    if is_early.any():
        entry = np.argmax(is_early)
        raise ValueError(
            f"The vintage {names[numbers[entry]]} in vintages holds "
            f"{timeline.describe_row(rows[entry])}, which is after its own date; a period stands "
            "for its end. Drop such rows, and check that the first index level is the vintage."
        )


def _fill_gaps(timeline: Timeline, rows: Array, numbers: Array) -> tuple[Array, Array, Array]:
    """Give each vintage every row from its first to its last in each sequence.

    Takes the rows and vintage numbers of the entries, in order. Returns the same for the full set
    of entries, and the position among them of each given entry.
    """
    groups = numbers * len(timeline.lengths) + timeline.sequence_of(rows)
    _, firsts, n_given = np.unique(groups, return_index=True, return_counts=True)
    lengths = rows[firsts + n_given - 1] - rows[firsts] + 1
    positions = rows + np.repeat(offsets_of(lengths)[:-1] - rows[firsts], n_given)
    return ranges(rows[firsts], lengths), np.repeat(numbers[firsts], lengths), positions


def _last_rows(timeline: Timeline, rows: Array, numbers: Array, n_vintages: int) -> Array:
    """Compute ``Vintages.last_rows`` from the rows and the vintage numbers of some entries."""
    last_rows = np.full((n_vintages, len(timeline.lengths)), -1)
    np.maximum.at(last_rows, (numbers, timeline.sequence_of(rows)), rows)
    return last_rows


def read_vintages(given: object, data: Dataset, drop_missing: bool) -> tuple[Dataset, Vintages]:
    """Check the user's vintages against the model's data, and also return the whole sample.

    With ``drop_missing``, each vintage loses its incomplete rows, as under ``missing="drop"``.
    """
    table = _check_index(given, data.timeline)
    series = _read_series(table, data.names)
    covariates = {
        "exog": _read_covariates(table, data.names, "exog"),
        "drivers": _read_covariates(table, data.names, "exog_tvtp"),
    }
    values = np.column_stack([series, *(c for each in covariates.values() for c in each.values())])
    has_value = any_observed(values)
    if not has_value.any():
        raise ValueError("vintages holds no values.")
    has_index = np.min(table.index.codes, axis=0) >= 0  # a blank line of a file has none
    entries = np.flatnonzero(has_value | has_index)
    index = table.index[entries]
    numbers, names, times = _number_vintages(index.get_level_values(0), data.timeline.times)
    data, model_rows, rows = _extend_sample(data, index.droplevel(0))
    data, constant_names = _fill_constant_columns(data, model_rows)
    timeline = data.timeline

    # A vintage ends at its last value. A table with a column for each is padded beyond that.
    has_value = has_value[entries]
    last_values = _last_rows(timeline, rows[has_value], numbers[has_value], len(names))
    kept = np.flatnonzero(rows <= last_values[numbers, timeline.sequence_of(rows)])
    order = kept[np.lexsort((rows[kept], numbers[kept]))]
    _refuse_bad_entries(timeline, rows[order], numbers[order], names, times)
    rows, numbers, positions = _fill_gaps(timeline, rows[order], numbers[order])
    sources = np.full(len(rows), -1)  # the position of each entry in the user's table
    sources[positions] = entries[order]

    columns = {"y": take_rows(series, sources, np.nan).reshape(-1, *data.y.shape[1:])}
    revised = []
    for field, published in covariates.items():
        columns[field] = getattr(data, field)[rows]
        for position, name in enumerate(getattr(data.names, field)):
            if position in published:
                columns[field][:, position] = take_rows(published[position], sources, np.nan)
            elif name not in constant_names:
                revised.append(name)
    if revised:
        warn(
            f"vintages has no column for {listed(revised)}, so every origin sees the model's own "
            "values of them, which may have been revised or not yet published. Add them to "
            "vintages under those names.",
            ValueWarning,
        )
    if drop_missing:
        is_complete = ~np.isnan(np.column_stack(list(columns.values()))).any(axis=1)
        columns = {field: values[is_complete] for field, values in columns.items()}
        rows = rows[is_complete]
        numbers = numbers[is_complete]

    last_rows = _last_rows(timeline, rows, numbers, len(names))
    offsets = np.searchsorted(numbers, np.arange(len(names) + 1))
    return data, Vintages(names, times, offsets, rows, columns, last_rows, model_rows)
