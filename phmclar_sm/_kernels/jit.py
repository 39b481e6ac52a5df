"""The decorators that compile a function with numba.

A kernel is a compiled function that Python calls. A helper is one that only kernels call.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numpy as np
from numba import config, njit
from numba.core import cpu
from numba.extending import register_jitable

LANES = 16  # doubles in a SIMD vector; see lanes.py
JIT_DISABLED = bool(config.DISABLE_JIT)

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# Code that allocates nothing compiles faster without reference counts. numba's option is private.
_HAS_REFCOUNT_OPTION = hasattr(getattr(cpu, "CPUTargetOptions", None), "_nrt")
_NO_REFCOUNTS = {"_nrt": False} if _HAS_REFCOUNT_OPTION else {}


def _interpreted(function: _Function) -> _Function:
    """Make a function that is not compiled follow IEEE arithmetic, as compiled code does.

    Python's ``math.log(0)`` raises an error, where the kernels rely on minus infinity.
    """
    if "math" in function.__globals__:
        from_numpy = {name: getattr(np, name) for name in ("exp", "log", "log1p", "sqrt")}
        function.__globals__["math"] = SimpleNamespace(**vars(math) | from_numpy)

    @wraps(function)
    def without_warnings(*args: object, **kwargs: object) -> object:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return cast(_Function, without_warnings)


def kernel(function: _Function, **options: object) -> _Function:
    """Compile on first use, release the GIL, and cache on disk where that is possible."""
    if JIT_DISABLED:
        return _interpreted(function)
    compiled = njit(**_OPTIONS, **options)(function)
    with suppress(Exception):  # no folder is writable, or numba's private cache has changed
        from .cache import KernelCache

        compiled._cache = KernelCache(function)
    return compiled


def lane_kernel(function: _Function) -> _Function:
    """Compile a kernel that runs in lanes. It must allocate no array."""
    return kernel(function, **_NO_REFCOUNTS)


def helper(function: _Function) -> _Function:
    """Compile a function into each kernel that calls it. It must allocate no array."""
    if JIT_DISABLED:
        return _interpreted(function)
    return njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS, **_NO_REFCOUNTS)(function)


def python_or_helper(function: _Function) -> _Function:
    """Leave a function as it is for Python, and let kernels call it as a ``helper``."""
    return register_jitable(forceinline=True, **_NO_REFCOUNTS)(function)
