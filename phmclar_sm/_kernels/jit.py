"""The one way kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import njit

_F = TypeVar("_F", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _F) -> _F:
    """Compile on first use, release the GIL, and cache on disk where that is possible."""
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        return njit(**_OPTIONS)(function)


def helper(function: _F) -> _F:
    """Compile a function that only kernels call; it is cached as part of them."""
    return njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)
