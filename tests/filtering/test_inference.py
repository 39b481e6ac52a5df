"""Likelihoods, probabilities and paths at given parameters."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracle import LABEL_KINDS, Case, log, random_case, three_passes
from paper import GENERATOR
from scipy.special import softmax
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

from phmclar_sm import PHMCLARModel, PHMCLARProcess


def assert_equals_enumeration(case, atol=1e-9):
    model, evidence, n = case.model(), case.evidence(), len(case.y) - case.p
    res = model.smooth(case.process)
    prefixes = [case.loglike(evidence[: t + 1]) for t in range(n)]
    assert_allclose(res.llf_obs, np.diff(prefixes, prepend=0), atol=atol)
    assert_allclose([res.llf, model.loglike(res.params)], prefixes[-1], atol=atol, rtol=1e-12)
    assert_allclose(
        res.llf - res.llf_conditional, case.loglike(log(case.weights[case.p :])), atol=atol
    )
    assert_allclose(res.smoothed_marginal_probabilities, case.marginals(evidence), atol=atol)
    for t in range(n):
        unseen = np.vstack([evidence[:t], np.zeros(case.k)])
        assert_allclose(
            res.filtered_marginal_probabilities[t], case.marginals(evidence[: t + 1])[t], atol=atol
        )
        assert_allclose(
            res.predicted_marginal_probabilities[t], case.marginals(unseen)[t], atol=atol
        )
    paths, logs = case.paths(evidence)
    decoded = (paths == res.viterbi().cat.codes.to_numpy()).all(axis=1)
    assert_allclose(logs[decoded], logs.max(), atol=atol, rtol=1e-12)
    onehot = np.eye(case.k)[paths]
    joint = np.einsum("n,nti,ntj->ijt", softmax(logs), onehot[:, 1:], onehot[:, :-1])
    assert_allclose(res.smoothed_joint_probabilities[..., 1:], joint, atol=atol)


@pytest.mark.parametrize("kind", LABEL_KINDS)
@pytest.mark.parametrize("seed", range(12))
def test_equals_a_sum_over_every_path(seed, kind):
    assert_equals_enumeration(
        random_case(seed, kind=kind, drivers=2 * (seed % 2), gaps=seed % 3 == 0)
    )


@pytest.mark.parametrize("kind", ["none", "some", "all", "sets"])
@pytest.mark.parametrize("seed", range(5))
def test_equals_the_papers_three_passes(seed, kind):
    case = random_case(seed, rows=30, kind=kind, drivers=0)
    likelihood, smoothed = three_passes(
        case.initial(),
        case.process.transition,
        np.exp(case.log_densities()),
        case.weights[case.p :],
    )
    res = case.model().smooth(case.process)
    assert_allclose(res.llf_conditional, np.log(likelihood), atol=1e-9)
    assert_allclose(res.smoothed_marginal_probabilities, smoothed, atol=1e-9)


@pytest.mark.parametrize(
    ("y", "labels"),
    [
        ([0, 100, 100, 0, 0], [None, None, None, None, 0]),  # needs a regime filtered out long ago
        ([0, 200, 0, 0, 100], [None] * 5),  # an outlier that only a forbidden move explains
        ([0, 0, 0, 0, 5000], [0, None, None, None, 0]),  # an outlier against a label
    ],
)
def test_survives_underflow(y, labels):
    matrix = [[0.9, 0.1, 0], [0, 0.9, 0.1], [0, 0, 1]]
    process = PHMCLARProcess(matrix, [0, 100, 200], None, 1, initial=[1, 0, 0])
    weights = np.array([np.ones(3) if label is None else np.eye(3)[label] for label in labels])
    options = {"initial": [1, 0, 0], "allowed_transitions": "left-to-right"}
    nothing = np.empty((5, 0))
    assert_equals_enumeration(
        Case(process, options, np.array(y, float), nothing, nothing, labels, weights, 0), 1e-8
    )


@pytest.mark.parametrize("driven", [False, True])
@pytest.mark.parametrize("trend", ["c", "ct"])
def test_equals_markov_regression(driven, trend):
    rng = np.random.default_rng(0)
    y, z = rng.normal(size=120), np.column_stack([np.ones(120), rng.normal(size=120)])
    ours = PHMCLARModel(y, 3, 2, trend=trend, exog_tvtp=z if driven else None)
    theirs = MarkovRegression(
        y[2:],
        3,
        trend,
        np.column_stack([y[1:-1], y[:-2]]),
        exog_tvtp=z[2:] if driven else None,
        switching_variance=True,
    )
    free = rng.normal(0, 0.3, ours.k_params) * np.where(
        np.char.startswith(ours.param_names, "trend"), 0.01, 1
    )
    params = ours.transform_params(free)
    assert ours.param_names[: 12 if driven else 6] == theirs.param_names[: 12 if driven else 6]
    a, b = ours.smooth(params), theirs.smooth(params)
    for name in (
        *("llf", "llf_obs", "aic", "bic", "hqic", "regime_transition", "expected_durations"),
        *(f"{kind}_marginal_probabilities" for kind in ("filtered", "smoothed")),
        "smoothed_joint_probabilities",
    ):
        assert_allclose(getattr(a, name), getattr(b, name), atol=1e-8, rtol=0, err_msg=name)
    for kind in "predicted", "filtered", "smoothed":
        assert_allclose(a.predict(probabilities=kind), b.predict(probabilities=kind), atol=1e-8)


def test_sequences_of_a_panel_are_independent():
    pieces = {name: GENERATOR.simulate(n, rng=n) for name, n in {"a": 1, "b": 40, "c": 200}.items()}
    panel = pd.concat(pieces)
    res = PHMCLARModel(panel["y"], order=2, states=panel["state"].iloc[::3]).smooth(GENERATOR)
    total = 0
    for name, piece in pieces.items():
        labels = panel["state"].iloc[::3].reindex(panel.index).loc[name]
        alone = PHMCLARModel(piece["y"], order=2, states=labels, initial="estimated").smooth(
            GENERATOR
        )
        assert_allclose(
            res.smoothed_marginal_probabilities.loc[name], alone.smoothed_marginal_probabilities
        )
        assert_array_equal(res.viterbi().loc[name], alone.viterbi())
        assert_allclose(res.forecast(3).loc[name], alone.forecast(3))
        total += alone.llf
    assert res.llf == pytest.approx(total)


def test_a_million_rows_stay_finite():
    data = GENERATOR.simulate(1_000_000, rng=0)
    model = PHMCLARModel(data["y"], 4, 2)
    res = model.smooth(GENERATOR)
    assert model.loglike(GENERATOR) == pytest.approx(res.llf, rel=1e-12)
    assert_allclose(res.smoothed_marginal_probabilities.sum(axis=1), 1, atol=1e-12)
    assert 0.05 < (res.viterbi() != data["state"].iloc[2:]).mean() < 0.058


def test_parameters_as_vector_series_or_process_agree(fitted):
    process = fitted.process
    swapped = PHMCLARProcess(
        process.transition[::-1, ::-1],
        process.const[::-1],
        process.ar[::-1],
        process.sigma2[::-1],
        regimes=process.regimes[::-1],
    )
    for params in fitted.params.to_numpy(), fitted.params.iloc[::-1], process, swapped:
        assert fitted.model.loglike(params) == pytest.approx(fitted.llf, abs=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 1}, "order"),
        ({"order": 2, "dist": "t"}, "dist"),
        ({"order": 2, "trend": "n"}, "intercept"),
        ({"order": 2, "switching_ar": False}, "shares"),
        ({"order": 2, "allowed_transitions": "left-to-right"}, "forbids"),
    ],
)
def test_a_process_that_does_not_fit_the_model_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        PHMCLARModel(np.arange(9.0), 4, **options).smooth(GENERATOR)


def test_parameter_names():
    model = PHMCLARModel(
        np.arange(3.0),
        3,
        2,
        states=["a", "b", "b"],
        exog=pd.DataFrame({"x": [1, 4, 2]}),
        switching_exog=False,
        switching_ar=[True, False],
        switching_variance=False,
        dist="t",
        label_error="estimate",
        allowed_transitions="left-to-right",
    )
    assert " ".join(model.param_names) == (
        "p[a->a] p[b->b] const[a] const[b] const[hidden1] x ar.L1[a] ar.L1[b] ar.L1[hidden1] ar.L2 "
        "sigma2 df label_error initial[a] initial[b]"
    )
