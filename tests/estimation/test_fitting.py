"""EM, the search, and convergence."""

import _thread
import signal
import threading

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracle import random_case
from paper import GENERATOR, stata_cases, stata_figures
from scipy.optimize import minimize
from statsmodels.api import OLS, add_constant
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from phmclar_sm import PHMCLARModel, PHMCLARProcess

quiet = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


def test_all_labels_give_least_squares_and_counts():
    data = GENERATOR.simulate(60, 7, rng=0)
    res = PHMCLARModel(data["y"], order=2, states=data["state"]).fit()
    by = data.groupby("sequence")
    rows = data.assign(lag1=by["y"].shift(1), lag2=by["y"].shift(2), before=by["state"].shift(1))
    for k in range(4):
        own = rows[rows["state"] == k]
        ols = OLS(own["y"], add_constant(own[["lag1", "lag2"]])).fit()
        names = [f"const[{k}]", f"ar.L1[{k}]", f"ar.L2[{k}]"]
        assert_allclose(res.params[names], ols.params, atol=1e-9)
        assert_allclose(res.params[f"sigma2[{k}]"], ols.ssr / ols.nobs, rtol=1e-9)
        assert_allclose(res.bse[names], ols.bse * np.sqrt(ols.df_resid / ols.nobs), rtol=1e-6)
    assert_allclose(
        res.transition_matrix,
        pd.crosstab(rows["before"], rows["state"], normalize="index"),
        atol=1e-9,
    )
    firsts = data["state"].xs(2, level="time").value_counts(normalize=True, sort=False)
    assert_allclose(res.initial_probabilities, firsts, atol=1e-9)
    assert res.mle_retvals["starts"] == 1

    presamples = data["y"].unstack().iloc[:, :2]
    assert_allclose(res.process.presample_mean, presamples.mean())
    assert_allclose(res.process.presample_cov, presamples.cov(ddof=0))


@quiet
@settings(max_examples=60)
@given(st.integers(0, 10**6))
def test_em_never_falls(seed):
    case = random_case(seed, rows=80, gaps=seed % 2)
    model = case.model()
    res = model.fit(model.start_params, method="em", tol=0, maxiter=25)
    trace = res.mle_retvals["llf_trace"]
    assert res.mle_retvals["iterations"] == 25
    assert np.diff(trace).min() > -1e-10
    assert trace[-1] > trace[0]
    assert model.loglike(res.params) == pytest.approx(res.llf, abs=1e-6)


@quiet
@pytest.mark.parametrize("seed", range(20))
def test_no_general_optimiser_improves_on_a_fit(seed):
    case = random_case(seed, rows=300, k=2)
    model = case.model()
    res = model.fit()
    assert res.mle_retvals["converged"]
    bounds = [
        (np.log(0.05), np.log(498)) if name == "df" else (None, None) for name in model.param_names
    ]
    other = minimize(
        lambda free: -model.loglike(model.transform_params(free)),
        model.untransform_params(res.params),
        bounds=bounds,
        options={"maxiter": 10},
    )
    assert -other.fun < res.llf + 1e-4
    assert res.llf > model.loglike(case.process)


@pytest.mark.parametrize("name", stata_cases())
def test_default_fit_reaches_stata(name):
    res = stata_cases()[name].fit()
    assert res.llf >= (-180.807 if name.endswith("3") else stata_figures(name)["llf"] - 1e-3)
    assert res.mle_retvals["converged"]
    assert 1 < res.mle_retvals["starts_at_best"] <= res.mle_retvals["starts"]


@quiet
def test_sparse_labels_do_not_trap_the_search():
    reached = 0
    for seed in range(20):
        data = GENERATOR.simulate(100, rng=seed)
        model = PHMCLARModel(data["y"], order=2, states=data["state"].sample(10, random_state=seed))
        reached += model.fit().llf > model.fit(GENERATOR, method="em").llf - 1e-3
    assert reached >= 19


@pytest.mark.parametrize("method", ["em", "bfgs", "lbfgs"])
def test_methods_agree(fitted, method):
    res = fitted.model.fit(fitted.model.start_params, method=method)
    assert res.mle_retvals["converged"]
    assert_allclose(res.params, fitted.params, atol=1e-4)


def test_reference_values_for_us_economy(gdp):
    model = PHMCLARModel(gdp["growth"], states=gdp["phase"], initial="estimated")
    papers = model.fit(method="em", search="random", search_reps=5, search_iter=10)
    for res in model.fit(), papers:
        assert res.llf == pytest.approx(-262.780, abs=1e-3)
        recession = res.smoothed_marginal_probabilities["recession"]
        assert_allclose(recession[["2007Q2", "2008Q3", "2008Q4"]], [0.01, 0.97, 1], atol=0.006)
    assert papers.mle_retvals["starts"] == 5


def test_same_answer_and_order_every_time():
    y = GENERATOR.simulate(300, rng=3)["y"]
    model = PHMCLARModel(y, 4, 2)
    first = model.fit()
    np.random.seed(1)  # noqa: NPY002
    assert_array_equal(model.fit(n_jobs=2).params, first.params)
    assert_allclose(model.fit(rng=5).params, first.params, atol=1e-4)
    smoothed = first.smoothed_marginal_probabilities
    assert (smoothed.mul(y.iloc[2:], axis=0).sum() / smoothed.sum()).is_monotonic_increasing


def test_a_probability_started_at_zero_can_leave_it(fitted):
    start = fitted.model.start_params
    start[:2] = 1, 0.3
    res = PHMCLARModel(fitted.model.endog, 2, initial=[0.5, 0.5]).fit(start, method="bfgs")
    assert res.params[0] < 0.999


def test_a_long_series_is_searched_on_a_subsample_that_keeps_rare_labels():
    data = GENERATOR.simulate(150_000, rng=1)
    labels = data["state"].iloc[140_000:140_040]
    res = PHMCLARModel(data["y"], order=2, states=labels).fit(search_reps=16)
    assert_allclose(res.process.const, GENERATOR.const, atol=0.03)


def test_shared_coefficients_are_weighted_by_each_regimes_variance():
    process = PHMCLARProcess([[0.8, 0.2], [0.2, 0.8]], [0, 2], [0.5, 0.5], [0.01, 9])
    data = process.simulate(300, rng=0)
    res = PHMCLARModel(data["y"], states=data["state"], switching_ar=False).fit()
    state = data["state"].iloc[1:].astype(int)
    x = np.column_stack([state == 0, state == 1, data["y"].iloc[:-1]])
    root = res.process.sigma2[state] ** -0.5
    expected = np.linalg.lstsq(x * root[:, None], data["y"].iloc[1:] * root, rcond=None)[0]
    assert_allclose(res.params[["const[0]", "const[1]", "ar.L1"]], expected, atol=1e-6)


def test_hold_back_equals_trimming(gdp):
    held = PHMCLARModel(gdp["growth"], states=gdp["phase"], hold_back=5, trend="ct").fit()
    trimmed = PHMCLARModel(gdp["growth"].iloc[4:], states=gdp["phase"], trend="ct").fit()
    assert held.nobs == len(gdp) - 5
    assert_allclose(held.params, trimmed.params)


@pytest.mark.parametrize("method", ["auto", "em", "bfgs", "lbfgs"])
def test_maxiter_is_reported(method):
    with pytest.warns(ConvergenceWarning, match="maxiter"):
        res = stata_cases()["TestFedFundsConstL1"].fit(method=method, maxiter=1)
    assert res.mle_retvals["converged"] is False
    assert res.mle_retvals["iterations"] == 1


def test_callback_and_progress_bar(gdp, capsys):
    seen = []
    res = PHMCLARModel(gdp["growth"], 2).fit(callback=seen.append, disp=True)
    assert len(seen) == res.mle_retvals["iterations"]
    assert_allclose(seen[-1], res.params)
    assert "Fitting" in capsys.readouterr().err


@pytest.mark.parametrize(
    "arguments",
    [
        {"method": "newton"},
        {"tol": -1},
        {"search": "wide"},
        {"search": "none", "search_reps": 3},
        {"cov_type": "hac"},
        {"cov_type": "cluster"},
        {"n_jobs": 0},
        {"rng": "seed"},
    ],
)
def test_bad_fit_arguments_are_named(fitted, arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        fitted.model.fit(**arguments)


@pytest.fixture
def interruptible():
    """A background job inherits an ignored SIGINT, and interrupt_main then does nothing."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("interruptible")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_interrupt_leaves_the_model_usable(n_jobs):
    model = PHMCLARModel(GENERATOR.simulate(500, 600, rng=0)["y"], 4, 2)
    before = model.fit(GENERATOR)
    timer = threading.Timer(0.3, _thread.interrupt_main)
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        model.fit(GENERATOR, method="em", tol=0, maxiter=10**4, n_jobs=n_jobs)
    assert_array_equal(model.fit(GENERATOR).params, before.params)
