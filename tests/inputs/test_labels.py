"""What labels mean, and which rows they reach."""

import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tools.sm_exceptions import ValueWarning

from phmclar_sm import PHMCLARModel, PHMCLARProcess

PROCESS = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [1, -1], [[0.5], [0.2]], [1, 2])
MONTHS = pd.period_range("2000-01", periods=24, freq="M")
Y = pd.Series(np.random.default_rng(0).normal(size=24), MONTHS)
FLAGS = pd.Series(np.arange(24) // 3 % 2, MONTHS)


def at_truth(y, **options):
    return PHMCLARModel(y, 2, **options).smooth(PROCESS, cov_type="none")


def test_a_dict_names_the_values():
    names = {0: "up", 1: "down"}
    res = at_truth(Y[:18], states=FLAGS[:18], regimes=names)
    numbered = at_truth(Y[:18], states=FLAGS[:18])
    for each in res, pickle.loads(pickle.dumps(res)):
        assert each.model.regimes == ["up", "down"]
        assert_allclose(each.forecast(2, [1, "up"]), numbered.forecast(2, [1, 0]))
        for method in "append", "extend", "apply":
            expected = getattr(numbered, method)(Y[18:], states=FLAGS).llf
            for labels in FLAGS, FLAGS.map(names), FLAGS == 1, pd.get_dummies(FLAGS):
                assert getattr(each, method)(Y[18:], states=labels).llf == pytest.approx(expected)


def test_values_may_share_a_name_but_not_be_one():
    graded = FLAGS * (1 + np.arange(24) % 2)
    res = at_truth(Y, states=graded, regimes={0: "up", 1: "down", 2: "down"})
    assert res.llf == at_truth(Y, states=FLAGS).llf
    with pytest.raises(ValueError, match="either regime"):
        PHMCLARModel(Y, states=FLAGS, regimes={0: 1, 1: 0})
    with pytest.raises(ValueError, match="unknown label 2"):
        PHMCLARModel(Y, states=graded, regimes={0: "up", 1: "down"})


@pytest.mark.parametrize("freq", ["Q", "3M"])
@pytest.mark.parametrize("form", ["periods", "dates", "panel"])
def test_a_quarter_covers_its_months(form, freq):
    def shaped(values):
        if form == "panel":
            return pd.concat({"a": values, "b": values})
        return values.to_timestamp(how="end") if form == "dates" else values

    quarters = pd.Series(np.arange(8) % 2, pd.period_range("2000-01", periods=8, freq=freq))
    res = at_truth(shaped(Y[:17]), states=quarters)
    monthly = at_truth(shaped(Y[:17]), states=shaped(FLAGS))
    assert res.llf == monthly.llf
    assert_allclose(res.forecast(7, quarters), res.forecast(7, list(FLAGS[17:])))
    for add in res.append, res.extend, res.apply:
        assert (
            add(shaped(Y[17:]), states=quarters).llf
            == add(shaped(Y[17:]), states=shaped(FLAGS)).llf
        )


def reviewed(res):
    return "".join(".x"[int(flag)] for flag in res.model._dataset.reviewed)


@pytest.mark.parametrize(
    ("states", "expected"),
    [
        (None, "........"),
        ([None] * 7 + [1], "xxxxxxxx"),
        (pd.Series([None, 1, None], MONTHS[[1, 3, 5]]), ".xxxxx.."),
        ({"2000-06": 1, "2000-03": 0}, "..xxxx.."),
        ({"1999-01": None, "2000-03": 0}, "xxx....."),
        ({"2000-06": 1, "2009-01": 0}, ".....xxx"),
        ({"2000Q2": 1}, "...xxx.."),
    ],
)
def test_rows_in_the_span_of_states_are_reviewed(states, expected):
    for y in Y[:8], Y[:8].to_timestamp():
        res = at_truth(y, states=states)
        for each in res, pickle.loads(pickle.dumps(res)), res.apply(y, states=states):
            assert reviewed(each) == expected


def test_each_sequence_has_its_own_review():
    panel = pd.concat({key: Y[:4].reset_index(drop=True) for key in "abc"})
    own = {("a", 1): 0, ("a", 9): None, ("b", 0): 1, ("b", 2): None, ("z", 0): 1}
    assert reviewed(at_truth(panel, states=own)) == ".xxx" + "xxx." + "...."
    assert reviewed(at_truth(panel, states={1: 0, 2: 1})) == ".xx." * 3
    table = panel.reset_index(drop=True)
    res = at_truth(table, groups=np.repeat(list("abc"), 4), states={1: 0, 2: 1, 9: 0})
    assert reviewed(res) == ".xx." + "...." + ".x.."


def test_late_labels_add_their_span_to_the_review():
    res = at_truth(Y[:6], states=FLAGS[:2])
    assert reviewed(res.append(Y[6:9], states=FLAGS.iloc[[4, 7]])) == "xx..xxxx."
    assert reviewed(res.append(Y[6:8], states=[None, None])) == "xx....xx"
    assert reviewed(res.extend(Y[6:9], states=FLAGS.iloc[[4, 7]])) == ".xx."


@pytest.mark.parametrize("name", ["results-v1-panel", "results-v1-series", "pickles-1.0.0/model"])
def test_old_files_are_reviewed_from_first_label_to_last(name):
    old = pickle.loads((Path(__file__).parents[1] / "fixtures" / f"{name}.pkl").read_bytes())
    data = getattr(old, "model", old)._dataset
    labels = (
        pd.Series(data.label_codes)
        .where(data.label_codes > 0)
        .groupby(data.timeline.sequence_numbers)
    )
    assert_array_equal(data.reviewed, labels.ffill().notna() & labels.bfill().notna())


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize(
    ("odd", "message"),
    [
        *[(slip, "of 'recession'") for slip in ("recesion", "recessoin", "ecession", "recession.")],
        *[(text, "stray text") for text in ("n/a", "#N/A", "?", "None", "Source: NBER", "Total")],
    ],
)
def test_a_doubtful_label_is_named(odd, message, dtype):
    labels = pd.Series([odd, *["expansion"] * 15, *["recession"] * 8], MONTHS, dtype)
    with pytest.warns(ValueWarning, match=f"{re.escape(repr(odd))} on 1 row.*{message}"):
        assert PHMCLARModel(Y, states=labels).k_regimes == 3
    assert PHMCLARModel(Y, states=labels, regimes=labels.unique()).k_regimes == 3


@pytest.mark.parametrize(
    "names",
    [
        "stage1/stage2",
        "El Nino/La Nina",
        "regimeA/regimeB",
        "phase II/phase III",
        "stable/unstable",
        "AA+/AA-",
        "+/-",
        "inflation/deflation",
        "bull/bear",
        "recession/recovery",
        "mild/none",
        "increase/decrease",
    ],
)
def test_similar_names_raise_no_alarm(names):
    for common, rare in names.split("/"), names.split("/")[::-1]:
        assert PHMCLARModel(Y, states=[common] * 23 + [rare]).k_regimes == 2
