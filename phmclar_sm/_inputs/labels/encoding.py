"""Read ``states``, and encode it as label codes and a label table.

The user may give single labels, sets of labels or soft weights. ``_samples/sample.py`` describes
the codes and the table, which has one column for each label.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._common.arrays import Array
from ..._common.checks import MAX_REGIMES
from ..rows import take_rows
from ..values.conversion import to_floats
from ..values.tables import is_table, read_table
from .regimes import HIDDEN, Aliases, is_hidden, label_positions, too_many_labels

_SET_TYPES = set, frozenset, list, tuple  # the containers that mean "one of these labels"
_MAX_SPELLINGS = 8 * MAX_REGIMES  # more distinct values cannot be labels, however they are spelt


def standard_label_table(n_labels: int) -> Array:
    """Return the label table of the standard codes: a hidden row, then each single label."""
    return np.vstack([np.ones(n_labels), np.eye(n_labels)])


def _members(entry: Hashable) -> Collection[Hashable]:
    """Return the labels in a set of labels, or a single label as a collection of one."""
    return entry if isinstance(entry, _SET_TYPES) else (entry,)


@dataclass(frozen=True, eq=False)
class LabelColumn:
    """The user's labels, before they are matched to the model's.

    Attributes
    ----------
    argument : str
        The name of the argument that they came from, for messages.
    entry_of_row : ndarray of int, shape (n_rows,)
        The position in ``entries`` of what each row holds, or -1 if it holds nothing.
    entries : list, or ndarray of shape (n_entries, n_categories)
        The distinct values, each a label or a set of labels; or else rows of soft weights.
    categories : list or None
        The labels that the input declares: the categories of a Categorical, or the column names
        of soft weights.
    """

    argument: str
    entry_of_row: Array
    entries: list[Hashable] | Array
    categories: list[Hashable] | None = None

    def select(self, rows: Array | slice) -> LabelColumn:
        """Return the labels of some rows, where a row number of -1 gives a hidden row."""
        return replace(self, entry_of_row=take_rows(self.entry_of_row, rows, -1))

    def is_labelled(self) -> Array:
        """Return whether each row has a label, a set of labels or soft weights."""
        if isinstance(self.entries, np.ndarray):
            return self.entry_of_row >= 0
        is_label = [isinstance(entry, _SET_TYPES) or not is_hidden(entry) for entry in self.entries]
        return take_rows(np.array(is_label, bool), self.entry_of_row, False)

    def _rows_per_entry(self) -> Array:
        return np.bincount(self.entry_of_row + 1, minlength=len(self.entries) + 1)[1:]

    def value_counts(self) -> Counter[Hashable]:
        """Count the rows that name each value, alone or in a set. A column of weights counts 1."""
        if isinstance(self.entries, np.ndarray):
            return Counter(self.categories)
        counts: Counter[Hashable] = Counter()
        for entry, n_rows in zip(self.entries, self._rows_per_entry().tolist()):
            if n_rows:
                counts.update(dict.fromkeys(_members(entry), n_rows))
        return counts

    def encode(self, labels: Sequence[Hashable], aliases: Aliases) -> tuple[Array, Array]:
        """Match the values to a model's ``labels``.

        Returns
        -------
        label_codes : ndarray of int, shape (n_rows,)
        label_table : ndarray of shape (n_codes, n_labels)
        """
        n_labels = len(labels)
        position_of = label_positions(self.value_counts(), labels, self.argument, aliases)
        used = np.flatnonzero(self._rows_per_entry())
        code_of_entry = np.zeros(len(self.entries), np.int32)
        if isinstance(self.entries, np.ndarray):
            extra_rows = self._in_label_order(self.entries[used], position_of, n_labels)
            code_of_entry[used] = n_labels + 1 + np.arange(len(used))
        else:
            extra_rows = []
            for entry in used:
                positions = self._positions_in(self.entries[entry], position_of)
                if len(positions) == 1:
                    code_of_entry[entry] = positions[0] + 1  # HIDDEN gives code 0
                else:
                    extra_rows.append(np.isin(np.arange(n_labels), positions))
                    code_of_entry[entry] = n_labels + len(extra_rows)
        table = np.vstack([standard_label_table(n_labels), *extra_rows])
        return take_rows(code_of_entry, self.entry_of_row, 0), table

    def _in_label_order(
        self, weights: Array, position_of: dict[Hashable, int], n_labels: int
    ) -> list[Array]:
        """Put the columns of soft weights in the model's order, as one block of table rows."""
        positions = list(position_of.values())
        if len(set(positions) - {HIDDEN}) < weights.shape[1]:
            raise ValueError(f"The columns of {self.argument} must each name a different regime.")
        ordered = np.zeros((len(weights), n_labels))
        ordered[:, positions] = weights
        return [ordered]

    def _positions_in(self, entry: Hashable, position_of: dict[Hashable, int]) -> list[int]:
        """Return the distinct positions, among the model's labels, of those in one entry."""
        positions = {position_of[value] for value in _members(entry)}
        if not positions or (HIDDEN in positions and len(positions) > 1):
            raise ValueError(
                f"{self.argument} holds a set that is empty or has a missing member. Use None "
                "where the regime is not known."
            )
        return list(positions)


def _read_soft_weights(frame: pd.DataFrame, argument: str) -> LabelColumn:
    """Check a table with a column of weights for each label, and scale each row's largest to 1."""
    if frame.shape[1] > MAX_REGIMES:
        raise ValueError(
            f"{argument} has {frame.shape[1]:,} columns; the limit is {MAX_REGIMES} regimes."
        )
    weights = to_floats(frame, argument)
    is_missing = np.isnan(weights)
    is_blank = is_missing.all(axis=1)
    largest = np.nan_to_num(weights).max(axis=1, initial=0)
    faults = {
        "a negative weight": (weights < 0).any(axis=1),
        "some weights missing": is_missing.any(axis=1) & ~is_blank,
        "only zero weights": (largest == 0) & ~is_blank,
    }
    for fault, has_fault in faults.items():
        if has_fault.any():
            raise ValueError(
                f"{argument} has {fault} at row {frame.index[np.argmax(has_fault)]}. Give every "
                "regime a weight of zero or more, or leave the whole row NaN if nothing is known."
            )
    entry_of_row = np.where(is_blank, -1, np.arange(len(weights)))
    scaled = weights / np.where(is_blank, 1, largest)[:, None]
    return LabelColumn(argument, entry_of_row, scaled, list(frame.columns))


def _as_hashable(entry: object) -> object:
    return frozenset(entry) if isinstance(entry, (*_SET_TYPES, np.ndarray)) else entry


def _factorize(column: pd.Series, argument: str) -> tuple[Array, pd.Index]:
    """Return each row's position among the distinct entries (-1 if missing), and those entries."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.codes.to_numpy(np.int32), column.cat.categories
    try:
        return pd.factorize(column)
    except (TypeError, NotImplementedError):  # sets and lists, also Arrow's, cannot be hashed
        try:
            return pd.factorize(column.astype(object).map(_as_hashable))
        except TypeError:
            raise TypeError(f"{argument} must hold labels, or sets of labels.") from None


def read_labels(states: object, argument: str) -> LabelColumn:
    """Read a column of labels or of sets of labels, or a table of soft weights."""
    if isinstance(states, np.ndarray) and states.ndim == 2:
        states = pd.DataFrame(states)
    if is_table(states):
        states = read_table(states, argument).frame
    if isinstance(states, pd.DataFrame):
        if states.shape[1] != 1:
            return _read_soft_weights(states, argument)
        states = states.iloc[:, 0]
    is_column = pd.api.types.is_list_like(states) and getattr(states, "ndim", 1) == 1
    if not is_column or isinstance(states, set | frozenset):
        raise TypeError(
            f"{argument} must be a column of labels or a DataFrame of weights, "
            f"not {type(states).__name__}."
        )
    # Without dtype=object, pandas would turn a list of integers and None into floats.
    column = pd.Series(states, dtype=None if hasattr(states, "dtype") else object)
    entry_of_row, entries = _factorize(column, argument)
    if len(entries) > _MAX_SPELLINGS and entries.dtype != object:  # objects may be sets
        raise too_many_labels(len(entries), argument)
    categories = None
    if isinstance(column.dtype, pd.CategoricalDtype):
        members = (label for entry in entries for label in sorted(_members(entry), key=str))
        categories = list(dict.fromkeys(members))
    return LabelColumn(argument, entry_of_row, list(entries), categories)


def dict_to_series(states: object) -> Any:
    """Turn a dict of labels by index value into a Series, and return anything else unchanged."""
    if not isinstance(states, dict):
        return states
    return pd.Series(list(states.values()), index=pd.Index(list(states)), dtype=object)
