"""Joining the partitions' timelines into one on the client, and splitting it again."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .._common.arrays import Array, offsets_of, ranges
from .._inputs.rows import number_sequences
from .._inputs.time.timeline import Timeline


def take_sequences(timeline: Timeline, sequences: Array, keys: pd.Index) -> tuple[Timeline, Array]:
    """Return the timeline of some sequences, in that order and under ``keys``, and their rows."""
    lengths = timeline.lengths[sequences]
    rows = ranges(timeline.offsets[sequences], lengths)
    taken = replace(timeline, times=timeline.times[rows], offsets=offsets_of(lengths), keys=keys)
    return taken, rows


def join_timelines(timelines: Sequence[Timeline]) -> tuple[Timeline, list[Array]]:
    """Join the timelines of the partitions.

    Returns
    -------
    joined : Timeline
        All the sequences, sorted by key as they are in a model in memory.
    positions : list of ndarray
        For each partition, the positions of its sequences in ``joined``.
    """
    first, *others = timelines
    assert first.keys is not None
    positions, keys = number_sequences(first.keys.append([other.keys for other in others]))
    unsorted = replace(
        first,
        times=first.times.append([other.times for other in others]),
        offsets=offsets_of(np.concatenate([timeline.lengths for timeline in timelines])),
        holidays=any(timeline.holidays for timeline in timelines),
    )
    joined, _ = take_sequences(unsorted, np.argsort(positions), keys.rename(first.keys.name))
    n_sequences = [len(timeline.lengths) for timeline in timelines]
    return joined, np.split(positions, np.cumsum(n_sequences)[:-1])
