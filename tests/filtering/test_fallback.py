"""Fits give the same results when numba is switched off, or cannot build the lanes."""

import json
import os
import subprocess
import sys

import pytest
from numpy.testing import assert_allclose

from phmclar_sm import PHMCLARModel
from phmclar_sm._filtering import lanes

WORK = """
import numpy as np
from phmclar_sm import PHMCLARModel

y = np.random.default_rng(0).normal(size=40) + 4 * (np.arange(40) > 20)
y[-2] = np.nan
model = PHMCLARModel(y, states=[0, 0] + [None] * 37 + [1], allowed_transitions="left-to-right")
res = model.fit(search_reps=2, search_iter=2)
found = [res.llf, *res.params, *res.forecast(2, [1, None]), *res.viterbi(), *res.simulate(3, rng=0)]
found = [float(value) for value in found]
"""
SCRIPT = """
import json, warnings
{first}
with warnings.catch_warnings(record=True) as heard:
    warnings.simplefilter("always", RuntimeWarning)
    exec({work!r})
print(json.dumps([found, [str(w.message) for w in heard if w.category is RuntimeWarning]]))
"""
AT_IMPORT = """
from numba.np import arrayobj
kept = vars(arrayobj).pop("populate_array")
import phmclar_sm
arrayobj.populate_array = kept
"""
AT_COMPILE = """
from numba.core.caching import NullCache
from phmclar_sm._kernels import fused, lane_type
lane_type.populate_array = lambda: None
for kernel in vars(fused).values():
    if hasattr(kernel, "_cache"):
        kernel._cache = NullCache()
"""


@pytest.mark.parametrize(
    ("first", "disabled"),
    [("", "1"), (AT_IMPORT, "0"), (AT_COMPILE, "0")],
    ids=["switched off", "broken at import", "broken at compile"],
)
def test_the_same_fit_without_the_lanes(first, disabled):
    expected = {}
    exec(WORK, expected)
    command = [sys.executable, "-c", SCRIPT.format(first=first, work=WORK)]
    output = subprocess.check_output(command, env=os.environ | {"NUMBA_DISABLE_JIT": disabled})
    found, messages = json.loads(output)
    assert_allclose(found, expected["found"], atol=1e-5)
    assert len(messages) == bool(first)
    assert all("cannot build the fast path" in message for message in messages)


def test_other_errors_are_not_hidden(monkeypatch):
    monkeypatch.setattr(lanes, "e_step_in_lanes", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        PHMCLARModel([0.0, 1.0, 5.0, 4.0] * 10, 2, 0).fit()
