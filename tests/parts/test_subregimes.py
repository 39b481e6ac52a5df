"""Regimes that come in several kinds: against path enumeration, and against set-valued labels."""

import pickle
from itertools import product

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from phmclar_sm import PHMCLARModel, PHMCLARProcess, backtest, distributed, select_order

KINDS = ["up", "down.1", "down.2"]
LABEL = {"up": "up", "down.1": "down", "down.2": "down"}
IN_LABEL = np.array([[1, 0], [0, 1], [0, 1]])
MATRIX = np.array([[0.85, 0.1, 0.05], [0.2, 0.6, 0.2], [0.3, 0.2, 0.5]])
PROCESS = PHMCLARProcess(MATRIX, [2, -3, -0.5], [0.3, 0.1, 0.2], [0.5, 1, 0.3], regimes=KINDS)
DATA = PROCESS.simulate(200, rng=0)
LABELS = DATA["state"].astype(object).map(LABEL)
OPTIONS = {"regimes": ["up", "down"], "subregimes": {"down": 2}}


def by_label(table):
    return table.to_numpy() @ IN_LABEL


@pytest.mark.parametrize("error", [0, 0.2])
@pytest.mark.parametrize("rates", [None, [0.3, 0.8]])
def test_against_every_path(error, rates):
    y = DATA["y"].to_numpy()[:7]
    labels = [None, "up", None, "down", "down", None, "up"]
    labelling = "selective" if rates else "random"
    model = PHMCLARModel(
        y, states=labels, initial=[0.4, 0.6], label_error=error, labelling=labelling, **OPTIONS
    )
    params = PHMCLARModel(y, regimes=KINDS).smooth(PROCESS).params
    carry = 0.4
    res = model.smooth([*params, *rates, carry] if rates else params)

    paths = np.array(list(product(range(3), repeat=6)))
    true = IN_LABEL.argmax(axis=1)[paths]
    means = PROCESS.const[paths] + PROCESS.ar[paths, 0] * y[:-1]
    factors = stats.norm.pdf(y[1:], means, np.sqrt(PROCESS.sigma2[paths]))
    factors[:, 0] *= np.array([0.4, 0.3, 0.3])[paths[:, 0]]
    factors[:, 1:] *= MATRIX[paths[:, :-1], paths[:, 1:]]
    for t, label in enumerate(labels[1:]):
        if label:
            factors[:, t] *= np.where(true[:, t] == (label == "down"), 1 - error, error)
        if rates:
            fresh = np.take(rates, true[:, t]) if label else 1 - np.take(rates, true[:, t])
            copied = carry * (bool(label) == bool(labels[t])) + (1 - carry) * fresh
            factors[:, t] *= np.where((t > 0) & (true[:, t] == true[:, t - 1]), copied, fresh)
    weights = factors.prod(axis=1)

    assert res.llf == pytest.approx(np.log(weights.sum()))
    smoothed = np.tensordot(weights / weights.sum(), np.eye(3)[paths], 1)
    assert_allclose(res.smoothed_subregime_probabilities, smoothed, atol=1e-12)
    assert_allclose(res.smoothed_marginal_probabilities, smoothed @ IN_LABEL, atol=1e-12)
    assert res.viterbi().cat.codes.tolist() == true[weights.argmax()].tolist()
    assert_allclose(res.initial_probabilities, [0.4, 0.6])

    is_entry = np.column_stack([np.ones(len(paths)), np.diff(true) != 0])
    entries = np.einsum("n,nt,ntk->k", weights, is_entry, np.eye(3)[paths])[1:]
    stay = entries @ np.linalg.inv(np.eye(2) - MATRIX[1:, 1:]).sum(axis=1) / entries.sum()
    assert_allclose(res.expected_durations, [1 / 0.15, stay])
    assert_allclose(model.loglike(res.process), res.llf)


NOISE = np.random.default_rng(1).normal(size=len(DATA))
DRIVERS = pd.DataFrame({"one": 1.0, "z": NOISE}, DATA.index)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.EstimationWarning")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"dist": "t", "initial": "estimated"},
        {"form": "mean"},
        {"exog_tvtp": DRIVERS},
        {"endog": DATA[["y"]].assign(z=NOISE).mask(np.outer(DATA.index == 200, [0, 1]) > 0)},
    ],
    ids=lambda options: "-".join(options),
)
def test_it_is_the_model_of_set_valued_labels(options):
    options = {"endog": DATA["y"]} | options
    labels = LABELS.iloc[:150:2].dropna()
    as_sets = {"up": {"up"}, "down": {"down.1", "down.2"}}
    res = PHMCLARModel(states=labels, **options, **OPTIONS).fit(search_reps=4)
    plain = PHMCLARModel(states=labels.map(as_sets), regimes=KINDS, **options).smooth(res.params)

    assert res.llf == pytest.approx(plain.llf)
    assert_allclose(res.bse, plain.bse, rtol=1e-6)
    pd.testing.assert_frame_equal(res.transition_matrix, plain.transition_matrix)
    assert res.regime_summary().index.tolist() == KINDS
    assert_allclose(
        res.filtered_marginal_probabilities,
        by_label(plain.filtered_marginal_probabilities),
        atol=1e-12,
    )
    assert res.smoothed_joint_probabilities.shape == (2, 2, 200)
    assert_allclose(res.predict(dynamic=190), plain.predict(dynamic=190))

    ahead = {"exog_tvtp": np.ones((2, 2))} if "exog_tvtp" in options else {}
    outlook = res.get_forecast(2, future_states=[None, "down"], **ahead)
    expected = plain.get_forecast(2, future_states=[None, as_sets["down"]], **ahead)
    assert_allclose(outlook.predicted_mean, expected.predicted_mean)
    assert_allclose(outlook.regime_probabilities, by_label(expected.regime_probabilities))
    assert_allclose(
        res.impulse_responses(1, regime="down.2", future_states=["up"]),
        plain.impulse_responses(1, regime="down.2", future_states=["up"]),
    )
    if not ahead:
        assert_allclose(res.time_to("down"), plain.time_to(["down.1", "down.2"]))
    assert res.expected_durations.shape[-1] == 2
    assert pickle.loads(pickle.dumps(res)).llf == res.llf
    assert "1 + 2" in str(res.summary())
    res.plot_regimes()
    res.plot_forecast(2, **ahead)


def test_a_fully_labelled_fit_finds_the_kinds_in_order_of_their_means():
    res = PHMCLARModel(DATA["y"], states=LABELS, **OPTIONS).fit()
    assert res.process.regimes == KINDS
    assert_allclose(res.process.const, PROCESS.const, atol=0.4)


def test_it_recovers_stays_that_are_not_geometric():
    """Two kinds in a row give a negative binomial stay, which never lasts one row."""
    matrix = [[0.9, 0.1, 0], [0, 0.7, 0.3], [0.3, 0, 0.7]]
    data = PHMCLARProcess(matrix, [1, -1, -1], None, 1, regimes=KINDS).simulate(4000, rng=0)
    labels = data["state"].astype(object).map(LABEL)
    res = PHMCLARModel(data["y"], order=0, states=labels, **OPTIONS).fit(search_reps=8)

    fitted = res.transition_matrix.to_numpy()
    entry = fitted[0, 1:] / fitted[0, 1:].sum()
    lengths = np.arange(1, 12)
    shares = [
        entry @ np.linalg.matrix_power(fitted[1:, 1:], n - 1) @ fitted[1:, 0] for n in lengths
    ]
    assert_allclose(shares, stats.nbinom.pmf(lengths - 2, 2, 0.3), atol=0.025)
    assert res.expected_durations["down"] == pytest.approx(2 / 0.3, rel=0.1)


def test_options_and_workflows_stay_by_regime():
    model = PHMCLARModel(DATA["y"], allowed_transitions="left-to-right", **OPTIONS)
    assert "p[down.2->down.1]" in model.param_names
    assert "p[down.1->up]" not in model.param_names
    assert (model.k_regimes, model.regimes) == (2, ["up", "down"])

    model = PHMCLARModel(DATA["y"], states=LABELS, **OPTIONS)
    replay = backtest(model, -3, refit=0, fit_kwargs={"search_reps": 4})
    assert replay.nowcasts.columns.tolist() == ["up", "down"]
    chosen = select_order(DATA["y"], 2, 0, states=LABELS, **OPTIONS)
    assert "const[down.2]" in chosen.best.params

    frame = dd.from_pandas(DATA.assign(state=LABELS, unit=0, time=DATA.index), 1)
    res = distributed.fit(frame, "y", groups="unit", time="time", states="state", **OPTIONS)
    assert res.llf == pytest.approx(model.fit().llf)
    assert res.smoothed_subregime_probabilities.columns[-3:].tolist() == KINDS


@pytest.mark.parametrize("value", [0, 1.5, "two", None, {"sideways": 2}, {None: 2}, 10**6, [1, 2]])
def test_bad_values_are_refused(value):
    with pytest.raises((ValueError, TypeError), match="subregimes"):
        PHMCLARModel(DATA["y"], states=LABELS, subregimes=value)


def test_a_kind_cannot_take_the_name_of_a_regime():
    with pytest.raises(ValueError, match="one name"):
        PHMCLARModel(DATA["y"], regimes=["a", "a.1"], subregimes={"a": 2})
