"""The cache of compiled code is never stale, and never stops a computation."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from phmclar_sm._kernels import jit

OUTER = """
from .inner import inner
from .jit import kernel

@kernel
def outer():
    return inner()
"""


@pytest.fixture
def folder(tmp_path):
    """A package with the real machinery, and a kernel whose helper is in another file."""
    folder = tmp_path / "kernels"
    folder.mkdir()
    for name in "__init__.py", "jit.py", "cache.py":
        shutil.copy(Path(jit.__file__).with_name(name), folder)
    (folder / "outer.py").write_text(OUTER)
    write_helper(folder, 1)
    assert run(folder) == (1, "compiled")
    return folder


def write_helper(folder, value):
    text = f"from .jit import helper\n@helper\ndef inner():\n    return {value}\n"
    (folder / "inner.py").write_text(text)


def run(folder, first=""):
    code = first + "from kernels.outer import outer as f; print(f(), len(f.stats.cache_hits))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder.parent / "cache")}
    command = [sys.executable, "-B", "-c", code]
    value, hits = subprocess.check_output(command, cwd=folder.parent, env=environment).split()
    return int(value), "cached" if int(hits) else "compiled"


def test_an_edit_to_a_helper_recompiles(folder):
    (data,) = folder.parent.rglob("*.nbc")
    old = data.read_bytes()
    write_helper(folder, 2)
    assert run(folder) == (2, "compiled")
    assert run(folder) == (2, "cached")
    data.write_bytes(old)  # as if the disk had filled up after the index was written
    assert run(folder) == (2, "compiled")


def test_code_from_another_version_of_numba_is_not_run(folder):
    (data,) = folder.parent.rglob("*.nbc")
    old = data.read_bytes()
    upgrade = "import numba; numba.__version__ += '.post1'; "
    assert run(folder, upgrade) == (1, "compiled")
    data.write_bytes(old)  # as if the process had died after the index was written
    assert run(folder, upgrade) == (1, "compiled")


def flipped(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [("*.nb?", lambda _: b""), ("*.nbc", lambda content: content[:99]), ("*.nbc", flipped)],
    ids=["empty", "truncated", "one bit"],
)
def test_a_damaged_file_is_rewritten(folder, pattern, damage):
    for file in folder.parent.rglob(pattern):
        file.write_bytes(damage(file.read_bytes()))
    assert run(folder) == (1, "compiled")
    assert run(folder) == (1, "cached")


def test_numba_without_the_private_cache_classes(folder):
    first = "import numba.core.caching as c; del c.IndexDataCacheFile; "
    assert run(folder, first) == (1, "compiled")
