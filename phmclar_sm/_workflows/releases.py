"""When the values of a backtest are published: row by row, or in vintages.

Rows are numbered as in the whole sample.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._common import checks
from .._common.arrays import Array
from .._common.typing import TimeLike
from .._inputs.dataset import Dataset
from .._inputs.names import Names
from .origins import NEVER, end_instants, find_start_row, rank_times
from .vintages import Vintages, read_vintages

_MAX_DELAY = 2**60  # leaves room for arithmetic on row numbers in 64 bits


@dataclass(frozen=True, eq=False)
class Releases(ABC):
    """How the values reach the forecaster.

    Attributes
    ----------
    data : Dataset
        The whole sample: all the values and labels, as known in the end.
    start_row : int
        A row that has the time of the first origin.
    """

    data: Dataset
    start_row: int

    @cached_property
    def time_ranks(self) -> Array:
        """The time rank of each row, shape (n_rows,)."""
        return rank_times(self.data.timeline)

    @property
    def outcome_ends(self) -> Array:
        """The row after the last that can be forecast, for each sequence."""
        return self.data.timeline.offsets[1:]

    @abstractmethod
    def origins(self) -> Array:
        """Return the origins that have a row to nowcast, from the start on."""

    @abstractmethod
    def origin_times(self) -> Array:
        """Return the last instant of every origin, including those before the start."""

    @abstractmethod
    def row_origins(self) -> Array:
        """Return the first origin at which each row exists, shape (n_rows,)."""

    @abstractmethod
    def nowcast_rows(self, origin: int) -> Array:
        """Return the rows that are nowcast at an origin, at most one in each sequence."""

    @abstractmethod
    def published(self, window_start: int, origin: int) -> tuple[Dataset, Array]:
        """Return the values known at an origin, from a time rank on, and their rows."""

    def with_trend(self, first_times: Array) -> Releases:
        """Add a first regressor, "trend", that counts the rows of each sequence.

        ``first_times`` holds its value on the model's own first row of each sequence.
        """
        data = self.data
        timeline = data.timeline
        trend = timeline.positions + np.repeat(first_times, timeline.lengths)
        names = replace(data.names, exog=("trend", *data.names.exog), formula=None)
        return replace(
            self, data=replace(data, exog=np.column_stack([trend, data.exog]), names=names)
        )

    def describe(self, origin: int) -> str:
        """Name an origin for a message."""
        return self.data.timeline.describe_row(self.nowcast_rows(origin)[0])


@dataclass(frozen=True, eq=False)
class DelayedReleases(Releases):
    """The model's own values arrive row by row, perhaps late, and are never revised.

    Attributes
    ----------
    delays : ndarray of shape (n_series,)
        How many rows late each series is published.
    """

    delays: Array

    def origins(self) -> Array:
        return np.arange(self.time_ranks[self.start_row], self.time_ranks.max() + 1)

    def origin_times(self) -> Array:
        times = self.data.timeline.times
        return end_instants(times.unique().sort_values(), times, "The index of endog")

    def row_origins(self) -> Array:
        return self.time_ranks

    def nowcast_rows(self, origin: int) -> Array:
        return self.rows_between(origin, origin)

    def published(self, window_start: int, origin: int) -> tuple[Dataset, Array]:
        rows = self.rows_between(window_start, origin)
        return self.hide_unreleased(self.data.select(rows)), rows

    def rows_between(self, first: int, last: int) -> Array:
        """Return the rows between two time ranks, both included."""
        return np.flatnonzero((self.time_ranks >= first) & (self.time_ranks <= last))

    def hide_unreleased(self, data: Dataset) -> Dataset:
        """Hide the values that are not yet published at the last row of each sequence."""
        timeline = data.timeline
        n_later_rows = np.repeat(timeline.lengths, timeline.lengths) - 1 - timeline.positions
        is_released = n_later_rows[:, None] >= self.delays
        return replace(data, y=np.where(is_released, data.values, np.nan).reshape(data.y.shape))


@dataclass(frozen=True, eq=False)
class VintageReleases(Releases):
    """Each origin has a vintage of its own, which may revise any earlier value.

    The whole sample then also has the rows that only vintages hold, with no values or labels.
    """

    vintages: Vintages

    @property
    def outcome_ends(self) -> Array:
        model_rows = self.vintages.model_rows
        return model_rows[np.searchsorted(model_rows, self.data.timeline.offsets[1:]) - 1] + 1

    @cached_property
    def _is_nowcast(self) -> Array:
        """Which of the vintages' last rows are nowcast, shape (n_vintages, n_sequences).

        They are those from the start on, on which no earlier vintage ended.
        """
        last_rows = self.vintages.last_rows
        is_first = np.zeros(last_rows.shape, bool)
        is_first.flat[np.unique(last_rows, return_index=True)[1]] = True
        reaches_start = self.time_ranks[last_rows] >= self.time_ranks[self.start_row]
        return (last_rows >= 0) & is_first & reaches_start

    def origins(self) -> Array:
        origins = np.flatnonzero(self._is_nowcast.any(axis=1))
        if not len(origins):
            start = self.data.timeline.describe_row(self.start_row)
            raise ValueError(f"start is {start}, but no vintage reaches that row.")
        return origins

    def origin_times(self) -> Array:
        return self.vintages.times

    def row_origins(self) -> Array:
        timeline = self.data.timeline
        reached = np.maximum.accumulate(self.vintages.last_rows)  # (n_vintages, n_sequences)
        sequences = map(np.arange, timeline.offsets[:-1], timeline.offsets[1:])
        origins = np.concatenate(list(map(np.searchsorted, reached.T, sequences)))
        return np.where(origins < len(reached), origins, NEVER)

    def nowcast_rows(self, origin: int) -> Array:
        return self.vintages.last_rows[origin, self._is_nowcast[origin]]

    def published(self, window_start: int, origin: int) -> tuple[Dataset, Array]:
        vintages = self.vintages
        entries = np.arange(vintages.offsets[origin], vintages.offsets[origin + 1])
        entries = entries[self.time_ranks[vintages.rows[entries]] >= window_start]
        rows = vintages.rows[entries]
        y, exog, drivers = (vintages.columns[field][entries] for field in ("y", "exog", "drivers"))
        return replace(self.data.select(rows), y=y, exog=exog, drivers=drivers), rows

    def with_trend(self, first_times: Array) -> Releases:
        vintages = self.vintages
        begins = self.data.timeline.offsets[:-1]
        n_added_before = vintages.model_rows[np.searchsorted(vintages.model_rows, begins)] - begins
        data = super().with_trend(first_times - n_added_before).data
        exog = np.column_stack([data.exog[vintages.rows, 0], vintages.columns["exog"]])
        vintages = replace(vintages, columns=vintages.columns | {"exog": exog})
        return replace(self, data=data, vintages=vintages)

    def describe(self, origin: int) -> str:
        return f"{super().describe(origin)}, of the vintage {self.vintages.names[origin]}"


def _read_release_delays(release_delay: object, names: Names) -> Array:
    """Return the publication delay of each series in rows, shape (n_series,)."""
    if release_delay is None:
        release_delay = {}
    if not isinstance(release_delay, Mapping | pd.Series):
        raise TypeError(f"release_delay must be a dict of rows by series, not {release_delay!r}.")
    delays = np.zeros(len(names.series), np.int64)
    for name, delay in release_delay.items():
        position = names.columns("endog").position(name)
        if position is None:
            raise ValueError(
                f"release_delay names {name!r}, but the series are {checks.listed(names.series)}."
            )
        delays[position] = checks.integer(delay, "release_delay", 0, _MAX_DELAY)
    return delays


def read_releases(
    data: Dataset, start: TimeLike, release_delay: object, vintages: object, drop_missing: bool
) -> Releases:
    """Check the arguments of ``backtest`` that say when the values of ``data`` were published."""
    start_row = find_start_row(data.timeline, start)
    if vintages is None:
        return DelayedReleases(data, start_row, _read_release_delays(release_delay, data.names))
    if release_delay is not None:
        raise ValueError(
            "release_delay cannot be combined with vintages, which show for themselves what was "
            "published. Leave the unpublished values of each vintage as NaN."
        )
    data, checked = read_vintages(vintages, data, drop_missing)
    return VintageReleases(data, checked.model_rows[start_row], checked)
