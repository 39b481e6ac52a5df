"""Selective labels, against a sum over every path and against simulated truths."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracle import log, random_case
from recessions import us_economy
from scipy.special import logsumexp, softmax
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import EstimationWarning

from phmclar_sm import PHMCLARModel, PHMCLARProcess


def selective_case(seed, rows=7):
    """A model whose review starts late or ends early, its parameters, and every path's weight."""
    rng = np.random.default_rng(seed)
    case = random_case(seed, rows, 0, kind=["some", "sets"][seed % 2], gaps=seed % 3 == 0)
    plain = case.model().smooth(case.process).params
    first, stop = case.p + rng.integers(2), len(case.y) - rng.integers(2)
    labels = pd.Series(case.labels, dtype=object).iloc[first:stop]
    if labels.isna().all():
        first, stop, labels = 0, len(case.y), pd.Series(case.labels, dtype=object)
    reviewed = (np.arange(len(case.y)) >= first) & (np.arange(len(case.y)) < stop)
    case.weights[~reviewed] = 1
    has = labels.notna().reindex(range(len(case.y)), fill_value=False).to_numpy()
    named = case.weights[has].any(axis=0)
    rates, carry = rng.uniform(0.1, 0.9, case.k) * named, rng.uniform(0.1, 0.9)

    paths, logs = case.paths(case.evidence())
    for t in case.p + np.flatnonzero(reviewed[case.p :]):
        now = paths[:, t - case.p]
        weight = rates[now] if has[t] else 1 - rates[now]
        if t > case.p and reviewed[t - 1]:
            stays = now == paths[:, t - case.p - 1]
            weight = np.where(stays, carry * (has[t] == has[t - 1]) + (1 - carry) * weight, weight)
        logs = logs + log(weight)
    case.y, case.labels = pd.Series(case.y), labels
    case.options["labelling"] = "selective"
    return case, np.concatenate([plain, rates[named], [carry]]), paths, logs


@pytest.mark.parametrize("seed", range(24))
def test_against_every_path(seed):
    case, params, paths, logs = selective_case(seed)
    model = case.model()
    res, one_hot = model.smooth(params, cov_type="none"), np.eye(case.k)[paths]
    assert_allclose([res.llf, model.loglike(params)], logsumexp(logs))
    smoothed = np.einsum("n,ntk->tk", softmax(logs), one_hot)
    assert_allclose(res.smoothed_marginal_probabilities, smoothed, atol=1e-12)
    joint = np.einsum("n,ntj,nti->jit", softmax(logs), one_hot[:, 1:], one_hot[:, :-1])
    assert_allclose(res.smoothed_joint_probabilities[..., 1:], joint, atol=1e-12)
    assert_allclose(res.smoothed_joint_probabilities.sum(axis=1).T, smoothed, atol=1e-12)
    assert_allclose(logs[(paths == res.viterbi().to_numpy()).all(axis=1)], logs.max())
    numeric = approx_fprime(params, model.loglike, 1e-6, centered=True)
    assert_allclose(model.score(params), numeric, rtol=1e-5, atol=1e-6)
    assert_allclose(model.loglike(PHMCLARProcess.from_json(res.process.to_json())), res.llf)
    assert pickle.loads(pickle.dumps(res)).llf == res.llf


def faults(rate, carry, rows=3000):
    matrix, names = [[0.95, 0.05], [0.2, 0.8]], ["sound", "fault"]
    truth = PHMCLARProcess(
        matrix, [0, -2], [0.3, 0.3], 1, regimes=names, label_rate=[0, rate], label_carry=carry
    )
    return truth, truth.simulate(rows, rng=0)


@pytest.mark.parametrize("carry", [0, 0.6, 1])
def test_rows_or_spells_written_down_at_some_rate(carry):
    truth, data = faults(0.3, carry)
    model = PHMCLARModel(data["y"], states=data["label"], labelling="selective")
    res = model.fit(search_reps=16)
    assert model.param_names[-2:] == ["label_rate[fault]", "label_carry"]
    assert ((res.params - model.smooth(truth).params).abs() < 3.5 * res.bse.fillna(0.01)).all()
    wrong = res.smoothed_marginal_probabilities.idxmax(axis=1) != data["state"].iloc[1:]
    assert wrong[data["label"].isna()].mean() < 0.05
    assert_allclose(model.fit(truth, method="em", tol=1e-7).llf, res.llf, atol=1e-3)


def test_new_rows_carry_on_the_review():
    truth, data = faults(0.5, 0.7, 120)
    whole = PHMCLARModel(data["y"], states=data["label"], labelling="selective").smooth(truth)
    cut = 1 + data.index[data["label"].notna() & data["label"].shift(-1).notna()][-1]
    old, new = data.iloc[:cut], data.iloc[cut:]
    first = PHMCLARModel(old["y"], states=old["label"], labelling="selective").smooth(truth)
    assert_allclose(first.append(new["y"], states=new["label"]).llf, whole.llf)
    extended = first.extend(new["y"], states=new["label"])
    assert_allclose(first.llf + extended.llf, whole.llf)
    params = whole.params.to_numpy()
    numeric = approx_fprime(params, extended.model.loglike, 1e-6, centered=True)
    assert_allclose(extended.model.score(params), numeric, rtol=1e-5, atol=1e-5)
    with pytest.raises(ValueError, match="'sound'.*no label_rate"):
        first.append(new["y"], states=new["state"])


def test_recessions_alone_find_the_phases():
    data = us_economy().iloc[1:]
    only = data["phase"].where(data["phase"] == "recession")
    res = PHMCLARModel(data["growth"], states=only, labelling="selective").fit()
    assert (res.viterbi() == data["phase"].iloc[1:]).all()
    assert res.bse[["label_rate[recession]", "label_carry"]].isna().all()
    with pytest.warns(EstimationWarning, match="selective"):
        PHMCLARModel(data["growth"], states=only, regimes=list(only.cat.categories)).fit()
    lone = PHMCLARModel(data["growth"], states=only.astype(object), labelling="selective")
    assert lone.regimes == ["recession", "hidden1"]


def test_selective_labelling_needs_labels():
    _, data = faults(0.5, 0, 100)
    with pytest.raises(ValueError, match="needs labels"):
        PHMCLARModel(data["y"], 2, labelling="selective")
    with pytest.raises(ValueError, match="at least two regimes"):
        PHMCLARModel(data["y"], states=data["label"], labelling="selective", label_error=0.1)
