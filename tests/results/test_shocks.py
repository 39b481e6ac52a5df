"""Impulse responses, their bands, and the decomposition of the variance."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from recessions import us_economy
from statsmodels.tools.sm_exceptions import ValueWarning
from statsmodels.tsa.api import VAR
from vector_oracle import random_system

from phmclar_sm import ImpulseResponses, PHMCLARModel, PHMCLARProcess


@pytest.fixture(scope="module")
def economy():
    data = us_economy()
    return PHMCLARModel(data[["growth", "unemployment"]], states=data["phase"]).fit()


@pytest.fixture
def few_draws(monkeypatch):
    monkeypatch.setattr("phmclar_sm._results.shocks._N_BAND_DRAWS", 60)


def as_array(table, n_series):
    """From (impulse, response, step) to statsmodels' (step, response, impulse)."""
    return table.to_numpy().reshape(n_series, n_series, -1).T


@pytest.mark.parametrize(("orthogonalized", "cumulative"), [(False, False), (True, True)])
def test_one_regime_has_the_responses_and_bands_of_a_var(orthogonalized, cumulative):
    y = us_economy()[["unemployment", "growth"]].dropna()
    theirs = VAR(y).fit(2)
    theirs.sigma_u = theirs.sigma_u_mle
    irf = theirs.irf(4, np.linalg.cholesky(theirs.sigma_u))
    expected = irf.irfs @ irf.P if orthogonalized else irf.irfs
    errors = irf.cum_effect_stderr(orthogonalized) if cumulative else irf.stderr(orthogonalized)
    options = {"orthogonalized": orthogonalized, "cumulative": cumulative}
    table = PHMCLARModel(y, 1, 2).fit().get_impulse_responses(4, **options).summary_frame()
    assert table.index.names == ["regime", "impulse", "response", "step"]
    expected = expected.cumsum(axis=0) if cumulative else expected
    assert_allclose(as_array(table["estimate"], 2), expected, atol=1e-9)
    half_widths = as_array(table["upper"] - table["lower"], 2) / 2
    assert_allclose(half_widths, 1.96 * errors, 0.15, 1e-12)


def test_one_regime_has_the_decomposition_of_a_var():
    y = pd.DataFrame(random_system(0, rows=200, d=3, p=2).y, columns=list("cab"))
    shares = PHMCLARModel(y, 1, 2).fit(cov_type="none").variance_decomposition(5, regime=0)
    assert_allclose(shares, VAR(y).fit(2).fevd(5).decomp.reshape(-1, 3), atol=1e-9)
    assert shares.loc["c", 1].to_dict() == {"c": 1, "a": 0, "b": 0}


@pytest.mark.parametrize("options", [{"p": 2}, {"p": 1, "form": "mean", "student": True}, {"p": 0}])
@pytest.mark.parametrize("scenario", [None, [None, 1, None]])
def test_responses_and_shares_against_every_path(options, scenario):
    cases = (random_system(seed, d=2, switching_ar=True, **options) for seed in range(20))
    case = next(case for case in cases if not case.drivers.size)
    res = case.model().smooth(case.process, cov_type="none")
    paths = np.array([(1, *path) for path in product(range(2), repeat=3)])
    weights = case.process.transition[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    weights *= 1 if scenario is None else paths[:, 2] == 1
    responses = np.zeros((len(paths), 4, 2, 2))
    responses[:, 0] = np.linalg.cholesky(case.sigma2[1])
    for step, lag in product(range(1, 4), range(case.p)):
        if lag < step:
            responses[:, step] += case.ar[paths[:, step], lag] @ responses[:, step - 1 - lag]
    expected = np.average(responses, axis=0, weights=weights)
    found = res.impulse_responses(3, "y1", True, regime=1, future_states=scenario)
    assert_allclose(found, expected[..., 0], atol=1e-12)
    squares = np.cumsum(expected**2, axis=0).swapaxes(0, 1)
    shares = res.variance_decomposition(4, regime=1, future_states=scenario)
    assert_allclose(shares, (squares / squares.sum(axis=2, keepdims=True)).reshape(8, 2))


@pytest.mark.usefixtures("few_draws")
def test_the_table_holds_each_single_response(economy):
    options = {"orthogonalized": True, "future_states": {2: "recession"}}
    responses = economy.get_impulse_responses(3, cumulative=True, **options)
    table = responses.summary_frame()
    for regime, impulse in product(["expansion", "recession"], ["growth", "unemployment"]):
        single = economy.impulse_responses(3, impulse, regime=regime, **options)
        assert_allclose(table.loc[regime, impulse]["estimate"], single.cumsum().T.stack())
    narrow = responses.summary_frame(alpha=0.32)
    in_order = [table["lower"], narrow["lower"], table["estimate"], narrow["upper"], table["upper"]]
    assert (np.diff(in_order, axis=0) >= 0).all()
    again = pickle.loads(pickle.dumps(responses))
    assert isinstance(again, ImpulseResponses)
    assert again.summary_frame().equals(table)
    other_seed = economy.get_impulse_responses(3, cumulative=True, rng=1, **options)
    assert 0 < (other_seed.summary_frame() - table).abs().max(axis=None) < 0.3


def test_the_band_of_a_first_step_is_the_coefficient_s_interval(economy):
    table = economy.get_impulse_responses(1, future_states="recession").summary_frame()
    band = table.loc[("expansion", "growth", "unemployment", 1), ["lower", "upper"]]
    name = "ar.L1.growth.unemployment[recession]"
    assert_allclose(band, economy.conf_int().loc[name], atol=0.2 * economy.bse[name])


@pytest.mark.usefixtures("few_draws")
def test_a_scenario_that_cannot_follow_a_regime():
    process = PHMCLARProcess([[0.9, 0.1], [0, 1]], [0, 2], [0.5, 0.2], 1, initial=[1, 0])
    data = process.simulate(20, 5, rng=0)
    res = PHMCLARModel(data["y"], states=data["state"], allowed_transitions="left-to-right").fit()
    with pytest.warns(ValueWarning, match="cannot lead from regime 1"):
        table = res.get_impulse_responses(2, future_states=0).summary_frame()
    assert table.loc[1].isna().all(axis=None)
    assert_allclose(table.loc[0, "estimate"], res.params["ar.L1[0]"] ** np.arange(3))
    with pytest.raises(ValueError, match="impossible at step 2"):
        res.get_impulse_responses(2, future_states=[1, 0])
    with pytest.raises(ValueError, match="impossible at step 1"):
        res.variance_decomposition(2, regime=1, future_states=0)


def test_bands_need_a_covariance_and_report_an_overflow(fitted):
    with pytest.raises(ValueError, match="cov_type"):
        fitted.model.smooth(fitted.params, cov_type="none").get_impulse_responses()
    explosive = fitted.model.smooth(dict(fitted.params) | {"ar.L1[recession]": 1e20})
    with pytest.warns(ValueWarning, match="explosive"):
        explosive.variance_decomposition(12, regime="recession", future_states="recession")


@pytest.mark.usefixtures("few_draws")
def test_the_plot_draws_the_table(economy):
    responses = economy.get_impulse_responses(4)
    table = responses.summary_frame(alpha=0.1).loc["recession", "growth", "unemployment"]
    figure = responses.plot(alpha=0.1)
    assert [axes.get_title("left") for axes in figure.axes[:2]] == [
        "Shock to growth",
        "Shock to unemployment",
    ]
    own = Figure().subplots()
    responses.plot("growth", 1, 0.1, ax=own)
    for axes in figure.axes[2], own:
        assert axes.get_ylabel() == "unemployment"
        assert_allclose(axes.lines[-1].get_ydata(), table["estimate"])
        heights = axes.collections[-1].get_paths()[0].vertices[:, 1]
        assert set(heights) == {*table["lower"], *table["upper"]}
    with pytest.raises(ValueError, match="2 by 2 panels"):
        responses.plot(ax=own)
    with pytest.raises(ValueError, match="impulse is 'gdp'"):
        responses.plot("gdp")


@pytest.mark.usefixtures("few_draws")
def test_the_legend_says_that_a_scenario_follows_the_shock(economy):
    def first_entry(**scenario):
        (legend,) = economy.get_impulse_responses(2, **scenario).plot().legends
        return legend.get_texts()[0].get_text()

    assert first_entry() == "expansion"
    assert first_entry(future_states="recession") == "expansion, then the scenario"
