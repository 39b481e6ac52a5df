"""Forecasts given assumed values, running sums, and expected shortfall."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from recessions import us_economy
from scipy import integrate, stats
from statsmodels.tools.sm_exceptions import ValueWarning
from statsmodels.tsa.api import VAR
from vector_oracle import random_system

from phmclar_sm import PHMCLARModel, PHMCLARProcess, distributed

nan = np.nan


@pytest.fixture(scope="module")
def economy():
    data = us_economy()
    return PHMCLARModel(data[["growth", "unemployment"]], states=data["phase"]).fit()


def normal_shortfall(weights, means, sds, limits, level):
    z = (limits - means) / sds
    return np.tensordot(weights, means * stats.norm.cdf(z) - sds * stats.norm.pdf(z), 1) / level


@pytest.mark.parametrize("cumulative", [False, True])
def test_one_regime_is_the_gaussian_formula(cumulative):
    y = random_system(0, rows=200, d=2, p=2).y
    theirs = VAR(y).fit(2)
    loadings = sum(np.kron(np.eye(4, k=-h), ma) for h, ma in enumerate(theirs.ma_rep(3)))
    cov = loadings @ np.kron(np.eye(4), theirs.sigma_u_mle) @ loadings.T
    mean = theirs.forecast(y[-2:], 4).ravel()
    assumed = np.array([[nan, 1], [nan, nan], [2, nan], [nan, nan]])
    at = ~np.isnan(assumed.ravel())
    slope = cov[:, at] @ np.linalg.inv(cov[at][:, at])
    add = np.kron(np.tri(4) if cumulative else np.eye(4), np.eye(2))
    mean = (add @ (mean + slope @ (assumed.ravel() - mean)[at])).reshape(4, 2)
    sd = np.sqrt(np.diag(add @ (cov - slope @ cov[at]) @ add.T).round(13)).reshape(4, 2)

    found = PHMCLARModel(y, 1, 2).fit().get_forecast(4, future_endog=assumed, cumulative=cumulative)
    z = stats.norm.ppf(0.05)
    assert_allclose(found.predicted_mean, mean)
    assert_allclose(found.se_mean, sd)
    assert_allclose(found.quantile(0.05), mean + z * sd)
    assert_allclose(found.expected_shortfall(0.05), mean - sd * stats.norm.pdf(z) / 0.05)


@pytest.mark.parametrize("seed", range(8))
def test_against_every_path(seed):
    """The seeds vary the form, the gap at the end of the sample, the values and the scenario."""
    form = "mean" if seed % 4 == 1 else "intercept"
    case = random_system(seed, rows=3, future=3, d=2, p=seed % 3, student=False, form=form)
    if seed % 4 > 1:
        case.y[-1, seed // 4 :] = nan
    res = case.model().smooth(case.process, cov_type="none")
    n_past = len(case.y)
    assumed = np.full((3, 2), nan)
    assumed[[0, 1], [0, seed % 2]] = [0.5, -1] if seed % 3 < 2 else nan
    scenario = [None, None, 1] if seed > 2 else [None] * 3
    options = {"future_endog": assumed, **case.columns(slice(n_past, None))}
    case.y, case.labels = np.vstack([case.y, assumed]), case.labels + scenario
    paths, weights, means, covs = case.given_all(0, joint=True)
    means, covs = np.array(means), np.array(covs)
    in_future = np.eye(len(case.y))[n_past:]

    for cumulative in False, True:
        found = res.get_forecast(3, scenario, cumulative=cumulative, **options)
        add = np.kron(in_future.cumsum(axis=0) if cumulative else in_future, np.eye(2))
        path_means, path_covs = means @ add.T, add @ covs @ add.T
        mean = weights @ path_means
        cov = np.tensordot(weights, path_covs, 1) + np.cov(path_means.T, aweights=weights, ddof=0)
        assert_allclose(found.predicted_mean, mean.reshape(3, 2), atol=1e-9)
        assert_allclose(
            found.var_pred_mean, np.einsum("tatb->tab", cov.reshape(3, 2, 3, 2)), 0, 1e-9
        )
        assert_allclose(found.regime_probabilities[1], weights @ paths[:, n_past:], atol=1e-9)

        sds = np.sqrt(np.einsum("pii->pi", path_covs).clip(1e-30))
        limits = found.quantile(0.1).to_numpy().ravel()
        is_free = np.diag(cov) > 1e-12
        is_exact = np.repeat([True, seed % 3 < 2, False], 2) & (seed % 3 < 2)
        miss = np.abs(weights @ stats.norm.cdf(limits, path_means, sds) - 0.1)
        assert (miss < np.where(is_exact, 1e-9, 0.005))[is_free].all()
        assert_allclose(limits[~is_free], mean[~is_free])
        shortfall = found.expected_shortfall(0.1).to_numpy().ravel()
        exact = normal_shortfall(weights, path_means, sds, limits, 0.1)
        exact += limits * (1 - weights @ stats.norm.cdf(limits, path_means, sds) / 0.1)
        assert_allclose(shortfall[is_free], exact[is_free], atol=0.1)
        assert_allclose(shortfall[is_free & is_exact], exact[is_free & is_exact])
    again = pickle.loads(pickle.dumps(found))
    assert again.expected_shortfall(0.1).equals(found.expected_shortfall(0.1))


@pytest.mark.parametrize("cumulative", [False, True])
def test_merged_paths_keep_a_row_s_heavy_tails(cumulative, monkeypatch):
    ar, sigma2 = np.full((2, 1, 2, 2), 0.1), [np.eye(2), np.diag([1, 9])]
    process = PHMCLARProcess([[0.9, 0.1], [0.3, 0.7]], [[0, 0], [0, -1]], ar, sigma2)
    res = PHMCLARModel(process.simulate(100, rng=0)[["y1", "y2"]], 2).smooth(process)
    options = {"future_endog": {"y1": [0.2] * 9}, "cumulative": cumulative}
    exact = res.get_forecast(9, **options)
    monkeypatch.setattr("phmclar_sm._forecasting.gaps._MAX_PATHS", 64)
    merged = res.get_forecast(9, **options)
    assert_allclose(merged.var_pred_mean, exact.var_pred_mean, rtol=0.002, atol=1e-9)
    errors = ((merged.quantile(0.01) - exact.quantile(0.01)) / exact.se_mean)["y2"]
    assert 0 < errors.abs().max() < 0.15  # a normal distribution is out by about one


def test_values_are_placed_by_name_and_date(economy):
    array = np.array([[nan, nan], [nan, 0.5], [nan, nan]])
    expected = economy.forecast(3, future_endog=array)
    assert expected.loc["2010Q1", "unemployment"] == 0.5
    assert expected.loc["2009Q4", "growth"] < economy.forecast(1)["growth"].item()
    table = pd.DataFrame(array, expected.index, expected.columns)
    for given in [
        table.iloc[::-1, ::-1],
        table["unemployment"].dropna(),
        {"unemployment": {"2010Q1": 0.5}},
        {"unemployment": table["unemployment"][1:]},
        {"unemployment": [None, 0.5, None]},
    ]:
        assert economy.forecast(3, future_endog=given).equals(expected)
    assert economy.forecast(3, future_endog=table * nan).equals(economy.forecast(3))
    with pytest.warns(ValueWarning, match="2011Q1, which is not among the steps"):
        economy.forecast(3, future_endog={"growth": {"2010Q1": 0, "2011Q1": 0}})
    for given, message in [
        ({"growth": [1, 2, 3], "jobs": [1, 2, 3]}, "jobs"),
        ({"growth": [1, 2]}, "must have 3"),
        ({"growth": {"2001Q1": 0}}, "shares no index value"),
        ({"growth": [1, 2, np.inf]}, "future_endog"),
    ]:
        with pytest.raises(ValueError, match=message):
            economy.forecast(3, future_endog=given)
    with pytest.raises(ValueError, match=r"plugin.*future_endog"):
        economy.forecast(3, future_endog=array, method="plugin")


@pytest.mark.parametrize("cumulative", [False, True])
def test_the_fan_chart_passes_through_assumed_values(economy, cumulative):
    options = {"future_endog": {"growth": [-1, -2, nan]}, "cumulative": cumulative}
    axes = economy.plot_forecast(3, history=3, **options).axes[0]
    past, mean, dots, _ = (line.get_ydata() for line in axes.lines)
    assert list(dots) == [-1, -3 if cumulative else -2]
    assert_allclose(mean[1:], economy.forecast(3, **options)["growth"])
    growth = us_economy()["growth"][-3:]
    assert_allclose(past, growth.cumsum() - growth.sum() if cumulative else growth)


def test_uncertain_parameters_mix_the_conditional_forecasts(economy, monkeypatch):
    monkeypatch.setattr("phmclar_sm._estimation.parameter_draws.DRAWS", 4)
    options = {"future_endog": {"growth": [-1, nan]}, "cumulative": True}
    found = economy.get_forecast(2, parameter_uncertainty=True, **options)
    draws = economy.model._spec.layout.pack(economy._parameter_draws())
    each = [economy.model.smooth(draw).get_forecast(2, **options) for draw in draws]
    means, sds = (np.array([getattr(f, a) for f in each]) for a in ("predicted_mean", "se_mean"))
    assert_allclose(found.predicted_mean, means.mean(axis=0))
    assert_allclose(found.se_mean**2, (sds**2).mean(axis=0) + means.var(axis=0))
    levels, decile = np.linspace(0.005, 0.5, 40), found.quantile(0.1).iloc[1, 1]
    below = [np.interp(decile, [f.quantile(q).iloc[1, 1] for q in levels], levels) for f in each]
    assert np.mean(below) == pytest.approx(0.1, abs=0.01)
    assert found.expected_shortfall(0.1)["growth"].iloc[0] == -1


def test_each_sequence_of_a_panel_has_its_own_values():
    process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [2, -2], [0.3, 0.3], 1)
    data = process.simulate(40, 3, rng=0)
    res = PHMCLARModel(data["y"], states=data["state"]).fit()
    assumed = pd.DataFrame({"sequence": [2, 0], "time": [41, 42], "y": [3.0, -3.0]})
    found = res.get_forecast(2, future_endog=assumed, cumulative=True)
    for key, values in enumerate([{42: -3.0}, None, {41: 3.0}]):
        alone = res.apply(data["y"][key], states=data["state"][key])
        expected = alone.get_forecast(2, future_endog=values, cumulative=True)
        assert_allclose(found.summary_frame().loc[key], expected.summary_frame())
    line = res.plot_forecast(2, sequence=2, future_endog=assumed).axes[0].lines[1]
    assert line.get_ydata()[1] == 3

    frame = dd.from_pandas(data.reset_index(), npartitions=2)
    big = distributed.fit(frame, "y", groups="sequence", time="time", states="state")
    lazy = big.get_forecast(2, future_endog=assumed, cumulative=True).expected_shortfall(0.1)
    table = lazy.compute().sort_values(["sequence", "time"])
    assert_allclose(table["0.1"], found.expected_shortfall(0.1), rtol=1e-4)


def test_a_panel_with_too_many_paths_is_refused_at_once():
    process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [2, -2], [0.3, 0.3], 1)
    res = PHMCLARModel(process.simulate(2, 7000, rng=0)["y"], 2).smooth(process, cov_type="none")
    with pytest.raises(ValueError, match="with future_endog, needs"):
        res.forecast(12, future_endog=np.zeros(12))


def test_the_risk_of_a_sum_with_t_errors():
    process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [0.1, -0.5], None, [1, 4], df=6)
    res = PHMCLARModel(process.simulate(30, rng=0)["y"], 2, 0, dist="t").smooth(process)
    found = res.get_forecast(5, cumulative=True)
    sums = res.simulate(5, 100_000, "end", rng=0).to_numpy().cumsum(axis=0)
    assert_allclose(found.se_mean, sums.std(axis=1), rtol=0.02)
    assert_allclose(found.quantile(0.05), np.quantile(sums, 0.05, axis=1), rtol=0.03)
    assert_allclose(found.expected_shortfall(0.05), np.sort(sums)[:, :5000].mean(axis=1), 0.03)

    law = stats.t(6, [0.1, -0.5], np.sqrt(np.array([1, 4]) * 4 / 6))
    weights = found.regime_probabilities.iloc[0].to_numpy()
    tail, _ = integrate.quad(lambda y: y * weights @ law.pdf(y), -np.inf, found.quantile(0.01)[30])
    assert found.expected_shortfall([0.01]).loc[30, 0.01] == pytest.approx(tail / 0.01)
    assert_allclose(
        res.forecast(5, method="plugin", cumulative=True), res.forecast(5, method="plugin").cumsum()
    )
