"""Partitions that stay on Dask's workers, while functions are sent to them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeVar

import dask
from dask.delayed import Delayed
from dask.sizeof import sizeof
from dask.utils import funcname

from .._inputs.design import Design
from .._samples.sample import Sample

if TYPE_CHECKING:
    from dask.distributed import Client

_Result = TypeVar("_Result")


# Once the scheduler knows how large partitions are, it moves tasks to them and not the reverse.
@sizeof.register(Sample)
def _sample_bytes(sample: Sample) -> int:
    return sum(getattr(value, "nbytes", 0) for value in vars(sample).values())


@sizeof.register(Design)
def _design_bytes(design: Design) -> int:
    return 2 * _sample_bytes(design.sample)  # its dataset is about as large as its sample


def current_client() -> Client | None:
    """Return the client that Dask would compute on, or None for a local scheduler."""
    return getattr(dask.base.get_scheduler(), "__self__", None)


class _OpaqueCall:
    """A function with its arguments, wrapped so that Dask does not search them for collections."""

    def __init__(self, function: Callable[..., object], args: tuple[object, ...]) -> None:
        self._function = function
        self._args = args
        self.__name__ = funcname(function).strip("_")  # Dask names the task after it

    def __call__(self, partition: object) -> object:
        return self._function(partition, *self._args)


@dataclass(frozen=True)
class RemotePartitions:
    """One object for each partition of the data, held by Dask. Of samples, it is a ``Source``.

    If a worker is lost, Dask rebuilds its partitions from the input.

    Attributes
    ----------
    partitions : list of Delayed
        The objects, such as DataFrames, designs or samples.
    client : Client or None
        The cluster that holds them, or None for a local scheduler.
    """

    partitions: list[Delayed]
    client: Client | None

    @property
    def is_open(self) -> bool:
        """Whether the partitions can still be reached."""
        return self.client is None or self.client.status == "running"

    def select(self, positions: list[int]) -> RemotePartitions:
        """Keep only some partitions."""
        return replace(self, partitions=[self.partitions[position] for position in positions])

    def map_lazily(self, function: Callable[..., object], *args: object) -> list[Delayed]:
        """Return ``function(partition, *args)`` for every partition, as delayed objects."""
        if not self.is_open:
            raise RuntimeError(
                "The cluster that held the rows has closed. Ask for standard errors and for output "
                "by row while it is open."
            )
        call = dask.delayed(_OpaqueCall(function, args), pure=False)
        return [call(partition) for partition in self.partitions]

    def map(self, function: Callable[..., _Result], *args: object) -> list[_Result]:
        """Compute ``function(partition, *args)`` on the workers, and gather the results."""
        return list(dask.compute(*self.map_lazily(function, *args), scheduler=self.client))

    def transform(self, function: Callable[..., object], *args: object) -> RemotePartitions:
        """Compute ``function(partition, *args)`` on the workers, and leave the results there."""
        tasks = self.map_lazily(function, *args)
        persisted = self.client.persist(tasks) if self.client else dask.persist(*tasks)
        return replace(self, partitions=list(persisted))
