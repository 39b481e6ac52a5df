"""Warnings that point at the user's line, and can be held back and summarised."""

import inspect
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Notice = tuple[str, type[Warning]]

# Unlike warnings.catch_warnings, a context variable is safe across threads.
_held: ContextVar[list[Notice] | None] = ContextVar("held", default=None)
_INSIDE = os.path.dirname(os.path.dirname(__file__)) + os.sep


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first frame outside this package."""
    held = _held.get()
    if held is not None:
        held.append((message, category))
        return
    frame, level = inspect.currentframe(), 1
    while frame and (
        frame.f_code.co_filename.startswith(_INSIDE)
        or frame.f_globals.get("__name__") == "functools"
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def capture_warnings() -> Iterator[list[Notice]]:
    """Collect this package's warnings instead of showing them."""
    held: list[Notice] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def warn_once_each(notices: Iterable[Notice], where: str) -> None:
    """Show the first held warning of each category, and count the rest."""
    by_category: dict[type[Warning], list[str]] = {}
    for message, category in notices:
        by_category.setdefault(category, []).append(message)
    for category, (first, *others) in by_category.items():
        more = f" ({len(others)} more such warnings came from {where}.)" if others else ""
        warn(first + more, category)
