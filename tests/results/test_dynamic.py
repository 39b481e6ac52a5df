"""dynamic= means what it does in statsmodels, whose helpers pass it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.graphics.tsaplots import plot_predict
from statsmodels.tools.sm_exceptions import ValueWarning
from statsmodels.tsa.api import SARIMAX, STLForecast

from phmclar_sm import PHMCLARModel

RNG = np.random.default_rng(0)
DATES = pd.date_range("2000-01-01", periods=60, freq="MS")
STATES = pd.Series(np.arange(60) // 7 % 2, DATES)
Y, X = 3 * STATES + RNG.normal(size=60), pd.Series(RNG.normal(size=60), DATES, name="x")
PARAMS = [0.9, 0.2, 0, 3, 0.1, -0.1, 1, -1, 0.5, 0.2, 1, 2]


def smooth(y=Y, states=STATES, exog=X):
    model = PHMCLARModel(y, 2, states=states, exog=exog, trend="ct", initial="stationary")
    return model.smooth(PARAMS, cov_type="none")


@pytest.mark.parametrize(
    ("start", "end", "dynamic"),
    [
        (20, 65, True),
        (20, 40, 5),
        (20, 40, 0),
        (20, 40, -5),
        (2, 30, True),
        (None, None, 30),
        (20, 65, "2003-01-01"),
        ("2002-01-01", "2005-06-01", DATES[50]),
    ],
)
def test_one_regime_equals_sarimax(start, end, dynamic):
    params = [0.3, 0.5, 0.2, 1.5]
    ours = PHMCLARModel(Y, 1, 2).smooth(params)
    found, expected = (
        res.get_prediction(start, end, dynamic=dynamic)
        for res in (ours, SARIMAX(Y, order=(2, 0, 0), trend="c").smooth(params))
    )
    assert list(found.row_labels) == list(expected.row_labels)
    assert_allclose(found.summary_frame().loc[DATES[2] :], expected.summary_frame().loc[DATES[2] :])
    assert_allclose(ours.predict(start, end, dynamic=dynamic), found.predicted_mean)


def test_it_is_the_forecast_from_the_data_cut_there():
    found = smooth().get_prediction(30, 61, dynamic=10, exog=[1, 2], future_states=[None, 1])
    expected = smooth(Y[:40]).get_forecast(22, [None] * 21 + [1], exog=[*X[40:], 1, 2])
    for each in found, pickle.loads(pickle.dumps(found)):
        assert_allclose(each.summary_frame()[10:], expected.summary_frame())
        assert_allclose(each.regime_probabilities[10:], expected.regime_probabilities)
    assert_allclose(found.predicted_mean[:10], smooth().predict(30, 39))


@pytest.mark.parametrize("row", [1, 2, 40])
def test_later_values_and_labels_play_no_part(row):
    early = np.arange(60) < row
    other = smooth(Y.where(early, -Y), STATES.where(early, 1 - STATES))
    assert_allclose(other.predict(dynamic=row), smooth().predict(dynamic=row))


@pytest.mark.parametrize("row", [40, 45])
def test_after_extend(row):
    extended = smooth(Y[:40]).extend(Y[40:], states=STATES, exog=X)
    assert_allclose(extended.predict(dynamic=row - 40), smooth().predict(40, dynamic=row - 40))


def test_each_sequence_of_a_panel_is_cut_at_the_date():
    parts = {"ends before": Y[:25], "spans": Y[:50], "starts after": Y[35:55]}
    res = smooth(pd.concat(parts))
    future = pd.concat({"ends before": X[25:56], "spans": X[50:56], "starts after": X[55:56]})
    found = res.predict(DATES[20], DATES[55], dynamic=DATES[30], exog=future)
    for key, y in parts.items():
        cut = min(max(DATES[30], y.index[1]), y.index[-1] + DATES.freq)
        alone = smooth(y).predict(DATES[20], DATES[55], dynamic=cut, exog=future[key])
        assert_allclose(found[key], alone)


def test_mistakes_are_named():
    res = smooth()
    assert res.predict(dynamic=False).equals(res.predict())
    with pytest.warns(ValueWarning, match="no effect"):
        assert res.predict(10, 20, dynamic=15).equals(res.predict(10, 20))
    for dynamic in -11, "soon", 1.5:
        with pytest.raises(ValueError, match="dynamic"):
            res.predict(10, 20, dynamic=dynamic)
    with pytest.raises(ValueError, match="exog has no value for 2002-07-01"):
        smooth(exog=X.drop(DATES[30])).predict(20, dynamic=True)
    with pytest.raises(TypeError, match="signal_only"):
        plot_predict(res, signal_only=True)


@pytest.mark.parametrize("y", [Y, Y.to_numpy()], ids=["series", "array"])
def test_stl_forecast(y):
    stl = STLForecast(y, PHMCLARModel, model_kwargs={"states": STATES}, period=12).fit()
    seasonal, own = np.asarray(stl.result.seasonal), stl.model_result
    assert_allclose(stl.forecast(3), own.forecast(3) + seasonal[48:51])
    assert_allclose(stl.get_prediction(60, 62).predicted_mean, stl.forecast(3))
    assert_allclose(stl.get_prediction().predicted_mean[1:], own.fittedvalues + seasonal[1:])
    assert_allclose(
        stl.get_prediction(40, 45, dynamic=True).predicted_mean,
        own.predict(40, 45, dynamic=True) + seasonal[28:34],
    )
    for form in "text", "html", "latex", "csv":
        assert "STL Configuration" in getattr(stl.summary(), f"as_{form}")()


@pytest.mark.parametrize("y", [Y, Y.to_period(), Y.to_numpy()], ids=["dates", "periods", "array"])
def test_plot_predict(y):
    res = PHMCLARModel(y, states=STATES.to_numpy()).fit()
    (line,) = plot_predict(res, 30, 65, dynamic=10).axes[0].lines
    assert_allclose(line.get_ydata(), res.predict(30, 65, dynamic=10))
    assert len(plot_predict(res).axes[0].collections) == 1
