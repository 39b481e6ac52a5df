"""Running independent jobs on whichever joblib back end is active, and showing progress."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any, TypeVar

from joblib import Parallel, delayed
from tqdm import tqdm

from . import checks

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_ROUND = 8  # jobs for each worker between one delivery of results and the next


def _in_rounds(calls: Iterator[Any], workers: int) -> Iterator[Any]:
    with Parallel(workers) as run:
        while some := list(islice(calls, _ROUND * workers)):
            yield from run(some)


def in_parallel(
    function: Callable[[_Item], _Result], items: Iterable[_Item], n_jobs: int | None
) -> Iterator[_Result]:
    """``map(function, items)`` on ``n_jobs`` workers, yielding in order as results arrive.

    Some back ends use plain pickle, so pass a module's function, or a ``partial`` of one.
    """
    workers, calls = checks.workers(n_jobs), map(delayed(function), items)
    try:
        run = Parallel(workers, return_as="generator")
    except ValueError:  # this back end returns only whole lists
        return _in_rounds(calls, workers)
    return run(calls)


def progress(disp: Any, description: str, unit: str, **options: Any) -> tqdm:
    """A progress bar, shown only if ``disp`` is set."""
    return tqdm(desc=description, unit=unit, disable=not checks.flag(disp, "disp"), **options)
