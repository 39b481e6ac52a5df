"""Pickles of every public object, from this release and from earlier ones."""

import copy
import json
import pickle
import pickletools
import uuid
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from stored_objects import build, observe

from phmclar_sm import PHMCLARModel, PHMCLARProcess

FIXTURES = Path(__file__).parents[1] / "fixtures"


def assert_same(found, expected):
    for one, other in zip(found, expected, strict=True):
        if not other or isinstance(other[0], str):
            assert one == other
        else:
            assert_allclose(one, other, rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.glob("pickles-*/*.pkl")), ids=lambda p: f"{p.parent.name}-{p.stem}"
)
def test_pickles_of_every_release_open_and_work(path):
    expected = json.loads(path.with_name("expected.json").read_text())[path.stem]
    assert_same(observe(path.stem, pickle.loads(path.read_bytes())), expected)


def test_every_object_pickles_as_plain_data_through_an_entry_point():
    for name, stored in build().items():
        payload = pickle.dumps(stored, 3)
        named = {arg for op, arg, _ in pickletools.genops(payload) if op.name == "GLOBAL"}
        assert named <= {"phmclar_sm _restore", "phmclar_sm _restore_results"}, name
        again = pickle.loads(payload)
        assert isinstance(stored, type(again))
        for twin in again, copy.copy(stored), copy.deepcopy(stored):
            assert_same(observe(name, twin), observe(name, stored))
        for table in {"forecasts", "nowcasts", "table"} & set(vars(stored)):
            pd.testing.assert_frame_equal(getattr(again, table), getattr(stored, table))


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("pickles-*/*.pkl")), ids=lambda p: p.stem)
def test_an_old_pickle_can_be_pickled_again(path):
    old = pickle.loads(path.read_bytes())
    assert_same(observe(path.stem, pickle.loads(pickle.dumps(old))), observe(path.stem, old))


class OwnModel(PHMCLARModel):
    pass


class OwnProcess(PHMCLARProcess):
    pass


def test_subclasses_and_unusual_names_survive_a_pickle_but_a_file_refuses_the_names(tmp_path):
    process = OwnProcess([[0.9, 0.1], [0.2, 0.8]], [0, 3], None, 1)
    process.remark = "mine"
    again = pickle.loads(pickle.dumps(process))
    assert (type(again), again.remark) == (OwnProcess, "mine")

    keys = [uuid.UUID(int=i // 20) for i in range(40)]
    model = OwnModel(process.simulate(40, rng=0)["y"], 2, 0, groups=keys)
    again = pickle.loads(pickle.dumps(model))
    assert type(again) is OwnModel
    assert again.smooth(process).llf_obs.equals(model.smooth(process).llf_obs)
    with pytest.raises(TypeError, match="UUID.*cannot be saved"):
        model.smooth(process, cov_type="none").save(tmp_path / "fit.pkl")
    assert not list(tmp_path.iterdir())
