"""Derivatives, covariances and tests of hypotheses."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracle import random_case
from paper import GENERATOR, stata_cases, stata_figures
from scipy import stats
from statsmodels.api import OLS, add_constant
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import EstimationWarning, HessianInversionWarning
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

from phmclar_sm import PHMCLARModel, PHMCLARProcess


def differences(function, params):
    return approx_fprime(params, function, epsilon=2e-6, centered=True)


@settings(max_examples=60)
@given(st.integers(0, 10**6))
def test_derivatives_equal_differences_for_any_options(seed):
    case = random_case(seed, rows=60, gaps=seed % 2)
    model = case.model()
    params = model.smooth(case.process).params
    assert_allclose(model.transform_params(model.untransform_params(params)), params, atol=1e-12)
    assert_allclose(model.score(params), differences(model.loglike, params), rtol=1e-5, atol=1e-5)
    if seed % 3 == 0:
        assert_allclose(
            model.score_obs(params), differences(model.loglikeobs, params), rtol=1e-4, atol=1e-5
        )
        assert_allclose(
            model.hessian(params), differences(model.score, params), rtol=1e-4, atol=1e-3
        )


@pytest.mark.parametrize("initial", ["stationary", "estimated"])
@pytest.mark.parametrize("driven", [False, True])
def test_score_of_panels_and_extensions(initial, driven):
    rng = np.random.default_rng(0)
    y, z = rng.normal(size=90), rng.normal(size=(90, 2)) if driven else None
    model = PHMCLARModel(y, 3, groups=np.arange(90) % 5, initial=initial, exog_tvtp=z)
    params = model.transform_params(rng.normal(0, 0.4, model.k_params))
    extended = model.smooth(params).extend(y, groups=np.arange(90) % 6, exog_tvtp=z).model
    for each in model, extended:
        assert_allclose(each.score(params), differences(each.loglike, params), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    "name", [name for name in stata_cases() if "3" not in name and "Mumps" not in name]
)
def test_standard_errors_match_stata(name):
    figures, res = stata_figures(name), stata_cases()[name].fit()
    # Stata may number the regimes otherwise, and lists the lag before the regressors.
    expected = figures["bse_oim"][~np.isnan(figures["bse_oim"])]
    ours = res.bse[: len(expected)]
    assert_allclose(np.sort(ours[:2]), np.sort(expected[:2]), atol=1e-4)
    assert_allclose(np.sort(ours[2:]), np.sort(expected[2:]), atol=1e-4)


@pytest.mark.parametrize("cov_type", ["approx", "opg", "robust"])
def test_covariances_match_markov_regression(gdp, cov_type):
    y = gdp["growth"].to_numpy()
    ours = PHMCLARModel(y, 2, 1).fit(cov_type=cov_type)
    theirs = MarkovRegression(y[1:], 2, exog=y[:-1], switching_variance=True).smooth(
        ours.params, cov_type=cov_type
    )
    assert_allclose(ours.cov_params(), theirs.cov_params(), rtol=1e-3, atol=1e-7)


def test_clustered_errors_match_least_squares():
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(30), 12)
    x, y = rng.normal(size=(2, 360)) + rng.normal(size=(2, 30))[:, groups]
    res = PHMCLARModel(y, 1, 0, exog=x, groups=groups).fit(cov_type="cluster")
    ols = OLS(y, add_constant(x)).fit(
        cov_type="cluster", cov_kwds={"groups": groups, "use_correction": False}
    )
    assert_allclose(res.bse[:2], ols.bse * np.sqrt(30 / 29), rtol=1e-6)
    with pytest.warns(EstimationWarning, match="3 sequences for 3 parameters"):
        PHMCLARModel(y, 1, 0, exog=x, groups=groups % 3).fit(cov_type="cluster")


def test_tests_by_name(fitted):
    a, b = "const[expansion]", "const[recession]"
    cov, gap = fitted.cov_params(), fitted.params[a] - fitted.params[b] - 1
    z = gap / np.sqrt(cov.loc[a, a] + cov.loc[b, b] - 2 * cov.loc[a, b])
    assert_allclose(fitted.t_test(f"{a} = {b} + 1").pvalue, 2 * stats.norm.sf(abs(z)))
    assert fitted.wald_test(f"{a} = {b} + 1").statistic == pytest.approx(z**2)
    names = ["p[recession->expansion]", "ar.L1[recession]"]
    gaps = fitted.params[names] - [0.5, 0]
    joint = fitted.wald_test(f"{names[0]} = 0.5, {names[1]}")
    assert_allclose(
        joint.pvalue, stats.chi2.sf(gaps @ np.linalg.solve(cov.loc[names, names], gaps), 2)
    )
    assert fitted.f_test(f"{names[0]} = 0.5, {names[1]}").fvalue == pytest.approx(
        joint.statistic / 2
    )
    assert_allclose(fitted.t_test(np.eye(8)).summary_frame()["std err"], fitted.bse)
    with pytest.raises(ValueError, match="parameters are"):
        fitted.t_test("const[boom] = 0")


@pytest.mark.parametrize("never", [(0, 1), (0, 2)])
@pytest.mark.parametrize("driven", [False, True])
def test_a_move_that_never_occurs_spoils_no_other_error(never, driven):
    allowed = np.ones((3, 3))
    allowed[never] = 0
    process = PHMCLARProcess(allowed / allowed.sum(axis=1, keepdims=True), [0, 2, 4], None, 1)
    data = process.simulate(400, rng=0)
    options = {"order": 0, "states": data["state"], "initial": [1 / 3] * 3}
    options["exog_tvtp"] = pd.DataFrame({"one": np.ones(400)}) if driven else None
    free = PHMCLARModel(data["y"], **options).fit()
    restricted = PHMCLARModel(data["y"], allowed_transitions=allowed, **options).fit()
    lost = {(0, 1): ["p[0->1]"], (0, 2): ["p[0->0].one", "p[0->1].one"] * driven}[never]
    assert [name.replace(".one", "") for name in free.bse.index[free.bse.isna()]] == [
        n.replace(".one", "") for n in lost
    ]
    valid = restricted.bse.index.difference(lost)
    assert_allclose(free.bse[valid], restricted.bse[valid], rtol=1e-4)
    assert ("boundary" in str(free.summary())) == bool(lost)
    assert np.isfinite(free.t_test("const[0] = const[1]").pvalue)
    assert free.aic == pytest.approx(restricted.aic + 2, abs=1e-4)


def test_unidentified_parameters_have_no_error(gdp):
    with pytest.warns(HessianInversionWarning, match="flat"):
        res = PHMCLARModel(gdp["growth"], 2, 0).smooth([0.6, 0.3, 0.8, 0.8, 0.7, 0.7])
        assert res.bse.iloc[:2].isna().all()


def test_intervals_stay_in_range():
    data = GENERATOR.simulate(60, rng=2)
    res = PHMCLARModel(data["y"], order=2, states=data["state"]).fit()
    limits = res.conf_int(0.001).dropna()
    assert limits.filter(like="p[", axis=0).stack().between(0, 1).all()
    assert (limits.filter(like="sigma2", axis=0) > 0).all(axis=None)
    assert_allclose(
        limits.loc["const[0]"],
        res.params["const[0]"] + stats.norm.ppf([0.0005, 0.9995]) * res.bse["const[0]"],
    )


def test_intervals_cover():
    truth = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [1, -1], [0.3, 0.5], [0.5, 1.5])
    covered = []
    for seed in range(150):
        data = truth.simulate(500, rng=seed)
        model = PHMCLARModel(data["y"], states=data["state"].iloc[::10])
        limits, values = model.fit(truth).conf_int(), model.smooth(truth).params
        covered.append(values.between(limits[0], limits[1]))
    assert 0.93 <= np.mean(covered) <= 0.97


def test_no_covariance(fitted):
    res = fitted.model.fit(cov_type="none")
    assert res.bse.isna().all()
    assert "not computed" in str(res.summary())
    with pytest.raises(ValueError, match="cov_type"):
        res.t_test("const[recession]")


@pytest.mark.parametrize("cov_type", ["approx", "opg", "robust"])
@pytest.mark.parametrize("pattern", ["never leaves", "always leaves", "separates"])
def test_a_logit_with_no_finite_estimate_has_no_standard_error(pattern, cov_type):
    data = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [1, -1], None, 1).simulate(500, rng=0)
    before, noise = data["state"].shift(), np.random.default_rng(1).random(500)
    leaves = (before == 0) & (data["state"] == 1)
    z = {
        "never leaves": (noise < 0.2) & ~leaves,
        "always leaves": (noise < 0.3) & (leaves | (before == 1)),
        "separates": noise + leaves,
    }[pattern]
    drivers = pd.DataFrame({"const": 1.0, "z": 1.0 * z})
    res = PHMCLARModel(data["y"], order=0, states=data["state"], exog_tvtp=drivers).fit(
        cov_type=cov_type
    )
    expected = ["p[0->0].const"] * (pattern == "separates") + ["p[0->0].z"]
    assert list(res.bse.index[res.bse.isna()]) == expected
    assert "no finite estimate" in str(res.summary())


def test_use_t_changes_every_test_and_interval(gdp):
    res = PHMCLARModel(gdp["growth"].iloc[:20], 1, 0).fit()
    res.use_t, law = True, stats.t(18)
    assert_allclose(res.pvalues, 2 * law.sf(np.abs(res.tvalues)))
    assert_allclose(
        res.conf_int().iloc[0], res.params.iloc[0] + law.ppf([0.025, 0.975]) * res.bse.iloc[0]
    )
    for test in res.t_test, res.wald_test:
        assert test("const[0] = 0").pvalue == pytest.approx(res.pvalues.iloc[0])
    assert "P>|t|" in str(pickle.loads(pickle.dumps(res)).summary())
