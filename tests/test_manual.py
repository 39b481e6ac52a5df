"""The ``pycon`` blocks of the manual run, and print what the pages show.

``python tests/test_manual.py PAGE...`` also redraws the pictures of those pages in ``docs/images``.
"""

import doctest
import re
import shutil
import sys
import tempfile
from os import chdir
from pathlib import Path

import matplotlib
import pytest

ROOT = Path(__file__).resolve().parents[1]
SESSION = re.compile(r"```pycon\n(.*?)```", re.DOTALL)
PICTURE = re.compile(r"savefig\(\"(\w+\.png)\"")
OPTIONS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    if SESSION.search(page.read_text("utf-8"))
]


def run_page(page):
    """Run a page's blocks in order, in the current folder, and return the pictures it saved."""
    session = "\n".join(SESSION.findall(page.read_text("utf-8")))
    examples = doctest.DocTestParser().get_doctest(session, {}, page.name, None, None)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=OPTIONS)
    assert not runner.run(examples, out=report.append).failed, "".join(report)
    return PICTURE.findall(session)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for picture in run_page(page):
        assert Path(picture).stat().st_size > 5_000


if __name__ == "__main__":
    matplotlib.use("Agg")
    pages = [Path(name).resolve() for name in sys.argv[1:]]
    with tempfile.TemporaryDirectory() as folder:
        chdir(folder)
        for page in pages:
            for picture in run_page(page):
                shutil.copy(picture, ROOT / "docs" / "images")
        chdir(ROOT)
