import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracle import random_case
from paper import GENERATOR

from phmclar_sm import PHMCLARModel, PHMCLARProcess
from phmclar_sm._forecasting.stationarity import spectral_radius

CYCLE = np.array([[0.1, 0.9, 0], [0, 0.1, 0.9], [0.9, 0, 0.1]])
CYCLE_AR = np.array([[-0.8, -0.5], [-0.8, 0.5], [0.8, -0.5]])


def test_stationarity():
    assert spectral_radius(GENERATOR.transition, GENERATOR.ar[:, None]) == pytest.approx(
        0.9075, abs=1e-4
    )
    assert spectral_radius(CYCLE, np.array(CYCLE_AR)[:, None]) == pytest.approx(1.396, abs=1e-3)
    assert spectral_radius(CYCLE, np.pad(CYCLE_AR, ((0, 0), (0, 12)))[:, None]) == pytest.approx(
        1.396, abs=1e-3
    )
    assert GENERATOR.isstationary
    assert not PHMCLARProcess(CYCLE, 0, CYCLE_AR, 1).isstationary
    assert not PHMCLARProcess([[1]], 0, [[1]], 1).isstationary
    assert PHMCLARProcess(CYCLE, 0, None, 1).isstationary


def test_a_chain_that_almost_never_switches():
    process = PHMCLARProcess([[1 - 1e-15, 1e-15], [3e-15, 1 - 3e-15]], 0, None, 1)
    assert_allclose(process.stationary_probabilities, [0.75, 0.25], rtol=1e-12)


def test_simulation_follows_the_equations():
    x = np.random.default_rng(0).normal(size=(50, 1))
    process = PHMCLARProcess(
        CYCLE,
        [1, 2, 3],
        CYCLE_AR / 2,
        [1, 4, 9],
        initial=[0.2, 0.8, 0],
        trend=[0.1, 0, -0.1],
        exog_coefs=[1, 2, 3],
        presample_mean=[3, 5],
        presample_cov=[[1, 2], [2, 4]],
        label_error=0.2,
        df=8,
    )
    data = process.simulate(50, 2000, exog=x, rng=0)
    y, state = data["y"].unstack().to_numpy(), data["state"].cat.codes.unstack().to_numpy()
    assert (state[:, :2] == -1).all()
    state = state[:, 2:]
    assert_allclose(y[:, 1] - 5, 2 * (y[:, 0] - 3), atol=1e-6)
    assert np.mean(state[:, 0] == 1) == pytest.approx(0.8, abs=0.03)
    assert_allclose(
        pd.crosstab(state[:, :-1].ravel(), state[:, 1:].ravel(), normalize="index"),
        CYCLE,
        atol=0.01,
    )
    means = (
        process.const[state]
        + process.trend[state] * np.arange(1, 51)
        + process.exog_coefs[state, 0] * x.T
    )
    errors = (
        y[:, 2:] - means - process.ar[state, 0] * y[:, 1:-1] - process.ar[state, 1] * y[:, :-2]
    ) / (1 + state)
    assert_allclose([errors.mean(), errors.var()], [0, 1], atol=0.02)
    assert np.mean(errors**4) > 4
    assert (data["label"] != data["state"])[data["state"].notna()].mean() == pytest.approx(
        0.2, abs=0.01
    )


def test_a_presample_law_from_one_sequence_is_a_point(fitted, gdp):
    assert (
        fitted.process.simulate(5, 3, rng=0)["y"].xs(0, level="time") == gdp["growth"].iloc[0]
    ).all()


@pytest.mark.parametrize("seed", range(30))
def test_json_and_results_round_trip(seed):
    case = random_case(seed)
    res = case.model().smooth(case.process)
    for process in case.process, res.process:
        again = PHMCLARProcess.from_json(process.to_json())
        for name, value in vars(process).items():
            assert_array_equal(getattr(again, name), value)
        assert_allclose(case.model().smooth(again).params, res.params)


def test_a_newer_version_is_refused():
    with pytest.raises(ValueError, match="newer.*Upgrade"):
        PHMCLARProcess.from_json(json.dumps(json.loads(GENERATOR.to_json()) | {"version": 99}))


def test_a_process_with_names_starts_a_model_with_numbers(fitted):
    assert np.isfinite(PHMCLARModel([1, 2, 3], 2).loglike(fitted.process))
    with pytest.raises(ValueError, match="has regimes"):
        PHMCLARModel([1, 2, 3], states=list("aba")).loglike(fitted.process)


def test_a_dict_may_hold_several_lags_for_each_regime():
    ar = {"b": [0.2, 0.0], "a": [0.5, 0.1]}
    process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [1, -1], ar, 1, regimes=["a", "b"])
    assert process.ar.tolist() == [ar["a"], ar["b"]]
