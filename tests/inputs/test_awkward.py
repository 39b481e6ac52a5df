"""Inputs that work, with a word on what was done."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from paper import GENERATOR
from statsmodels.tools.sm_exceptions import EstimationWarning, ModelWarning, ValueWarning

from phmclar_sm import PHMCLARModel


def noise(n, seed=0):
    return np.random.default_rng(seed).normal(size=n)


def assert_sound(res, **future):
    assert np.isfinite([res.llf, *res.params]).all()
    assert_allclose(res.transition_matrix.sum(axis=1), 1)
    assert_allclose(np.sum(res.smoothed_marginal_probabilities, axis=1), 1)
    assert np.isfinite(res.get_forecast(3, **future).summary_frame()).all(axis=None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        assert "Log Likelihood" in str(res.summary())


def test_business_days_without_holidays():
    days = pd.bdate_range("2021-01-04", periods=205).delete([10, 34, 100, 130, 175])
    res = PHMCLARModel(pd.Series(noise(200), days), 1).fit()
    assert res.llf == PHMCLARModel(noise(200), 1).fit().llf
    with pytest.warns(ValueWarning, match="index="):
        assert res.forecast(2).index.equals(pd.DatetimeIndex(["2021-10-18", "2021-10-19"]))
    assert res.forecast(1, index=["2021-10-19"]).index[0] == pd.Timestamp("2021-10-19")


@pytest.mark.parametrize(
    "months",
    [
        pd.date_range("2000", periods=60, freq="MS"),
        pd.period_range("2000-01", periods=60, freq="M"),
    ],
)
def test_an_absent_month(months):
    with pytest.warns(ValueWarning, match="2000-03.* to 2000-05.*asfreq"):
        res = PHMCLARModel(pd.Series(noise(58), months[:-1].delete(3)), 1).fit()
    assert res.forecast(1).index[0] == months[-1]


@pytest.mark.parametrize(
    "index",
    [
        pd.Timestamp("2000") + pd.to_timedelta(np.arange(50) ** 2, "D"),
        pd.date_range("2000", periods=50).strftime("%d/%m/%Y"),
    ],
)
def test_an_index_that_cannot_be_continued(index):
    with pytest.warns(ValueWarning, match="consecutive"):
        res = PHMCLARModel(pd.Series(noise(50), index), 1).fit()
    with pytest.raises(ValueError, match="index="):
        res.forecast(2)
    assert_allclose(res.forecast(2, index=range(2)), PHMCLARModel(noise(50), 1).fit().forecast(2))


def test_missing_values_in_each_mode(gdp):
    y, x = gdp["growth"].copy(), pd.Series(noise(len(gdp)), gdp.index)
    y.iloc[[20, 50, 51, 52, -2]], x.iloc[90] = np.nan, np.nan
    options = {"order": 2, "states": gdp["phase"], "exog": x}
    skip = PHMCLARModel(y, **options).fit()
    assert len(skip.resid) - skip.nobs == 3 + 5 + 2 + 1
    assert ["Skipped (missing):", "11"] in [row[2:] for row in skip.summary().tables[0].data]
    assert_sound(skip, exog=np.zeros(3))
    kept = y.notna() & x.notna()
    closed = PHMCLARModel(
        y[kept].to_numpy(), order=2, states=gdp["phase"][kept].to_numpy(), exog=x[kept].to_numpy()
    ).fit()
    assert_allclose(PHMCLARModel(y, missing="drop", **options).fit().params, closed.params)
    with pytest.raises(ValueError, match="endog is missing .* 1964Q2"):
        PHMCLARModel(y, missing="raise", **options)


def test_a_sequence_no_longer_than_its_presample_is_left_out():
    panel = pd.concat(
        {name: GENERATOR.simulate(200, rng=n).iloc[:n] for name, n in zip("abcd", (3, 2, 40, 200))}
    )
    with pytest.warns(ValueWarning, match="left out: 'b'"):
        res = PHMCLARModel(panel["y"], order=2, states=panel["state"]).fit()
    assert res.nobs == 1 + 38 + 198
    assert list(res.forecast(1).index) == [("a", 3), ("c", 40), ("d", 200)]


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.EstimationWarning")
@pytest.mark.parametrize("row", [100, -1])
@pytest.mark.parametrize("labelled", [False, True])
@pytest.mark.parametrize("size", [50, 1e4])
def test_an_outlier(gdp, fitted, row, labelled, size):
    y = gdp["growth"].copy()
    y.iloc[row] = -size
    assert_sound(
        PHMCLARModel(y, 2, states=gdp["phase"].fillna("expansion") if labelled else None).fit()
    )
    assert np.isfinite(fitted.apply(y).quantile_resid).all()


def test_identical_values_floor_a_variance():
    y, labels = noise(200), np.zeros(200)
    y[50:100], labels[50:100] = 1.5, 1
    with pytest.warns(EstimationWarning, match="regime 1 .* floored"):
        res = PHMCLARModel(y, order=0, states=labels).fit()
    assert_sound(res)
    assert np.isnan(res.bse[-1])
    assert res.bse[-2] == pytest.approx(res.params[-2] * np.sqrt(2 / 150), rel=1e-3)


@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize("flat", [slice(50, 100), slice(0, None, 3)])
def test_flat_stretches_and_frequent_zeros(order, flat):
    y = noise(200)
    y[flat] = 0
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ModelWarning)
        res = PHMCLARModel(y, 2, order).fit()
    assert_sound(res)
    assert any("floored" in str(w.message) for w in caught) == (res.process.sigma2.min() < 1e-8)
    assert res.process.sigma2.min() < 1e-8 or "collapsed" in str(res.summary())
    assert res.llf > PHMCLARModel(y, 1, order).fit().llf + 0.1


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.EstimationWarning")
def test_five_regimes_on_white_noise():
    res = PHMCLARModel(noise(200), 5).fit()
    assert_sound(res)
    assert res.process.sigma2.min() > 1e-4


@pytest.mark.parametrize("last", ["usual", "rare"])
def test_a_regime_never_or_barely_seen(last):
    labels = pd.Categorical(["usual"] * 99 + [last], ["usual", "rare"])
    with pytest.warns(EstimationWarning, match="'rare'"):
        assert_sound(PHMCLARModel(noise(100), states=labels).fit())


def test_a_random_walk_in_log_levels(gdp):
    res = PHMCLARModel(8 + gdp["growth"].cumsum() / 100, order=2, states=gdp["phase"]).fit()
    assert res.mle_retvals["converged"]
    assert np.isfinite(res.bse).all()
    assert_allclose(res.process.ar.sum(axis=1), 1, atol=0.01)


@pytest.mark.parametrize("gap", [1e-4, 1e-9])
def test_nearly_collinear_regressors(gdp, gap):
    a, b = noise(len(gdp), 1), noise(len(gdp), 2)
    res, apart = (
        PHMCLARModel(gdp["growth"], 2, exog=np.column_stack([a, x])).fit() for x in (a + gap * b, b)
    )
    assert res.mle_retvals["converged"]
    assert res.llf == pytest.approx(apart.llf, abs=1e-4)
    assert res.tvalues["x2[0]"] == pytest.approx(apart.tvalues["x2[0]"], abs=1e-3)


def test_a_name_that_no_label_backs(gdp, fitted):
    labels = gdp["phase"].cat.add_categories("boom").loc[:"1990Q1"]
    with pytest.warns(EstimationWarning, match="labelled 'boom'"):
        res = PHMCLARModel(gdp["growth"], states=labels).fit()
    confirmed = PHMCLARModel(gdp["growth"], states=labels, regimes=labels.cat.categories)
    assert confirmed.fit().llf == res.llf
    with pytest.warns(EstimationWarning, match="labelled 'expansion', 'recession'"):
        fitted.apply(gdp["growth"], refit=True)


def test_labels_of_one_regime_only(gdp):
    recessions = gdp["phase"].astype(object).where(gdp["phase"] == "recession")
    with pytest.warns(ValueWarning, match="one regime"):
        assert PHMCLARModel(gdp["growth"], states=recessions).k_regimes == 1


def test_a_narrow_regime_is_pointed_out(fitted):
    y = noise(200)
    y[100:112] = 3 + 0.1 * noise(12, 1)
    assert "Regime 1 has few rows" in str(PHMCLARModel(y, 2, 0).fit().summary())
    assert fitted.mle_retvals["narrow_regimes"] == []


@pytest.mark.parametrize("end", ["first", "last"])
def test_monthly_trading_days_moved_by_holidays(end):
    holidays = ["2002-03-29", "2004-05-31", "2002-01-01", "2003-01-01", "2003-09-01", "2004-01-01"]
    days = pd.bdate_range("2001-02", "2004-07-31").drop(pd.to_datetime(holidays)).to_series()
    months = pd.DatetimeIndex(days.groupby(days.dt.to_period("M")).agg(end).to_numpy())
    y = pd.Series(noise(40), months[:-2])
    assert list(PHMCLARModel(y, 1).fit().forecast(2).index) == list(months[-2:])
    with pytest.warns(ValueWarning, match="1 gap"):
        PHMCLARModel(y.drop(months[5]), 1)


def test_an_empty_regressor_is_named():
    with pytest.raises(ValueError, match="'b' is all NaN"):
        PHMCLARModel(noise(50), 2, exog=pd.DataFrame({"a": noise(50, 1), "b": np.nan}))


def test_scattered_rows_do_not_make_a_regime_by_chance_but_may_in_earnest():
    from statsmodels.tsa.regime_switching.tests.test_markov_autoregression import rgnp

    res = PHMCLARModel(np.array(rgnp), 2, 4, switching_ar=False).fit()
    assert res.process.sigma2.min() > 0.1
    assert res.mle_retvals["starts_collapsed"]
    y = noise(200)
    y[7::19] = 3 + 0.02 * noise(11, 1)
    assert (np.flatnonzero(PHMCLARModel(y, 2, 0).fit().viterbi()) == np.arange(7, 200, 19)).all()
