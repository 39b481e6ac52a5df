"""Running independent jobs on threads or on joblib's active back end, and showing progress."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from itertools import islice
from typing import Any, TypeVar

from joblib import Parallel, delayed
from tqdm import tqdm

from . import checks

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_threads: ContextVar[tuple[Executor, int] | None] = ContextVar("threads", default=None)
_ROUND = 8  # jobs for each worker between one delivery of results and the next


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Let ``on_threads`` use this many within the block."""
    pool = ThreadPoolExecutor(count - 1) if count > 1 else None
    token = _threads.set((pool, count) if pool else None)
    try:
        yield
    finally:
        _threads.reset(token)
        if pool:
            pool.shutdown(cancel_futures=True)


def thread_count() -> int:
    """How many ``on_threads`` would use; one inside its own jobs."""
    return current[1] if (current := _threads.get()) else 1


def on_threads(function: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    """``map(function, items)`` on this thread and any others that ``threads`` allows."""
    if len(items) < 2 or not (current := _threads.get()):
        return list(map(function, items))
    waiting, results = deque(enumerate(items)), dict[int, _Result]()

    def take() -> Any:
        with suppress(IndexError):
            return waiting.popleft()

    def work() -> None:
        try:
            for i, item in iter(take, None):
                results[i] = function(item)
        finally:
            waiting.clear()  # after an error or an interrupt, the others stop too

    helpers = [current[0].submit(work) for _ in range(min(current[1], len(items)) - 1)]
    with threads(1):
        work()
    for helper in helpers:
        helper.result()
    return [results[i] for i in range(len(items))]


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
