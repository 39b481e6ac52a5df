"""Objects that stay on Dask's workers, while functions go to them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import dask
from dask.sizeof import sizeof

from .._inputs.design import Design
from .._samples.sample import Sample

_T = TypeVar("_T")


# Knowing their weight, the scheduler moves tasks to the partitions and not the reverse.
@sizeof.register(Sample)
def _sample_size(sample: Sample) -> int:
    return sum(getattr(value, "nbytes", 0) for value in vars(sample).values())


@sizeof.register(Design)
def _design_size(design: Design) -> int:
    return 2 * _sample_size(design.sample)


def current_client() -> Any:
    """The client that Dask would compute on, if any."""
    return getattr(dask.base.get_scheduler(), "__self__", None)


class _Call:
    """A function and its arguments, opaque so that Dask does not search them for collections."""

    def __init__(self, function: Callable[..., Any], args: tuple[Any, ...]) -> None:
        self._function, self._args = function, args
        self.__name__ = function.__name__.strip("_")

    def __call__(self, part: Any) -> Any:
        return self._function(part, *self._args)


@dataclass(frozen=True)
class Remote:
    """A ``Source`` on Dask. If a worker is lost, Dask rebuilds its parts from the input."""

    parts: list[Any]
    client: Any

    @property
    def is_open(self) -> bool:
        """Whether the parts are still there."""
        return self.client is None or self.client.status == "running"

    def lazily(self, function: Callable[..., Any], *args: Any) -> list[Any]:
        """``function(part, *args)`` for every part, as delayed objects."""
        if not self.is_open:
            raise RuntimeError(
                "The cluster that held the rows has closed. Ask for standard errors and for output "
                "by row while it is open."
            )
        call = dask.delayed(_Call(function, args), pure=False)
        return [call(part) for part in self.parts]

    def map(self, function: Callable[..., _T], *args: Any) -> list[_T]:
        """See ``Source``."""
        return list(dask.compute(*self.lazily(function, *args), scheduler=self.client))

    def transform(self, function: Callable[..., Any], *args: Any) -> Remote:
        """See ``Source``."""
        tasks = self.lazily(function, *args)
        kept = self.client.persist(tasks) if self.client else dask.persist(*tasks)
        return replace(self, parts=list(kept))
