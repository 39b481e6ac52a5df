"""The one way kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from numba import njit

_F = TypeVar("_F", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _F) -> _F:
    """Compile on first use, release the GIL, and cache on disk where that is possible."""
    compiled = njit(**_OPTIONS)(function)
    with suppress(Exception):  # no folder is writable, or numba's private cache has changed
        from .cache import KernelCache

        compiled._cache = KernelCache(function)
    return compiled


def helper(function: _F) -> _F:
    """Compile a function that only kernels call; it is cached as part of them."""
    return njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)
