"""One timeline on the client, from those of the partitions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._common.arrays import Array, offsets_of, ranges
from .._inputs.rows import number_groups
from .._inputs.time.timeline import Timeline


def joined(lines: Sequence[Timeline]) -> tuple[Timeline, list[Array]]:
    """All the sequences in the order of their keys, and the places of each partition's."""
    first, *others = lines
    assert first.keys is not None
    places, keys = number_groups(first.keys.append([line.keys for line in others]))
    lengths, order = np.concatenate([line.lengths for line in lines]), np.argsort(places)
    times = first.times.append([line.times for line in others])
    line = replace(
        first,
        times=times[ranges(offsets_of(lengths)[order], lengths[order])],
        offsets=offsets_of(lengths[order]),
        keys=keys.rename(first.keys.name),
        holidays=any(line.holidays for line in lines),
    )
    return line, np.split(places, np.cumsum([len(line.lengths) for line in lines])[:-1])
