"""Make a label for each row from a list of dated spells."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._common import checks
from ..._common.typing import TimeLike, Times
from ..._common.warnings import capture_warnings, warn
from ..time import calendar, text
from ..time.bounds import time_bounds
from ..time.frequency import step_of
from ..time.steps import IntegerDates, Step
from ..time.stray_rows import parse_without_strays
from .regimes import HIDDEN, check_names, is_hidden

_COLUMNS = ["label", "start", "end"]
_ALL_SEQUENCES = object()  # None could be a value in the user's column of sequences


class _Spell(NamedTuple):
    """A stretch of time with one label, in one sequence or in all. A missing bound is open."""

    label: Hashable
    start: object
    end: object
    sequence: Hashable = _ALL_SEQUENCES


def _spells_from_table(table: pd.DataFrame, index: pd.Index) -> list[_Spell]:
    """Read a table that has a row for each spell."""
    level = "sequence" if index.names[0] is None else index.names[0]
    if level not in table and level in table.index.names:
        table = table.reset_index()
    # Any further column may be meant as the sequence, so it must not be passed over.
    by_sequence = index.nlevels == 2 and table.shape[1] > len(_COLUMNS)
    columns = [*_COLUMNS, level] if by_sequence else _COLUMNS
    if not set(columns) <= set(table.columns):
        raise ValueError(
            "spells needs the columns 'start', 'end' and 'label', and for a panel one named as "
            f"the first level of index, but has {checks.listed(table.columns)}."
        )
    if index.nlevels == 1 and table.shape[1] > len(_COLUMNS) and index.has_duplicates:
        warn(
            "The times in index repeat, as in a panel, but it has no level of sequences, so every "
            "spell labels all of them. For spells by sequence, pass an index (sequence, time).",
            ValueWarning,
        )
    if by_sequence:
        unknown = table[level][~table[level].isin(index.unique(0))].unique()
        if len(unknown):
            warn(
                f"spells names sequences that index does not have: {checks.listed(unknown)}. "
                "Those spells label nothing.",
                ValueWarning,
            )
    return [_Spell(*row) for row in table[columns].itertuples(index=False, name=None)]


def _spells_from_dict(pairs_by_label: Mapping[Hashable, Any]) -> list[_Spell]:
    """Read a dict that has a list of (start, end) pairs for each label."""
    spells = []
    for label, pairs in pairs_by_label.items():
        for pair in pairs if pd.api.types.is_list_like(pairs) else [pairs]:
            if not pd.api.types.is_list_like(pair, allow_sets=False) or len(pair) != 2:
                raise ValueError(
                    f"spells[{label!r}] must be a list of (start, end) pairs, but holds {pair!r}."
                )
            spells.append(_Spell(label, *pair))
    return spells


class _Axis(NamedTuple):
    """The distinct times of the rows, in order, with what is needed to place a bound on them."""

    times: pd.Index
    step: Step
    day_first: bool | None

    def slice_of_bound(self, bound: Any, description: str) -> slice:
        """Return the slice of the times that a bound such as "2008" covers."""
        times = self.times
        if not calendar.is_ordered(times) and isinstance(bound, Hashable) and bound in times:
            position = times.get_loc(bound)
            return slice(position, position + 1)
        first, last = time_bounds(bound, times, self.step, description, self.day_first)
        return slice(int((times < first).sum()), int((times <= last).sum()))

    def slice_of_spell(self, spell: _Spell, closed: str) -> slice:
        """Return the slice of the times that a spell covers."""
        description = f"a spell of {spell.label!r}"
        start = slice(0, 0)
        if not is_hidden(spell.start):
            start = self.slice_of_bound(spell.start, f"The start of {description}")
        end = slice(len(self.times), len(self.times))
        if not is_hidden(spell.end):
            end = self.slice_of_bound(spell.end, f"The end of {description}")
        if start.start >= end.stop and start != end:
            raise ValueError(
                f"The end of {description}, {spell.end}, comes before its start, {spell.start}."
            )
        first = start.start if closed in ("left", "both") else start.stop
        stop = end.stop if closed in ("right", "both") else end.start
        return slice(first, stop)

    def slice_of_dates(self, spell: _Spell, closed: str) -> slice:
        """Return the slice of the times whose very dates lie in a spell, whatever their step."""
        step = self.step._replace(step=1) if isinstance(self.step, IntegerDates) else None
        with capture_warnings():  # they were given when the spell was first read
            return self._replace(step=step).slice_of_spell(spell, closed)


def _label_rows(
    index: pd.Index, spells: list[_Spell], labels: list[Hashable], closed: str
) -> np.ndarray:
    """Return the position in ``labels`` of each row's label, or ``HIDDEN`` outside all spells.

    If one spell ends and another starts within the month or quarter of a dated row, the row
    belongs to the spell that holds its date.
    """
    row_times = parse_without_strays(index.get_level_values(-1))
    time_of_row, times = pd.factorize(row_times, sort=calendar.is_ordered(row_times))
    day_first = text.is_day_first(bound for spell in spells for bound in (spell.start, spell.end))
    axis = _Axis(times.rename(row_times.name), step_of(times), day_first)
    by_sequence = pd.Series(time_of_row).groupby(index.get_level_values(0), observed=True)
    all_rows = np.arange(len(index))
    positions = np.full(len(index), HIDDEN)
    date_is_in_spell = np.zeros(len(index), bool)

    def is_in(covered: slice, rows: np.ndarray) -> np.ndarray:
        return (covered.start <= time_of_row[rows]) & (time_of_row[rows] < covered.stop)

    for spell in spells:
        rows = all_rows
        if spell.sequence is not _ALL_SEQUENCES:
            rows = by_sequence.indices.get(spell.sequence, all_rows[:0])
        rows = rows[is_in(axis.slice_of_spell(spell, closed), rows)]
        holds_date = is_in(axis.slice_of_dates(spell, closed), rows)
        position = labels.index(spell.label)
        has_other_label = (positions[rows] != HIDDEN) & (positions[rows] != position)
        overlap = rows[has_other_label & (holds_date == date_is_in_spell[rows])]
        if len(overlap):
            raise ValueError(
                f"Spells of {labels[positions[overlap[0]]]!r} and {spell.label!r} overlap at "
                f"{index[overlap[0]]}. Correct their bounds; if one starts where the other ends, "
                'pass closed="left" or "right".'
            )
        positions[rows[holds_date | ~has_other_label]] = position
        date_is_in_spell[rows[holds_date]] = True
    return positions


def spell_labels(
    index: Times,
    spells: Mapping[Any, Iterable[Sequence[TimeLike | None]]] | pd.DataFrame,
    *,
    otherwise: Hashable = None,
    closed: Literal["both", "left", "right", "neither"] = "both",
) -> pd.Series:
    """Turn dated spells, such as recessions, into a label for each row.

    Parameters
    ----------
    index : pandas.Index
        The rows to label: times, or (sequence, time) for a panel. Leave out the rows that the
        spells say nothing about, such as those too recent to have been dated.
    spells : dict or DataFrame
        A list of (start, end) pairs for each label, or a table with the columns ``start``, ``end``
        and ``label``. For a panel, a column named as the sequence level, or ``sequence`` if that
        has no name, says which sequence each spell belongs to; otherwise all sequences share them.
        A bound covers the whole period that it names, so ``"2008"`` is that whole year. On monthly
        rows, any day of a month means that month. A missing bound is open.
    otherwise : hashable, optional
        The label of rows in no spell. By default they are hidden.
    closed : {"both", "left", "right", "neither"}
        Which bounds belong to their spell. For the NBER's peaks and troughs, use "right".

    Returns
    -------
    Series
        Categorical, on `index`. Its categories are `otherwise`, then the labels in the order in
        which `spells` first names them.

    Raises
    ------
    ValueError
        If spells with different labels share a row.

    See Also
    --------
    PHMCLARModel : Takes the result as ``states``.

    Examples
    --------
    A recession runs from the quarter after the peak to the trough:

    >>> import pandas as pd
    >>> from phmclar_sm import spell_labels
    >>> quarters = pd.period_range("2001Q1", "2002Q1", freq="Q")
    >>> spells = {"down": [("2001Q1", "2001Q4")]}
    >>> list(spell_labels(quarters, spells, otherwise="up", closed="right"))
    ['up', 'down', 'down', 'down', 'up']

    In this table the spell has not ended, and the rows before it stay hidden:

    >>> table = pd.DataFrame({"start": ["2001Q3"], "end": [None], "label": ["down"]})
    >>> list(spell_labels(quarters, table))
    [nan, nan, 'down', 'down', 'down']
    """
    checks.choice(closed, "closed", "both", "left", "right", "neither")
    if getattr(index, "ndim", 1) != 1 or not pd.api.types.is_list_like(index):
        raise TypeError(f"index must be an index, such as y.index, not {type(index).__name__}.")
    row_index = index if isinstance(index, pd.Index) else calendar.as_index(index)
    if row_index.nlevels > 2:
        raise ValueError(f"index has {row_index.nlevels} levels; a panel has (sequence, time).")
    if isinstance(spells, pd.DataFrame):
        spell_list = _spells_from_table(spells, row_index)
        labels = [spell.label for spell in spell_list]
    elif isinstance(spells, Mapping):
        spell_list = _spells_from_dict(spells)
        labels = list(spells)
    else:
        raise TypeError(f"spells must be a dict or a DataFrame, not {type(spells).__name__}.")
    labels = list(dict.fromkeys(labels if otherwise is None else [otherwise, *labels]))
    if labels:
        check_names(labels, "spells")

    positions = _label_rows(row_index, spell_list, labels, closed)
    if otherwise is not None:
        positions[positions == HIDDEN] = 0
    return pd.Series(pd.Categorical.from_codes(positions, labels), row_index)
