"""What a fit knows must reach every result that is made from it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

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


def test_no_search_under_a_weight_is_one_run_from_the_start(data):
    model = PHMCLARModel(data["y"], states=data["state"][::4])
    res = model.fit(series_weight=0.3, search="none")
    assert res.mle_retvals["starts"] == 1
    assert_allclose(res.params, model.fit(model.start_params, series_weight=0.3).params, atol=1e-4)
