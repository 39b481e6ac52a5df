"""Inputs that are refused at once, naming the cause."""

import numpy as np
import pandas as pd
import pytest

from phmclar_sm import PHMCLARModel, PHMCLARProcess

DATES = pd.date_range("2000-01-01", periods=40, freq="MS")
Y = pd.Series(np.random.default_rng(0).normal(size=40), DATES)
X = np.random.default_rng(1).normal(size=40)
AB = ["a"] * 20 + ["b"] * 20


def spoiled(value):
    y = Y.astype(object)
    y.iloc[5] = value
    return y


CASES = {
    "endog is infinite .* 2000-06-01": {"endog": spoiled(np.inf)},
    "exog is infinite": {"exog": spoiled(-np.inf)},
    r"'\.' at row 2000-06-01": {"endog": spoiled(".")},
    "'1,5' .* decimal": {"endog": spoiled("1,5")},
    "Rescale": {"endog": Y * 1e200},
    "real numbers": {"endog": pd.Series(DATES)},
    "no rows": {"endog": []},
    "all NaN": {"endog": Y * np.nan},
    "too few rows": {"endog": Y.iloc[:1]},
    "3 distinct labels.*k_regimes=2": {"states": ["c", *AB[1:]]},
    "must be given as k_regimes": {"k_regimes": None},
    "unknown label 'b'": {"states": AB, "regimes": ["a", "c"]},
    "-1.* NaN.* regimes=": {"states": [-1, 0] * 20},
    "holds -1": {"states": [-1, 0] * 20, "regimes": [0, 1]},
    "shares no index value": {"states": pd.Series(AB)},
    "states has 39 rows, but endog has 40": {"states": AB[1:]},
    "exog has 3 rows": {"exog": [1, 2, 3]},
    "several rows": {"states": pd.Series(AB, DATES[:20].repeat(2))},
    "periods longer": {"exog": pd.Series([1, 2], pd.period_range("2000Q1", periods=2, freq="Q"))},
    "repeated rows for 2000-01-01.*groups=": {"endog": Y.set_axis(DATES[:20].repeat(2))},
    "groups is missing at position 0": {"groups": [None, *AB[1:]]},
    "groups has 2 rows": {"groups": ["a", "b"]},
    "swaplevel": {"endog": Y.set_axis(pd.MultiIndex.from_product([DATES[:20], ["a", "b"]]))},
    "'x2' is exactly collinear": {"exog": np.column_stack([X, 3 * X + 1])},
    "'x1' is constant.*intercept": {"exog": np.full(40, 0.1)},
    "exog_tvtp column 'tvtp1'": {"exog_tvtp": np.ones((40, 2))},
    "exog_tvtp is missing .* 2000-06-01": {"exog_tvtp": spoiled(np.nan)},
    "label 'a' at 2001-09-01 is impossible": {
        "states": AB[::-1],
        "allowed_transitions": "left-to-right",
    },
    "label 'a' at 2000-02-01 is impossible": {"states": AB, "initial": [0, 1]},
    "negative weight at row 2000-01-01": {"states": pd.DataFrame({"a": -1, "b": 1}, DATES)},
    "only zero weights": {"states": pd.DataFrame({"a": 0, "b": 0}, DATES)},
    "label_error applies to single labels": {"states": [{"a", "b"}] * 40, "label_error": 0.1},
    "limit of 256": {"k_regimes": 10**9},
    "limit of 1,000": {"order": 10**9},
    "measurements": {"states": Y, "k_regimes": None},
    "5,000 distinct values.*256": {
        "endog": np.zeros(5000),
        "states": np.arange(5000),
        "k_regimes": None,
    },
    "hold_back must be at least 2": {"order": 2, "hold_back": 1},
    "initial must sum to one": {"initial": [0.5, 0.6]},
    "no single stationary law": {"allowed_transitions": np.eye(2), "initial": "stationary"},
    "switching_ar must be one flag": {"switching_ar": [True, False]},
    "named 'sigma2\\[0\\]'": {"exog": pd.Series(X, DATES, name="sigma2")},
    "freq is 'D'": {"freq": "D"},
    "order must be a whole number": {"order": 1.5},
}


@pytest.mark.parametrize("message", CASES)
def test_by_the_model(message):
    with pytest.raises((ValueError, TypeError), match=message):
        PHMCLARModel(**{"endog": Y, "k_regimes": 2} | CASES[message])


def test_minus_one_may_be_declared():
    for options in (
        {"states": pd.Categorical([-1, 1] * 20)},
        {"states": [-1, 1] * 20, "regimes": [-1, 1]},
    ):
        assert PHMCLARModel(Y, **options).regimes == [-1, 1]


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (np.full(40, 0.1), "constant"),
        (X[:8], "7 usable for 8 parameters"),
        (X[:2], "too few"),
        (np.arange(40.0), "exact linear"),
    ],
)
def test_by_fit_only(y, message, fitted):
    model = PHMCLARModel(y, 2)
    with pytest.raises(ValueError, match=message):
        model.fit()
    assert model.smooth(fitted.process).llf == pytest.approx(fitted.apply(y).llf)
    assert "Log Likelihood" in str(fitted.apply(y).summary())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"future_states": "boom"}, "unknown label 'boom'"),
        ({"future_states": ["a"]}, "must have 2"),
        ({"future_states": {"1990-01-01": "a"}}, "shares no index value"),
        ({"exog": None}, "pass its future values"),
        ({"exog": [1, 2, 3]}, "must have 2"),
        ({"exog": np.ones((2, 2))}, "1 column"),
        ({"exog": pd.DataFrame({"other": [1, 2]})}, "'other'"),
        ({"exog": [1, np.nan]}, "no value for 2003-06-01"),
        ({"exog_tvtp": [1, 1]}, "model has none"),
        ({"steps": 0}, "at least 1"),
        ({"steps": 10**12}, "limit of 1,000,000"),
        ({"steps": "2001-01"}, "not after"),
        ({"index": [1]}, "index has 1"),
        ({"method": "mean"}, "method"),
    ],
)
def test_by_forecast(arguments, message):
    res = PHMCLARModel(Y, states=AB, exog=pd.Series(X, DATES, name="x")).fit()
    with pytest.raises(ValueError, match=message):
        res.forecast(**{"steps": 2, "exog": [0, 0]} | arguments)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ([0.5] * 3, "shape 8"),
        ([1.5, *[0.5] * 7], r"p\[0->0\]"),
        ([0.5] * 7 + [0], r"sigma2\[1\]"),
        ({"a": 1}, "param_names"),
    ],
)
def test_parameters_out_of_range(params, message):
    with pytest.raises(ValueError, match=message):
        PHMCLARModel(Y, 2).smooth(params)


def test_a_label_that_the_parameters_rule_out():
    model, never_back = (
        PHMCLARModel(Y, states=AB[::-1], initial=[0.5, 0.5]),
        [0.5, 0, 0, 0, 0, 0, 1, 1],
    )
    assert model.loglike(never_back) == -np.inf
    with pytest.raises(ValueError, match="2001-09-01 is impossible"):
        model.smooth(never_back)


def test_a_transposed_transition_matrix():
    with pytest.raises(ValueError, match="row 0 sums to 1.2.*columns do"):
        PHMCLARProcess([[0.9, 0.3], [0.1, 0.7]], [0, 1], None, 1)
