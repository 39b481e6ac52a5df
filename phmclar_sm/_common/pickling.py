"""How public objects reach ``_storage``, which knows their formats but is above them."""

from copy import deepcopy
from functools import singledispatch
from typing import Any


@singledispatch
def reduce(stored: object) -> tuple[Any, ...]:
    """What pickle stores: a stable entry point, and plain data for it."""
    raise TypeError(f"{type(stored).__name__} has no saved format.")


class Versioned:
    """An object that pickles as versioned plain data, but is copied whole."""

    def __reduce__(self) -> tuple[Any, ...]:
        return reduce(self)

    def __copy__(self) -> Any:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        twin = memo[id(self)] = object.__new__(type(self))
        vars(twin).update(deepcopy(vars(self), memo))
        return twin
