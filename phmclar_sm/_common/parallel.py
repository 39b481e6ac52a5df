"""Run independent jobs on threads or on joblib's active back end, and show their progress.

One fit shares its arrays among threads (``map_on_threads``). Many fits, as in a backtest, go to
joblib's workers (``map_on_workers``).
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from typing import Any, NamedTuple, TypeVar

from joblib import Parallel, delayed
from tqdm import tqdm

from . import checks

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_JOBS_PER_ROUND = 8  # for each worker; more idle less, and fewer update a progress bar more often


class _Pool(NamedTuple):
    """The threads that are available. ``n_threads`` also counts the calling thread."""

    executor: Executor
    n_threads: int


_active_pool: ContextVar[_Pool | None] = ContextVar("active_pool", default=None)


@contextmanager
def use_threads(n_threads: int) -> Iterator[None]:
    """Let ``map_on_threads`` use ``n_threads`` threads inside the ``with`` block."""
    pool = _Pool(ThreadPoolExecutor(n_threads - 1), n_threads) if n_threads > 1 else None
    token = _active_pool.set(pool)
    try:
        yield
    finally:
        _active_pool.reset(token)
        if pool is not None:
            pool.executor.shutdown(cancel_futures=True)


def thread_count() -> int:
    """Return the number of threads available here, which is one inside a threaded job."""
    pool = _active_pool.get()
    return 1 if pool is None else pool.n_threads


def map_on_threads(function: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    """Return ``[function(item) for item in items]``, computed on the available threads.

    Each thread, the calling one included, takes the next item from a shared queue.
    """
    pool = _active_pool.get()
    if pool is None or len(items) < 2:
        return list(map(function, items))
    queue = deque(enumerate(items))
    results: dict[int, _Result] = {}

    def work_through_queue() -> None:
        try:
            while True:
                try:
                    position, item = queue.popleft()
                except IndexError:
                    return
                results[position] = function(item)
        finally:
            queue.clear()  # after an error or an interrupt, the other threads stop too

    n_other_threads = min(pool.n_threads, len(items)) - 1
    futures = [pool.executor.submit(work_through_queue) for _ in range(n_other_threads)]
    with use_threads(1):  # a job must not wait for a pool that is busy with the other jobs
        work_through_queue()
    for future in futures:
        future.result()
    return [results[position] for position in range(len(items))]


def _in_rounds(jobs: Iterator[object], n_workers: int) -> Iterator[Any]:
    """Run joblib's delayed jobs a few at a time, and yield the results after each round."""
    with Parallel(n_workers) as run:
        while next_jobs := list(islice(jobs, _JOBS_PER_ROUND * n_workers)):
            yield from run(next_jobs)


def map_on_workers(
    function: Callable[[_Item], _Result], items: Iterable[_Item], n_jobs: int | None
) -> Iterator[_Result]:
    """Yield ``function(item)`` for each item in order, computed on ``n_jobs`` workers.

    Some back ends use plain pickle, so pass a module's function, or a ``partial`` of one.
    """
    n_workers = checks.worker_count(n_jobs)
    jobs = map(delayed(function), items)
    try:
        run = Parallel(n_workers, return_as="generator")
    except ValueError:  # this back end returns only whole lists
        return _in_rounds(jobs, n_workers)
    return run(jobs)


def progress_bar(disp: object, description: str, unit: str, **options: object) -> tqdm:
    """Return a progress bar that is shown only if ``disp`` is true; ``options`` go to tqdm."""
    return tqdm(desc=description, unit=unit, disable=not checks.flag(disp, "disp"), **options)
