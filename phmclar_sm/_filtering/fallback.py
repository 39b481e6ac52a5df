"""Taking the plain path when numba cannot build the lanes."""

import threading
import traceback
import warnings
from collections.abc import Callable
from typing import TypeVar

import numba

from .._kernels import jit, lanes

_T = TypeVar("_T")
_lock = threading.Lock()
_broken = False


def _from_compiler(error: Exception) -> bool:
    """Compiled code leaves no frame of numba's in a traceback; compiling it does."""
    frames = traceback.walk_tb(error.__traceback__)
    return any(frame.f_globals.get("__name__", "").startswith("numba.") for frame, _ in frames)


def _give_up(error: Exception) -> None:
    global _broken
    with _lock:
        first, _broken = not _broken, True
    if first:  # not through our own warn, whose callers may hold a warning back and drop it
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        warnings.warn(
            f"numba {numba.__version__} cannot build the fast path ({cause}), so fits take a "
            "slower one, with the same results. Upgrade phmclar_sm, or install an earlier numba.",
            RuntimeWarning,
            stacklevel=1,
        )


def lanes_or_plain(fast: Callable[[], _T], plain: Callable[[], _T]) -> _T:
    """The result of ``fast``, or of ``plain`` if the lanes are switched off or do not compile."""
    if jit.DISABLED or _broken:
        return plain()
    failure = lanes.IMPORT_ERROR
    if failure is None:
        try:
            return fast()
        except Exception as error:
            if isinstance(error, MemoryError) or not _from_compiler(error):
                raise
            failure = error
    result = plain()  # if this fails too, the lanes were not to blame
    _give_up(failure)
    return result
