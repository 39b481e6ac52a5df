"""Regime probabilities that use every value published at a ragged edge.

A sequence has a *ragged edge* if its last row lacks a value. The likelihood skips a value whose
lags are missing, which at such an edge is often the latest news. So the rows after the origin row,
the *gap* of ``continuation.py``, get their probabilities from the Kalman filter of the nowcast.

The earlier rows depend on the gap only through the state s of its first row. They are smoothed by
the ordinary passes, with the evidence of that row replaced by that of the whole gap::

    b(s) = P(s | all rows) / P(s | the rows before the gap)
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._common.arrays import Array, ranges, safe_log
from .._filtering.posterior import Posterior
from .._forecasting.gaps import infer_gap_regimes
from .._kernels.states import marginalise_history, predict_step
from .continuation import find_ragged_edges, gaps_after
from .filtered_sample import FilteredSample


def _skips_a_value(filtered: FilteredSample, sequences: Array, origin_rows: Array) -> Array:
    """Tell whether the likelihood may skip a published value in each of some sequences' gaps."""
    design = filtered.design
    sample = design.sample
    lengths = design.ends[sequences] - 1 - origin_rows
    rows = ranges(origin_rows + 1, lengths)
    gap_of_row = np.repeat(np.arange(len(sequences)), lengths)
    is_published = ~np.isnan(design.dataset.values[rows])

    # Of the earlier rows that `extend` keeps, it is not recorded which values had a density.
    needs_no_terms = filtered.spec.hold_back == 0 and not design.dataset.exog.size
    has_density = np.full(is_published.shape, needs_no_terms)
    in_sample = rows >= design.sample_starts[sequences[gap_of_row]]
    sample_rows = design.to_sample_rows(rows, sequences[gap_of_row])[in_sample]
    if sample.series_has_density is None:
        has_density[in_sample, 0] = sample.has_density[sample_rows]
    else:
        has_density[in_sample] = sample.series_has_density[sample_rows]
    is_skipped = (is_published & ~has_density).any(axis=1)
    return np.isin(np.arange(len(sequences)), gap_of_row[is_skipped])


class RaggedEdges:
    """The inference of ``Posterior`` on the sample rows, revised by the gaps at ragged edges.

    Only the gaps in which the likelihood skips a value are filtered. The rows of these gaps are
    concatenated, and are called the gap rows. After ``extend``, some may precede the sample.
    """

    def __init__(self, filtered: FilteredSample) -> None:
        design = filtered.design
        sequences, origin_rows, n_ragged_rows = find_ragged_edges(filtered)
        skips = _skips_a_value(filtered, sequences, origin_rows)
        sequences = sequences[skips]
        origin_rows = origin_rows[skips]
        gaps = gaps_after(filtered, sequences, origin_rows)
        self._filtered = filtered
        self._regimes = [infer_gap_regimes(*pair) for pair in zip(gaps, n_ragged_rows[skips])]

        # These have an entry for each gap row.
        lengths = design.ends[sequences] - 1 - origin_rows
        sequence_of_row = np.repeat(sequences, lengths)
        self._rows = ranges(origin_rows + 1, lengths)
        self._is_first = self._rows == np.repeat(origin_rows + 1, lengths)
        self._steps_into_sample = self._rows - design.sample_starts[sequence_of_row]
        self._in_sample = self._steps_into_sample >= 0
        self._sample_rows = design.to_sample_rows(self._rows, sequence_of_row)

    def _gap_probabilities(self, conditioning: str, size: int) -> Array:
        """Compute the probabilities of the gap rows; the predicted ones not of a first row."""
        if conditioning != "predicted":
            return np.vstack([getattr(regimes, conditioning)(size) for regimes in self._regimes])
        parts = self._filtered.parts
        previous = np.roll(self._gap_probabilities("filtered", parts.n_states), 1, axis=0)
        drivers = self._filtered.design.dataset.drivers[self._rows]
        matrices = parts.transitions.matrices(self._filtered.params, drivers)
        return marginalise_history(predict_step(previous, matrices), size)

    def _posterior_given(self, first_weights: Sequence[Array]) -> Posterior:
        """Infer the rows up to each gap's first, given that gap's weights of the first state.

        The later rows of a gap are cut off as a sequence of their own, and mean nothing.
        """
        posterior = self._filtered.posterior
        sample = posterior.sample
        parts = posterior.parts
        first_rows = self._sample_rows[self._is_first & self._in_sample]
        weights = np.array(first_weights)[self._in_sample[self._is_first]]
        predicted = posterior.predicted(first_rows, parts.n_states)
        log_evidence = np.zeros((len(self._rows), parts.n_states))
        log_ratio = safe_log(weights) - np.log(np.where(predicted > 0, predicted, 1))
        log_evidence[self._is_first & self._in_sample] = log_ratio

        offsets = np.union1d(sample.offsets, first_rows + 1)
        previous_filtered = sample.previous_filtered
        if previous_filtered is not None:
            sequences = np.searchsorted(sample.offsets, offsets[:-1], side="right") - 1
            previous_filtered = previous_filtered[sequences]
        cut_sample = replace(sample, offsets=offsets, previous_filtered=previous_filtered)
        replaced = self._sample_rows[self._in_sample], log_evidence[self._in_sample]
        return Posterior(cut_sample, parts, posterior.params, replaced)

    def _smoothing_posterior(self) -> Posterior:
        """Infer the rows up to each gap's first, given all rows."""
        if not self._regimes:
            return self._filtered.posterior
        n_states = self._filtered.parts.n_states
        return self._posterior_given([regimes.smoothed(n_states)[0] for regimes in self._regimes])

    def probabilities(
        self, conditioning: str, rows: Array | None = None, size: int | None = None
    ) -> Array:
        """Compute the "predicted", "filtered" or "smoothed" probabilities of some sample rows.

        The default is all of them. ``size`` is as in ``Posterior``.
        """
        posterior = self._filtered.posterior
        size = size or posterior.parts.n_regimes
        selected = slice(None) if rows is None else rows
        if conditioning == "smoothed":
            values = self._smoothing_posterior().smoothed(size)[selected]
        elif conditioning == "filtered":
            values = posterior.filtered(rows, size)
        else:
            values = posterior.predicted(selected, size)
        if self._regimes:
            is_revised = self._in_sample & ~(self._is_first & (conditioning == "predicted"))
            revised = self._gap_probabilities(conditioning, size)[is_revised]
            rows = np.arange(len(values)) if rows is None else rows
            _overwrite(values, rows, revised, self._sample_rows[is_revised])
        return values

    def filtered_at(self, rows: Array) -> Array:
        """Look up the filtered probabilities of the regimes at some dataset rows."""
        values = self._filtered.filtered_at(rows)
        if self._regimes:
            revised = self._gap_probabilities("filtered", values.shape[1])
            _overwrite(values, rows, revised, self._rows)
        return values

    def smoothed_joint(self) -> Array:
        """Compute the smoothed probabilities by sample row, previous regime and regime."""
        joint = self._smoothing_posterior().smoothed_joint()
        if self._regimes:
            revised = np.concatenate([regimes.smoothed_joint() for regimes in self._regimes])
            in_sample = self._in_sample[~self._is_first]
            joint[self._sample_rows[~self._is_first][in_sample]] = revised[in_sample]
        return joint

    def viterbi_path(self) -> Array:
        """Find the most probable path of regimes on the sample rows."""
        if not self._regimes:
            return self._filtered.posterior.viterbi_path()
        first_weights = [regimes.best_weights[0] for regimes in self._regimes]
        path = self._posterior_given(first_weights).viterbi_path()

        history = self._filtered.parts.state_map.history
        gap_paths = []
        for regimes, first in zip(self._regimes, np.flatnonzero(self._is_first)):
            # Continue from the best first state that agrees with the path so far.
            lags = np.arange(min(history.shape[1], self._steps_into_sample[first] + 1))
            agrees = (history[:, lags] == path[self._sample_rows[first] - lags]).all(axis=1)
            first_state = np.where(agrees, regimes.best_weights[0], -1).argmax()
            gap_paths.append(regimes.viterbi_path(int(first_state)))
        path[self._sample_rows[self._in_sample]] = np.concatenate(gap_paths)[self._in_sample]
        return path


def _overwrite(values: Array, rows: Array, revised: Array, revised_rows: Array) -> None:
    """Replace the ``values`` of those ``rows`` that are among the increasing ``revised_rows``."""
    is_revised = np.isin(rows, revised_rows)
    values[is_revised] = revised[np.searchsorted(revised_rows, rows[is_revised])]
