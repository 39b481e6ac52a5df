"""The filter over a dataset, and the rows from which forecasts and later data continue it."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._common.arrays import Array, ranges
from .._filtering.posterior import Posterior
from .._inputs.dataset import Dataset, History
from .._inputs.design import Design, undropped_rows
from .._inputs.specification import Specification
from .._kernels.states import marginalise_history
from .._parts.records import Params
from .._samples.sample import compact_labels


class FilteredSample:
    """A design filtered under one set of parameters.

    Rows are numbered in three ways. *Dataset rows* are all the user's. *Sample rows* are those
    that the filter runs over. *Modelled rows* are those that results report: the sample rows,
    less the presample rows to which the mean form gives a regime.

    Attributes
    ----------
    design, spec, parts, params
        The data, the model and its parameters.
    posterior : Posterior
        The inference on the sample rows, from the values that enter the likelihood.
    """

    def __init__(self, design: Design, spec: Specification, params: Params) -> None:
        self.design = design
        self.spec = spec
        self.parts = spec.parts
        self.params = params
        self.posterior = Posterior(design.sample, self.parts, params)

    @property
    def n_remembered_states(self) -> int:
        """The number of histories of regimes that the next row can depend on; at least K."""
        return self.parts.n_regimes ** max(self.parts.memory, 1)

    def filtered_at(self, rows: Array, n_states: int | None = None) -> Array:
        """Look up filtered probabilities at dataset rows; NaN before the chain begins.

        They are of the regimes, or of the first ``n_states`` histories of regimes.
        """
        design = self.design
        history = design.dataset.history
        n_states = n_states or self.parts.n_regimes
        sequences = design.dataset.timeline.sequence_of(rows)
        steps_into_sample = rows - design.sample_starts[sequences]
        in_sample = steps_into_sample >= 0
        sample_rows = design.to_sample_rows(rows, sequences)
        probabilities = np.full((len(rows), n_states), np.nan)
        probabilities[in_sample] = self.posterior.filtered(sample_rows[in_sample], n_states)
        if history is not None:  # `extend` stores the probabilities of the rows before the sample
            is_stored = ~in_sample & (history.n_kept_rows[sequences] > 0)
            history_rows = np.cumsum(history.n_kept_rows)[sequences] + steps_into_sample
            stored = history.filtered[history_rows[is_stored]]
            probabilities[is_stored] = marginalise_history(stored, n_states)
        return probabilities

    def fill_missing(self, columns: Array, rows: Array) -> Array:
        """Take ``columns`` at dataset rows, filling in any missing value.

        It takes the latest earlier value in its sequence; failing that the next, or else the mean.
        """
        values = columns[rows]
        if np.isnan(values).any():
            sequences = self.design.dataset.timeline.sequence_numbers
            filled = pd.DataFrame(columns).groupby(sequences).ffill().groupby(sequences).bfill()
            values = filled.fillna(filled.mean()).to_numpy()[rows]
        return values

    def last_complete_rows(self, last_rows: Array, sequences: Array, window: int) -> Array:
        """Search back from each of some dataset rows for one that ends ``window`` complete rows.

        The search stops at the end of the presample, complete or not.
        """
        design = self.design
        first_window_ends = design.dataset.timeline.offsets[:-1] + window - 1
        presample_ends = design.starts - design.n_earlier_rows - 1
        earliest = np.maximum(first_window_ends, presample_ends)[sequences]
        rows = last_rows.copy()
        searching = np.flatnonzero(design.has_started[sequences] & (window > 0) & (rows > earliest))
        while len(searching):
            windows = rows[searching, None] + np.arange(1 - window, 1)  # oldest first
            is_incomplete = np.count_nonzero(np.isnan(design.dataset.values[windows]), axis=2) > 0
            # Move to just before the window's oldest incomplete row, if it has one.
            moves = is_incomplete.any(axis=1)
            before_gap = windows[:, 0] + is_incomplete.argmax(axis=1) - 1
            searching = searching[moves]
            rows[searching] = np.maximum(before_gap[moves], earliest[searching])
            searching = searching[rows[searching] > earliest[searching]]
        return rows

    @cached_property
    def origin_rows(self) -> Array:
        """Each sequence's last dataset row that ends p complete rows. Forecasts start after it."""
        ends = self.design.ends
        return self.last_complete_rows(ends - 1, np.arange(len(ends)), self.spec.order)

    def first_needed_rows(self, last_rows: Array, sequences: Array) -> Array:
        """Find the earliest dataset row needed to continue, or nowcast, from each of some rows."""
        order = self.spec.order
        # Even without lags, the nowcast of several series goes back to their last complete row.
        window = max(order, 1) if self.parts.emissions.n_series > 1 else order
        first_lags = self.last_complete_rows(last_rows, sequences, window) + 1 - max(order, 1)
        first_rows = np.minimum(first_lags, last_rows + 1 - self.spec.hold_back)
        return np.maximum(first_rows, self.design.dataset.timeline.offsets[sequences])

    def _first_rows_to_fill_from(self, first_rows: Array) -> Array:
        """Move each sequence's first row back to the latest value of any regressor that it lacks.

        ``fill_missing`` then gives the later rows the same values as it does with all the rows.
        """
        data = self.design.dataset
        earliest = first_rows.copy()
        sequences = np.flatnonzero(first_rows < self.design.ends)
        for position, column in np.argwhere(np.isnan(data.exog[first_rows[sequences]])):
            s = sequences[position]
            begin = data.timeline.offsets[s]
            known = np.flatnonzero(~np.isnan(data.exog[begin : first_rows[s], column]))
            earliest[s] = min(earliest[s], begin + known.max(initial=0))
        return earliest

    def tail(self, given: Dataset) -> Dataset:
        """Keep what ``extend`` needs: each sequence's last rows, with their filtered probabilities.

        A sequence that has no modelled row yet is kept whole. ``given`` is the dataset before
        ``missing="drop"`` removed any rows. New rows follow its last ones, so those are kept too.
        """
        design = self.design
        data = design.dataset
        first_rows = self.first_needed_rows(design.ends - 1, np.arange(len(design.ends)))
        first_rows = np.where(design.has_started, first_rows, data.timeline.offsets[:-1])
        first_rows = self._first_rows_to_fill_from(first_rows)
        lengths = design.ends - first_rows
        rows = ranges(first_rows, lengths)
        has_started = np.repeat(design.has_started, lengths)
        elapsed = design.n_earlier_rows + design.ends - design.starts
        filtered = self.filtered_at(rows[has_started], self.n_remembered_states)
        history = History(np.where(design.has_started, lengths, 0), elapsed, filtered)
        if len(given.y) > len(data.y):
            last_rows = given.timeline.offsets[1:][given.timeline.lengths > 0] - 1
            tail = given.select(np.union1d(undropped_rows(given, self.spec)[rows], last_rows))
        else:
            tail = data.select(rows)
        return replace(tail, history=history, **compact_labels(tail.label_codes, tail.label_table))
