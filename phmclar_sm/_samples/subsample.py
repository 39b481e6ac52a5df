"""A subsample small enough to search on."""

from dataclasses import replace

import numpy as np

from .._common.arrays import Array, offsets_of, ranges
from .sample import Sample, compact_labels

SUBSAMPLE_ROWS = 20_000
_WHOLE = 1200  # sequences up to this long are kept or left whole
_STRETCH = 240  # divisible by the short periods that restricted transitions can have
_LABELS = 150  # of each kind, if that does not make the subsample too long


class Stretches:
    """A sample cut into what a subsample keeps: short sequences, and parts of long ones."""

    def __init__(self, sample: Sample) -> None:
        counts = np.where(sample.lengths > _WHOLE, sample.lengths // _STRETCH, 1)
        self._sample, self._heads = sample, offsets_of(counts)[:-1]
        self._owners = np.repeat(np.arange(len(counts)), counts)
        self.starts = sample.offsets[self._owners] + _STRETCH * ranges(0 * counts, counts)

    def joined(self, chosen: Array) -> Sample:
        """Some stretches, spliced in order after their sequence's first.

        The initial law and one-way transitions then keep their meaning.
        """
        sample, owners, starts = self._sample, self._owners, self.starts
        sizes, sequences = np.diff(starts, append=sample.n_rows), np.unique(owners[chosen])
        kept = np.zeros(len(starts), bool)
        kept[chosen] = kept[self._heads[sequences]] = True
        lengths = np.bincount(owners[kept], sizes[kept])[sequences].astype(int)
        out = sample.select(ranges(starts[kept], sizes[kept]), lengths, sequences)
        # The chain needs a few unlabelled rows to get from one side of a splice to the other.
        spliced = (kept & ~np.roll(kept, 1) & (starts > sample.offsets[owners]))[kept]
        bridge = np.full(spliced.sum(), min(sample.label_table.shape[1] - 1, _STRETCH))
        out = out.without_labels(ranges(offsets_of(sizes[kept])[:-1][spliced], bridge))
        return replace(out, **compact_labels(out.label_codes, out.label_table))


def subsample(sample: Sample, share: float, seed: int, labels: Array | None = None) -> Sample:
    """About ``share`` of the rows, and more to hold every kind of label.

    ``labels`` counts those of each regime, and then the rest, in the whole of which this is a part.
    """
    if share >= 1:
        return sample
    rng, stretches = np.random.default_rng([seed, sample.n_rows]), Stretches(sample)
    size = int(np.ceil(share * len(stretches.starts)))
    chosen = rng.choice(len(stretches.starts), size, replace=False)
    if labels is not None:
        kinds = np.minimum(sample.label_codes, len(labels))
        for kind in np.flatnonzero(labels):
            held = np.flatnonzero(np.logical_or.reduceat(kinds == kind + 1, stretches.starts))
            wanted = min(len(held) * _LABELS / labels[kind], 2 * size / np.count_nonzero(labels))
            lacking = max(int(np.ceil(wanted)) + (size > 8) - np.isin(held, chosen).sum(), 0)
            chosen = np.append(chosen, rng.permutation(np.setdiff1d(held, chosen))[:lacking])
    return stretches.joined(chosen)
