"""Saving and loading results.

A results file is a pickle of one call, ``phmclar_sm._restore_results(version, state)``, whose
arguments are plain data (see ``_storage``). Reading refuses any other function or class.
"""

import io
import os
import pickle
import shutil
import uuid
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from .._common.pickling import Versioned
from .._common.typing import PathOrFile
from .._inputs.serialisation.plain import refuse_to_save

_PICKLE_PROTOCOL = 4
_RESTORE_FUNCTION = "phmclar_sm", "_restore_results"  # its module and its name


class _RestrictedPickler(pickle.Pickler):
    """A pickler that refuses to write what ``_RestrictedUnpickler`` would refuse to read."""

    def reducer_override(self, value: object) -> Any:
        """Pickle calls this for every object that is not of a built-in type."""
        full_name = getattr(value, "__module__", None), getattr(value, "__name__", None)
        if full_name == _RESTORE_FUNCTION or isinstance(value, Versioned):
            return NotImplemented  # which means "pickle it as usual"
        return refuse_to_save(value)


class _RestrictedUnpickler(pickle.Unpickler):
    """An unpickler that allows only the restoring function, and returns its call unevaluated.

    Errors in reading the file are thus kept apart from errors in rebuilding the results.
    """

    def find_class(self, module: str, name: str) -> Callable[..., partial]:
        """Pickle calls this for every function or class that the file names."""
        if (module, name) != _RESTORE_FUNCTION:
            raise pickle.UnpicklingError(f"it holds a {module}.{name}")
        restore = super().find_class(module, name)
        return lambda *arguments: partial(restore, *arguments)


def save(results: Versioned, target: PathOrFile) -> None:
    """Write results to an open file, or to a path. A regular file survives any failure."""
    buffer = io.BytesIO()
    _RestrictedPickler(buffer, _PICKLE_PROTOCOL).dump(results)
    payload = buffer.getvalue()
    if hasattr(target, "write"):
        target.write(payload)
        return
    if os.path.exists(target) and not os.path.isfile(target):  # such as a named pipe or a device
        with open(target, "wb") as file:
            file.write(payload)
        return
    path = Path(os.path.realpath(target))
    temporary = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with open(temporary, "xb") as file:
            file.write(payload)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, temporary)
        os.replace(temporary, path)
    except OSError as error:  # name the user's path, not the temporary one
        raise type(error)(error.errno, error.strerror, os.fspath(target)) from None
    finally:
        temporary.unlink(missing_ok=True)


def load(source: PathOrFile) -> Any:
    """Read any kind of saved results from an open file or a path."""
    if not hasattr(source, "read"):
        with open(os.fspath(source), "rb") as file:
            return load(file)
    try:
        restore = _RestrictedUnpickler(source).load()  # type: ignore[arg-type]
        if not isinstance(restore, partial) or len(restore.args) != 2:  # the version and the state
            raise pickle.UnpicklingError("it holds something else")
    except Exception as error:  # a damaged pickle can raise nearly anything
        raise ValueError(
            f"The file is truncated, damaged, or not saved PHMCLARResults ({error})."
        ) from None
    return restore()
