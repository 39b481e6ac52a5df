"""The bootstrap test of the number of regimes."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from statsmodels.tsa.regime_switching.tests.test_markov_autoregression import rgnp
from vector_oracle import random_system, with_holes

from phmclar_sm import PHMCLARModel, PHMCLARProcess
from phmclar_sm._results import regime_test

CYCLE = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [2, -2], [0.3, 0.3], 1)
pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.EstimationWarning")


def test_hamiltons_ratio():
    shared = {"switching_ar": False, "switching_variance": False}
    res = PHMCLARModel(np.array(rgnp), 2, 4, form="mean", **shared).fit(search_reps=16)
    assert res.test_k_regimes(repetitions=1).statistic == pytest.approx(4.81, abs=0.005)


def test_clear_regimes_reject_whatever_the_workers(capsys):
    res = PHMCLARModel(CYCLE.simulate(150, rng=0)["y"], 2).fit(search_reps=8)
    found = res.test_k_regimes(repetitions=19, disp=True)
    assert "Testing" in capsys.readouterr().err
    assert found.statistic == pytest.approx(
        2 * (res.llf - PHMCLARModel(res.model.endog, 1).fit().llf)
    )
    assert found.pvalue == 0.05
    assert 2 < np.median(found.simulated) < 12
    again = pickle.loads(pickle.dumps(res)).test_k_regimes(repetitions=19, n_jobs=2)
    assert_array_equal(pickle.loads(pickle.dumps(again)).simulated, found.simulated)


@pytest.mark.parametrize("options", [{}, {"labelling": "selective"}, {"form": "mean"}])
def test_samples_follow_the_labels_and_keep_the_gaps(options, monkeypatch):
    data, drawn, ratio = CYCLE.simulate(120, 3, rng=0), [], regime_test._LikelihoodRatio.compute
    y, labels = data["y"].mask(np.arange(len(data)) % 50 == 7), data["state"].iloc[::2]
    monkeypatch.setattr(
        regime_test._LikelihoodRatio, "compute", lambda self, y: drawn.append(y) or ratio(self, y)
    )
    res = PHMCLARModel(y, 3, states=labels, **options).fit(search_reps=8)
    assert (res.test_k_regimes(repetitions=2).simulated >= 0).all()
    for values in drawn[1:]:
        assert_array_equal(np.isnan(values), y.isna())
        assert_array_equal(values[::121], y.iloc[::121])
        assert 0.8 < np.mean((values[::2] < 0) == (labels == 1)) < 1


def test_a_vector_series():
    case = with_holes(random_system(1, rows=80, d=2, p=1, labels=0), 0, 0.02)
    res = case.model().fit(search_reps=4)
    assert res.test_k_regimes(repetitions=1).statistic > 0


def test_mistakes_are_named(fitted):
    with pytest.raises(ValueError, match="every labelled regime"):
        fitted.test_k_regimes()
    with pytest.raises(ValueError, match="needs a fit"):
        fitted.append([1.0]).test_k_regimes()
    with pytest.raises(ValueError, match="fixed parameters"):
        fitted.model.fit_constrained({"const[recession]": 0}).test_k_regimes()
