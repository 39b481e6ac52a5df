"""Where the data live: parts of whole sequences, in memory or elsewhere."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeVar

import numpy as np

from .._common.parallel import on_threads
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

    @classmethod
    def split(cls, sample: Sample) -> InMemory:
        """Cut a sample between sequences, without copying it."""
        count, parts, start = len(sample.lengths), [], 0
        while start < count:
            size = np.searchsorted(sample.offsets, sample.offsets[start] + _PART_ROWS) - start
            stop = min(count, start + (size if size < LANES else size - size % LANES))
            parts.append(sample.take(np.arange(start, stop)))
            start = stop
        return cls(parts)

    def map(self, function: Callable[..., _T], *args: Any) -> list[_T]:
        """See ``Source``."""
        return on_threads(lambda sample: function(sample, *args), self.samples)

    def transform(self, function: Callable[..., Sample], *args: Any) -> InMemory:
        """See ``Source``."""
        return replace(self, samples=self.map(function, *args))
