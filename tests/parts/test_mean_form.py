"""Hamilton's and Filardo's models, against statsmodels. Paths are in test_vector_series.py."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import MarkovAutoregression
from statsmodels.tsa.regime_switching.tests import test_markov_autoregression as published

from phmclar_sm import PHMCLARModel, PHMCLARProcess, backtest

SHARED = {"form": "mean", "switching_ar": False, "switching_variance": False}
GNP = np.array(published.rgnp)


def test_hamilton():
    res = PHMCLARModel(GNP, 2, 4, **SHARED).fit()
    theirs = MarkovAutoregression(GNP, 2, 4, switching_ar=False)
    order = [res.model.param_names.index(name) for name in theirs.param_names]
    assert res.llf == pytest.approx(-181.263, abs=1e-3)
    assert_allclose(
        res.bse[order], theirs.smooth(res.params[order], cov_type="approx").bse, rtol=1e-4
    )


def test_filardo():
    data = pd.read_csv(Path(published.current_path, "results", "mar_filardo.csv"))
    drivers = np.column_stack([np.ones(len(data) - 2), data["dmdlleading"].iloc[1:-1]])
    model = PHMCLARModel(data["dlip"].to_numpy()[2:], 2, 4, exog_tvtp=drivers, **SHARED)
    assert model.fit().llf > -586.573


@pytest.mark.parametrize(("k", "order", "trend"), [(2, 3, "c"), (3, 1, "ct"), (2, 2, "n")])
@pytest.mark.parametrize("driven", [False, True])
def test_equal_parameters_give_the_probabilities_of_statsmodels(k, order, trend, driven):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(len(GNP), 2))
    options = {"trend": trend, "exog": x[:, 0], "switching_exog": True}
    options |= {"exog_tvtp": np.column_stack([np.ones(len(x)), x[:, 1]])} if driven else {}
    model = PHMCLARModel(GNP, k, order, form="mean", switching_variance=False, **options)
    params = model.transform_params(rng.normal(0, 0.2, model.k_params))
    lags = np.flatnonzero([name.startswith("ar.") for name in model.param_names])
    ours, reordered = model.smooth(params), np.append(np.delete(params, lags), params[lags])
    peer = MarkovAutoregression(GNP, k, order, **options)
    theirs = peer.smooth(reordered, cov_type="none")
    assert_allclose(ours.llf_obs, theirs.llf_obs, atol=1e-8)
    for kind in "predicted", "filtered", "smoothed":
        name = f"{kind}_marginal_probabilities"
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-8)
        assert_allclose(ours.predict(probabilities=kind), theirs.predict(probabilities=kind))


def test_a_simulation_jumps_to_each_mean_at_once():
    process = PHMCLARProcess([[0.8, 0.2], [0.3, 0.7]], [0, 10], [[0.5, 0.2]] * 2, 1, form="mean")
    data = process.simulate(5000, rng=0)
    deviation = (data["y"] - 10 * data["state"].astype(int)).to_numpy()
    errors = deviation[2:] - 0.5 * deviation[1:-1] - 0.2 * deviation[:-2]
    assert np.abs(errors).max() < 4.5
    assert errors.var() == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("options", [{}, {"labelling": "selective"}, {"label_error": 0.1}])
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ValueWarning")
def test_backtests_and_first_steps(gdp, options):
    y, labels = gdp["growth"], gdp["phase"].loc[:"2006Q4"]
    model = PHMCLARModel(y, order=2, states=labels, trend="ct", **SHARED, **options)
    result = backtest(model, "2008Q1", refit=0, window=500).forecasts.iloc[:, 1:5]
    res = PHMCLARModel(y[:"2008Q1"], order=2, states=labels, trend="ct", **SHARED, **options).fit()
    assert_allclose(
        result, model.smooth(res.params).get_prediction("2008Q2").summary_frame(), atol=1e-5
    )


def test_too_many_states_are_refused():
    with pytest.raises(ValueError, match=r"3\^9 states"):
        PHMCLARModel(GNP, 3, 8, form="mean")
