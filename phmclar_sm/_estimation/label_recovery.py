"""How many labels a fit recovers from the series alone, beside how many it should."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._common.arrays import Array
from .._filtering.posterior import Posterior
from .._parts.labels.label_error import ignoring_labels
from .._parts.parts import Parts
from .._parts.records import Params
from .._samples.sample import Sample
from .._samples.source import Source
from .._samples.statistics import SampleStatistics
from .._samples.subsample import SUBSAMPLE_ROWS, subsample

# A shortfall counts if it exceeds both this share of the labels and so many standard errors.
_MIN_SHORTFALL = 0.1
_MIN_STANDARD_ERRORS = 2.0


def _counts_by_block(
    sample: Sample, parts: Parts, params: Params, is_single_label: Array, share: float
) -> Array:
    """Count labels and recovered labels, and the model's expectation of each, shape (n_blocks, 4).

    A label is recovered if it is the likeliest one given the series alone. Nearby labels are missed
    together, so each block of rows holds about the square root of their number.
    """
    sample = subsample(sample, share, 0)
    codes, n_labels = sample.label_codes, parts.state_map.n_labels
    has_label = (codes > 0) & (codes <= n_labels)
    if not has_label.any():
        return np.empty((0, 4))
    smoothed = Posterior(sample, parts, ignoring_labels(params)).smoothed()
    likeliest = smoothed.argmax(axis=1)
    can_be_labelled = is_single_label | (params.label_error > 0)
    labelled_as = parts.labelling.chances(sample, params, smoothed * can_be_labelled, has_label)
    # By [row, true label]: the probability that the recorded label is the likeliest one.
    agrees = parts.labels.weights(sample.label_table[: n_labels + 1], params).T[likeliest + 1]
    agrees *= parts.labels.in_use[likeliest, None]
    by_row = has_label, codes == likeliest + 1, labelled_as.sum(1), (labelled_as * agrees).sum(1)

    labelled_rows = np.flatnonzero(has_label)
    block_starts = np.append(0, labelled_rows[:: int(np.sqrt(len(labelled_rows)))][1:])
    return np.add.reduceat(np.column_stack(by_row), block_starts)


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
    """

    labels: int = 0
    recovered: float = np.nan
    expected: float = np.nan
    error: float = np.nan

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
        is_single_label = statistics.label_counts > 0
        blocks = np.vstack(source.map(_counts_by_block, parts, params, is_single_label, share))
        labels, found, expected_labels, expected_found = blocks.T
        n_labels = labels.sum()
        if not n_labels:
            return cls()
        recovered = found.sum() / n_labels
        expected = expected_found.sum() / max(expected_labels.sum(), 1e-300)
        # The variance of a difference of two ratios, clustered by block, and at least binomial.
        residuals = (found - recovered * labels) - (expected_found - expected * expected_labels)
        clustered = residuals @ residuals * len(blocks) / max(len(blocks) - 1, 1)
        error = np.sqrt(max(clustered, n_labels * expected * (1 - expected))) / n_labels
        return cls(round(n_labels), float(recovered), float(expected), float(error))

    @property
    def falls_short(self) -> bool:
        """Whether the fit misses enough labels to matter, and more than chance explains."""
        threshold = max(_MIN_SHORTFALL, _MIN_STANDARD_ERRORS * self.error)
        return self.expected - self.recovered > threshold


def shortfall(
    source: Source, statistics: SampleStatistics, parts: Parts, params: Params
) -> Recovery | None:
    """Return the recovery if it falls short. On long data, a subsample is checked first."""
    share = 2 * SUBSAMPLE_ROWS / statistics.n_rows
    recovery = Recovery.of(source, statistics, parts, params, share)
    if share < 1 and recovery.expected - recovery.recovered > _MIN_SHORTFALL / 2:
        recovery = Recovery.of(source, statistics, parts, params)
    return recovery if recovery.falls_short else None
