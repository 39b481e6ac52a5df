"""Warnings that point at the user's line, and that can be captured and summarised."""

import inspect
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

CapturedWarning = tuple[str, type[Warning]]  # the message and the category of a captured warning

# Unlike warnings.catch_warnings, a context variable is safe across threads.
_captured: ContextVar[list[CapturedWarning] | None] = ContextVar("captured", default=None)
_PACKAGE_FOLDER = os.path.dirname(os.path.dirname(__file__)) + os.sep


def _is_internal(frame: FrameType) -> bool:
    """Return whether a frame runs this package's code, or a decorator around it."""
    in_package = frame.f_code.co_filename.startswith(_PACKAGE_FOLDER)
    return in_package or frame.f_globals.get("__name__") in ("functools", "contextlib")


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning at the first caller outside this package, unless it is being captured."""
    captured = _captured.get()
    if captured is not None:
        captured.append((message, category))
        return
    frame = inspect.currentframe()
    stacklevel = 1
    while frame is not None and _is_internal(frame):
        frame = frame.f_back
        stacklevel += 1
    warnings.warn(message, category, stacklevel=stacklevel)


@contextmanager
def capture_warnings() -> Iterator[list[CapturedWarning]]:
    """Collect this package's warnings in a list, instead of showing them."""
    captured: list[CapturedWarning] = []
    token = _captured.set(captured)
    try:
        yield captured
    finally:
        _captured.reset(token)


def warn_once_per_category(notices: Iterable[CapturedWarning], where: str) -> None:
    """Show the first captured warning of each category, and say how many more came from where."""
    by_category: dict[type[Warning], list[str]] = {}
    for message, category in notices:
        by_category.setdefault(category, []).append(message)
    for category, (message, *others) in by_category.items():
        if others:
            message += f" ({len(others)} more such warnings came from {where}.)"
        warn(message, category)
