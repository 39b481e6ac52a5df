"""Vector series and the mean form, against path enumeration and statsmodels' VAR and VARMAX."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.datasets import macrodata
from statsmodels.tools.numdiff import approx_fprime, approx_hess
from statsmodels.tsa.api import VAR, VARMAX
from vector_oracle import random_system, with_holes

from phmclar_sm import PHMCLARModel, PHMCLARProcess, backtest, select_order

KINDS = [{}, {"form": "mean"}, {"form": "mean", "d": 1}]
each_kind = pytest.mark.parametrize(
    "kind", KINDS, ids=lambda kind: "-".join(map(str, kind.values()))
)


@pytest.fixture
def macro():
    levels = macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    return (
        100 * np.log(levels.set_axis(pd.period_range("1959Q1", "2009Q3", freq="Q"))).diff().iloc[1:]
    )


@each_kind
@pytest.mark.parametrize("seed", range(16))
def test_smoothing_and_score_against_every_path(seed, kind):
    case = random_system(seed, rows=6, **kind)
    model = (with_holes(case, seed) if seed % 3 else case).model()
    res, (llf, smoothed, path) = model.smooth(case.process), case.smooth()
    assert_allclose([res.llf, model.loglike(res.params), res.llf_obs.sum()], llf)
    decoded = res
    if np.isnan(case.y[-1]).any():  # a ragged edge is not skipped: see test_ragged_edge.py
        case.y[-1] = np.nan_to_num(case.y[-1])
        decoded, (_, smoothed, path) = case.model().smooth(case.process), case.smooth()
    assert_allclose(decoded.smoothed_marginal_probabilities, smoothed, atol=1e-12)
    assert list(decoded.viterbi()) == list(path)
    numeric = approx_fprime(res.params.to_numpy(), model.loglike, 1e-6, centered=True)
    assert_allclose(model.score(res.params), numeric, rtol=1e-5, atol=1e-6)
    assert_allclose(model.transform_params(model.untransform_params(res.params)), res.params)
    assert_allclose(model.loglike(PHMCLARProcess.from_json(res.process.to_json())), llf)


@each_kind
@pytest.mark.parametrize("seed", range(12))
def test_forecasts_and_nowcasts_against_every_path(seed, kind):
    case = random_system(seed, rows=4, student=False, **kind)
    if seed % 4:
        with_holes(case, seed, 0.2 * (case.p > 1))
    res, (mean, cov, chances) = case.model().smooth(case.process), case.law(2)
    columns = case.columns(slice(-2, None))
    for found in res.get_forecast(2, **columns), res.nowcast():
        rows = found.row_labels
        found = pickle.loads(pickle.dumps(found))
        assert_allclose(
            np.reshape(found.predicted_mean.to_numpy(), (-1, case.d)), mean[rows], atol=1e-9
        )
        assert_allclose(
            np.reshape(np.array(found.var_pred_mean), (-1, case.d, case.d)), cov[rows], atol=1e-9
        )
        assert_allclose(found.regime_probabilities, chances[rows], atol=1e-9)
    assert bool(len(rows)) == bool(seed % 4)
    paths = res.simulate(2, 20_000, "end", **columns, rng=0).to_numpy().reshape(2, case.d, -1)
    assert_allclose(paths.var(axis=2), np.einsum("tii->ti", cov[-2:]), rtol=0.07)
    limits = res.get_forecast(2, **columns).quantile(0.2).to_numpy().reshape(2, case.d, 1)
    assert_allclose((paths < limits).mean(axis=2), 0.2, atol=0.015)


@each_kind
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize("seed", range(1, 6))
def test_fits_reach_the_maximum_by_em_or_search(seed, kind):
    case = with_holes(random_system(seed, rows=250, **{"d": 2} | kind), seed, 0.03)
    model = case.model()
    res, climbed = model.fit(search_reps=16), model.fit(case.process, method="em", maxiter=40)
    assert res.llf > climbed.llf - 1e-4
    assert (np.diff(climbed.mle_retvals["llf_trace"]) > -1e-9).all()
    assert np.nanmax(np.abs(model.score(res.params) * res.bse)) < 1e-3
    assert_allclose(model.fit(res.params, method="em", maxiter=1).params, res.params, atol=1e-4)
    if seed == 4:
        point = model.smooth(case.process).params.to_numpy()
        assert_allclose(
            model.hessian(point), approx_hess(point, model.loglike), rtol=1e-3, atol=0.2
        )
    assert str(pickle.loads(pickle.dumps(res)).summary()) == str(res.summary())


@each_kind
@pytest.mark.parametrize("seed", range(8))
def test_new_rows_equal_having_had_them(seed, kind):
    case = with_holes(random_system(seed, rows=20, **kind), seed, 0.1)
    whole, columns = case.model().smooth(case.process), case.columns(slice(-2, None))
    first, rows = case.model(12).smooth(case.process), slice(12, len(case.y))
    new = {"endog": case.y[rows], "states": case.labels[rows], **case.columns(rows)}
    appended, extended = first.append(**new), first.extend(**new)
    assert_allclose([appended.llf, first.llf + extended.llf], whole.llf)
    assert_allclose(extended.quantile_resid, whole.quantile_resid.loc[12:])
    for res in appended, extended:
        assert_allclose(res.forecast(2, **columns), whole.forecast(2, **columns))
        assert_allclose(res.nowcast().conf_int(), whole.nowcast().conf_int())


@each_kind
@pytest.mark.parametrize("student", [False, True])
def test_quantile_residuals_are_independent_and_normal(student, kind):
    case = with_holes(random_system(3, rows=6000, p=1, student=student, labels=0, **kind), 0, 0.05)
    resid = pd.DataFrame(case.model().smooth(case.process).quantile_resid)
    assert_allclose(resid.cov(), np.eye(case.d), atol=0.06)
    assert_allclose((resid**2).corr(), np.eye(case.d), atol=0.06)
    assert stats.kstest(resid.stack().dropna(), "norm").pvalue > 0.01


def test_one_regime_is_a_var(macro):
    ours, theirs = PHMCLARModel(macro, 1, 2).fit(), VAR(macro).fit(2)
    assert ours.llf == pytest.approx(theirs.llf)
    assert_allclose(ours.process.ar[0], theirs.coefs)
    assert_allclose(ours.process.sigma2[0], theirs.sigma_u_mle)
    name, shrink = "ar.L2.realinv.realcons[0]", theirs.df_resid / theirs.nobs
    assert ours.params[name] == pytest.approx(theirs.params.loc["L2.realinv", "realcons"])
    assert ours.bse[name] == pytest.approx(theirs.bse.loc["L2.realinv", "realcons"] * shrink**0.5)
    assert_allclose(ours.resid, theirs.resid, atol=1e-9)
    assert_allclose(ours.forecast(5), theirs.forecast(macro.to_numpy(), 5))
    assert_allclose(ours.get_forecast(5).var_pred_mean, theirs.mse(5) * shrink)


def test_the_ragged_edge_is_that_of_varmax(macro):
    macro.iloc[-3:, 0] = macro.iloc[-1:, 1] = macro.iloc[-5, 2] = np.nan
    res = PHMCLARModel(macro, 1, 2).fit()
    const, ar, sigma2 = res.process.const[0], res.process.ar[0], res.process.sigma2[0]
    params = [*const, *np.hstack(ar).flat, *np.linalg.cholesky(sigma2)[np.tril_indices(3)]]
    theirs, now = VARMAX(macro, order=(2, 0)).smooth(params), res.nowcast()
    assert_allclose(now.predicted_mean, theirs.smoothed_state[:3, -3:].T)
    assert_allclose(now.var_pred_mean, theirs.smoothed_state_cov[:3, :3, -3:].T, atol=1e-9)
    assert now.predicted_mean["realinv"].equals(macro["realinv"].iloc[-3:])
    ours, theirs = res.get_forecast(3), theirs.get_forecast(3)
    pd.testing.assert_frame_equal(ours.conf_int(), theirs.conf_int())
    assert_allclose(ours.summary_frame(endog="realcons"), theirs.summary_frame(endog=1))


@pytest.mark.parametrize("options", [{}, {"switching_trend": False}, {"cross_lags": False}])
def test_units_and_the_order_of_columns_change_nothing(macro, gdp, options):
    macro.iloc[:30, 1] = np.nan
    res = PHMCLARModel(macro, states=gdp["phase"], **options).fit()
    other = PHMCLARModel(
        (macro * [1e-9, 1, 1e9]).iloc[:, ::-1], states=gdp["phase"], **options
    ).fit()
    assert_allclose(
        other.smoothed_marginal_probabilities, res.smoothed_marginal_probabilities, atol=1e-5
    )
    name = "ar.L1.realgdp.realgdp[recession]"
    assert other.tvalues[name] == pytest.approx(res.tvalues[name], rel=1e-3)
    assert res.model.loglike(res.process) == pytest.approx(
        PHMCLARModel(macro.iloc[:, ::-1], states=gdp["phase"], **options).loglike(res.process)
    )


def test_formulas_rows_by_name_and_order_selection(macro, gdp):
    data = macro.assign(phase=gdp["phase"], x=np.cos(np.arange(len(macro))))
    data.iloc[-1, 0] = np.nan
    res = PHMCLARModel.from_formula("realgdp + I(realcons) ~ x", data, states="phase").fit()
    plain = PHMCLARModel(data.iloc[:, :2], states=data["phase"], exog=data["x"]).fit()
    assert res.llf == pytest.approx(plain.llf)
    by_name = plain.append({"realcons": 2.0, "realgdp": 1.0}, exog=[0])
    assert by_name.llf == plain.append([1, 2], exog=[0]).llf
    with pytest.raises(ValueError, match="model's 2 series"):
        plain.apply(data[["realgdp", "realinv"]], exog=data["x"])
    assert select_order(macro, 1, [0, 1, 2, 3]).order == VAR(macro).select_order(3).bic


def test_a_backtest_sees_each_series_as_late_as_it_is_published(macro, gdp):
    model = PHMCLARModel(macro, states=gdp["phase"])
    result = backtest(
        model, "2008Q3", steps=2, release_delay={"realgdp": 2}, refit=0, quantiles=0.1
    )
    known = macro[:"2008Q3"].copy()
    known.iloc[-2:, 0] = np.nan
    res = PHMCLARModel(known, states=gdp["phase"]).fit()
    assert_allclose(result.forecasts.loc["2008Q3", "mean"], res.forecast(2).stack())
    assert_allclose(result.nowcasts.iloc[0], res.nowcast().regime_probabilities.iloc[-1])
    assert result.scores().index.names == ["step", "series"]
    assert result.quantile_scores().loc[(1, 0.1, "realinv"), "count"] == 4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda y: y.set_axis(["a", "b", "a"], axis=1), "2 columns named 'a'"),
        (lambda y: y.assign(flat=3.0), "column 'flat' is constant"),
        (lambda y: y.assign(total=y.sum(axis=1) + 1), "column 'total' is exactly collinear"),
        (lambda y: y.assign(lagged=y["realgdp"].shift()), "column 'lagged' is exactly collinear"),
        (lambda y: y.assign(none=np.nan), "column 'none' is all NaN"),
        (lambda y: y.iloc[:11], "too few rows: column 'realgdp' has 10 usable"),
        (lambda y: y.T, "202 columns"),
        (lambda _: pd.DataFrame(np.ones((9, 50))), "7,652 parameters"),
    ],
)
def test_mistakes_are_named(macro, change, message):
    with pytest.raises(ValueError, match=message):
        PHMCLARModel(change(macro), 2).fit()
