"""fit(shrinkage=...) maximises the likelihood plus the prior that the manual defines."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

from phmclar_sm import PHMCLARModel, PHMCLARProcess

PROCESS = PHMCLARProcess([[0.9, 0.1], [0.3, 0.7]], [1, -2], [0.3, 0.5], [1, 2])
DATA = PROCESS.simulate(120, rng=0)


@pytest.mark.parametrize("n_series", [1, 2])
def test_with_all_labels_it_is_weighted_least_squares(n_series):
    y = pd.DataFrame({"a": DATA["y"], "b": np.random.default_rng(0).normal(size=len(DATA))})
    y = y.iloc[:, :n_series]
    res = PHMCLARModel(y, states=DATA["state"], initial="estimated").fit(shrinkage="auto")
    assert res.shrinkage == (1 + n_series) + n_series

    states = DATA["state"].to_numpy()[1:].astype(int)
    terms = sm.add_constant(y.to_numpy()[:-1])
    for regime in 0, 1:
        weights = (states == regime) + res.shrinkage / len(states)
        fits = [sm.WLS(column, terms, weights).fit() for column in y.to_numpy()[1:].T]
        residuals = np.array([fit.resid for fit in fits])
        assert_allclose(res.process.const[regime], [fit.params[0] for fit in fits], atol=1e-6)
        expected = residuals * weights @ residuals.T / weights.sum()
        assert_allclose(res.process.sigma2[regime], expected.squeeze(), atol=1e-6)
    counts = pd.crosstab(states[:-1], states[1:]).to_numpy() + 0.5
    assert_allclose(res.process.transition, counts / counts.sum(axis=1, keepdims=True), atol=1e-6)


def log_prior(model, params, n_rows, drivers):
    """The prior of a model of order one, written out from its process."""
    res = model.smooth(params)
    process = res.process
    y = DATA["y"].to_numpy()[:, None]
    const, ar = process.const, process.ar[:, 0]
    means = const + ar * (y[:-1] - const if process.form == "mean" else y[:-1])
    if process.df is None:
        errors = stats.norm(means, np.sqrt(process.sigma2))
    else:
        errors = stats.t(process.df, means, np.sqrt(process.sigma2 * (1 - 2 / process.df)))
    if drivers is None:
        moves = np.log(process.transition).sum()
    else:
        odds = np.exp(np.einsum("ijc,tc->tij", process.transition_coefs, drivers[1:]))
        moves = np.log(odds / odds.sum(axis=2, keepdims=True)).sum(axis=(1, 2)).mean()
    return n_rows * errors.logpdf(y[1:]).sum(axis=1).mean() + moves / 2


DRIVERS = sm.add_constant(np.random.default_rng(1).normal(size=len(DATA)))


@pytest.mark.parametrize(
    ("options", "weight"),
    [
        ({}, 1),
        ({"dist": "t", "switching_ar": False}, 1),
        ({"form": "mean"}, 1),
        ({"exog_tvtp": DRIVERS}, 1),
        ({}, 0.3),
    ],
)
def test_the_estimate_is_the_mode_and_the_covariance_its_curvature(options, weight):
    model = PHMCLARModel(DATA["y"], states=DATA["state"].iloc[::3], **options)
    unlabelled = PHMCLARModel(DATA["y"], 2, **options)
    res = model.fit(model.start_params, shrinkage=4, series_weight=weight)

    def objective(params):
        prior = log_prior(model, params, 4, options.get("exog_tvtp"))
        return model.loglike(params) - (1 - weight) * unlabelled.loglike(params) + weight * prior

    params = res.params.to_numpy()
    assert res.llf == pytest.approx(model.loglike(params))
    gradient = approx_fprime(params, objective, centered=True)
    assert_allclose(np.nan_to_num(gradient * res.bse), 0, atol=1e-3)
    if not options and weight == 1:
        assert_allclose(
            res.cov_params(), np.linalg.inv(-approx_hess3(params, objective)), atol=1e-5
        )


def test_no_variance_collapses_onto_a_short_regime():
    states = pd.Series("usual", DATA.index).where(~DATA.index.isin([40, 41]), "rare")
    res = PHMCLARModel(DATA["y"], states=states).fit(shrinkage="auto", cov_type="robust")
    assert res.params["sigma2[rare]"] > 0.2 * res.params["sigma2[usual]"]
    assert np.isfinite(res.bse).all()


def test_it_is_reported_saved_and_kept_by_a_refit():
    res = PHMCLARModel(DATA["y"], states=DATA["state"]).fit(shrinkage=2.5)
    assert "2.5 rows" in str(res.summary())
    assert pickle.loads(pickle.dumps(res)).shrinkage == 2.5
    assert_allclose(res.apply(DATA["y"], states=DATA["state"], refit=True).params, res.params)


def test_a_move_fixed_at_zero_stays_there():
    model = PHMCLARModel(DATA["y"], 3, 0, initial="estimated")
    res = model.fit_constrained({"p[0->1]": 0}, shrinkage=2, search_reps=4)
    assert res.mle_retvals["converged"]
    assert res.params["p[0->1]"] == 0


@pytest.mark.parametrize("value", [-1, np.nan, np.inf, "yes", None, True])
def test_bad_values_are_refused(value):
    with pytest.raises((ValueError, TypeError), match="shrinkage"):
        PHMCLARModel(DATA["y"], 2).fit(shrinkage=value)
