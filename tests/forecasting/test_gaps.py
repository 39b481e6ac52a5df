"""Forecasts after missing values, of which later values say something."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracle import random_case
from scipy import stats
from statsmodels.tsa.api import SARIMAX

from phmclar_sm import PHMCLARModel, PHMCLARProcess


@pytest.mark.parametrize("gaps", [[-2], [-4, -2], [-5, -3, -1], range(-60, 0, 2)])
def test_one_regime_is_the_kalman_filter(gaps):
    process = PHMCLARProcess([[1]], [1], [[0.5, 0.3, -0.2]], [2])
    y = process.simulate(80, rng=0)["y"].to_numpy(copy=True)
    y[list(gaps)] = np.nan
    ours = PHMCLARModel(y, 1, 3).smooth(process).get_forecast(3)
    theirs = SARIMAX(y, order=(3, 0, 0), trend="c").smooth([1, 0.5, 0.3, -0.2, 2]).get_forecast(3)
    for found in ours, pickle.loads(pickle.dumps(ours)):
        assert_allclose(found.summary_frame(), theirs.summary_frame(), atol=1e-8)


@pytest.mark.parametrize("seed", range(12))
def test_equals_a_sum_over_every_path(seed):
    case = random_case(seed, rows=5, future=2, p=2, student=False)
    case.y[[[-2], [-4, -2], [-3, -1]][seed % 3]] = np.nan
    res, columns = case.model().smooth(case.process), case.columns(slice(-2, None))
    mean, variance, probabilities, (share, means, variances) = case.forecast(np.ones((2, case.k)))
    forecast = res.get_forecast(2, **columns)
    assert_allclose(forecast.predicted_mean, mean, atol=1e-9)
    assert_allclose(forecast.var_pred_mean, variance, atol=1e-9)
    assert_allclose(forecast.regime_probabilities, probabilities, atol=1e-9)
    reached = share @ stats.norm.cdf(forecast.quantile(0.1), means, np.sqrt(variances))
    assert (np.abs(reached - 0.1) < [0.005 if seed % 3 == 2 else 1e-9, 0.005]).all()
    paths = res.simulate(2, 40_000, "end", **columns, rng=0)
    assert_allclose(paths.var(axis=1), variance, rtol=0.05)


def test_merging_old_regimes_barely_moves_a_forecast(monkeypatch):
    process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [1, -1], [[0.5, 0.3], [0.1, 0.2]], [1, 2])
    y = process.simulate(40, rng=0)["y"]
    y.iloc[-12::2] = np.nan
    res = PHMCLARModel(y, 2, 2).smooth(process)
    exact = res.forecast(2)
    monkeypatch.setattr("phmclar_sm._forecasting.gaps._MAX_PATHS", 16)
    assert 0 < (res.forecast(2) - exact).abs().max() < 1e-3


def test_selective_blanks_in_a_gap_still_count():
    rates = {"label_rate": [0, 0.6], "label_carry": 0.7}
    process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [0, -1], [0.3, 0.3], 1, **rates)
    y, labels = pd.Series([0.0, -1, -2, np.nan, np.nan]), [None, None, 1, 1, None]
    res = PHMCLARModel(y, 2, states=labels, labelling="selective").smooth(process)
    expected = res.filtered_marginal_probabilities.iloc[-1] @ process.transition
    assert_allclose(res.get_forecast(1).regime_probabilities.iloc[0], expected)


def test_t_errors_nowcast_with_their_conditional_variance():
    process = PHMCLARProcess([[1]], [[0, 0]], None, [[[1, 0.6], [0.6, 1]]], df=5)
    y = np.array([[0, 0], [4, np.nan], [0, np.nan]])
    now = PHMCLARModel(y, 1, 0, dist="t").smooth(process).nowcast()
    grid, law = (
        np.linspace(-200, 200, 40_001),
        stats.multivariate_t(None, 0.6 * process.sigma2[0], 5),
    )
    for row, known in enumerate([4, 0]):
        density = law.pdf(np.column_stack([np.full_like(grid, known), grid]))
        mean = np.average(grid, weights=density)
        assert now.predicted_mean[row, 1] == pytest.approx(mean, abs=1e-6)
        variance = np.average((grid - mean) ** 2, weights=density)
        assert now.var_pred_mean[row, 1, 1] == pytest.approx(variance, rel=1e-4)


@pytest.mark.parametrize("variance", np.linspace(1, 3, 7))
def test_a_value_that_the_next_row_all_but_settles(variance):
    """y2 repeats 1e9 times the last y1, with a shift in regime 1 that the data cannot tell."""
    ar, sigma2 = [[[[0, 0], [1e9, 0]]]] * 2, [np.diag([variance, 1])] * 2
    process = PHMCLARProcess([[0.5, 0.5]] * 2, [[0, 0], [0, 1e9]], ar, sigma2)
    y = process.simulate(30, rng=0)[["y1", "y2"]]
    y.iloc[-3:] = [[0, 0], [np.nan, 0], [np.nan, 0.5e9]]
    y.iloc[-4, 0] = 0
    res = PHMCLARModel(y, 2).smooth(process, cov_type="none")
    now = res.nowcast()
    assert_allclose(
        [now.predicted_mean["y1"].iloc[0], now.se_mean["y1"].iloc[0]], [0, 0.5], atol=1e-6
    )
    assert_allclose(now.conf_int().iloc[0][["lower y1", "upper y1"]], [-0.5, 0.5], atol=1e-6)
