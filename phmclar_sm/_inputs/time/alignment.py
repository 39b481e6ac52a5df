"""Which entry of another index each row takes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._common.arrays import Array
from ..._common.warnings import warn
from . import calendar, steps
from .timeline import Timeline

_COMPARABLE = {"i", "f"}, {"M"}, {"m"}  # kinds of dtype
_ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class Match:
    """A timeline's rows and another index's entries, in forms that can be compared."""

    line: Timeline
    own: pd.Index  # the time of each row
    other: pd.Index  # the time of each entry
    owners: Array | None  # the sequence of each entry, or -1; None if all share the entries
    found: Array  # the entry of each row, or -1

    @cached_property
    def _ranks(self) -> tuple[Array, Array] | None:
        """Rows and entries numbered in one order of time, if there is one; NaN if unknown."""
        line, own, other = self.line, self.own, self.other
        if line.row_numbers or not _can_compare(own, other):
            return None
        codes = pd.factorize(own.append(other), sort=True)[0]
        rows, entries = np.split(np.where(codes < 0, np.nan, codes), [len(own)])
        backwards = (np.diff(rows) < 0) & (np.diff(line.owners) == 0)
        return None if backwards.any() else (rows, entries)

    def spanned(self) -> Array:
        """Which rows lie between the first and last entries for their sequence."""
        flags = self.line.between(self.found >= 0)
        if self._ranks is None:
            return flags
        rows, entries = self._ranks
        if self.owners is None:
            return flags | _inside(rows, 0 * self.line.owners, entries, np.zeros(len(entries), int))
        return flags | _inside(rows, self.line.owners, entries, self.owners)

    @cached_property
    def unused(self) -> Array:
        """Which entries no row takes."""
        return np.bincount(self.found + 1, minlength=len(self.other) + 1)[1:] == 0

    def strays(self) -> Array:
        """Which entries fall between two rows of their sequence."""
        if self._ranks is None:
            return np.zeros(len(self.other), bool)
        rows, entries = self._ranks
        if self.owners is None:
            return self.unused & (rows.min() < entries) & (entries < rows.max())
        return self.unused & _inside(entries, self.owners, rows, self.line.owners)

    def warn_of_shift(self, name: str) -> None:
        """An input as long as the rows, but some rows along, was probably meant by position."""
        missed = self.found < 0
        if len(self.other) == len(missed) and missed.any() and not self.strays().any():
            warn(
                f"{name} is as long as the rows it is for, but its index is shifted, and has "
                f"nothing for {self.line.describe(int(np.argmax(missed)))}. It was aligned by "
                "index. For a lag, use shift(); to go by position, pass a plain array.",
                ValueWarning,
            )


def _inside(values: Array, owners: Array, others: Array, other_owners: Array) -> Array:
    """Which values lie within the range of the others that have the same owner."""
    ends = pd.Series(others).groupby(other_owners).agg(["min", "max"]).reindex(owners).to_numpy()
    return (ends[:, 0] <= values) & (values <= ends[:, 1])


def _keyed(times: pd.Index, owners: Array | None) -> pd.Index:
    return times if owners is None else pd.MultiIndex.from_arrays([owners, times])


def _can_compare(own: pd.Index, other: pd.Index) -> bool:
    alike = own.dtype == other.dtype or {own.dtype.kind, other.dtype.kind} in _COMPARABLE
    return alike and calendar.is_ordered(own)


def _nearby(
    line: Timeline, own: pd.Index, other: pd.Index, owners: Array | None, exact: Array
) -> Array:
    """The entry that stands for the same step as each row, unless any step has several."""
    nowhere = np.full(len(own), -1)
    if own.dtype.kind not in "fmM" or not len(other):
        return nowhere
    step = line.inferred_step if line.step is None else line.step
    if own.dtype.kind == "f" and not isinstance(step, float):
        step = _ROUNDING * float(np.abs(own).max())
    if steps.unit(step) == "W" and (exact < 0).all():
        return nowhere  # a week may be named by its first day or its last
    entries = _keyed(steps.slots(other, step, own[0]), owners)
    if entries.has_duplicates:
        return nowhere
    rows = _keyed(steps.slots(own, step, own[0]), None if owners is None else line.owners)
    found = entries.get_indexer(rows)
    shared = (np.diff(found) == 0) & (np.diff(line.owners) == 0)
    alone = ~(np.append(shared, False) | np.append(False, shared))
    return np.where(alone & steps.same(own, other[found], step), found, -1)


def _owners(line: Timeline, index: pd.Index, name: str) -> tuple[pd.Index, Array | None]:
    """An index's times, and its sequences if it names them."""
    if index.nlevels == 1:
        return calendar.parse_times(index), None
    if line.keys is None or index.nlevels > 2:
        raise ValueError(f"{name} has a {index.nlevels}-level index that endog does not have.")
    first, second = index.names
    if first != second and (second, first) == (line.keys.name, line.times.name):
        index = index.swaplevel()
    times = calendar.parse_times(index.get_level_values(1))
    return times, line.keys.get_indexer(index.get_level_values(0))


def match(line: Timeline, index: pd.Index, name: str, cover: bool = False) -> Match:
    """Find each row in an index. One level applies to every sequence of a panel.

    With ``cover``, a longer period stands for every row in it.
    """
    given, owners = _owners(line, index, name)
    own, other = calendar.comparable(line.times, given, cover)
    if calendar.is_dated(own) != calendar.is_dated(other):
        return Match(line, own, other, owners, np.full(len(own), -1))
    valid = np.flatnonzero(~other.isna() & (owners is None or owners >= 0))
    row_owners = None if owners is None else line.owners
    entries = _keyed(other, owners)[valid]
    if entries.has_duplicates:
        raise ValueError(
            f"{name} has several rows for {index[valid[np.argmax(entries.duplicated())]]}, "
            "so it cannot be aligned. Give it the same index, and frequency, as endog."
        )
    found = np.append(valid, -1)[entries.get_indexer(_keyed(own, row_owners))]
    if (found < 0).any() and _can_compare(own, other) and not line.row_numbers:
        nearby = _nearby(line, own, other[valid], None if owners is None else owners[valid], found)
        found = np.where(found < 0, np.append(valid, -1)[nearby], found)
    if not cover and isinstance(given, pd.PeriodIndex):
        repeats = (found[1:] == found[:-1]) & (found[1:] >= 0) & (np.diff(line.owners) == 0)
        if repeats.any():
            raise ValueError(
                f"{name} has periods longer than the steps of endog, as at "
                f"{line.describe(int(np.argmax(repeats)))}. Resample it to the same frequency."
            )
    return Match(line, own, other, owners, found)
