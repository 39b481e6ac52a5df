"""The examples, and the code in the README and the manual, run and say what the text claims."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import phmclar_sm

ROOT = Path(__file__).parents[1]
CODE = re.compile(r"```python\n(.*?)```", re.DOTALL)
PAGES = [
    p
    for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if CODE.search(p.read_text("utf-8"))
]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.EstimationWarning")
@pytest.mark.parametrize(
    ("command", "printed", "written"),
    [
        ("recessions.py", r"2008Q4 +1\.00", "recessions.png"),
        ("nowcast.py", r"labels four quarters late +0\.0(3\d|4[0-5])", None),
        ("fleet.py", r"decoded correctly: 9\d", "fleet.png"),
        ("wrong_labels.py", r"Share of wrong labels: 0\.(29|30)", None),
        ("reproduce_paper.py --quick", r"\n70 +5\.\d +5\.\d", "paper-results/experiments.png"),
    ],
)
def test_example(command, printed, written, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", command.split())
    runpy.run_path(str(ROOT / "docs" / "examples" / sys.argv[0]), run_name="__main__")
    assert re.search(printed, capsys.readouterr().out)
    assert written is None or Path(written).stat().st_size > 10_000


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_in_the_manual(page):
    """Pages continue from the README's example."""
    names = {}
    for source in dict.fromkeys([ROOT / "README.md", page]):
        for block in CODE.findall(source.read_text("utf-8")):
            exec(block, names)
    assert names["res"].mle_retvals["converged"]


def test_the_package_imports_and_computes_with_nowhere_to_cache(tmp_path):
    """Files stand where the cache folders would go, which stops even the superuser."""
    shutil.copytree(
        Path(phmclar_sm.__file__).parent, "phmclar_sm", ignore=shutil.ignore_patterns("__pycache__")
    )
    Path("phmclar_sm/_kernels/__pycache__").touch()
    Path("home").touch()
    environment = os.environ | dict.fromkeys(
        ["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "home")
    )
    process = "p.PHMCLARProcess([[0, 1], [1, 0]], 0, None, 1)"
    code = f"import phmclar_sm as p; print(p.__file__, {process}.initial)"
    output = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert output.startswith(str(tmp_path))
    assert output.endswith("[0.5 0.5]\n")
