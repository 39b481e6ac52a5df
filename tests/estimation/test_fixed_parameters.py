"""Fits with fixed parameters, against scipy's maximum over the others."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracle import random_case
from scipy.optimize import minimize
from statsmodels.tools.numdiff import approx_hess
from vector_oracle import random_system

from phmclar_sm import PHMCLARModel, PHMCLARProcess, backtest

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.EstimationWarning")


def assert_is_the_maximum(res, fixed, start):
    model, free = res.model, ~np.isin(res.model.param_names, list(fixed))
    params, errors = np.array(res.params), np.array(res.bse)
    assert dict(zip(np.array(model.param_names)[~free], params[~free])) == fixed
    assert np.isnan(errors[~free]).all()
    assert res.aic == pytest.approx(2 * free.sum() - 2 * model.loglike(params))
    free &= ~np.isnan(errors)

    def loss(steps):
        moved = params.copy()
        moved[free] += errors[free] * steps
        try:
            return -model.loglike(moved)
        except ValueError:
            return 1e9

    found = minimize(loss, start * np.ones(free.sum()), method="SLSQP", tol=1e-10)
    assert_allclose(found.x, 0, atol=5e-3)
    curvature = approx_hess(0 * found.x, loss, 1e-3)
    assert_allclose(np.diag(np.linalg.inv(curvature)), 1, rtol=0.01)


@pytest.mark.parametrize(
    ("options", "fixed"),
    [
        ({}, {"ar.L1[recession]": 0.9}),
        ({}, {"const[expansion]": 0.5, "sigma2[recession]": 2.0}),
        ({"switching_ar": False}, {"ar.L1": 0.9, "p[expansion->expansion]": 0.8}),
        ({"dist": "t"}, {"df": 4.0}),
        ({"dist": "t"}, {"sigma2[expansion]": 1.5}),
        ({"form": "mean", "order": 2}, {"const[recession]": -1.0, "ar.L2[expansion]": 0.0}),
        (
            {"initial": "estimated", "label_error": "estimate"},
            {"label_error": 0.1, "initial[expansion]": 0.3},
        ),
        ({"labelling": "selective"}, {"label_rate[recession]": 0.7, "label_carry": 0.5}),
    ],
)
def test_on_us_economy(gdp, options, fixed):
    model = PHMCLARModel(gdp["growth"], states=gdp["phase"], **options)
    res = model.fit_constrained(fixed)
    assert_is_the_maximum(res, fixed, 0.05)
    assert str(pickle.loads(pickle.dumps(res)).summary()).count("(fixed)") == len(fixed)
    assert model.fit().llf > res.llf


@pytest.mark.parametrize("seed", range(8))
def test_any_parameters_of_any_model(seed):
    if seed % 2:
        case = random_system(
            seed, rows=300, d=2, p=1, labels=0.6, form=["mean", "intercept"][seed // 2 % 2]
        )
    else:
        case = random_case(seed, rows=400, kind="some", drivers=seed // 2 % 2 * 2)
    model, rng = case.model(), np.random.default_rng(seed)
    truth = pd.Series(model.smooth(case.process).params, model.param_names)
    fixed = truth.groupby(truth.index.str[:2]).sample(1, random_state=rng).to_dict()
    assert_is_the_maximum(model.fit_constrained(fixed, search_reps=16), fixed, 0.01)


def test_em_holds_them_too_and_the_search_finds_their_regime():
    truth = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [2, -2], [0.1, 0.6], [1, 2])
    model = PHMCLARModel(truth.simulate(600, rng=0)["y"] + 1e4, 2)
    res = model.fit_constrained({"ar.L1[0]": 0.1, "sigma2[1]": 2, "p[0->0]": 0.9})
    assert res.params["ar.L1[1]"] == pytest.approx(0.6, abs=0.1)
    with model.fix_params({"ar.L1[0]": 0.1, "sigma2[1]": 2}), model.fix_params({"p[0->0]": 0.9}):
        assert_allclose(model.fit(method="em", tol=1e-9).params, res.params, rtol=1e-5)
        assert model.loglike(res.params.drop(res.fixed_params).to_numpy()) == pytest.approx(res.llf)
    assert model.fit().fixed_params == []
    assert model.fit_constrained(res.params).llf == pytest.approx(res.llf)


def test_refits_and_backtests_keep_them(fitted, gdp):
    model, fixed = fitted.model, {"ar.L1[expansion]": 0.0, "ar.L1[recession]": 0.0}
    res = model.fit_constrained(fixed)
    assert res.append([1.0], refit=True).fixed_params == list(fixed)
    with model.fix_params(fixed):
        ours = backtest(model, "2008Q1", refit=0)
    plain = PHMCLARModel(gdp["growth"], order=0, hold_back=1, states=gdp["phase"])
    assert_allclose(ours.nowcasts, backtest(plain, "2008Q1", refit=0).nowcasts, atol=1e-5)


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        ({"ar.L1": 0.5}, r"no parameter 'ar.L1'.*'ar.L1.y"),
        ({"sigma2.y1[a]": -1}, "must lie between 0"),
        ({"p[a->a]": 0.7, "p[a->b]": 0.7}, "above one"),
        ({"p[a->a]": 1}, "impossible.*the fixed"),
        ({"sigma2.y1[a]": 1, "sigma2.y2[a]": 1, "cov.y1.y2[a]": 2}, "positive definite"),
        ({"const.y1[a]": np.nan}, "finite"),
        ([0.5], "must be a dict"),
    ],
)
def test_mistakes_are_named(fixed, message):
    model = PHMCLARModel(np.random.default_rng(0).normal(size=(60, 2)), states=list("abc") * 20)
    with pytest.raises((ValueError, TypeError), match=message):
        model.fit_constrained(fixed)


def test_regimes_can_be_sorted_by_variance():
    truth = PHMCLARProcess(0.85 * np.eye(3) + 0.05, [-3, 0, 3], None, [4, 0.25, 1])
    model = PHMCLARModel(truth.simulate(900, rng=0)["y"], 3, 0)
    by_mean = model.fit()
    for res in model.fit(sort_by="variance"), model.fit(truth, sort_by="variance"):
        assert_allclose(res.process.sigma2, by_mean.process.sigma2[[1, 2, 0]], rtol=1e-4)
