"""Results files: written atomically, and read without calling anything that they name."""

import io
import os
import pickle
import shutil
import uuid
from functools import partial
from pathlib import Path
from typing import Any

from .._common.pickling import Versioned
from .._inputs.serialisation.plain import refuse

_PROTOCOL = 4
_ENTRY = "phmclar_sm", "_restore_results"


class _Writer(pickle.Pickler):
    """Refuses what ``_Reader`` would."""

    def reducer_override(self, value: Any) -> Any:
        is_entry = (getattr(value, "__module__", None), getattr(value, "__name__", None)) == _ENTRY
        return NotImplemented if is_entry or isinstance(value, Versioned) else refuse(value)


def save(results: Versioned, target: Any) -> None:
    """Write to an open file, or to a path atomically."""
    buffer = io.BytesIO()
    _Writer(buffer, _PROTOCOL).dump(results)
    payload = buffer.getvalue()
    if hasattr(target, "write"):
        target.write(payload)
        return
    path = Path(os.path.realpath(target))
    unfinished = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with open(unfinished, "xb") as file:
            file.write(payload)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, unfinished)
        os.replace(unfinished, path)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, os.fspath(target)) from None
    finally:
        unfinished.unlink(missing_ok=True)


class _Reader(pickle.Unpickler):
    """Allows only the entry point, and puts off calling it until the whole file is read."""

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) != _ENTRY:
            raise pickle.UnpicklingError(f"it holds a {module}.{name}")
        return partial(partial, super().find_class(module, name))


def load(source: Any) -> Any:
    """Read from an open file or a path."""
    if not hasattr(source, "read"):
        with open(os.fspath(source), "rb") as file:
            return load(file)
    try:
        restore = _Reader(source).load()
        if not isinstance(restore, partial) or len(restore.args) != 2:
            raise pickle.UnpicklingError("it holds something else")
    except Exception as error:  # a damaged pickle can raise nearly anything
        raise ValueError(
            f"The file is truncated, damaged, or not saved PHMCLARResults ({error})."
        ) from None
    return restore()
