"""Times to a regime, long stays, impulse responses and uncertain parameters."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.api import VAR, AutoReg
from vector_oracle import random_system

from phmclar_sm import PHMCLARModel, PHMCLARProcess

THREE = PHMCLARProcess(
    [[0.9, 0.1, 0], [0.1, 0.7, 0.2], [0.3, 0, 0.7]], [0, 1, 2], [0.5, 0.2, -0.3], 1
)


@pytest.mark.parametrize("target", [2, {1, 2}])
def test_time_to_against_simulation(target):
    res = PHMCLARModel(THREE.simulate(30, rng=0)["y"], 3).smooth(THREE)
    found = res.time_to(target, within=5, alpha=0.2)
    for row in 3, 17, 30:
        law = res.filtered_marginal_probabilities.loc[row]
        ahead = PHMCLARProcess(THREE.transition, 0, None, 1, initial=law).simulate(
            250, 8000, rng=row
        )
        steps = (
            ahead["state"]
            .isin(np.array(list(target) if target != 2 else [2]))
            .to_numpy()
            .reshape(8000, -1)
            .argmax(axis=1)
        )
        assert found.loc[row, "mean"] == pytest.approx(steps.mean(), abs=4 * steps.std() / 89)
        assert found.loc[row, "probability"] == pytest.approx(np.mean(steps <= 5), abs=0.02)
        assert_allclose(
            found.loc[row, ["lower", "median", "upper"]],
            np.quantile(steps, [0.1, 0.5, 0.9]),
            rtol=0.05,
            atol=1,
        )


def test_time_to_is_zero_on_arrival_and_infinite_if_in_doubt():
    process = PHMCLARProcess([[0.5, 0.4, 0.1], [0, 1, 0], [0, 0, 1]], 0, None, 1, initial=[1, 0, 0])
    options = {"order": 0, "initial": "estimated", "groups": [0, 0, 1, 1]}
    res = PHMCLARModel(np.zeros(4), states=[0, 1, 0, 2], **options).smooth(process)
    assert_allclose(res.time_to(1).iloc[[0, 1, 3]], [[np.inf, 2, 1, np.inf], [0] * 4, [np.inf] * 4])
    assert_allclose(res.time_to({1, 2}).iloc[0], [2, 1, 1, stats.geom.ppf(0.975, 0.5)])
    with pytest.raises(ValueError, match="unknown label 3"):
        res.time_to(3)


@pytest.mark.parametrize("chance", [1e-3, 1e-13, 1e-18, 1e-200])
def test_time_to_a_regime_that_is_all_but_unreachable(chance):
    transition = [[0.7, 0.3, 0], [0.4, 0.6 - chance, chance], [0.5, 0, 0.5]]
    process = PHMCLARProcess(transition, 0, None, 1)
    res = PHMCLARModel(np.zeros(2), 3, 0, states=[0, 1]).smooth(process, cov_type="none")
    # There are 1 / chance steps in regime 1, and each brings 0.4 / 0.3 steps in regime 0.
    wait = (1 + 0.4 / 0.3) / chance
    assert_allclose(res.time_to(2)["mean"], [wait + 1 / 0.3, wait], rtol=1e-12)


def test_regime_summary_against_closed_forms(fitted):
    table, params, bse = fitted.regime_summary().loc["recession"], fitted.params, fitted.bse
    const, ar, sigma2, leaving = params[
        ["const[recession]", "ar.L1[recession]", "sigma2[recession]", "p[recession->expansion]"]
    ]
    share = fitted.process.stationary_probabilities[1]
    expected = [share, 1 / leaving, const / (1 - ar), np.sqrt(sigma2 / (1 - ar**2))]
    assert_allclose(table[["share", "duration", "mean", "sd"]], expected)
    assert table["duration_se"] == pytest.approx(bse["p[recession->expansion]"] / leaving**2)
    slope = pd.Series({"const[recession]": 1 / (1 - ar), "ar.L1[recession]": const / (1 - ar) ** 2})
    assert table["mean_se"] ** 2 == pytest.approx(
        slope @ fitted.cov_params(column=slope.index) @ slope
    )
    explosive = fitted.model.fit_constrained({"ar.L1[recession]": 1.1}).regime_summary()
    assert explosive[["mean", "sd_se"]].isna().to_numpy().tolist() == [[False] * 2, [True] * 2]


@pytest.mark.parametrize("form", ["intercept", "mean"])
def test_a_long_stay_settles_as_a_simulated_one_does(form):
    rng = np.random.default_rng(0)
    ar, sigma2 = rng.normal(0, 0.2, (2, 2, 2, 2)), [[[1, 0.5], [0.5, 2]]] * 2
    process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [[1, 2], [-1, 0]], ar, sigma2, form=form)
    res = PHMCLARModel(process.simulate(99, rng=0).iloc[:, :2], 2, 2, form=form).smooth(
        process, cov_type="none"
    )
    stay, table = res.simulate(60_000, states=1, rng=0), res.regime_summary().loc[1]
    assert_allclose(
        table[["mean.y1", "mean.y2", "sd.y1", "sd.y2"]], [*stay.mean(), *stay.std()], atol=0.03
    )


@pytest.mark.parametrize("unit", [1, 1e6, 1e40])
def test_a_long_stay_settles_in_any_units_and_with_idle_lags(unit):
    ar = np.random.default_rng(0).normal(0, 1e-14, (1, 5, 2, 2)) * [[1, unit], [1 / unit, 1]]
    ar[0, 0] = [[0, unit], [0, 0.8]]
    process = PHMCLARProcess([[1]], [[unit, 1]], ar, [np.diag([unit**2, 0.36])])
    model = PHMCLARModel(process.simulate(99, rng=0).iloc[:, :2], 1, 5)
    table = model.smooth(process, cov_type="none").regime_summary()
    found = table.loc[0, ["mean.y1", "mean.y2", "sd.y1", "sd.y2"]]
    assert_allclose(found, [6 * unit, 5, np.sqrt(2) * unit, 1], rtol=1e-10)


def test_one_regime_responds_as_a_var():
    y = pd.DataFrame(random_system(0, rows=200, d=3, p=2).y, columns=list("abc"))
    res, theirs = PHMCLARModel(y, 1, 2).fit(), VAR(y).fit(2)
    assert_allclose(res.impulse_responses(6, "b", regime=0), theirs.ma_rep(6)[..., 1], atol=1e-9)
    factor = np.linalg.cholesky(theirs.sigma_u_mle)
    assert_allclose(
        res.impulse_responses(6, 1, True, regime=0),
        theirs.orth_ma_rep(6, factor)[..., 1],
        atol=1e-9,
    )


@pytest.mark.parametrize("scenario", [None, [None, 0, None], {3: 2}])
def test_responses_against_every_path(scenario):
    res = PHMCLARModel(THREE.simulate(30, rng=0)["y"], 3).smooth(THREE)
    paths = np.array([(1, *path) for path in product(range(3), repeat=3)])
    weights = THREE.transition[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    weights *= 1 if scenario is None else paths[:, 3] == 2 if 3 in scenario else paths[:, 2] == 0
    expected = np.average(THREE.ar[paths[:, 1:], 0].cumprod(axis=1), axis=0, weights=weights)
    assert_allclose(res.impulse_responses(3, regime=1, future_states=scenario), [1, *expected])


def test_uncertain_parameters_add_the_variance_of_the_regression(gdp):
    y = gdp["growth"].iloc[:16]
    res, theirs = PHMCLARModel(y, 1, 1).fit(), AutoReg(y, 1).fit()
    terms, forecast = np.array([1, y.iloc[-1]]), res.get_forecast(2, parameter_uncertainty=True)
    noise = theirs.sigma2 * np.exp(1 / 15)  # its log has the variance 2 / n
    expected = noise + terms @ theirs.cov_params() @ terms
    assert forecast.var_pred_mean.iloc[0] == pytest.approx(expected, rel=0.02)
    assert forecast.predicted_mean.iloc[0] == pytest.approx(res.forecast().iloc[0])
    wider = np.diff(forecast.conf_int()) / np.diff(res.get_forecast(2).conf_int())
    assert ((wider > 1.05) & (wider < 1.3)).all()
    assert pickle.loads(pickle.dumps(forecast)).conf_int().equals(forecast.conf_int())
    with pytest.raises(ValueError, match="Use append"):
        res.extend([1.0]).get_forecast(parameter_uncertainty=True)


def test_time_to_holds_the_drivers_of_each_row():
    data = THREE.simulate(150, rng=0)
    drivers = pd.DataFrame({"const": 1, "x": np.sin(data.index)}, data.index)
    allowed = np.asarray(THREE.transition) > 0
    options = {"states": data["state"].iloc[:120], "allowed_transitions": allowed}
    res = PHMCLARModel(data["y"], exog_tvtp=drivers, **options).fit(search="none")
    found = res.time_to(2, within=5, alpha=0.2, exog_tvtp="hold")
    for row in 30, 125, 150:
        waiting = res.filtered_marginal_probabilities.loc[row].to_numpy()[:2]
        stay = res.transition_matrix.loc[row].to_numpy()[:2, :2]
        survival = np.array([waiting @ np.linalg.matrix_power(stay, n).sum(1) for n in range(2000)])
        quantiles = [np.sum(survival > 1 - level) for level in (0.5, 0.1, 0.9)]
        assert_allclose(found.loc[row], [survival.sum(), *quantiles, 1 - survival[5]], atol=1e-9)
    with pytest.raises(ValueError, match='exog_tvtp="hold"'):
        res.time_to(2)
    with pytest.raises(ValueError, match="exog_tvtp must be"):
        res.time_to(2, exog_tvtp=drivers)
    with pytest.raises(ValueError, match="the model has none"):
        PHMCLARModel(data["y"], 3).smooth(THREE).time_to(2, exog_tvtp="hold")
