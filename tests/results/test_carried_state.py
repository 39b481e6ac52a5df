"""What a fit knows must reach every result that is made from it."""

import pickle
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR

from phmclar_sm import PHMCLARModel, PHMCLARProcess

PROCESS = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [1, -1], [0.3, 0.3], 1, regimes=["a", "b"])


@pytest.fixture
def data():
    return PROCESS.simulate(120, rng=0)


@pytest.mark.parametrize("names", ["abc", "acb", "cab"])
def test_drawn_transitions_spread_as_their_standard_errors(names):
    """In the cycle a, b, c, each regime has a move that never occurs."""
    states = np.repeat(list("abc" * 12 + "a"), 3)
    y = np.random.default_rng(0).normal(size=len(states))
    res = PHMCLARModel(y, order=0, states=states, regimes=list(names)).fit()
    stays = np.einsum("nii->ni", res._parameter_draws().transition)
    assert_allclose(stays.std(axis=0), np.sqrt(2 / 9 / 36), rtol=0.15)


@pytest.mark.parametrize("form", ["intercept", "mean"])
def test_extend_passes_over_dropped_rows_as_append_does(data, form):
    process = PHMCLARProcess(
        PROCESS.transition, [1, -1], [0.3, 0.3], 1, regimes=["a", "b"], form=form
    )
    res = PHMCLARModel(data["y"], states=data["state"], missing="drop", form=form).smooth(process)
    skipped = res.extend([np.nan]).extend([np.nan])
    assert skipped.llf == 0
    assert skipped.resid.empty
    assert skipped.llf_obs.empty
    pd.testing.assert_series_equal(skipped.forecast(2), res.forecast(2))
    expected = res.append([np.nan, np.nan, 1.0])
    for found in skipped.extend([1.0]), res.append([np.nan, np.nan]).extend([1.0]):
        assert res.llf + found.llf == pytest.approx(expected.llf)
        pd.testing.assert_series_equal(found.forecast(2), expected.forecast(2))


@pytest.mark.parametrize(
    "name",
    ["summary", "label_recovery", "plot_regimes", "plot_diagnostics", "initial_probabilities"],
)
def test_results_without_a_modelled_row_say_so(data, name):
    res = PHMCLARModel(data["y"], states=data["state"], missing="drop").smooth(PROCESS)
    with pytest.raises(ValueError, match="no modelled row"):
        getattr(res.extend([np.nan]), name)()


def test_no_search_under_a_weight_is_one_run_from_the_start(data):
    model = PHMCLARModel(data["y"], states=data["state"][::4])
    res = model.fit(series_weight=0.3, search="none")
    assert res.mle_retvals["starts"] == 1
    assert_allclose(res.params, model.fit(model.start_params, series_weight=0.3).params, atol=1e-4)


def test_regime_summary_does_not_depend_on_the_rows_given_to_extend(data):
    x = np.random.default_rng(0).normal(5, 1, len(data))
    res = PHMCLARModel(data["y"], states=data["state"], exog=x).fit(search="none")
    extended = res.extend([np.nan], exog=[0]).extend([1.0], exog=[-9])
    for found in extended, pickle.loads(pickle.dumps(extended)):
        pd.testing.assert_frame_equal(found.regime_summary(), res.regime_summary())


def test_residual_degrees_of_freedom_are_those_of_an_equation():
    y = np.random.default_rng(0).normal(size=(40, 5))
    res = PHMCLARModel(y, 1, 2).fit()
    assert res.df_resid == VAR(y).fit(2).df_resid
    res.use_t = True
    assert np.isfinite(res.pvalues).all()
    switching = PHMCLARModel(y[:, :2], states=np.arange(40) // 10 % 2, switching_ar=False).fit()
    assert switching.df_resid == 39 - 2 - 2


def test_a_pickled_model_keeps_what_is_fixed_but_pickled_results_do_not_fix_their_model(data):
    model = PHMCLARModel(data["y"], states=data["state"])
    with model.fix_params({"ar.L1[a]": 0}):
        copied, res = pickle.loads(pickle.dumps((model, model.fit(search="none"))))
    assert copied.fit(search="none").params["ar.L1[a]"] == 0
    assert res.fixed_params == ["ar.L1[a]"]
    assert res.model.fit(search="none").fixed_params == []


def test_a_refit_holds_its_own_fixed_parameters_and_those_of_a_block(data):
    res = PHMCLARModel(data["y"], states=data["state"]).fit_constrained({"ar.L1[a]": 0})
    with res.model.fix_params({"ar.L1[b]": 0.1}):
        refitted = res.append([1.0], states=["a"], refit=True)
    assert refitted.params[refitted.fixed_params].tolist() == [0, 0.1]


@pytest.mark.parametrize("refit", [False, True])
@pytest.mark.parametrize("initial", ["stationary", [0.9, 0.1]])
def test_another_initial_distribution_releases_a_fixed_one(data, initial, refit):
    model = PHMCLARModel(data["y"], states=data["state"], initial="estimated")
    res = model.fit_constrained({"initial[a]": 0.5, "ar.L1[a]": 0}, search="none")
    other = res.apply(data["y"], states=data["state"], initial=initial, refit=refit)
    assert other.fixed_params == ["ar.L1[a]"]
    assert len(other._parameter_draws()) == 200


def test_a_fixed_certainty_leaves_no_other_probability_free():
    labels = np.arange(60) // 5 % 3
    y = np.random.default_rng(0).normal(labels)
    given = PHMCLARModel(y, order=0, states=labels, initial=[1, 0, 0]).fit()
    model = PHMCLARModel(y, order=0, states=labels, initial="estimated")
    assert model.fit_constrained({"initial[0]": 1}).aic == pytest.approx(given.aic)


def test_smooth_knows_how_a_fit_was_made(data):
    model = PHMCLARModel(data["y"], states=data["state"][::2])
    options = {"series_weight": 0.5, "shrinkage": 3, "search": "none"}
    res = model.fit_constrained({"ar.L1[a]": 0}, **options)
    expected = model.fit_constrained({"ar.L1[a]": 0}, cov_type="robust", **options)
    for each in res, pickle.loads(pickle.dumps(res)):
        found = each.model.smooth(each.params.to_numpy(), cov_type="robust")
        assert (found.fixed_params, found.series_weight, found.shrinkage) == (["ar.L1[a]"], 0.5, 3)
        assert_allclose(found.bse, expected.bse, rtol=1e-5)
    assert model.smooth(res.params * 0.99).fixed_params == []


def test_each_thread_has_its_own_constraints(data):
    model = PHMCLARModel(data["y"], states=data["state"])
    both_inside = threading.Barrier(2, timeout=60)

    def fixed_in_a_fit(name=None):
        with model.fix_params({name: 0}) if name else nullcontext():
            both_inside.wait()
            fixed = model.fit(search="none").fixed_params
            both_inside.wait()
        return fixed

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(fixed_in_a_fit, ["ar.L1[a]", None])) == [["ar.L1[a]"], []]
        with model.fix_params({"const[a]": 1}):
            found = list(pool.map(fixed_in_a_fit, ["ar.L1[b]", None]))
        assert found == [["const[a]", "ar.L1[b]"], ["const[a]"]]

        def from_another_thread(_):
            assert pool.submit(model.fit, search="none").result().fixed_params == []

        model.fit_constrained(
            {"ar.L1[a]": 0}, maxiter=1, method="em", tol=1e9, callback=from_another_thread
        )
    assert model.fit(search="none").fixed_params == []


@pytest.mark.parametrize(
    "fixed", [{"p[0->0]": 0.7, "const.y1[0]": 1}, {"cov.y1.y3[0]": 0.8}, {"sigma2.y2[1]": 3}]
)
def test_the_transforms_take_only_the_free_parameters(fixed):
    rng = np.random.default_rng(0)
    model = PHMCLARModel(rng.normal(size=(30, 3)), 3, 0)
    with model.fix_params(fixed):
        for _ in range(5):
            free = model.transform_params(rng.normal(size=model.k_params - len(fixed)))
            assert np.isfinite(model.loglike(free))
            assert_allclose(model.transform_params(model.untransform_params(free)), free)


def test_a_million_steps_under_every_draw_are_refused(data):
    res = PHMCLARModel(data["y"], 1).fit()
    with pytest.raises(ValueError, match="parameter_uncertainty, needs"):
        res.forecast(10**6, parameter_uncertainty=True)


@pytest.mark.parametrize("refit", [False, True])
def test_students_t_is_still_used_on_new_data(data, refit):
    res = PHMCLARModel(data["y"], states=data["state"]).fit()
    res.use_t = True
    assert res.apply(data["y"], states=data["state"], refit=refit).use_t
