"""The hook through which public objects are pickled in a versioned format.

``_storage`` knows the formats, but the public classes lie in lower layers and cannot import it.
So they call ``reduce``, and ``_storage`` registers an implementation for each of them.
"""

from copy import deepcopy
from functools import singledispatch
from typing import Any, TypeVar

_Self = TypeVar("_Self")


@singledispatch
def reduce(instance: object) -> tuple[Any, ...]:
    """Return what pickle stores: a loading function with a stable name, and plain data for it."""
    raise TypeError(f"{type(instance).__name__} has no saved format.")


class Versioned:
    """Base class of the objects that pickle as versioned plain data.

    ``copy`` and ``deepcopy`` would go through the saved format too, and lose what it leaves out.
    They are defined here to copy every attribute.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return reduce(self)

    def __copy__(self: _Self) -> _Self:
        duplicate = object.__new__(type(self))
        vars(duplicate).update(vars(self))
        return duplicate

    def __deepcopy__(self: _Self, memo: dict[int, Any]) -> _Self:
        duplicate = memo[id(self)] = object.__new__(type(self))
        vars(duplicate).update(deepcopy(vars(self), memo))
        return duplicate
