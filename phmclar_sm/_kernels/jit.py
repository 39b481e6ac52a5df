"""The one way kernels are compiled."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np
from numba import config, njit
from numba.core import cpu

LANES = 16  # doubles in a vector
DISABLED = bool(config.DISABLE_JIT)

_F = TypeVar("_F", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# Code that allocates nothing compiles faster without reference counts, while numba has the option.
_NO_COUNTS = {"_nrt": False} if hasattr(getattr(cpu, "CPUTargetOptions", None), "_nrt") else {}


def _interpreted(function: Any) -> Any:
    """Under NUMBA_DISABLE_JIT, keep the compiled arithmetic, in which log(0) is minus infinity."""
    if "math" in function.__globals__:
        lenient = {name: getattr(np, name) for name in ("exp", "log", "log1p", "sqrt")}
        function.__globals__["math"] = SimpleNamespace(**vars(math) | lenient)

    @wraps(function)
    def quietly(*args: Any, **kwargs: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return quietly


def kernel(function: _F, **options: Any) -> _F:
    """Compile on first use, release the GIL, and cache on disk where that is possible."""
    if DISABLED:
        return _interpreted(function)
    compiled = njit(**_OPTIONS, **options)(function)
    with suppress(Exception):  # no folder is writable, or numba's private cache has changed
        from .cache import KernelCache

        compiled._cache = KernelCache(function)
    return compiled


def lane_kernel(function: _F) -> _F:
    """A ``kernel`` that allocates nothing."""
    return kernel(function, **_NO_COUNTS)


def helper(function: _F) -> _F:
    """Compile a function that only kernels call, and that allocates nothing; they cache it."""
    if DISABLED:
        return _interpreted(function)
    return njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS, **_NO_COUNTS)(function)
