"""Add new rows, and labels that have since become known, to a dataset.

New rows of a panel may bring new sequences. All sequences are then numbered afresh, in the order
of their keys, and the old rows move to match.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._common.arrays import Array, offsets_of, positions_of, ranges
from .._common.warnings import capture_warnings
from .._samples.sample import join_labels
from .dataset import ROW_FIELDS, Dataset, History, aligned_labels, read_dataset_like, read_series
from .labels.encoding import dict_to_series
from .rows import SortedRows, number_sequences, same_index
from .time import calendar
from .time.timeline import Timeline
from .values.conversion import is_pandas
from .values.tables import index_by_date_column


class _Sequences(NamedTuple):
    """The sequences of the joined dataset.

    Attributes
    ----------
    keys : Index or None
        Their keys; None if there is one sequence and no panel.
    old_numbers, new_numbers : ndarray of int
        The number among them of each sequence of the old rows, and of the new rows.
    """

    keys: pd.Index | None
    old_numbers: Array
    new_numbers: Array

    def scatter(self, counts: Array, numbers: Array) -> Array:
        """Return a count for every sequence: ``counts`` for those in ``numbers``, and else zero."""
        all_counts = np.zeros(1 if self.keys is None else len(self.keys), counts.dtype)
        all_counts[numbers] = counts
        return all_counts

    def old_row_order(self, lengths: Array) -> Array:
        """Return the order that sorts old rows, ``lengths`` to a sequence, by the new numbering."""
        return np.argsort(np.repeat(self.old_numbers, lengths), kind="stable")


def _merge_sequences(old: Timeline, new: Timeline) -> _Sequences:
    """Number the sequences of the old and the new rows together."""
    unchanged = np.arange(len(old.lengths))
    if not len(new.times) or (old.keys is None and new.keys is None):
        return _Sequences(old.keys, unchanged, np.zeros(len(new.lengths), int))
    if old.keys is None:
        raise ValueError(
            "The model has one sequence, so new rows take no groups. For other sequences, "
            "use apply."
        )
    if new.keys is None:
        raise ValueError(
            "The model is a panel, so new rows need groups= or a (sequence, time) index."
        )
    among_old = old.keys.get_indexer(new.keys)
    if (among_old >= 0).all():
        return _Sequences(old.keys, unchanged, among_old)
    numbers, keys = number_sequences(old.keys.append(new.keys[among_old < 0]))
    return _Sequences(keys.rename(old.keys.name), numbers[unchanged], keys.get_indexer(new.keys))


def _new_times(old: Timeline, rows: SortedRows, new_lengths: Array, new_numbers: Array) -> pd.Index:
    """Return the times of the new rows: their own index, or else the times after the old rows.

    ``old`` and ``new_lengths`` have all the sequences of the joined dataset. Without an index, a
    sequence that has no old rows counts its times from zero.
    """
    if not len(rows.timeline.times):
        return old.times[:0]
    if rows.input_index is not None and not calendar.is_ordered(old.times):
        given = rows.input_index.get_level_values(-1)
        if not calendar.is_ordered(given):  # text goes on as text, even if these rows can be read
            return given[rows.order].rename(old.times.name)
    if rows.input_index is not None:
        return calendar.convert_like(rows.timeline.times, old.times, "endog")
    has_old_rows = old.lengths > 0
    n_continuing = np.where(has_old_rows, new_lengths, 0)
    n_starting = np.where(has_old_rows, 0, new_lengths)
    if old.step is None or (n_starting.any() and old.times.dtype.kind != "i"):
        raise ValueError(
            "The dates of the new rows cannot be inferred. Pass endog as a Series by date."
        )
    # List the times of the continuing sequences and then of the others, and reorder them.
    ahead = old.future(n_continuing)
    times = ahead.times
    if n_starting.any():
        times = times.append(pd.Index(positions_of(n_starting)))
    starts = np.where(
        has_old_rows, ahead.offsets[:-1], len(ahead.times) + offsets_of(n_starting)[:-1]
    )
    return times[ranges(starts[new_numbers], new_lengths[new_numbers])].rename(old.times.name)


def _prepare_alignment(rows: SortedRows, times: pd.Index, old: Dataset) -> SortedRows:
    """Give the new rows the times and the step by which other inputs are aligned with them."""
    has_user_index = old.names.pandas and not old.timeline.row_numbers
    if rows.input_index is None and len(times) and (has_user_index or calendar.is_dated(times)):
        rows = replace(rows, timeline=replace(rows.timeline, times=times), continues_index=True)
    if rows.timeline.times.dtype.kind == old.timeline.times.dtype.kind:
        # The new rows may be too few to show their step.
        rows = replace(rows, timeline=replace(rows.timeline, step=old.timeline.step))
    return rows


def _with_freq(times: pd.Index, like: pd.Index) -> pd.Index:
    """Restore the ``freq`` of ``like``, which appending loses, if the dates still follow it."""
    if not isinstance(times, pd.DatetimeIndex) or times.freq is not None or like.freq is None:
        return times
    regular = pd.date_range(
        times[0], periods=len(times), freq=like.freq, unit=times.unit, name=times.name
    )
    return regular if regular.equals(times) else times


def _check_new_times(timeline: Timeline, old_lengths: Array) -> Timeline:
    """Refuse new rows that do not come after the old, and warn of gaps that they bring.

    Returns the joined ``timeline``, with what the new rows show about its step.
    """
    has_both = (old_lengths > 0) & (timeline.lengths > old_lengths)
    first_new = (timeline.offsets[:-1] + old_lengths)[has_both]
    if calendar.is_ordered(timeline.times):
        too_early = first_new[timeline.times[first_new] <= timeline.times[first_new - 1]]
        if len(too_early):
            raise ValueError(
                f"The new rows of endog start at {timeline.describe_row(too_early[0])}, but must "
                f"come after {timeline.describe_row(too_early[0] - 1)}. Pass only new rows; plain "
                "values continue the index."
            )
    if timeline.step is None:
        with capture_warnings():  # the user was warned of an irregular index with the old rows
            return timeline.with_step()
    n_recent = timeline.lengths - old_lengths + 1  # the new rows, and the last old one
    recent = timeline.last_rows(n_recent).with_step(timeline.step)
    return replace(timeline, holidays=recent.holidays, jitter_grid=recent.jitter_grid)


def _renumber_history(history: History, sequences: _Sequences) -> History:
    """Return a history for the sequences of the joined dataset."""
    return History(
        sequences.scatter(history.n_kept_rows, sequences.old_numbers),
        sequences.scatter(history.n_earlier_rows, sequences.old_numbers),
        history.filtered[sequences.old_row_order(history.n_kept_rows)],
    )


def _covers_old_rows(states: Any, rows: SortedRows, old: Dataset) -> bool:
    """Return whether ``states`` is to be matched with all rows, and not only with the new ones."""
    if not is_pandas(states):
        n_rows = len(old.y) + rows.n_input_rows
        return old.timeline.keys is None and hasattr(states, "__len__") and len(states) == n_rows
    if rows.input_index is None:  # a default index beside plain values only counts the new rows
        return not states.index.equals(pd.RangeIndex(rows.n_input_rows))
    return not same_index(states.index, rows.input_index)


def _relabel(dataset: Dataset, states: object) -> Dataset:
    """Replace the label of every row for which ``states`` has one, and keep the others."""
    all_rows = SortedRows(dataset.timeline, slice(None), len(dataset.y), dataset.timeline.index)
    labels, coverage = aligned_labels(states, all_rows)
    new_codes, new_table = labels.encode(dataset.names.regimes, dataset.names.aliases)
    (old_codes, new_codes), table = join_labels(
        [dataset.label_codes, new_codes], [dataset.label_table, new_table]
    )
    codes = np.where(new_codes > 0, new_codes, old_codes)
    reviewed = dataset.reviewed | coverage.reviewed
    listed = dataset.listed | coverage.listed
    return replace(dataset, label_codes=codes, label_table=table, reviewed=reviewed, listed=listed)


def append_rows(
    old: Dataset,
    endog: object,
    states: object,
    groups: object,
    exog: object,
    exog_tvtp: object,
    relabel: bool,
) -> Dataset:
    """Add the user's new rows to the ends of their sequences, for ``append`` and ``extend``.

    If ``relabel`` is true, ``states`` may also hold labels for the old rows.
    """
    if calendar.is_dated(old.timeline.times):
        endog = index_by_date_column(endog, "endog")
    y, rows = read_series(endog, groups, like=old.names)
    sequences = _merge_sequences(old.timeline, rows.timeline)
    old_lengths = sequences.scatter(old.timeline.lengths, sequences.old_numbers)
    new_lengths = sequences.scatter(rows.timeline.lengths, sequences.new_numbers)
    has_several = len(old_lengths) > 1

    # The old timeline, with all the sequences of the joined dataset.
    timeline = replace(old.timeline, keys=sequences.keys, offsets=offsets_of(old_lengths))
    if has_several:
        old_order = sequences.old_row_order(old.timeline.lengths)
        timeline = replace(timeline, times=timeline.times[old_order])
    new_times = _new_times(timeline, rows, new_lengths, sequences.new_numbers)
    rows = _prepare_alignment(rows, new_times, old)

    # The new rows are put after all the old ones; `order` then groups the rows by sequence.
    sequence_of_old = sequences.old_numbers[old.timeline.sequence_numbers]
    sequence_of_new = sequences.new_numbers[rows.timeline.sequence_numbers]
    order = np.argsort(np.append(sequence_of_old, sequence_of_new), kind="stable")
    times = old.timeline.times.append(new_times)
    times = times[order] if has_several else _with_freq(times, old.timeline.times)
    timeline = replace(timeline, times=times, offsets=offsets_of(old_lengths + new_lengths))
    timeline = _check_new_times(timeline, old_lengths)

    states = dict_to_series(states)
    relabels_old = relabel and states is not None and _covers_old_rows(states, rows, old)
    new = read_dataset_like(old.names, y, rows, None if relabels_old else states, exog, exog_tvtp)
    arrays = {field: [getattr(old, field), getattr(new, field)] for field in ROW_FIELDS}
    arrays["label_codes"], table = join_labels(
        arrays["label_codes"], [old.label_table, new.label_table]
    )
    joined = Dataset(
        **{field: np.concatenate(pair)[order] for field, pair in arrays.items()},
        label_table=table,
        timeline=timeline,
        names=old.names,
        history=None if old.history is None else _renumber_history(old.history, sequences),
    )
    return _relabel(joined, states) if relabels_old else joined
