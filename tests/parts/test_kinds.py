"""Wrong labels, sets, heavy tails, driven transitions and one-way regimes recover the truth."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from paper import GENERATOR

from phmclar_sm import PHMCLARModel, PHMCLARProcess


@pytest.mark.parametrize("rate", [0.1, 0.3, 0.5, 0.7])
def test_wrong_labels_are_found_out(rate):
    rng = np.random.default_rng(0)
    train, test = GENERATOR.simulate(100, 100, rng=rng), GENERATOR.simulate(1000, 20, rng=rng)
    truth = train["state"].dropna().astype(int)
    labels = (truth + (rng.random(len(truth)) < rate) * rng.integers(1, 4, len(truth))) % 4
    res = PHMCLARModel(train["y"], order=2, states=labels, label_error="estimate").fit(
        search_reps=24
    )
    assert res.params["label_error"] == pytest.approx(rate, abs=0.02)
    assert res.bse["label_error"] == pytest.approx(np.sqrt(rate * (1 - rate) / len(truth)), rel=0.2)
    assert (res.apply(test["y"]).viterbi() != test["state"].dropna()).mean() < 0.06
    suspects = res.suspect_labels()
    assert (suspects["label"].astype(int) == labels[suspects.index]).all()
    assert (suspects["likelier"].astype(int) == truth[suspects.index]).mean() > 0.88
    assert len(suspects) == pytest.approx(rate * len(truth), rel=0.15)


def test_certain_labels_are_never_suspect(fitted):
    assert fitted.suspect_labels().empty


def test_two_regimes_under_one_label():
    matrix = [[0.95, 0.02, 0.03], [0.03, 0.92, 0.05], [0.1, 0.1, 0.8]]
    truth = PHMCLARProcess(
        matrix, [0.6, 1.2, -1], None, [0.1, 2, 0.5], regimes=["calm", "wild", "slump"]
    )
    data = truth.simulate(3000, rng=0)
    labels = data["state"].astype(object).map(lambda s: s if s == "slump" else {"calm", "wild"})
    res = PHMCLARModel(data["y"], order=0, states=labels, regimes=truth.regimes).fit()
    assert_allclose(res.process.sigma2, truth.sigma2, rtol=0.15)


def test_df_and_driven_transitions_are_recovered():
    rng = np.random.default_rng(0)
    z = pd.DataFrame({"one": 1.0, "z": rng.normal(5, 2, 6001)})
    coefs = [[[4, -0.5], [0, 0]], [[-3, 0.3], [0, 0]]]
    truth = PHMCLARProcess(None, [0, 3], [0.5, 0.2], [1, 2], transition_coefs=coefs, df=5)
    data = truth.simulate(6000, exog_tvtp=z, rng=rng)
    model = PHMCLARModel(data["y"], 2, exog_tvtp=z, dist="t")
    res = model.fit(search_reps=16)
    assert ((res.params - model.smooth(truth).params).abs() < 3 * res.bse).all()
    assert res.bse["df"] < 0.5
    assert res.bse["p[0->0].z"] < 0.05
    assert_allclose(
        res.transition_matrix.loc[7].loc[0, 0],
        1 / (1 + np.exp(-res.process.transition_coefs[0, 0] @ z.loc[7])),
    )


def test_heavy_tails_keep_an_outlier_from_taking_a_regime(gdp):
    y = gdp["growth"].copy()
    y["2005Q2":"2005Q3"] = -9, 8
    res = PHMCLARModel(y, 2, dist="t").fit()
    assert res.smoothed_marginal_probabilities.mean().min() > 0.2


def test_wear_is_learned_from_the_ends_of_each_life():
    matrix = [[0.96, 0.04, 0], [0, 0.95, 0.05], [0, 0, 1]]
    truth = PHMCLARProcess(
        matrix,
        [0, -0.5, -1.5],
        [0.5] * 3,
        0.1,
        initial=[1, 0, 0],
        regimes=["new", "worn", "failing"],
    )
    data = truth.simulate(120, 40, rng=0)
    labels = data["state"].where(data.index.get_level_values("time").isin([1, 2, 120]))
    res = PHMCLARModel(
        data["y"], states=labels, allowed_transitions="left-to-right", initial=[1, 0, 0]
    ).fit()
    assert res.df_model == 2 + 9
    assert_allclose(res.transition_matrix, matrix, atol=0.02)
    assert (res.viterbi() == data["state"].dropna()).mean() > 0.98
    assert res.expected_durations["failing"] == np.inf
    with pytest.raises(ValueError, match="future_states is impossible at row 121"):
        res.forecast(2, "new")


def test_the_chances_of_the_labels_in_use_sum_to_one():
    process = PHMCLARProcess(np.full((4, 4), 0.25), [0, 1, 2, 3], None, 1, label_error=0.3)
    y, earlier = [0.0, 1, 2, 3], [0, 1, 2]
    llf = [
        PHMCLARModel(y, 4, 0, states=[*earlier, last], label_error=0.3).loglike(process)
        for last in (None, 0, 1, 2)
    ]
    assert_allclose(np.exp(llf[1:]).sum(), np.exp(llf[0]))
