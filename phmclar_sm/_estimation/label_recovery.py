"""How many labels a fit recovers from the series alone, beside how many it should.

A label is recovered if it is its row's likeliest one when the regimes are smoothed without any
label. If the model is right, those smoothed probabilities also give the chance of each label on
that row, and so the number of recovered labels to expect.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._common.arrays import TINY, Array
from .._filtering.posterior import Posterior
from .._parts.labels.label_error import ignoring_labels
from .._parts.parts import Parts
from .._parts.records import Params
from .._samples.sample import Sample
from .._samples.source import Source
from .._samples.statistics import SampleStatistics
from .._samples.subsample import SUBSAMPLE_ROWS, subsample

# A shortfall counts if it exceeds both a share of the labels and so many standard errors. One
# regime must miss by more than all together, since there are several and each has fewer labels.
_MIN_SHORTFALL = 0.1
_MIN_REGIME_SHORTFALL = 0.25
_MIN_STANDARD_ERRORS = 2.0

_N_COUNTS = 5  # the kinds of count that `_counts_by_block` returns


def _counts_by_block(
    sample: Sample, parts: Parts, params: Params, label_counts: Array, share: float
) -> Array:
    """Count each label in blocks of rows, shape (n_blocks, 5, n_labels).

    The five counts are the rows with that label, those recovered, the model's expectation of both,
    and the spells: the runs of that label among the labelled rows. Nearby labels are missed
    together, so each block holds about the square root of their number.
    """
    sample = subsample(sample, share, 0, np.append(label_counts, 0))
    state_map = parts.state_map
    labels = np.arange(state_map.n_labels)
    is_label = sample.label_codes[:, None] == labels + 1
    has_label = is_label.any(axis=1)
    labelled_rows = np.flatnonzero(has_label)
    if not len(labelled_rows):
        return np.empty((0, _N_COUNTS, len(labels)))
    starts_spell = is_label.copy()
    starts_spell[labelled_rows[1:]] &= ~is_label[labelled_rows[:-1]]

    posterior = Posterior(sample, parts, ignoring_labels(params))
    smoothed = state_map.to_labels(posterior.smoothed(parts.n_regimes))
    is_likeliest = smoothed.argmax(axis=1)[:, None] == labels

    # The probability that a row is labelled: by its true label, and then by the recorded one.
    can_be_labelled = (label_counts > 0) | (params.label_error > 0)
    by_true_label = parts.labelling.chances(sample, params, smoothed * can_be_labelled, has_label)
    chance = by_true_label @ parts.labels.confusion_matrix(params)

    by_row = is_label, is_label & is_likeliest, chance, chance * is_likeliest, starts_spell
    block_starts = np.append(0, labelled_rows[:: int(np.sqrt(len(labelled_rows)))][1:])
    return np.stack([np.add.reduceat(each, block_starts, dtype=float) for each in by_row], axis=1)


@dataclass(frozen=True)
class Recovery:
    """The recovery of the rows that have a single label; the shares are NaN if there is none.

    Attributes
    ----------
    labels : int
        The number of such rows.
    recovered : float
        The share whose label is the likeliest given the series alone.
    expected : float
        What that share would be if the model were right.
    error : float
        The standard error of their difference.
    by_label : tuple of Recovery
        The same for the rows of each label. It is empty if they were not measured.
    """

    labels: int = 0
    recovered: float = np.nan
    expected: float = np.nan
    error: float = np.nan
    by_label: tuple[Recovery, ...] = ()

    @classmethod
    def of(
        cls,
        source: Source,
        statistics: SampleStatistics,
        parts: Parts,
        params: Params,
        share: float = 1,
    ) -> Recovery:
        """Measure the recovery on a share of the rows."""
        if not statistics.n_single_labels:
            return cls()
        by_partition = source.map(_counts_by_block, parts, params, statistics.label_counts, share)
        blocks = np.concatenate(by_partition)
        counts = blocks[:, :-1]
        n_spells = blocks[:, -1].sum(axis=0)
        # A spell is often missed whole, so one label has only as many trials as it has spells.
        by_label = tuple(cls._from_counts(counts[..., j], n) for j, n in enumerate(n_spells))
        overall = cls._from_counts(counts.sum(axis=-1), n_trials=counts[:, 0].sum())
        return replace(overall, by_label=by_label)

    @classmethod
    def _from_counts(cls, counts: Array, n_trials: float) -> Recovery:
        """Summarise the first four counts of ``_counts_by_block``, shape (n_blocks, 4)."""
        labels, found, expected_labels, expected_found = counts.T
        n_labels = labels.sum()
        if not n_labels:
            return cls()
        recovered = found.sum() / n_labels
        expected = expected_found.sum() / max(expected_labels.sum(), TINY)
        # The variance of a difference of two ratios, clustered by block, and at least binomial.
        residuals = (found - recovered * labels) - (expected_found - expected * expected_labels)
        clustered = residuals @ residuals * len(counts) / max(len(counts) - 1, 1) / n_labels**2
        error = np.sqrt(max(clustered, expected * (1 - expected) / n_trials))
        return cls(round(n_labels), float(recovered), float(expected), float(error))

    def _misses_by(self, share: float, standard_errors: float) -> bool:
        """Return whether the shortfall exceeds both a share and so many standard errors."""
        return self.expected - self.recovered > max(share, standard_errors * self.error)

    @property
    def falls_short(self) -> bool:
        """Whether the fit misses enough of all labels to matter, and more than chance explains."""
        return self._misses_by(_MIN_SHORTFALL, _MIN_STANDARD_ERRORS)

    @property
    def lost_labels(self) -> list[int]:
        """The positions of the labels whose own rows fall short, the largest shortfall first."""
        shortfalls = {
            position: label.expected - label.recovered
            for position, label in enumerate(self.by_label)
            if label._misses_by(_MIN_REGIME_SHORTFALL, _MIN_STANDARD_ERRORS)
        }
        return sorted(shortfalls, key=lambda position: -shortfalls[position])


def screened_recovery(
    source: Source, statistics: SampleStatistics, parts: Parts, params: Params
) -> Recovery:
    """Measure the recovery on a subsample of long data, and on all if that comes near to short."""
    share = 2 * SUBSAMPLE_ROWS / statistics.n_rows
    recovery = Recovery.of(source, statistics, parts, params, share)
    is_near = recovery._misses_by(_MIN_SHORTFALL / 2, 0) or any(
        label._misses_by(_MIN_REGIME_SHORTFALL / 2, 0) for label in recovery.by_label
    )
    return Recovery.of(source, statistics, parts, params) if share < 1 and is_near else recovery
