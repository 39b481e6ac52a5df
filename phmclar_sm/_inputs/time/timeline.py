"""The sequence and time of every row."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._common.arrays import Array, offsets_of, ranges
from ..._common.checks import MAX_STEPS, is_integer
from ..._common.warnings import warn
from . import calendar, steps
from .frequency import infer_step

_LONGEST_HOLIDAY = pd.Timedelta(days=14)
_FIRST_YEAR = 100  # an index that starts lower is not mistaken for years


@dataclass(frozen=True, eq=False)
class Timeline:
    """Rows grouped by sequence, in time order within each."""

    times: pd.Index
    offsets: Array
    keys: pd.Index | None = None  # the sequences of a panel
    step: Any = None  # what continues the times, if known
    holidays: bool = False  # some steps are skipped as a matter of course
    row_numbers: bool = False  # the times only number the rows of a panel's table
    grid: Any = None  # the times jitter around multiples of this
    doubtful: bool = False  # the step comes from a file that lost part of it

    @cached_property
    def lengths(self) -> Array:
        """Rows per sequence."""
        return np.diff(self.offsets)

    @property
    def owners(self) -> Array:
        """The sequence of each row."""
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    @property
    def positions(self) -> Array:
        """The place of each row in its sequence."""
        return ranges(np.zeros_like(self.lengths), self.lengths)

    def owner_of(self, rows: Any) -> Any:
        """The sequences of some rows."""
        return np.searchsorted(self.offsets, rows, side="right") - 1

    def between(self, flags: Array) -> Array:
        """Which rows lie from the first to the last flagged row of their sequence."""
        seen, owners = offsets_of(flags), self.owners
        return (seen[1:] > seen[self.offsets[owners]]) & (
            seen[:-1] < seen[self.offsets[owners + 1]]
        )

    def select(self, rows: Array) -> Timeline:
        """Keep some rows, given in increasing order; sequences may become empty."""
        run = len(rows) > 0 and rows[-1] - rows[0] + 1 == len(rows)
        times = self.times[rows[0] : rows[-1] + 1] if run else self.times[rows]
        return replace(self, times=times, offsets=np.searchsorted(rows, self.offsets))

    def last_rows(self, counts: Any) -> Timeline:
        """At most the last ``counts`` rows of each sequence."""
        counts = np.minimum(self.lengths, counts)
        return self.select(ranges(self.offsets[1:] - counts, counts))

    @cached_property
    def index(self) -> pd.Index:
        """The index that output carries."""
        if self.keys is None:
            return self.times
        codes, level = pd.factorize(self.times, sort=calendar.is_ordered(self.times))
        names = [self.keys.name, self.times.name]
        return pd.MultiIndex(
            [self.keys, level], [self.owners, codes], names=names, verify_integrity=False
        )

    def describe(self, row: int) -> str:
        """A row, for a message."""
        time = self.times[row]
        if isinstance(time, pd.Timestamp) and time == time.normalize():
            time = time.date()
        text = f"{time}" if calendar.is_dated(self.times) else f"row {time}"
        return text if self.keys is None else f"{text} of sequence {self.keys[self.owner_of(row)]}"

    def _followed(self) -> Array:
        """The rows that are not the last of their sequence."""
        return np.delete(np.arange(len(self.times)), self.offsets[1:][self.lengths > 0] - 1)

    def _run(self) -> pd.Index:
        """The last times of the longest sequence."""
        end = self.offsets[np.argmax(self.lengths) + 1]
        return self.times[end - min(self.lengths.max(), 200) : end]

    @cached_property
    def inferred_step(self) -> Any:
        """The step that the times themselves show, if any."""
        rows = self._followed()
        return infer_step(self.times[rows], self.times[rows + 1], self._run())

    def with_step(self, step: Any = None) -> Timeline:
        """Find the step, unless it is given, and warn if rows are not one step apart."""
        times, single = self.times, len(self.lengths) == 1
        if step is None and single and isinstance(times, pd.RangeIndex) and times.step > 0:
            return replace(self, step=times.step)
        if step is None and single and isinstance(times, pd.DatetimeIndex) and times.freq:
            return replace(self, step=times.freq)
        rows = self._followed()
        before, after = times[rows], times[rows + 1]
        step = self.inferred_step if step is None else step
        if step is None:
            if len(rows):
                kind = (
                    "has no regular step"
                    if calendar.is_ordered(times)
                    else "is not dates or numbers"
                )
                warn(
                    f"The index of endog {kind}, so its rows are taken as consecutive steps in "
                    "their order, and forecasts will need index=. If it holds dates, convert them "
                    "with pandas.to_datetime and fill absent ones with asfreq.",
                    ValueWarning,
                )
            return self
        if isinstance(step, steps.Coded):
            before, after = step.decode(before), step.decode(after)
        inner = steps.uncoded(step)
        gaps = steps.gaps(before, after, inner)
        if not calendar.is_dated(times):
            gaps &= (after > before) & (not self.row_numbers)
        working_days = isinstance(inner, pd.offsets.BDay)
        by_clock = calendar.is_dated(times) and steps.is_clock_step(step)
        holidays = bool(gaps.any()) and (working_days or by_clock)
        if holidays and working_days:
            gaps &= after - before > _LONGEST_HOLIDAY
        if gaps.any():
            row = rows[np.argmax(gaps)]
            warn(
                f"The index of endog has {gaps.sum()} gap(s), "
                f"the first from {self.describe(row)} to "
                f"{self.describe(row + 1)}. Rows are taken as consecutive steps; to keep the time "
                "grid, insert the absent rows as NaN with asfreq or reindex.",
                ValueWarning,
            )
        grid = self.grid or steps.find_grid(self._run(), step)
        return replace(self, step=step, holidays=holidays or self.holidays, grid=grid)

    def with_step_like(self, other: Timeline) -> Timeline:
        """Find the step; if the dates are too few to show it, borrow another timeline's."""
        borrow = self.lengths.max() < 3 and self.times.dtype.kind == other.times.dtype.kind == "M"
        return self.with_step(other.step if borrow else None)

    def _lasts(self, counts: Array) -> pd.Index:
        if self.step is None:
            raise ValueError(
                "The future dates cannot be inferred from the index of endog. Pass them as index= "
                "(a range will do), or build the model with freq=."
            )
        return self.times[self.offsets[1:][counts > 0] - 1]

    def ahead(self, counts: Array) -> Timeline:
        """The next ``counts[s]`` rows of each sequence."""
        if not counts.any():
            return replace(self, times=self.times[:0], offsets=offsets_of(counts))
        lasts = self._lasts(counts)
        if self.doubtful:
            warn(
                "This fit was first saved by a release that left out part of its calendar, such as "
                "holidays or the time zone, so future dates may be wrong. Pass index= to set them.",
                ValueWarning,
            )
        if self.holidays:
            unit = "business days" if isinstance(self.step, pd.offsets.BDay) else "every step"
            warn(
                "The sample skips some dates, such as holidays, "
                f"but future dates continue on {unit}. "
                "Pass index= to set them yourself.",
                ValueWarning,
            )
        try:
            times = steps.continued(lasts, self.step, counts[counts > 0], self.grid)
        except (ValueError, OverflowError):
            raise ValueError(
                f"{counts.max():,} steps run past the last date that pandas can hold. Pass index=, "
                "or use a PeriodIndex."
            ) from None
        return replace(self, times=times, offsets=offsets_of(counts))

    def extended(self, counts: Array) -> Timeline:
        """The same rows, and ``counts[s]`` more after each sequence."""
        if not counts.any():
            return self
        ahead = self.ahead(counts)
        order = np.argsort(np.append(self.owners, ahead.owners), kind="stable")
        times = self.times.append(ahead.times)
        return replace(
            self,
            times=times if self.keys is None else times[order],
            offsets=self.offsets + ahead.offsets,
        )

    def is_position(self, key: Any) -> bool:
        """Whether a key counts rows, as whole numbers do unless the index holds years."""
        if not is_integer(key):
            return False
        if self.times.dtype.kind not in "if" or self.row_numbers:
            return True
        first = np.floor(self.times.min())
        if key < first:
            return True
        if first > self.lengths.max() or str(self.times.name).lower() in ("year", "years"):
            return False
        if first >= _FIRST_YEAR and key <= self.times.max():
            warn(
                f"{key} is taken as a position, though it is also in the index of endog. If the "
                'index holds years, name it "year"; otherwise reset it to count from zero.',
                ValueWarning,
            )
        return True

    def rows_until(self, key: Any, name: str, inclusive: bool) -> Array:
        """For each sequence, how many rows come before a position or time, or up to it.

        The count goes on past the sample.
        """
        if self.is_position(key):
            rows = np.full(len(self.lengths), min(key, 2**62)) + inclusive
            return np.maximum(rows + self.lengths, 0) if key < 0 else rows
        if not calendar.is_ordered(self.times):
            raise ValueError(f"{name} must be a whole number, as the index of endog is not dates.")
        time = calendar.span(key, self.times, name)[inclusive]
        if isinstance(self.step, float) and not isinstance(time, str):  # allow for rounding
            time += steps.tolerance(self.step) * (1 if inclusive else -1)

        def counted(line: Timeline) -> Array:
            try:
                early = line.times <= time if inclusive else line.times < time
            except TypeError:
                raise ValueError(
                    f"{name} is {key!r}, but the index of endog is not dates."
                ) from None
            return np.diff(offsets_of(early)[line.offsets])

        rows = counted(self)
        beyond = (self.lengths > 0) & (self.times[self.offsets[1:] - 1] < time)
        if not beyond.any() or (
            self.step is None and calendar.span(key, self.times, name)[0] <= self.times.max()
        ):
            return rows
        lasts = self._lasts(beyond)
        bound = steps.steps_to(lasts[[lasts.argmin()]], time, self.step)
        if bound > MAX_STEPS:
            raise ValueError(f"{name} is {key!r}, more than {MAX_STEPS:,} steps ahead, the limit.")
        enough = beyond * (int(1.2 * bound) + 10)
        return rows + counted(replace(self, holidays=False, doubtful=False).ahead(enough))
