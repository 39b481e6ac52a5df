"""numba's disk cache, keyed on the source of every kernel, and proof against damaged files.

Its own key covers only a function's file, and so misses edits to the helpers compiled into it.
"""

import hashlib
import pickle
from contextlib import suppress
from functools import cache
from importlib.resources import files
from typing import Any

from numba.core import caching, serialize


@cache
def _source_digest() -> bytes:
    sources = [file for file in files(__package__).iterdir() if file.name.endswith(".py")]
    if not sources:
        raise RuntimeError("The kernels have no source to key a cache on.")
    digests = sorted(hashlib.sha256(file.read_bytes()).digest() for file in sources)
    return hashlib.sha256(b"".join(digests)).digest()


def _checksum(payload: bytes) -> bytes:
    """It covers the source too, as a failed write can leave old code under a new index."""
    return hashlib.sha256(_source_digest() + payload).digest()


class _CheckedFiles(caching.IndexDataCacheFile):
    def _load_index(self) -> Any:
        with suppress(Exception):  # damaged pickles raise nearly anything
            return super()._load_index()
        return {}

    def load(self, key: Any) -> Any:
        if stored := super().load(key):
            checksum, payload = stored
            if checksum == _checksum(payload):  # damaged machine code would crash the process
                own_key, data = pickle.loads(payload)
                return data if own_key == key else None
        return None

    def save(self, key: Any, data: Any) -> None:
        payload = serialize.dumps((key, data))
        super().save(key, (_checksum(payload), payload))


class KernelCache(caching.FunctionCache):
    """A cache whose every failure costs only a compilation."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        name = self._impl.filename_base
        self._cache_file = _CheckedFiles(self.cache_path, name, _source_digest())

    def load_overload(self, *args: Any, **kwargs: Any) -> Any:
        """The compiled function, or None."""
        with suppress(Exception):
            return super().load_overload(*args, **kwargs)
        return None

    def save_overload(self, *args: Any, **kwargs: Any) -> None:
        """Store the compiled function, if the disk takes it."""
        with suppress(Exception):
            super().save_overload(*args, **kwargs)
