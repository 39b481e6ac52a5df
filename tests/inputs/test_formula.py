import copy
import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

from phmclar_sm import PHMCLARModel, backtest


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


@pytest.mark.parametrize("term", ["center(x)", "standardize(x)", "bs(x, df=3)"])
def test_a_missing_value_does_not_spoil_a_learnt_transformation(data, term):
    model = PHMCLARModel.from_formula(f"growth ~ {term}", data, states="phase")
    complete = data["x"].notna().to_numpy()
    expected = patsy.dmatrix(term, {"x": data["x"].dropna().to_numpy(float)})[:, 1:]
    assert_allclose(model.exog[complete], expected, atol=1e-12)
    res = model.fit()
    loaded = pickle.loads(pickle.dumps(res))
    assert_allclose(*(each.forecast(1, exog={"x": [1.5]}) for each in (res, loaded)))


def test_a_lag_needs_the_earlier_rows(data):
    old, new = data[:-3], data[-3:]
    res = PHMCLARModel.from_formula("growth ~ x.shift(1)", old, states="phase").fit()
    whole = PHMCLARModel(data["growth"], states=old["phase"], exog=data["x"].shift(1))
    assert res.append(new["growth"], exog=data).llf == pytest.approx(
        whole.loglike(res.params.to_numpy())
    )
    with pytest.warns(ValueWarning, match="earlier rows"):
        res.append(new["growth"], exog=new)


@pytest.mark.parametrize("term", ["x.shift(1)", "x.diff()", "x.rolling(3).mean()", "x.cumsum()"])
def test_a_lag_down_a_table_that_is_not_one_run_of_time(data, term):
    halves = data.assign(half=data.index.year > 1985)
    for table, groups in (data[::-1], None), (halves, "half"):
        with pytest.warns(ValueWarning, match="down the table"):
            PHMCLARModel.from_formula(f"growth ~ {term}", table, states="phase", groups=groups)


def test_a_backtest_notices_the_series_among_the_regressors(gdp):
    model = PHMCLARModel.from_formula("growth ~ growth.shift(2)", gdp, states="phase")
    assert len(backtest(model, -4, steps=2, refit=0).scores()) == 2
    with pytest.warns(ValueWarning, match="past step 2"):
        backtest(model, -4, steps=3, refit=0)


@pytest.mark.parametrize("dates", ["date", None])
def test_future_rows_are_placed_by_their_own_columns(gdp, dates):
    one = gdp.reset_index(names="date")
    table = pd.concat([one.assign(unit="z"), one.assign(unit="a")], ignore_index=True)
    table["x"] = np.random.default_rng(0).normal(size=len(table))
    ahead = table["date"] >= one["date"].iloc[-2]
    res = PHMCLARModel.from_formula(
        "growth ~ x", table[~ahead], states="phase", groups="unit", dates=dates
    ).fit()
    future = table[ahead]
    expected = res.forecast(2, exog=future.sort_values(["unit", "date"])["x"].to_numpy())
    for given in future, future.set_index("unit"), future[::-1] if dates else future:
        assert_allclose(res.forecast(2, exog=given), expected)
    with pytest.raises(ValueError, match="shares no index value|more rows"):
        res.forecast(2, exog=table[~ahead])


def test_inherited_tests_by_term_are_refused(data):
    res = PHMCLARModel.from_formula("growth ~ x", data, states="phase").fit()
    for method in res.wald_test_terms, res.t_test_pairwise:
        with pytest.raises(NotImplementedError, match="Name the parameters"):
            method()
    assert_allclose(res.model.predict(res.params, 5, 20), res.fittedvalues.loc["1960Q3":][:16])
    assert_allclose(res.model.information(res.params) @ res.cov_params(), np.eye(10), atol=1e-6)


@pytest.mark.parametrize(
    "form", [lambda t: t, pd.PeriodIndex.to_timestamp, lambda t: t.astype(str)]
)
def test_a_date_is_not_a_trend(gdp, form):
    with pytest.raises(ValueError, match="'date' holds dates.*trend=.ct."):
        PHMCLARModel.from_formula("growth ~ date", gdp.assign(date=form(gdp.index)), k_regimes=2)
    eras = gdp.assign(date=form(gdp.index[np.arange(len(gdp)) // 70]))
    with pytest.warns(ValueWarning, match=r"C\(date\)"):
        assert PHMCLARModel.from_formula("growth ~ date", eras, k_regimes=2).exog.shape[1] == 2


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_a_copy_keeps_the_users_functions(data, duplicate):
    def double(values):
        return 2 * values

    res = PHMCLARModel.from_formula("growth ~ double(x)", data, states="phase").fit()
    for twin in duplicate(res), duplicate(res.model).fit():
        assert_allclose(twin.forecast(2, exog={"x": [1, 3]}), res.forecast(2, exog=[2, 6]))
        assert_allclose(twin.bse, res.bse)


@pytest.mark.parametrize("objects", [False, True])
@pytest.mark.parametrize("form", [lambda t: t, pd.PeriodIndex.to_timestamp])
def test_dummies_of_dates_survive_a_pickle(gdp, form, objects):
    eras = gdp.assign(era=form(gdp.index[np.arange(len(gdp)) // 70]))
    eras = eras.astype({"era": object}) if objects else eras
    res = PHMCLARModel.from_formula("growth ~ C(era)", eras, k_regimes=1, order=0).fit()
    last = eras[["era"]].iloc[-1:].set_axis(gdp.index[-1:] + 1)
    forecast = pickle.loads(pickle.dumps(res)).forecast(1, exog=last)
    assert_allclose(forecast, eras["growth"].iloc[140:].mean())


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(60, 3)), rng.permutation(60), ["y", "x", "a~b"])
    table["flag"] = rng.random(60) < 0.4
    table["code"] = rng.choice(["1", "2", "x"], 60)
    table["post code"] = rng.choice(["01", "02", "10"], 60)
    table["day"] = pd.date_range("2000-01-01", periods=60)
    table["Intercept"] = rng.normal(size=60)
    return table


def regression(formula, table, **options):
    options.setdefault("eval_env", 2)
    return PHMCLARModel.from_formula(formula, table, k_regimes=1, order=0, dates="day", **options)


@pytest.mark.parametrize(
    "terms",
    [
        "I(x * flag) + I(~flag)",
        "x:flag + np.where(flag, x**2, 0)",
        "I(flag & (x > 0)) + code",
        'Q("post code") + Q("a~b")',
        'C(Q("post code"), Treatment("02"))',
        'I(Q("post code") == "01")',
        "I(x - outside**2) + center(outside)",
        "I(x.index.to_numpy() % 7) + day.dt.day",
        "0 + Intercept",
    ],
)
def test_the_design_is_patsys_own(table, terms):
    outside = table["a~b"]  # noqa: F841
    expected = patsy.dmatrix(terms, table, return_type="dataframe")
    expected = expected if terms.startswith("0") else expected.iloc[:, 1:]
    model = regression(f"y ~ {terms}", table)
    assert model.exog_names == list(expected)
    assert_allclose(model.exog, expected)
    res = model.fit(search="none")
    again = table.iloc[:2].assign(day=table["day"].iloc[-2:].to_numpy() + np.timedelta64(2, "D"))
    for each in [res] if "outside" in terms else [res, pickle.loads(pickle.dumps(res))]:
        if "day" not in terms and "index" not in terms and "outside" not in terms:
            assert_allclose(each.forecast(2, exog=again), res.fittedvalues.iloc[:2])


def test_an_outside_series_is_matched_by_index(table):
    outside = table["a~b"].sort_index()
    expected = np.column_stack([table["x"] - table["a~b"], table["a~b"]])
    assert_allclose(regression("y ~ I(x - outside) + outside", table).exog, expected)
    outside = table["a~b"].reset_index(drop=True)  # noqa: F841
    with pytest.warns(ValueWarning, match="by position"):
        model = regression("y ~ I(x - outside) + outside", table.set_index(table["day"]))
    assert_allclose(model.exog, expected)


def test_a_term_may_use_the_index_also_after_loading(data):
    res = PHMCLARModel.from_formula("growth ~ C(x.index.quarter)", data, k_regimes=1, order=0).fit()
    future = pd.DataFrame({"x": 1.0}, data.index[-1:] + 1)
    mean = data["growth"][data.index.quarter == 4].mean()
    assert_allclose(pickle.loads(pickle.dumps(res)).forecast(1, exog=future), mean)


@pytest.mark.parametrize("dtype", ["boolean", object])
def test_a_missing_truth_value_is_a_missing_regressor(table, dtype):
    gapped = table.astype({"flag": dtype})
    gapped.iloc[5, gapped.columns.get_loc("flag")] = None
    expected = np.column_stack([table["flag"], table["x"] * table["flag"]])
    expected[5] = np.nan
    res = regression("y ~ flag + I(x * flag)", gapped).fit()
    assert_allclose(res.model.exog, expected)
    forecast = pickle.loads(pickle.dumps(res)).forecast(1, exog={"x": 2.0, "flag": True})
    assert_allclose(forecast, res.params.to_numpy()[:3] @ [1, 1, 2])


def test_numerals_are_codes_or_measurements_as_in_the_sample(table):
    table["level"] = np.where(table["flag"], "1", "3")
    with pytest.warns(ValueWarning, match="numerals as text"):
        assert regression("y ~ level", table).exog_names == ["level[T.3]"]
    assert_allclose(regression("y ~ np.log(level)", table).exog[:, 0], np.log(3) * ~table["flag"])
    res = regression("y ~ code + x", table.astype({"x": str})).fit()
    forecast = res.forecast(1, exog={"code": ["2"], "x": ["3"]})
    assert_allclose(forecast, res.params.to_numpy()[:4] @ [1, 1, 0, 3])


def test_eval_env_chooses_the_namespace(table):
    def build(eval_env):
        factor = 2  # noqa: F841
        return PHMCLARModel.from_formula(
            'Q("a~b") ~ I(factor * x)', table, k_regimes=1, order=0, dates="day", eval_env=eval_env
        )

    factor = 3  # noqa: F841
    here = patsy.EvalEnvironment.capture()
    for eval_env, expected in (None, 2), (0, 2), (1, 2), (2, 3), (here, 3), ({"factor": 5}, 5):
        assert_allclose(build(eval_env).exog[:, 0], expected * table["x"])
    with pytest.raises(ValueError, match="'factor' is not defined"):
        build(-1)


@pytest.mark.parametrize("name", ["scale", "abs", "double"])
def test_a_loaded_formula_does_not_replace_the_users_function(table, name):
    res = regression(f"y ~ {name}(x)", table, eval_env={name: lambda x: 2 * x}).fit()
    loaded = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(res))))
    with pytest.raises(ValueError, match=f"your own '{name}'"):
        loaded.forecast(1, exog={"x": [3]})
    assert_allclose(loaded.forecast(1, exog={f"{name}(x)": [6]}), res.forecast(1, exog={"x": [3]}))


def test_a_file_without_a_record_of_the_users_functions_is_checked(table):
    res = regression("y ~ scale(x)", table, eval_env={"scale": lambda x: 2 * x}).fit()
    restore, (version, state) = res.__reduce_ex__(4)
    del state["dataset"]["outside_names"]
    with pytest.raises(ValueError, match="a function of yours"):
        restore(version, state).forecast(1, exog={"x": [3]})


def test_a_series_that_is_differenced_across_sequences_gets_a_warning():
    panel = pd.DataFrame({"y": np.random.default_rng(0).normal(size=60), "id": np.arange(60) // 20})
    with pytest.warns(ValueWarning, match="'y.diff..' depends on other rows"):
        PHMCLARModel.from_formula("y.diff() ~ 1", panel, groups="id", k_regimes=2)
    one_sequence = PHMCLARModel.from_formula("y.diff() ~ 1", panel, k_regimes=2)
    by_hand = PHMCLARModel(panel["y"].diff(), 2)
    assert one_sequence.loglike(by_hand.start_params) == by_hand.loglike(by_hand.start_params)
