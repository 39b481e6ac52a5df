"""Adding new rows, and late labels, to a dataset."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Array, offsets_of, ranges
from .._common.warnings import capture_warnings
from .._samples.sample import join_labels
from .dataset import Dataset, History, aligned_labels, read_like, read_series
from .labels.encoding import by_index
from .rows import Rows, number_groups, same_index
from .time import calendar
from .time.timeline import Timeline
from .values.conversion import is_pandas


def _spread(values: Array, places: Array, size: int) -> Array:
    out = np.zeros(size, values.dtype)
    out[places] = values
    return out


def _sequences(old: Timeline, new: Timeline) -> tuple[pd.Index | None, Array, Array]:
    """All sequences, and the places of the old and the new ones among them."""
    if not len(new.times):
        return old.keys, np.arange(len(old.lengths)), np.zeros(len(new.lengths), int)
    if (old.keys is None) != (new.keys is None):
        raise ValueError(
            "The model has one sequence, so new rows take no groups. For other sequences, "
            "use apply."
            if old.keys is None
            else "The model is a panel, so new rows need groups= or a (sequence, time) index."
        )
    if old.keys is None or new.keys is None:
        return None, np.zeros(1, int), np.zeros(1, int)
    known = old.keys.get_indexer(new.keys)
    if (known >= 0).all():
        return old.keys, np.arange(len(old.keys)), known
    places, keys = number_groups(old.keys.append(new.keys[known < 0]))
    return keys.rename(old.keys.name), places[: len(old.keys)], keys.get_indexer(new.keys)


def _new_times(old: Timeline, rows: Rows, counts: Array, places: Array) -> pd.Index:
    """Times of the new rows: their own, or else those that follow the old ones."""
    if not len(rows.timeline.times):
        return old.times[:0]
    if rows.original is not None:
        return calendar.conformed(rows.timeline.times, old.times, "endog")
    known = old.lengths > 0
    if old.step is None or (counts[~known].any() and old.times.dtype.kind != "i"):
        raise ValueError(
            "The dates of the new rows cannot be inferred. Pass endog as a Series by date."
        )
    ahead = old.ahead(counts * known)
    fresh = counts * ~known
    times = ahead.times.append(pd.Index(ranges(0 * fresh, fresh))) if fresh.any() else ahead.times
    firsts = np.where(known, ahead.offsets[:-1], len(ahead.times) + offsets_of(fresh)[:-1])
    return times[ranges(firsts[places], counts[places])].rename(old.times.name)


def _check_seams(line: Timeline, old_lengths: Array) -> Timeline:
    """New rows must follow the old; warn of gaps among them only."""
    joined = (old_lengths > 0) & (line.lengths > old_lengths)
    seams = (line.offsets[:-1] + old_lengths)[joined]
    if calendar.is_ordered(line.times):
        early = line.times[seams] <= line.times[seams - 1]
        if early.any():
            row = seams[early][0]
            raise ValueError(
                f"The new rows of endog start at {line.describe(row)}, but must come after "
                f"{line.describe(row - 1)}. Pass only new rows; plain values continue the index."
            )
    if line.step is None:
        with capture_warnings():  # the first rows have had this warning
            return line.with_step()
    skipped = np.maximum(old_lengths - 1, 0)
    recent = line.select(ranges(line.offsets[:-1] + skipped, line.lengths - skipped))
    recent = recent.with_step(line.step)
    return replace(line, holidays=recent.holidays, grid=recent.grid)


def _with_freq(times: pd.Index, like: pd.Index) -> pd.Index:
    if isinstance(times, pd.DatetimeIndex) and times.freq is None and like.freq is not None:
        grid = pd.date_range(
            times[0], periods=len(times), freq=like.freq, unit=times.unit, name=times.name
        )
        return grid if grid.equals(times) else times
    return times


def join(
    old: Dataset, endog: Any, states: Any, groups: Any, exog: Any, exog_tvtp: Any, relabel: bool
) -> Dataset:
    """Add rows to the end of their sequences. With ``relabel``, states may reach old rows."""
    y, rows = read_series(endog, groups, like=old.names)
    keys, old_places, new_places = _sequences(old.timeline, rows.timeline)
    size = 1 if keys is None else len(keys)
    old_lengths = _spread(old.timeline.lengths, old_places, size)
    new_lengths = _spread(rows.timeline.lengths, new_places, size)
    before = replace(old.timeline, keys=keys, offsets=offsets_of(old_lengths))
    old_order = ranges(
        old.timeline.offsets[np.argsort(old_places)], old_lengths[np.sort(old_places)]
    )
    before = replace(before, times=old.timeline.times[old_order]) if size > 1 else before
    times = _new_times(before, rows, new_lengths, new_places)
    indexed = calendar.is_dated(times) or (old.names.pandas and not old.timeline.row_numbers)
    if rows.original is None and len(y) and indexed:
        rows = replace(rows, timeline=replace(rows.timeline, times=times), continued=True)
    if rows.timeline.times.dtype.kind == old.timeline.times.dtype.kind:  # too few to show a step
        rows = replace(rows, timeline=replace(rows.timeline, step=old.timeline.step))

    owners = np.concatenate([old_places[old.timeline.owners], new_places[rows.timeline.owners]])
    order = np.argsort(owners, kind="stable")
    all_times = old.timeline.times.append(times)
    all_times = all_times[order] if size > 1 else _with_freq(all_times, old.timeline.times)
    line = replace(before, times=all_times, offsets=offsets_of(old_lengths + new_lengths))
    line = _check_seams(line, old_lengths)

    states = by_index(states)
    everywhere = relabel and states is not None and _reaches_back(states, rows, old)
    new = read_like(old.names, y, rows, None if everywhere else states, exog, exog_tvtp)
    codes, table = join_labels(
        [old.label_codes, new.label_codes], [old.label_table, new.label_table]
    )
    columns = {
        n: np.concatenate([getattr(old, n), getattr(new, n)])[order]
        for n in ("y", "exog", "drivers", "reviewed")
    }
    history = old.history
    if history is not None:
        starts = offsets_of(history.rows)[np.argsort(old_places)]
        kept = _spread(history.rows, old_places, size)
        filtered = history.filtered[ranges(starts, kept[np.sort(old_places)])]
        history = History(kept, _spread(history.elapsed, old_places, size), filtered)
    out = Dataset(
        label_codes=np.concatenate(codes)[order],
        label_table=table,
        timeline=line,
        names=old.names,
        history=history,
        **columns,
    )
    return _relabelled(out, states) if everywhere else out


def _reaches_back(states: Any, rows: Rows, old: Dataset) -> bool:
    """Whether labels are to be matched against all rows, not just the new ones."""
    if not is_pandas(states):
        total = len(old.y) + rows.count
        return old.timeline.keys is None and hasattr(states, "__len__") and len(states) == total
    if rows.original is None:  # a default index beside plain values only counts the new rows
        return not states.index.equals(pd.RangeIndex(rows.count))
    return not same_index(states.index, rows.original)


def _relabelled(data: Dataset, states: Any) -> Dataset:
    """Labels in ``states`` replace those a row had; missing ones leave them."""
    line = data.timeline
    labels, reviewed = aligned_labels(states, Rows(line, slice(None), len(data.y), line.index))
    late, table = labels.encode(data.names.regimes, data.names.aliases)
    (codes, late), table = join_labels([data.label_codes, late], [data.label_table, table])
    return replace(
        data,
        label_codes=np.where(late > 0, late, codes),
        label_table=table,
        reviewed=data.reviewed | reviewed,
    )
