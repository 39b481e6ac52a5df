"""Where the data live: parts of whole sequences, in memory or elsewhere."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeVar

import numpy as np

from .._kernels.lanes import LANES
from .sample import Sample

_T = TypeVar("_T")
_PART_ROWS = 1 << 17


class Source(Protocol):
    """Samples that functions can be sent to."""

    def map(self, function: Callable[..., _T], *args: Any) -> list[_T]:
        """Gather ``function(part, *args)`` from every part, in a fixed order."""

    def transform(self, function: Callable[..., Sample], *args: Any) -> Source:
        """Replace every part by ``function(part, *args)``, leaving it where it is."""


@dataclass(frozen=True)
class InMemory:
    """A source in memory. The split ignores the number of threads, so results do too."""

    samples: list[Sample]
    pool: Executor | None = None

    @classmethod
    def split(cls, sample: Sample, pool: Executor | None = None) -> InMemory:
        """Cut a sample between sequences, without copying it."""
        count, parts, start = len(sample.lengths), [], 0
        while start < count:
            size = np.searchsorted(sample.offsets, sample.offsets[start] + _PART_ROWS) - start
            stop = min(count, start + (size if size < LANES else size - size % LANES))
            parts.append(sample.take(np.arange(start, stop)))
            start = stop
        return cls(parts, pool)

    def map(self, function: Callable[..., _T], *args: Any) -> list[_T]:
        """See ``Source``."""
        run = self.pool.map if self.pool and len(self.samples) > 1 else map
        return list(run(lambda sample: function(sample, *args), self.samples))

    def transform(self, function: Callable[..., Sample], *args: Any) -> InMemory:
        """See ``Source``."""
        return replace(self, samples=self.map(function, *args))


@contextmanager
def threads(count: int) -> Iterator[Executor | None]:
    """A pool that lasts for the block; None for a single thread."""
    pool = ThreadPoolExecutor(count) if count > 1 else None
    try:
        yield pool
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)
