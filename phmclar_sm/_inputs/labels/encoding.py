"""Labels of every kind, as codes into one table of weights."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._common.arrays import Array
from ..._common.checks import MAX_REGIMES
from ..rows import pick
from ..values.conversion import to_floats
from .regimes import Aliases, find_regimes, is_hidden, too_many

_SETS = set, frozenset, list, tuple


def plain_table(k: int) -> Array:
    """Weights of a hidden row, then of each single label."""
    return np.vstack([np.ones(k), np.eye(k)])


def _members(label: Any) -> Any:
    return label if isinstance(label, _SETS) else (label,)


@dataclass(frozen=True, eq=False)
class Labels:
    """Labels as given. Each row points at an entry: a label, a set, or a row of weights."""

    name: str
    pointers: Array  # -1 for a hidden row
    entries: Any  # a list of labels and sets, or an array of soft weights
    declared: list[Any] | None  # the categories, or the columns of the weights

    def at(self, found: Array | slice) -> Labels:
        """The labels of the rows that ``Rows.locate`` found."""
        return replace(self, pointers=pick(self.pointers, found, -1))

    def given(self) -> Array:
        """Which rows hold a label."""
        if isinstance(self.entries, np.ndarray):
            return self.pointers >= 0
        said = [isinstance(entry, _SETS) or not is_hidden(entry) for entry in self.entries]
        return np.array([*said, False])[self.pointers]

    def _uses(self) -> Array:
        return np.bincount(self.pointers + 1, minlength=len(self.entries) + 1)[1:]

    def seen(self) -> Counter[Any]:
        """How often each regime is named."""
        if isinstance(self.entries, np.ndarray):
            return Counter(self.declared)
        uses, counts = self._uses(), Counter[Any]()
        for i in np.flatnonzero(uses):
            counts.update(dict.fromkeys(_members(self.entries[i]), int(uses[i])))
        return counts

    def encode(self, regimes: Sequence[Hashable], aliases: Aliases) -> tuple[Array, Array]:
        """Codes by row, and the table they index."""
        k, regime_of = len(regimes), find_regimes(self.seen(), regimes, self.name, aliases)
        used = np.flatnonzero(self._uses())
        codes = np.zeros(len(self.entries) + 1, np.int32)
        if isinstance(self.entries, np.ndarray):
            columns = list(regime_of.values())
            if len(set(columns) - {-1}) < self.entries.shape[1]:
                raise ValueError(f"The columns of {self.name} must each name a different regime.")
            extra = np.zeros((len(used), k))
            extra[:, columns] = self.entries[used]
            codes[used] = k + 1 + np.arange(len(used))
            return codes[self.pointers], np.vstack([plain_table(k), extra])
        sets: list[Array] = []
        for i in used:
            members = {regime_of[label] for label in _members(self.entries[i])}
            if not members or (-1 in members and len(members) > 1):
                raise ValueError(
                    f"{self.name} holds a set that is empty or has a missing member. Use None "
                    "where the regime is not known."
                )
            if len(members) > 1:
                sets.append(np.isin(np.arange(k), list(members)))
            codes[i] = k + len(sets) if len(members) > 1 else members.pop() + 1
        return codes[self.pointers], np.vstack([plain_table(k), *sets])


def _read_weights(frame: pd.DataFrame, name: str) -> Labels:
    if frame.shape[1] > MAX_REGIMES:
        raise ValueError(
            f"{name} has {frame.shape[1]:,} columns; the limit is {MAX_REGIMES} regimes."
        )
    weights = to_floats(frame, name)
    missing = np.isnan(weights)
    hidden, top = missing.all(axis=1), np.nan_to_num(weights).max(axis=1, initial=0)
    faults = {
        "a negative weight": (weights < 0).any(axis=1),
        "some weights missing": missing.any(axis=1) & ~hidden,
        "only zero weights": (top == 0) & ~hidden,
    }
    for fault, rows in faults.items():
        if rows.any():
            raise ValueError(
                f"{name} has {fault} at row {frame.index[np.argmax(rows)]}. Give every regime a "
                "weight of zero or more, or leave the whole row NaN if nothing is known."
            )
    pointers = np.where(hidden, -1, np.arange(len(weights)))
    return Labels(name, pointers, weights / np.where(hidden, 1, top)[:, None], list(frame.columns))


def read_labels(states: Any, name: str) -> Labels:
    """Labels, sets of labels or soft weights, in any usual container."""
    if isinstance(states, np.ndarray) and states.ndim == 2:
        states = pd.DataFrame(states)
    if isinstance(states, pd.DataFrame):
        if states.shape[1] != 1:
            return _read_weights(states, name)
        states = states.iloc[:, 0]
    if (
        isinstance(states, _SETS[:2])
        or not pd.api.types.is_list_like(states)
        or getattr(states, "ndim", 1) != 1
    ):
        raise TypeError(
            f"{name} must be a column of labels or a DataFrame of weights, "
            f"not {type(states).__name__}."
        )
    column = pd.Series(states, dtype=None if hasattr(states, "dtype") else object)
    if isinstance(column.dtype, pd.CategoricalDtype):
        pointers, entries = column.cat.codes.to_numpy(np.int32), column.cat.categories
    else:
        try:
            pointers, entries = pd.factorize(column)
        except TypeError:  # sets and lists cannot be hashed
            try:
                pointers, entries = pd.factorize(column.map(_frozen))
            except TypeError:
                raise TypeError(f"{name} must hold labels, or sets of labels.") from None
    if len(entries) > 8 * MAX_REGIMES and entries.dtype != object:
        raise too_many(len(entries), name)
    labels = Labels(name, pointers, list(entries), None)
    if isinstance(column.dtype, pd.CategoricalDtype):
        members = (label for entry in entries for label in sorted(_members(entry), key=str))
        labels = replace(labels, declared=list(dict.fromkeys(members)))
    return labels


def _frozen(label: Any) -> Any:
    return frozenset(label) if isinstance(label, (*_SETS, np.ndarray)) else label


def by_index(states: Any) -> Any:
    """A dict of labels as a Series; anything else as it is."""
    if not isinstance(states, dict):
        return states
    return pd.Series(list(states.values()), index=pd.Index(list(states)), dtype=object)
