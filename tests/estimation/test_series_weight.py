"""Fits that weigh the series against the labels, and the check that calls for them."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from statsmodels.tools.numdiff import approx_hess
from statsmodels.tools.sm_exceptions import EstimationWarning

from phmclar_sm import PHMCLARModel, PHMCLARProcess, distributed

CYCLE = PHMCLARProcess([[0.95, 0.05], [0.1, 0.9]], [1, -1], [0.3, 0.3], [1, 1.5])


def some(labels, share, seed=0):
    return labels.where(np.random.default_rng([seed, 1]).random(len(labels)) < share)


@pytest.fixture(scope="module")
def outvoted():
    """The labels follow the level, but calm and volatile spells describe the series better."""
    data = PHMCLARProcess([[0.97, 0.03], [0.03, 0.97]], [0, 2], None, 1).simulate(3000, rng=0)
    level = 2.0 * data["state"].astype(int)
    scale = np.where(np.arange(3000) // 130 % 2, 4, 0.7)
    return data.assign(y=level + scale * (data["y"] - level), label=some(data["state"], 0.03))


def wrong(res, data):
    likeliest = res.smoothed_marginal_probabilities.idxmax(axis=1)
    return (likeliest != data["state"])[data["label"].isna()].mean()


def test_a_fit_that_misses_its_labels_warns_and_auto_mends_it(outvoted):
    model = PHMCLARModel(outvoted["y"], order=0, states=outvoted["label"])
    with pytest.warns(EstimationWarning, match='series_weight="auto"'):
        likeliest = model.fit()
    res = model.fit(series_weight="auto")
    assert wrong(res, outvoted) < 0.22 < 0.4 < wrong(likeliest, outvoted)
    scores = res.mle_retvals["series_weight_scores"]
    assert list(scores) == [1, 0.3, 0.1, 0.03, 0.01, 0.003]
    assert res.series_weight == max(scores, key=scores.get) < 1
    assert res.params.equals(model.fit(series_weight="auto", n_jobs=2).params)
    assert "may not mean" in str(likeliest.summary())


@pytest.mark.parametrize("weight", [0.3, 0.03])
def test_the_optimum_and_its_covariance_equal_those_from_two_likelihoods(weight):
    data = CYCLE.simulate(600, rng=1)
    model = PHMCLARModel(data["y"], states=some(data["state"], 0.3))
    blind, res = PHMCLARModel(data["y"], 2), model.fit(series_weight=weight)

    def objective(params):
        return model.loglike(params) - (1 - weight) * blind.loglike(params)

    start = model.untransform_params(CYCLE)
    found = minimize(lambda free: -objective(model.transform_params(free)), start)
    assert_allclose(res.params, model.transform_params(found.x), atol=2e-3)
    assert res.llf == pytest.approx(model.loglike(res.params))
    assert np.isnan([res.aic, res.bic, res.hqic]).all()

    curvature = -approx_hess(res.params.to_numpy(), objective)
    series = -approx_hess(res.params.to_numpy(), blind.loglike)
    root = np.linalg.inv(np.linalg.cholesky(curvature))
    values, axes = np.linalg.eigh(root @ (curvature - weight * (1 - weight) * series) @ root.T)
    expected = root.T @ axes * np.clip(values, weight, 1) @ axes.T @ root
    assert_allclose(res.bse, np.sqrt(np.diag(expected)), rtol=1e-3)
    robust = model.fit(res.params, series_weight=weight, cov_type="robust")
    assert 0.7 < (robust.bse / res.bse).median() < 1.6


def test_the_weight_is_kept_by_files_refits_and_dask():
    data = CYCLE.simulate(80, 6, rng=0)
    data["state"] = some(data["state"], 0.3)
    res = PHMCLARModel(data["y"], states=data["state"]).fit(series_weight=0.2)
    assert pickle.loads(pickle.dumps(res)).series_weight == 0.2
    assert_allclose(res.apply(data["y"], states=data["state"], refit=True).params, res.params)
    assert "do not apply" in str(res.summary())
    frame = dd.from_pandas(data.reset_index(), 2)
    spread = distributed.fit(
        frame, "y", groups="sequence", time="time", states="state", series_weight=0.2
    )
    assert_allclose([spread.params, spread.bse], [res.params, res.bse], atol=1e-3)
    assert_allclose(spread.label_recovery(), res.label_recovery(), atol=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"series_weight": 0}, "above 0"),
        ({"series_weight": "best"}, "'auto'"),
        ({"series_weight": 0.5, "method": "em"}, "EM does not apply"),
        ({"series_weight": 0.5, "cov_type": "opg"}, "opg"),
    ],
)
def test_mistakes_are_named(fitted, options, message):
    with pytest.raises(ValueError, match=message):
        fitted.model.fit(**options)


def test_a_weight_needs_labels(gdp):
    with pytest.raises(ValueError, match="needs labels"):
        PHMCLARModel(gdp["growth"], 2).fit(series_weight="auto")


def test_recovery_is_the_fit_applied_without_labels(gdp, fitted):
    chances = fitted.apply(gdp["growth"]).smoothed_marginal_probabilities[:"2006Q4"]
    found = (chances.idxmax(axis=1) == gdp["phase"][chances.index]).mean()
    expected = {"labels": len(chances), "recovered": found, "expected": chances.max(axis=1).mean()}
    pd.testing.assert_series_equal(fitted.label_recovery(), pd.Series(expected))
    assert f"{found:.1%} of {len(chances)} labels" in str(fitted.summary())
    assert fitted.apply(gdp["growth"]).label_recovery().isna().tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("process", "model"),
    [
        ({"label_error": 0.25}, {"label_error": 0.25}),
        ({"label_rate": [0, 0.4]}, {"labelling": "selective"}),
    ],
)
def test_a_right_model_recovers_what_it_expects(process, model):
    truth = PHMCLARProcess(CYCLE.transition, [0.6, -0.6], [0.3, 0.3], 1, **process)
    data = truth.simulate(40_000, rng=0)
    found = PHMCLARModel(data["y"], states=data["label"], **model).smooth(truth).label_recovery()
    assert found["recovered"] == pytest.approx(found["expected"], abs=0.02)
    assert found["expected"] < 0.9
