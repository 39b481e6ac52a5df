import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from phmclar_sm import PHMCLARModel


@pytest.fixture
def data(gdp):
    rng = np.random.default_rng(0)
    season = pd.array(np.where(gdp.index.quarter == 1, "winter", "other"), dtype="string")
    data = gdp.assign(x=pd.array(rng.uniform(1, 2, len(gdp)), dtype="Float64"), season=season)
    data.loc[data.index[[30, 60, 90]], ["growth", "x", "season"]] = [
        [np.nan, 1.5, "other"],
        [1, None, "other"],
        [1, 1.5, None],
    ]
    return data


def by_hand(data):
    winter = (data["season"] == "winter").astype("Float64")
    return pd.DataFrame({"season[T.winter]": winter, "np.log(x)": np.log(data["x"])})


@pytest.mark.parametrize("missing", ["skip", "drop"])
def test_equals_the_same_columns_by_hand(data, missing):
    res = PHMCLARModel.from_formula(
        "growth ~ season + np.log(x)", data, states="phase", missing=missing
    ).fit()
    same = PHMCLARModel(
        data["growth"], states=data["phase"], exog=by_hand(data), missing=missing
    ).fit()
    pd.testing.assert_series_equal(res.params, same.params)
    future = pd.DataFrame({"x": [1.2, 1.7], "season": ["other", "other"]})
    for each in res, pickle.loads(pickle.dumps(res)):
        assert_allclose(each.forecast(2, exog=future), same.forecast(2, exog=by_hand(future)))
        assert_allclose(
            each.forecast(2, exog=by_hand(future)), same.forecast(2, exog=by_hand(future))
        )
    assert res.append([1, 2], exog=future).llf == pytest.approx(
        same.append([1, 2], exog=by_hand(future)).llf
    )


def test_the_intercept_sets_the_trend(data):
    def names(formula, **options):
        return PHMCLARModel.from_formula(formula, data, k_regimes=1, order=0, **options).param_names

    assert names("growth ~ 1") == ["const[0]", "sigma2[0]"]
    assert names("growth ~ x - 1") == ["x[0]", "sigma2[0]"]
    assert names("I(2 * growth) ~ 1", trend="ct") == ["const[0]", "trend[0]", "sigma2[0]"]
    with pytest.raises(ValueError, match="contradicts"):
        names("growth ~ x", trend="n")


def test_groups_drivers_and_local_functions(data):
    def double(values):
        return 2 * values

    data = data.assign(half=data.index.year > 1985, one=1.0)
    model = PHMCLARModel.from_formula(
        "growth ~ double(x)", data, states="phase", groups="half", exog_tvtp=["one"]
    )
    same = PHMCLARModel(
        data["growth"],
        states=data["phase"],
        groups=data["half"],
        exog=2 * data["x"],
        exog_tvtp=data["one"],
    )
    assert model.loglike(same.start_params) == same.loglike(same.start_params)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("growth ~ nothing", {}, "nothing"),
        ("growth ~ x", {"states": "absent"}, "absent"),
        ("growth ~ x", {"missing": "raise"}, "1966Q4"),
        ("growth ~ text", {}, r"'\.'"),
        ("growth ~ np.log(x - x)", {}, "infinite"),
    ],
)
def test_mistakes_are_named(data, formula, options, message):
    data = data.assign(text=[".", *map(str, range(len(data) - 1))])
    with pytest.raises(ValueError, match=message):
        PHMCLARModel.from_formula(formula, data, k_regimes=2, **options)
