"""How public objects reach ``_storage``, which knows their formats but is above them."""

from functools import singledispatch
from typing import Any


@singledispatch
def reduce(stored: object) -> tuple[Any, ...]:
    """What pickle stores: a stable entry point, and plain data for it."""
    raise TypeError(f"{type(stored).__name__} has no saved format.")


class Versioned:
    """An object that pickles as versioned plain data."""

    def __reduce__(self) -> tuple[Any, ...]:
        return reduce(self)
