"""Switching to the plain path, with one warning, when numba cannot build the lanes."""

import threading
import traceback
import warnings

import numba

from .._kernels import jit, lanes

_lock = threading.Lock()
_lanes_failed = False


def lanes_are_available() -> bool:
    """Return whether compilation is switched on, and the lanes have not failed to build."""
    if jit.JIT_DISABLED:
        return False
    if lanes.IMPORT_ERROR is not None:
        disable_lanes(lanes.IMPORT_ERROR)
    return not _lanes_failed


def is_compiler_error(error: Exception) -> bool:
    """Return whether an error arose in compiling a kernel, and not in running one.

    Only compiling leaves frames of numba's own in the traceback.
    """
    if isinstance(error, MemoryError):
        return False
    frames = traceback.walk_tb(error.__traceback__)
    return any(frame.f_globals.get("__name__", "").startswith("numba.") for frame, _ in frames)


def disable_lanes(error: Exception) -> None:
    """Stop using the lanes in this process, and warn the first time."""
    global _lanes_failed
    with _lock:
        if _lanes_failed:
            return
        _lanes_failed = True
    cause = f"{type(error).__name__}: {error}".splitlines()[0]
    # Not through the package's own `warn`, whose callers may capture a warning and drop it.
    warnings.warn(
        f"numba {numba.__version__} cannot build the fast path ({cause}), so fits take a "
        "slower one, with the same results. Upgrade phmclar_sm, or install an earlier numba.",
        RuntimeWarning,
        stacklevel=1,
    )
