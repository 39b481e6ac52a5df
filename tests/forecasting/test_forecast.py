"""Forecasts, predictions and simulations."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracle import error_law, levels, random_case
from paper import GENERATOR
from scipy import stats
from statsmodels.tools.sm_exceptions import ValueWarning
from statsmodels.tsa.ar_model import AutoReg

from phmclar_sm import PHMCLARModel


def scenario(case, res, kind):
    """A scenario that the transitions allow, and its weights."""
    last, k = int(res.viterbi().iloc[-1]), case.k
    following = (
        (last + 1) % k if case.options["allowed_transitions"][last, (last + 1) % k] else last
    )
    if kind == "soft":
        weights = np.random.default_rng(0).uniform(0.1, 1, (3, k))
        return pd.DataFrame(weights), weights
    states = {
        "none": [None] * 3,
        "late": [None, None, following],
        "sets": [{0, last}, None, last],
        "all": [last, following, following],
    }[kind]
    sets = [range(k) if s is None else s if isinstance(s, set) else [s] for s in states]
    return states, np.array([np.isin(np.arange(k), list(s)) for s in sets], float)


@pytest.mark.parametrize("kind", ["none", "late", "sets", "soft", "all"])
@pytest.mark.parametrize("seed", range(14))
def test_equals_a_sum_over_every_path(seed, kind):
    case = random_case(seed, rows=4)
    if seed % 4 == 0:
        case.y[-2:] = np.nan
    res = case.model().smooth(case.process)
    states, weights = scenario(case, res, kind)
    mean, variance, probabilities, (share, means, variances) = case.forecast(weights)
    forecast = res.get_forecast(3, states, **case.columns(slice(-3, None)))
    assert_allclose(forecast.predicted_mean, mean, atol=1e-9)
    assert_allclose(forecast.var_pred_mean, variance, atol=1e-9)
    assert_allclose(forecast.regime_probabilities, probabilities, atol=1e-9)
    if case.process.df is None:
        reached = share @ stats.norm.cdf(forecast.quantile(0.1), means, np.sqrt(variances))
        exact = np.array([True, kind == "all", kind == "all"]) & (seed % 4 > 0) | (case.p == 0)
        assert (np.abs(reached - 0.1) < np.where(exact, 1e-9, 0.005)).all()


@pytest.mark.parametrize("seed", range(6))
def test_one_step_distributions_and_quantile_residuals(seed):
    case = random_case(seed, rows=12, student=seed % 2)
    res, p = case.model().smooth(case.process), case.p
    means = np.array(
        [
            levels(case.process, t - p + 1, case.exog[t])
            + case.process.ar @ case.y[t - p : t][::-1]
            for t in range(p, len(case.y))
        ]
    )

    def cdf(values):
        return (
            res.predicted_marginal_probabilities
            * error_law(case.process).cdf(values[:, None] - means)
        ).sum(axis=1)

    assert_allclose(res.fittedvalues, (res.predicted_marginal_probabilities * means).sum(axis=1))
    assert_allclose(res.resid, case.y[p:] - res.fittedvalues)
    assert_allclose(res.quantile_resid, stats.norm.ppf(cdf(case.y[p:])), atol=1e-8)
    assert_allclose(cdf(res.get_prediction().conf_int(0.1)[:, 1]), 0.95, atol=1e-9)


def test_the_papers_rule():
    data = GENERATOR.simulate(30, rng=0)
    res = PHMCLARModel(data["y"], 4, 2).smooth(GENERATOR)
    states, law, values = (
        [None, 2, None, None],
        res.filtered_marginal_probabilities.iloc[-1].to_numpy(),
        list(data["y"]),
    )
    for state in states:
        law = law @ GENERATOR.transition if state is None else np.eye(4)[state]
        values.append(law @ (GENERATOR.const + GENERATOR.ar @ [values[-1], values[-2]]))
    assert_allclose(res.forecast(4, states, method="plugin"), values[-4:])
    assert_allclose(res.forecast(3, [1, 0, 3], method="plugin"), res.forecast(3, [1, 0, 3]))


def test_one_regime_is_an_ordinary_autoregression(gdp):
    ours = PHMCLARModel(gdp["growth"], 1, 3, trend="ct").fit().get_prediction("2008Q1", "2011Q4")
    theirs = AutoReg(gdp["growth"], 3, trend="ct").fit().get_prediction("2008Q1", "2011Q4")
    assert ours.row_labels.equals(theirs.predicted_mean.index)
    assert_allclose(ours.summary_frame(), theirs.summary_frame(), atol=1e-8)
    assert list(ours.summary_frame()) == list(theirs.summary_frame())


def test_intervals_cover_on_the_papers_generator():
    start = GENERATOR.simulate(50, rng=0)
    res = PHMCLARModel(start["y"], order=2, states=start["state"]).smooth(GENERATOR)
    law = GENERATOR.transition[start["state"].iloc[-1]]
    rng, paths = np.random.default_rng(1), 20_000
    lags, forecast = np.tile(start["y"].to_numpy()[:-3:-1], (paths, 1)), res.get_forecast(10)
    limits = {coverage: forecast.conf_int(1 - coverage).to_numpy() for coverage in (0.5, 0.8, 0.95)}
    for step in range(10):
        state = (rng.random((paths, 1)) > np.cumsum(law, axis=-1)).sum(axis=1)
        y = rng.normal(
            GENERATOR.const[state] + (GENERATOR.ar[state] * lags).sum(axis=1),
            GENERATOR.sigma2[state] ** 0.5,
        )
        lags, law = np.column_stack([y, lags[:, 0]]), GENERATOR.transition[state]
        for coverage, limit in limits.items():
            assert np.mean((limit[step, 0] < y) & (y < limit[step, 1])) == pytest.approx(
                coverage, abs=0.015
            )


def test_repeated_calls_agree_whatever_the_horizon(fitted):
    pd.testing.assert_frame_equal(
        fitted.get_forecast(3).summary_frame(), fitted.get_forecast(6).summary_frame().iloc[:3]
    )


def test_every_way_to_give_steps_and_scenarios(fitted):
    expected = fitted.forecast(3, [None, "recession", None])
    assert expected.index.equals(pd.period_range("2009Q4", periods=3, freq="Q"))
    by_date = (
        {"2010Q1": "recession"},
        {pd.Timestamp("2010-01-01"): "recession"},
        pd.Series("recession", expected.index[1:2]),
    )
    for steps in 3, "2010Q2", pd.Period("2010Q2"), pd.Timestamp("2010-06-30"):
        for states in by_date:
            pd.testing.assert_series_equal(fitted.forecast(steps, states), expected)
    assert_allclose(fitted.forecast(2, "recession"), fitted.forecast(2, ["recession"] * 2))
    assert_allclose(fitted.forecast(2, {"recession", "expansion"}), fitted.forecast(2))
    assert list(fitted.forecast(2, index=["a", "b"]).index) == ["a", "b"]
    with pytest.warns(ValueWarning, match="2011Q1"):
        fitted.forecast(3, {"2010Q1": "recession", "2011Q1": "recession"})


def test_each_sequence_has_its_own_scenario_and_regressors():
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([["a", "b"], pd.date_range("2000", periods=43, freq="MS")])
    data = pd.DataFrame(rng.normal(size=(86, 2)), index, ["y", "x"])
    past = data.drop(index[[40, 41, 42, 82, 83, 84, 85]])
    model = PHMCLARModel(past["y"], 2, exog=past["x"], trend="ct")
    res = model.smooth(model.start_params)
    states = pd.Series([0, 1], index[[41, 82]])
    together = res.get_forecast(3, states, exog=data["x"]).summary_frame()
    for name in "ab":
        alone = res.apply(past["y"].loc[name], exog=past["x"].loc[name])
        expected = alone.get_forecast(3, states.loc[name], exog=data["x"].loc[name]).summary_frame()
        pd.testing.assert_frame_equal(together.loc[name], expected, check_freq=False)
    assert res.forecast("2003-06", exog=data["x"]).groupby(level=0).size().tolist() == [2, 3]
    assert res.predict("2003-03", "2003-06", exog=data["x"]).groupby(level=0).size().tolist() == [
        4,
        4,
    ]


def test_predictions_cross_the_end_of_the_sample(fitted):
    across = fitted.predict("2009Q1", "2010Q2", future_states="recession")
    assert_allclose(across, [*fitted.fittedvalues["2009Q1":], *fitted.forecast(3, "recession")])
    assert_allclose(fitted.predict(199, 204, future_states="recession"), across)
    assert_allclose(fitted.predict("2010Q1", "2010Q2"), fitted.forecast(3).iloc[1:])
    assert_allclose(fitted.predict(), fitted.fittedvalues)
    assert fitted.predict(0, 1).isna().tolist() == [True, False]
    with pytest.raises(ValueError, match="past the sample"):
        fitted.predict(future_states="recession")


def test_long_horizons_reach_the_stationary_law(fitted):
    forecast = fitted.get_forecast(200_000, index=range(200_000))
    assert_allclose(forecast.regime_probabilities.iloc[-1], fitted.process.stationary_probabilities)
    assert np.isfinite(fitted.forecast(5000, "recession")).all()


@pytest.mark.parametrize("seed", range(6))
def test_simulated_paths_have_the_forecasts_moments(seed):
    case = random_case(seed, rows=6, student=False)
    res, columns = case.model().smooth(case.process), case.columns(slice(-3, None))
    states = scenario(case, res, "late")[0]
    paths = res.simulate(3, 40_000, "end", states, **columns, rng=0)
    forecast = res.get_forecast(3, states, **columns)
    assert_allclose((paths.mean(axis=1) - forecast.predicted_mean) / forecast.se_mean, 0, atol=0.02)
    assert_allclose(paths.var(axis=1), forecast.var_pred_mean, rtol=0.05)
    first = res.simulate(2, 40_000, rng=0)[0]
    assert first.mean() == pytest.approx(res.fittedvalues[0], abs=4 * first.std() / 200)


def test_simulations_carry_dates_and_obey_the_seed(fitted):
    paths = fitted.simulate(205, 2, rng=1)
    assert paths.index.equals(pd.period_range("1959Q3", periods=205, freq="Q"))
    assert_array_equal(paths, fitted.simulate(205, 2, rng=1))
    assert fitted.simulate(4, anchor="end").index.equals(fitted.forecast(4).index)
    assert (
        fitted.simulate(150, states="recession", rng=0).mean()
        < 0
        < fitted.simulate(150, rng=0).mean()
    )
