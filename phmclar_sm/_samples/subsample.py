"""Draw a subsample of long data, on which many starting values can be tried cheaply."""

from dataclasses import replace

import numpy as np

from .._common.arrays import Array, offsets_of, positions_of, ranges
from .sample import Sample, compact_labels

SUBSAMPLE_ROWS = 20_000  # the usual size of a subsample
_MAX_UNCUT_ROWS = 1200  # a sequence up to this long is one segment
_SEGMENT_ROWS = 240  # divisible by the short periods that restricted transitions can give a chain
_TARGET_ROWS_PER_LABEL = 150  # enough to estimate a rare label's equation roughly
_FEW_SEGMENTS = 8  # if more than this are drawn, each label gets one extra segment


class Segments:
    """A sample cut into segments of consecutive rows, which a subsample keeps or drops whole.

    A short sequence is one segment. A long one is cut every ``_SEGMENT_ROWS`` rows, and its last
    segment takes the remainder.

    Attributes
    ----------
    starts : ndarray of int, shape (n_segments,)
        The first row of each segment.
    """

    def __init__(self, sample: Sample) -> None:
        per_sequence = np.where(
            sample.lengths > _MAX_UNCUT_ROWS, sample.lengths // _SEGMENT_ROWS, 1
        )
        self._sample = sample
        self._sequence_of = np.repeat(np.arange(len(per_sequence)), per_sequence)
        self._first_segments = offsets_of(per_sequence)[:-1]
        self.starts = sample.offsets[self._sequence_of] + _SEGMENT_ROWS * positions_of(per_sequence)

    def splice(self, chosen: Array) -> Sample:
        """Splice the ``chosen`` segments into a sample, in their order within each sequence.

        The first segment of each of their sequences is kept too. The initial distribution and
        one-way transitions then keep their meaning.
        """
        sample = self._sample
        sequences = np.unique(self._sequence_of[chosen])
        kept = np.union1d(chosen, self._first_segments[sequences])
        segment_lengths = np.diff(self.starts, append=sample.n_rows)[kept]
        lengths = np.bincount(self._sequence_of[kept], segment_lengths)[sequences].astype(int)
        spliced = sample.select(ranges(self.starts[kept], segment_lengths), lengths, sequences)

        # The labels on the two sides of a cut may be an impossible transition. Hide enough rows
        # after it for the chain to pass through every other label on the way.
        follows_cut = ~np.isin(kept - 1, kept) & ~np.isin(kept, self._first_segments)
        cuts = offsets_of(segment_lengths)[:-1][follows_cut]
        n_hidden = min(sample.label_table.shape[1] - 1, _SEGMENT_ROWS)
        spliced = spliced.without_labels(ranges(cuts, np.full(len(cuts), n_hidden)))
        return replace(spliced, **compact_labels(spliced.label_codes, spliced.label_table))


def subsample(sample: Sample, share: float, seed: int, label_counts: Array | None = None) -> Sample:
    """Draw random segments of a partition, and add more so that rare labels are represented.

    Parameters
    ----------
    sample : Sample
        One partition of the data.
    share : float
        The share of its segments to draw. One or more keeps the whole partition.
    seed : int
        The seed of the draw.
    label_counts : ndarray of int, shape (n_labels + 1,), optional
        Over all partitions, the number of rows with each single label, and last the number with
        a set or soft weights. Without it, no segments are added.
    """
    if share >= 1:
        return sample
    rng = np.random.default_rng([seed, sample.n_rows])
    segments = Segments(sample)
    n_drawn = int(np.ceil(share * len(segments.starts)))
    chosen = rng.choice(len(segments.starts), n_drawn, replace=False)
    if label_counts is None:
        return segments.splice(chosen)

    codes = np.minimum(sample.label_codes, len(label_counts))  # sets and soft weights share a code
    for label in np.flatnonzero(label_counts):
        candidates = np.flatnonzero(np.logical_or.reduceat(codes == label + 1, segments.starts))
        n_for_target = len(candidates) * _TARGET_ROWS_PER_LABEL / label_counts[label]
        n_affordable = 2 * n_drawn / np.count_nonzero(label_counts)  # about triples it at most
        n_needed = int(np.ceil(min(n_for_target, n_affordable)))
        if n_drawn > _FEW_SEGMENTS:
            n_needed += 1
        n_added = max(n_needed - np.isin(candidates, chosen).sum(), 0)
        chosen = np.append(chosen, rng.permutation(np.setdiff1d(candidates, chosen))[:n_added])
    return segments.splice(chosen)
