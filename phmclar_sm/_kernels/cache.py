"""A disk cache of compiled kernels that notices edited source and damaged files.

numba keys its cache on the file that defines a function, so it misses an edit to a helper from
another file. This cache is keyed on every source file of this folder, and checksums what it stores.
"""

import hashlib
import pickle
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cache
from importlib.resources import files

import numba
from numba.core import caching, serialize


@cache
def _source_digest() -> bytes:
    """Hash the source of all the kernels."""
    sources = [file for file in files(__package__).iterdir() if file.name.endswith(".py")]
    if not sources:
        raise RuntimeError("The kernels have no source to key a cache on.")
    digests = sorted(hashlib.sha256(file.read_bytes()).digest() for file in sources)
    return hashlib.sha256(b"".join(digests)).digest()


def _checksum(payload: bytes) -> bytes:
    """Hash stored code with the source and numba's version.

    numba writes its index before the code, so a failed write can leave old code under a new index.
    """
    return hashlib.sha256(_source_digest() + numba.__version__.encode() + payload).digest()


class _CheckedFiles(caching.IndexDataCacheFile):
    """The index and data files of one function. A damaged file counts as a missing one."""

    def _load_index(self) -> dict[Hashable, str]:
        with suppress(Exception):  # damaged pickles raise nearly anything
            return super()._load_index()
        return {}

    def load(self, key: Hashable) -> object:
        stored = super().load(key)
        if not stored:
            return None
        checksum, payload = stored
        if checksum != _checksum(payload):  # damaged machine code would crash the process
            return None
        stored_key, data = pickle.loads(payload)
        return data if stored_key == key else None

    def save(self, key: Hashable, data: object) -> None:
        payload = serialize.dumps((key, data))
        super().save(key, (_checksum(payload), payload))


class KernelCache(caching.FunctionCache):
    """The cache of one kernel. If it fails in any way, the kernel is compiled again."""

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        name = self._impl.filename_base
        self._cache_file = _CheckedFiles(self.cache_path, name, _source_digest())

    def load_overload(self, *args: object, **kwargs: object) -> object:
        """Return the compiled function, or None if it cannot be loaded."""
        with suppress(Exception):
            return super().load_overload(*args, **kwargs)
        return None

    def save_overload(self, *args: object, **kwargs: object) -> None:
        """Store the compiled function, unless writing fails."""
        with suppress(Exception):
            super().save_overload(*args, **kwargs)
