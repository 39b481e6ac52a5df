"""The Examples in the docstrings run, and print what they show."""

import ast
import doctest
import importlib
from pathlib import Path

import pytest

import phmclar_sm

PACKAGE = Path(phmclar_sm.__file__).parent
OPTIONS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def docstrings_with_examples():
    """Read from the source, since doctest's own finder misses cached properties."""
    for path in sorted(PACKAGE.rglob("*.py")):
        module = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
                docstring = ast.get_docstring(node) or ""
                if ">>>" in docstring:
                    name = f"{module}:{getattr(node, 'name', '')}"
                    yield pytest.param(module, docstring, id=name.removeprefix("phmclar_sm."))


@pytest.mark.parametrize(("module", "docstring"), list(docstrings_with_examples()))
def test_examples(module, docstring, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = dict(vars(importlib.import_module(module)))
    examples = doctest.DocTestParser().get_doctest(docstring, names, module, None, None)
    report = []
    outcome = doctest.DocTestRunner(verbose=False, optionflags=OPTIONS).run(
        examples, out=report.append
    )
    assert not outcome.failed, "".join(report)
