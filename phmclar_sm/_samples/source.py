"""The data of a fit, as partitions that each hold whole sequences.

Sequences are independent, so the log-likelihood and the sufficient statistics are sums over the
partitions. Estimation reaches the data only through ``Source``, so the same code runs in memory
and on a cluster.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from .._common.parallel import map_on_threads, thread_count
from .._kernels.lanes import LANES
from .sample import Sample

_Result = TypeVar("_Result")

_PARTITION_ROWS = 1 << 17  # enough work that handing it to a thread costs little


class Source(Protocol):
    """A collection of partitions, each a ``Sample``, to which functions can be applied."""

    def map(self, function: Callable[..., _Result], *args: object) -> list[_Result]:
        """Return ``function(partition, *args)`` for every partition, always in the same order."""

    def transform(self, function: Callable[..., Sample], *args: object) -> Source:
        """Return the source of the partitions ``function(partition, *args)``, left in place."""


@dataclass(frozen=True)
class InMemory:
    """A ``Source`` whose partitions are in this process's memory.

    Attributes
    ----------
    samples : list of Sample
        The partitions.
    """

    samples: list[Sample]

    @classmethod
    def split(cls, sample: Sample) -> InMemory:
        """Cut a sample into partitions of about ``_PARTITION_ROWS`` rows, without copying it.

        The cuts do not depend on the number of threads, so neither does the rounding of any sum.
        """
        n_sequences = len(sample.lengths)
        partitions = []
        start = 0
        while start < n_sequences:
            size = np.searchsorted(sample.offsets, sample.offsets[start] + _PARTITION_ROWS) - start
            if size >= LANES:  # the kernels filter this many sequences at once
                size -= size % LANES
            stop = min(n_sequences, start + int(size))
            partitions.append(sample.take_sequences(np.arange(start, stop)))
            start = stop
        return cls(partitions)

    def map(self, function: Callable[..., _Result], *args: object) -> list[_Result]:
        """Return ``function(partition, *args)`` for every partition, on the available threads."""
        if len(self.samples) > 1 and thread_count() > 1:
            return map_on_threads(lambda partition: function(partition, *args), self.samples)
        results = []
        for partition in self.samples:  # a plain loop keeps tracebacks and profiles shallow
            results.append(function(partition, *args))
        return results

    def transform(self, function: Callable[..., Sample], *args: object) -> InMemory:
        """Return the source of the partitions ``function(partition, *args)``."""
        return InMemory(self.map(function, *args))
