"""Holding BLAS to one thread during a fit.

A fit's matrix products are small, so BLAS's own threads gain nothing. They wait for work by
spinning, which makes two fits in separate processes many times slower than one alone.
"""

import threading
from contextlib import ContextDecorator, ExitStack
from functools import cached_property

from threadpoolctl import ThreadpoolController


class _OneThread(ContextDecorator):
    """A context, or a decorator, within which BLAS uses one thread.

    The limit belongs to the whole process. So the first of several fits on different threads sets
    it, and the last one restores the caller's.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._n_active = 0
        self._limit = ExitStack()

    @cached_property
    def _libraries(self) -> ThreadpoolController:
        """The loaded BLAS libraries. Finding them takes longer than a small fit's iteration."""
        return ThreadpoolController().select(user_api="blas")

    def __enter__(self) -> None:
        with self._lock:
            if not self._n_active:
                self._limit.enter_context(self._libraries.limit(limits=1))
            self._n_active += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._n_active -= 1
            if not self._n_active:
                self._limit.close()


one_blas_thread = _OneThread()
