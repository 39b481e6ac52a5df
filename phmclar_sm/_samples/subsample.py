"""A subsample small enough to search on."""

from dataclasses import replace

import numpy as np

from .._common.arrays import Array, offsets_of, ranges
from .sample import Sample, compact_labels

SUBSAMPLE_ROWS = 20_000
_WHOLE = 1200  # sequences up to this long are kept or left whole
_STRETCH = 240  # divisible by the short periods that restricted transitions can have
_PER_LABEL = 2


def _units_with_rare_labels(
    sample: Sample, starts: Array, share: float, rng: np.random.Generator
) -> Array:
    """A few units for each label that a random subsample could miss."""
    kinds = np.minimum(sample.codes, sample.table.shape[1] + 1)
    found = [np.empty(0, int)]
    for kind in np.flatnonzero(np.bincount(kinds)[1:]) + 1:
        units = np.flatnonzero(np.logical_or.reduceat(kinds == kind, starts))
        if share * len(units) < _PER_LABEL and len(units) < len(starts) / 2:
            found.append(rng.choice(units, _PER_LABEL))
    return np.concatenate(found)


def subsample(sample: Sample, share: float, seed: int) -> Sample:
    """About ``share`` of the rows: whole short sequences, and stretches of long ones.

    A sequence's stretches are spliced in order after its first, so that the initial law and
    one-way transitions keep their meaning.
    """
    if share >= 1:
        return sample
    rng = np.random.default_rng([seed, len(sample.codes)])
    k = sample.table.shape[1]
    counts = np.where(sample.lengths > _WHOLE, sample.lengths // _STRETCH, 1)
    heads = offsets_of(counts)[:-1]
    owner = np.repeat(np.arange(len(counts)), counts)
    starts = sample.offsets[owner] + _STRETCH * ranges(np.zeros_like(counts), counts)
    sizes = np.diff(starts, append=len(sample.codes))

    kept = np.zeros(len(starts), bool)
    kept[rng.choice(len(starts), int(np.ceil(share * len(starts))), replace=False)] = True
    kept[_units_with_rare_labels(sample, starts, share, rng)] = True
    sequences = np.unique(owner[kept])
    kept[heads[sequences]] = True

    lengths = np.bincount(owner[kept], sizes[kept])[sequences].astype(int)
    out = sample.select(ranges(starts[kept], sizes[kept]), lengths, sequences)
    # The chain needs a few unlabelled rows to get from one side of a splice to the other.
    spliced = (kept & ~np.roll(kept, 1) & (starts > sample.offsets[owner]))[kept]
    bridge = np.full(spliced.sum(), min(k - 1, _STRETCH))
    out = out.hiding(ranges(offsets_of(sizes[kept])[:-1][spliced], bridge))
    return replace(out, **compact_labels(out.codes, out.table))
