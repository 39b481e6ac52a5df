"""Labels from a list of dated spells."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._common import checks
from ..._common.warnings import warn
from ..time import calendar
from .regimes import check_names, is_hidden

_COLUMNS = ["label", "start", "end"]
_Spell = tuple[Any, ...]  # label, start, end, and the sequence if it is for only one


def _from_table(table: pd.DataFrame, index: pd.Index) -> list[_Spell]:
    level = index.names[0]
    if level is not None and level not in table and level in table.index.names:
        table = table.reset_index()
    # Any further column may be meant as the sequence, so it must not be passed over.
    by_sequence = index.nlevels == 2 and table.shape[1] > len(_COLUMNS)
    wanted = _COLUMNS + [level] * by_sequence
    if not set(wanted) <= set(table.columns):
        raise ValueError(
            "spells needs the columns 'start', 'end' and 'label', and for a panel one named as "
            f"the first level of index, but has {checks.listed(table.columns)}."
        )
    if by_sequence and len(unknown := table[level][~table[level].isin(index.unique(0))]):
        warn(
            f"spells names sequences that index does not have: {checks.listed(unknown.unique())}. "
            "Those spells label nothing.",
            ValueWarning,
        )
    return list(table[wanted].itertuples(index=False, name=None))


def _from_pairs(spells: Mapping[Any, Any]) -> list[_Spell]:
    found: list[_Spell] = []
    for label, pairs in spells.items():
        for pair in pairs if pd.api.types.is_list_like(pairs) else [pairs]:
            if not pd.api.types.is_list_like(pair, allow_sets=False) or len(pair) != 2:
                raise ValueError(
                    f"spells[{label!r}] must be a list of (start, end) pairs, but holds {pair!r}."
                )
            found.append((label, *pair))
    return found


def _edges(times: pd.Index, bound: Any, name: str) -> tuple[int, int]:
    """Where a bound begins and ends among distinct times in order."""
    try:
        is_time_of_day = isinstance(bound, str) and ":" in bound  # pandas finds its precision
        first, last = (bound, bound) if is_time_of_day else calendar.span(bound, times, name)
        if times.dtype.kind in "if":
            first = last = float(first)
        return times.get_slice_bound(first, "left"), times.get_slice_bound(last, "right")
    except (KeyError, TypeError, ValueError):
        raise ValueError(
            f"{name} is {bound!r}, which cannot slice an index of {times.dtype}."
        ) from None


def _places(times: pd.Index, label: Any, start: Any, end: Any, closed: str) -> tuple[int, int]:
    """The first of the times that a spell covers, and the one after its last."""
    size, spell = len(times), f"a spell of {label!r}"
    opens = (0, 0) if is_hidden(start) else _edges(times, start, f"The start of {spell}")
    ends = (size, size) if is_hidden(end) else _edges(times, end, f"The end of {spell}")
    if opens[0] >= ends[1] and opens != ends:
        raise ValueError(f"The end of {spell}, {end}, comes before its start, {start}.")
    return opens[closed in ("right", "neither")], ends[closed in ("right", "both")]


def spell_labels(
    index: Any, spells: Any, *, otherwise: Hashable = None, closed: str = "both"
) -> pd.Series:
    """Turn dated spells, such as recessions, into a label for each row.

    Parameters
    ----------
    index : pandas.Index
        The rows to label: times, or (sequence, time) for a panel. Leave out the rows that the
        spells say nothing about, such as those too recent to have been dated.
    spells : dict or DataFrame
        A list of (start, end) pairs for each name, or a table with the columns ``start``, ``end``
        and ``label``. For a panel, a column named as the sequence level says whose spell each
        is; otherwise all sequences share them. A bound is anything that slices the index, so
        ``"2008"`` is that whole year. A missing bound is open.
    otherwise : optional
        The label of rows in no spell. By default they are hidden.
    closed : {"both", "left", "right", "neither"}
        Which bounds belong to their spell. The NBER's peak and trough are "right".

    Returns
    -------
    Series
        Categorical, on `index`. Its categories are `otherwise`, then the names as they come.

    Raises
    ------
    ValueError
        If spells of different names share a row.

    Examples
    --------
    >>> quarters = pd.period_range("2001Q1", "2002Q1", freq="Q")
    >>> spells = {"down": [("2001Q1", "2001Q4")]}
    >>> list(spell_labels(quarters, spells, otherwise="up", closed="right"))
    ['up', 'down', 'down', 'down', 'up']
    """
    checks.choice(closed, "closed", "both", "left", "right", "neither")
    if getattr(index, "ndim", 1) != 1 or not pd.api.types.is_list_like(index):
        raise TypeError(f"index must be an index, such as y.index, not {type(index).__name__}.")
    index = index if isinstance(index, pd.Index) else calendar.as_index(index)
    if index.nlevels > 2:
        raise ValueError(f"index has {index.nlevels} levels; a panel has (sequence, time).")
    if isinstance(spells, pd.DataFrame):
        found = _from_table(spells, index)
        names = [label for label, *_ in found]
    elif isinstance(spells, Mapping):
        found, names = _from_pairs(spells), list(spells)
    else:
        raise TypeError(f"spells must be a dict or a DataFrame, not {type(spells).__name__}.")
    names = list(dict.fromkeys(names if otherwise is None else [otherwise, *names]))
    if names:
        check_names(names, "spells")

    times = calendar.parse_times(index.get_level_values(-1))
    places, times = pd.factorize(times, sort=calendar.is_ordered(times))
    sequences = pd.Series(places).groupby(index.get_level_values(0), observed=True)
    everywhere, codes = np.arange(len(index)), np.full(len(index), -1)
    for label, start, end, *key in found:
        first, stop = _places(times, label, start, end, closed)
        rows = sequences.indices.get(key[0], everywhere[:0]) if key else everywhere
        rows, code = rows[(first <= places[rows]) & (places[rows] < stop)], names.index(label)
        taken = rows[(codes[rows] >= 0) & (codes[rows] != code)]
        if len(taken):
            raise ValueError(
                f"Spells of {names[codes[taken[0]]]!r} and {label!r} overlap at {index[taken[0]]}. "
                'Correct their bounds; if one starts where the other ends, pass closed="left" or '
                '"right".'
            )
        codes[rows] = code
    if otherwise is not None:
        codes[codes < 0] = 0
    return pd.Series(pd.Categorical.from_codes(codes, names), index)
