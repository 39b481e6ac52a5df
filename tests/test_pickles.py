"""Pickles of every public object, from this release and from earlier ones."""

import json
import pickle
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from stored_objects import observe

FIXTURES = Path(__file__).parent / "fixtures"


def assert_same(found, expected):
    for one, other in zip(found, expected, strict=True):
        if isinstance(other[0], str):
            assert one == other
        else:
            assert_allclose(one, other, rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.glob("pickles-*/*.pkl")), ids=lambda p: f"{p.parent.name}-{p.stem}"
)
def test_pickles_of_every_release_open_and_work(path):
    expected = json.loads(path.with_name("expected.json").read_text())[path.stem]
    assert_same(observe(path.stem, pickle.loads(path.read_bytes())), expected)
