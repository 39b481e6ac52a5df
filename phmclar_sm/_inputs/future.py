"""Read what the user says about the rows to forecast or simulate: times, regressors and labels.

Throughout, ``future`` is the timeline of those rows and ``past`` is that of the dataset. They have
the same sequences. An input is matched to the future rows in one of three ways:

- by sequence, if its index holds the keys of a panel's sequences;
- by time, if its index holds times, or (sequence, time) pairs;
- by position, if it has no index, or one that only numbers its entries.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._common import checks
from .._common.arrays import Array, any_observed, offsets_of, positions_of
from .._common.warnings import warn
from .dataset import read_columns_like, read_table_like
from .labels.encoding import dict_to_series, read_labels
from .names import Names
from .rows import is_default_index, take_rows
from .time import calendar, numeric_dates
from .time.alignment import align
from .time.bounds import time_bounds
from .time.frequency import step_of
from .time.timeline import Timeline
from .values.conversion import is_pandas
from .values.tables import Table, read_columns, read_table, stack_sequences


@dataclass(frozen=True, eq=False)
class Future:
    """The rows to forecast or simulate, with all that is known of them.

    Attributes
    ----------
    timeline : Timeline
        Their sequences and times. It has every sequence of the dataset, some perhaps empty.
    exog : ndarray of shape (n_rows, n_exog)
        The regressors.
    drivers : ndarray of shape (n_rows, n_drivers)
        The covariates of the transition probabilities.
    label_weights : ndarray of shape (n_rows, n_labels)
        The weight that the scenario gives each label; all one where it says nothing.
    endog : ndarray of shape (n_rows, n_series), or None
        The assumed values of the series, and NaN for the rest.
    """

    timeline: Timeline
    exog: Array
    drivers: Array
    label_weights: Array
    endog: Array | None = None

    def select(self, timeline: Timeline, rows: Array) -> Future:
        """Keep some rows, which have this timeline."""
        endog = None if self.endog is None else self.endog[rows]
        return Future(
            timeline, self.exog[rows], self.drivers[rows], self.label_weights[rows], endog
        )


def future_timeline(
    past: Timeline, has_started: Array, names: Names, steps: Any, index: Any
) -> Timeline:
    """Return the timeline of a forecast.

    Parameters
    ----------
    past : Timeline
        The timeline of the dataset.
    has_started : ndarray of bool, shape (n_sequences,)
        The sequences to forecast: those that have had a modelled row.
    names : Names
        The model's names, which give the size of the forecast.
    steps : int or time
        The user's number of steps, or the last time to forecast.
    index : array_like or None
        The user's future times. By default they continue those of ``past``.
    """
    is_count = isinstance(steps, int | float | np.number)
    if checks.is_integer(steps):
        is_count = past.is_count(steps, "a number of steps")
    if is_count:
        lengths = np.where(has_started, checks.integer(steps, "steps", 1, checks.MAX_STEPS), 0)
        n_values = int(lengths.sum()) * len(names.regimes) * len(names.series) ** 2  # covariances
        checks.limit_array_size(n_values, "This forecast")
    if index is None:
        if not is_count:
            n_ahead = past.count_rows_until(steps, "steps", inclusive=True) - past.lengths
            lengths = np.where(has_started, np.maximum(n_ahead, 0), 0)
        if not lengths.any():
            raise ValueError(f"steps is {steps!r}, which is not after the end of the sample.")
        return past.future(lengths)

    if not pd.api.types.is_list_like(index):
        raise TypeError(f"index must list the future dates, not be {index!r}.")
    index = index if isinstance(index, pd.Index) else calendar.as_index(index)
    times = calendar.parse_times(index.get_level_values(-1))
    if not is_count:
        same_kind = times.dtype.kind == past.times.dtype.kind
        _, last_time = time_bounds(
            steps, times, past.step if same_kind else step_of(times), "steps"
        )
        steps = int((times.unique() <= last_time).sum())
        lengths = np.where(has_started, steps, 0)
    if index.nlevels > 1 and past.keys is not None:
        sequences = past.keys.get_indexer(index.get_level_values(0))
        if (sequences < 0).any() or (
            np.bincount(sequences, minlength=len(lengths)) != lengths
        ).any():
            raise ValueError(f"index must list {steps} future dates for every sequence.")
        times = times[np.argsort(sequences, kind="stable")]
    elif len(index) != steps or not steps:
        raise ValueError(f"index has {len(index)} entries, but steps is {steps}.")
    elif past.keys is not None:  # all sequences share the times
        times = times[positions_of(lengths)]
    return replace(past, times=times, offsets=offsets_of(lengths))


def _goes_by_position(
    index: pd.Index, future: Timeline, past: Timeline, argument: str, is_labels: bool
) -> bool:
    """Return whether an index only numbers its entries, with one for each step or each row."""
    if index.dtype.kind not in "iu" or len(index) not in (future.lengths.max(), len(future.times)):
        return False
    if calendar.is_dated(future.times) and calendar.is_dated(numeric_dates.as_dates(index)):
        # Numbers such as 2020 may be those of a table's rows, unless each is a future year.
        alignment = align(future, index, argument, allow_longer_periods=True)
        return numeric_dates.holds_years(index) and bool(alignment.unused_entries.any())
    if future.times.dtype.kind != "i" or future.row_numbers:  # the integers cannot be times
        return True
    if not is_default_index(index):
        return False
    # The index is 0, 1, 2, ... and the times are integers too, so it could mean either.
    entries = align(future, index, argument).entry_of_row
    if (entries < 0).all() or (entries == future.positions).all():
        return True
    # It means times if the sample's own rows are being simulated again, and it suffices for them.
    all_in_sample = not align(past, index, argument).unused_entries.any()
    repeats_sample = all_in_sample and future.times[0] in past.times[: past.lengths[0]]
    if repeats_sample and (is_labels or (entries >= 0).all()):
        return False
    warn(
        f"{argument} counts from zero, so it was taken by position, though its index also names "
        f"some of the rows, which start at {future.describe_row(0)}. Pass a plain array, or "
        "index it by those rows; shift() moves values between them.",
        ValueWarning,
    )
    return True


def _goes_by_sequence(index: pd.Index, future: Timeline) -> bool:
    """Return whether an index holds the keys of a panel's sequences, and not times."""
    if future.keys is None or index.nlevels > 1:
        return False
    if index.name is not None and index.name in (future.keys.name, future.times.name):
        return bool(index.name == future.keys.name)
    has_key = index.unique().get_indexer(future.keys[future.lengths > 0]) >= 0
    if index.dtype.kind not in "iu":
        return bool(has_key.any() and (future.times.unique().get_indexer(index) < 0).all())
    # Integers could be positions, times or keys. They are keys only if the others fit worse.
    n_steps = future.lengths.max()
    if is_default_index(index) and len(index) == n_steps:
        return False
    if index.isin(future.times).any() and not future.row_numbers:
        return bool(has_key.all() and not future.times.isin(index).all())
    fits_by_position = len(index) in (n_steps, len(future.times))
    return bool(has_key.all() or (has_key.any() and not fits_by_position))


def _entries_by_sequence(keys: pd.Index, future: Timeline, argument: str, is_labels: bool) -> Array:
    """Return the entry for each future row, or -1, where a sequence's entries are its steps.

    A single label for a sequence holds for all of its steps.
    """
    assert future.keys is not None
    sequence_of_entry = future.keys.get_indexer(keys)
    entries = np.flatnonzero(sequence_of_entry >= 0)
    entries = entries[np.argsort(sequence_of_entry[entries], kind="stable")]
    n_entries = np.bincount(sequence_of_entry[entries], minlength=len(future.keys))
    has_too_many = (n_entries > future.lengths) & (future.lengths > 0)
    if has_too_many.any():
        key = future.keys[has_too_many][0]
        raise ValueError(f"{argument} has more rows for sequence {key} than steps.")
    sequences = future.sequence_numbers
    steps = future.positions
    if is_labels:
        steps = np.where(n_entries[sequences] == 1, 0, steps)
    positions = offsets_of(n_entries)[sequences] + steps
    return take_rows(entries, np.where(steps < n_entries[sequences], positions, -1), -1)


def _entries_by_time(
    index: pd.Index, future: Timeline, past: Timeline, argument: str, is_labels: bool
) -> Array:
    """Return the entry for each future row, or -1, where the index holds times."""
    alignment = align(future, index, argument, allow_longer_periods=is_labels)
    if len(index) and (alignment.entry_of_row < 0).all():
        raise ValueError(
            f"{argument} shares no index value with the future rows: it starts at "
            f"{checks.listed(index[:1].tolist())}, and they run from {future.describe_row(0)} "
            f"to {future.describe_row(len(future.times) - 1)}. Use those, or a plain list."
        )
    if (
        is_labels
        and (
            alignment.unused_entries
            & ~align(past, index, argument, allow_longer_periods=True).unused_entries
        ).any()
    ):
        alignment.warn_if_shifted(argument)  # some of the labels are for rows of the sample
    return alignment.entry_of_row


def _locate(
    value: Any, n_entries: int, future: Timeline, past: Timeline, argument: str, is_labels: bool
) -> Array:
    """Return the entry of the user's ``value`` that each future row takes, or -1 for none.

    Labels, unlike regressors, may leave rows out, and one may cover all the rows of a period.
    """
    if is_pandas(value):
        if _goes_by_sequence(value.index, future):
            return _entries_by_sequence(value.index, future, argument, is_labels)
        if not _goes_by_position(value.index, future, past, argument, is_labels):
            return _entries_by_time(value.index, future, past, argument, is_labels)
    n_steps = int(future.lengths.max())
    n_rows = len(future.times)
    if n_entries == n_steps:
        return future.positions
    if n_entries == n_rows:
        return np.arange(n_rows)
    alternative = f", or {n_rows} for all sequences in turn" if n_rows != n_steps else ""
    raise ValueError(
        f"{argument} has {n_entries} rows, but must have {n_steps}, one for each step{alternative}."
    )


def _column_or_index(table: Table, name: Hashable) -> pd.Index | None:
    """Return the column of a table that has this name, or its index if that has; else None."""
    if name is None:
        return None
    if name in table.headers:
        return calendar.as_index(table.frame[name])
    return table.index if name == table.frame.index.name else None


def _index_by_named_columns(table: Table, future: Timeline) -> Table:
    """Index a table by its columns of sequences and times, if named as the sample's were."""
    index = table.frame.index
    if index.nlevels > 1 or (table.frame.shape[1] == 1 and index.name is None):
        return table
    times = None if future.row_numbers else _column_or_index(table, future.times.name)
    keys = None if future.keys is None else _column_or_index(table, future.keys.name)
    if keys is None and times is None:
        return table
    if times is None and calendar.is_dated(calendar.parse_times(index)):
        times = index
    levels = [level for level in (keys, times) if level is not None]
    index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    return replace(table, frame=table.frame.set_axis(index), has_index=True)


def future_columns(
    value: object, argument: str, future: Timeline, past: Timeline, names: Names
) -> Array:
    """Read the future "exog" or "exog_tvtp", of shape ``(n_rows, n_columns)``, with no NaN."""
    if value is None:
        columns = names.columns(argument).names
        if columns:
            raise ValueError(
                f"The model has {argument} ({checks.listed(columns)}); "
                f"pass its future values as {argument}=."
            )
        return np.empty((len(future.times), 0))
    value = stack_sequences(value, int((future.lengths > 0).sum()), argument)
    table = _index_by_named_columns(read_table_like(names, value, argument), future)
    given = read_columns_like(names, table, argument)
    entries = _locate(given.rows, len(given.array), future, past, argument, is_labels=False)
    values = take_rows(given.array, entries, np.nan)
    is_missing = np.isnan(values).any(axis=1)
    if is_missing.any():
        place = future.describe_row(int(np.argmax(is_missing)))
        raise ValueError(f"{argument} has no value for {place}. Every step needs one.")
    return values


def _future_values(value: Any, future: Timeline, past: Timeline, names: Names) -> Array:
    """Read ``future_endog``, of shape ``(n_rows, n_series)``, with NaN where nothing is assumed."""
    argument = "future_endog"
    columns = names.columns("endog")
    if isinstance(value, Mapping):
        if any(isinstance(column, Mapping | pd.Series) for column in value.values()):
            value = pd.DataFrame(value)  # by series, and then by time
        elif not names.vector_series and not columns.includes_any(value):
            value = pd.Series(value)  # by time
    if isinstance(value, pd.Series) and not names.vector_series:
        value = value.rename(names.endog)  # it can be no other series
    value = stack_sequences(value, int((future.lengths > 0).sum()), argument)

    table = _index_by_named_columns(read_table(value, argument, like=columns), future)
    if table.is_named:
        index_names = [name for name in table.frame.index.names if name not in columns.names]
        value = table.frame.drop(columns=index_names, errors="ignore")
    given = read_columns(value, columns, argument, partial=True)._replace(index=table.index)
    entries = _locate(given.rows, len(given.array), future, past, argument, is_labels=False)
    unused = np.setdiff1d(np.flatnonzero(any_observed(given.array)), entries)
    if len(unused):
        warn(
            f"{argument} has a value for {table.frame.index[unused[0]]}, which is not among the "
            "steps asked for, so it plays no part.",
            ValueWarning,
        )
    return take_rows(given.array, entries, np.nan)


def _warn_of_unused_labels(
    index: pd.Index, unused: Array, future: Timeline, past: Timeline, argument: str
) -> None:
    """Warn of the entries ``unused`` by the future rows, unless they are for the sample's rows."""
    if len(unused) and not _goes_by_sequence(index, future):
        unused = np.setdiff1d(
            unused, align(past, index, argument, allow_longer_periods=True).entry_of_row
        )
    if len(unused):
        warn(
            f"{argument} has a label for {index[unused[0]]}, which is not among the "
            "steps asked for, so it plays no part.",
            ValueWarning,
        )


def future_label_weights(
    states: Any, argument: str, future: Timeline, past: Timeline, names: Names
) -> Array:
    """Read a scenario as the weight of each label, of shape ``(n_rows, n_labels)``."""
    states = dict_to_series(states)
    if isinstance(states, set | frozenset) or not pd.api.types.is_list_like(states):
        labels = read_labels([states], argument)  # one label, one set or None, for every row
        entries = np.zeros(len(future.times), int)
    else:
        labels = read_labels(states, argument)
        entries = _locate(states, len(labels.entry_of_row), future, past, argument, is_labels=True)
        if is_pandas(states):
            unused = np.setdiff1d(np.flatnonzero(labels.is_labelled()), entries)
            _warn_of_unused_labels(states.index, unused, future, past, argument)
    codes, table = labels.select(entries).encode(names.regimes, names.aliases)
    return table[codes]


def read_future(
    past: Timeline,
    names: Names,
    future: Timeline,
    states: object,
    exog: object,
    exog_tvtp: object,
    states_argument: str = "future_states",
    endog: object = None,
) -> Future:
    """Read the user's scenario, regressors, drivers and values for the rows of ``future``."""
    return Future(
        future,
        future_columns(exog, "exog", future, past, names),
        future_columns(exog_tvtp, "exog_tvtp", future, past, names),
        future_label_weights(states, states_argument, future, past, names),
        None if endog is None else _future_values(endog, future, past, names),
    )
