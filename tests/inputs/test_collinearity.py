"""Refusals name the columns at fault, and each remedy that they give applies and works."""

import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import CollinearityWarning

from phmclar_sm import PHMCLARModel


@pytest.fixture
def rates():
    values = np.random.default_rng(0).normal(5, 1, size=(150, 12))
    table = pd.DataFrame(values, pd.period_range("2000-01", periods=150, freq="M"))
    table.columns = [*"abcdefghij", "long", "short"]
    return table.assign(spread=table["long"] - table["short"])


def fit(endog, **options):
    return PHMCLARModel(endog, 1, **options).fit(search="none", cov_type="none")


def test_only_the_columns_involved_are_named(rates):
    culprits = "'spread' is exactly collinear with 'long', 'short'. "
    others = rates.drop(columns="a")
    for endog, options in (
        (rates, {}),
        (rates["a"], {"exog": others}),
        (rates["a"], {"exog_tvtp": others.assign(one=1)}),
        (rates * np.logspace(-6, 6, 13), {}),
    ):
        with pytest.raises(ValueError, match=culprits):
            fit(endog, **options)
    with pytest.raises(ValueError, match="exact linear function of 'long', 'short', so"):
        fit(rates["spread"], exog=rates.drop(columns="spread"))


@pytest.mark.parametrize(
    "rounded",
    [lambda t: t.round(2), lambda t: t.round(4), lambda t: (1e4 * t).round()],
)
def test_collinearity_is_found_in_rounded_data(rates, rounded):
    table = rounded(rates)
    message = "'spread' is collinear with 'long', 'short', but for rounding"
    with pytest.warns(CollinearityWarning, match=message):
        fit(table.iloc[:, -4:], order=0)
    with pytest.warns(CollinearityWarning, match=message):
        fit(table["a"], exog=table.iloc[:, -4:])


def test_a_singular_covariance_in_float32_is_refused(rates):
    with pytest.raises(ValueError, match="collinear with 'long', 'short', but for rounding"):
        fit(rates.astype("float32"), order=0)


def test_closely_related_columns_are_not_collinear(rates):
    close = rates[["long"]].assign(near=rates["long"] + 0.03 * rates["a"]).round(2)
    years = np.arange(1850.0, 2000)
    assert np.isfinite(fit(close).llf)
    assert np.isfinite(fit(rates["a"], exog=np.column_stack([years, years**2])).llf)


def test_the_remedy_for_a_constant_keeps_the_trend(rates):
    with pytest.raises(ValueError, match='trend="t"'):
        fit(rates["a"], trend="ct", exog=np.ones(150))
    # Without a trend, a regressor that is called const is no intercept.
    exog = pd.DataFrame({"const": rates["b"], "twice": 2 * rates["b"]})
    with pytest.raises(ValueError, match="'twice' is exactly collinear with 'const'"):
        fit(rates["a"], trend="n", exog=exog)


@pytest.mark.parametrize("cross_lags", [True, False])
@pytest.mark.parametrize("form", ["intercept", "mean"])
def test_the_remedies_for_a_quarterly_column_work(rates, cross_lags, form):
    mixed = rates[["a", "b"]].assign(b=rates["b"].where(rates.index.month % 3 == 0))
    with pytest.raises(ValueError, match="'b' has 0 usable.*quarterly") as refusal:
        fit(mixed, cross_lags=cross_lags, form=form)
    assert re.findall(r"\w+=[\w\"]+", str(refusal.value)) == ["order=0", 'missing="drop"']
    assert fit(mixed, cross_lags=cross_lags, form=form, order=0).nobs == 150
    assert fit(mixed, cross_lags=cross_lags, form=form, missing="drop").nobs == 49


def test_no_remedy_is_already_in_use(rates):
    with pytest.raises(ValueError, match=r"parameters\. Use fewer series or lags\.$"):
        fit(rates.iloc[:3, :2], cross_lags=False, correlated=False)
    with pytest.raises(ValueError, match=r"Or pass switching_variance=False\.$"):
        PHMCLARModel(rates["a"].iloc[:4], 2, switching_ar=False).fit()


def test_fractions_among_labels_are_called_fractions(rates):
    with pytest.raises(ValueError, match="fractions such as 0.3333"):
        PHMCLARModel(rates["a"], states=np.tile([0, 1 / 3, 1], 50))


@pytest.mark.parametrize(("k_regimes", "message"), [(2, "too few rows"), (7, "the limit")])
def test_thousands_of_regressors_are_refused_in_little_memory(k_regimes, message):
    n_columns = 800
    values = np.random.default_rng(0).normal(size=(20, n_columns + 1))
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            PHMCLARModel(values[:, 0], k_regimes, exog=values[:, 1:]).fit()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * n_columns**2  # the bytes of one matrix of regressors by regressors
