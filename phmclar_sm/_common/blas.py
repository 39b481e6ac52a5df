"""Holding BLAS to one thread during a fit or a backtest.

A fit's matrix products are small, so BLAS's own threads gain nothing. They wait for work by
spinning, which makes two fits in separate processes many times slower than one alone.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_limit_is_set = threading.Lock()


@cache
def _libraries() -> ThreadpoolController:
    """Find the loaded BLAS libraries, which takes longer than an iteration of a small fit."""
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, and then restore the caller's limit. It also serves as a decorator.

    The limit belongs to the whole process. If fits overlap, only the first sets and restores it, as
    a later one would mistake the first one's limit for the caller's.
    """
    if not _limit_is_set.acquire(blocking=False):
        yield
        return
    try:
        with _libraries().limit(limits=1):
            yield
    finally:
        _limit_is_set.release()
