"""PHMCLAREnsemble as users meet it. Most tests use one quick classifier or none, to save time."""

import io
import pickle
import pickletools
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from paper import GENERATOR
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import LinearSVC
from sklearn.tree import ExtraTreeClassifier
from statsmodels.tools.sm_exceptions import EstimationWarning, ValueWarning

from phmclar_sm import (
    PHMCLAREnsemble,
    PHMCLAREnsembleResults,
    PHMCLARProcess,
    PHMCLARResults,
    spell_labels,
)
from phmclar_sm._ensemble import classifiers, folds

TREE = [ExtraTreeClassifier(max_depth=3)]


def simulate(n_rows=200, seed=0):
    """Two monthly series with gaps and a ragged edge, their regimes, and a fifth of those."""
    rng = np.random.default_rng(seed)
    index = pd.period_range("2000-01", periods=n_rows, freq="M")
    is_low = np.arange(n_rows) % 40 >= 25
    y = pd.DataFrame(rng.normal(size=(n_rows, 2)) - 2 * is_low[:, None], index, ["a", "b"])
    y.iloc[[0, 50]] = np.nan
    y.iloc[[7, -2, -1], 1] = np.nan
    truth = pd.Series(np.where(is_low, "low", "high"), index)
    return y, truth, truth.iloc[3::5]


Y, TRUTH, LABELS = simulate()


def fit(y=Y, states=LABELS, classifiers=(), **options):
    return PHMCLAREnsemble(y, states=states, classifiers=classifiers, **options).fit()


def error(results, truth):
    return (results.smoothed_marginal_probabilities.idxmax(axis=1) != truth).mean()


def assert_same(one, other):
    for name in "smoothed_marginal_probabilities", "filtered_marginal_probabilities", "weights":
        assert_frame_equal(getattr(one, name), getattr(other, name), check_exact=True)


def reloaded(results):
    file = io.BytesIO()
    results.save(file)
    return PHMCLAREnsembleResults.load(io.BytesIO(file.getvalue()))


@pytest.fixture(scope="module", autouse=True)
def three_folds():
    """Fewer folds than the usual five keep these tests quick."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(folds, "N_FOLDS", 3)
        yield


@pytest.fixture(scope="module")
def found():
    return fit(classifiers=TREE)


def test_every_row_has_probabilities_and_a_label_is_certain(found):
    for table in found.smoothed_marginal_probabilities, found.filtered_marginal_probabilities:
        assert table.index.equals(Y.index)
        assert_allclose(table.sum(axis=1), 1)
        assert_frame_equal(table.loc[LABELS.index], pd.get_dummies(LABELS, dtype=float))
    assert error(found, TRUTH) < 0.06  # a row alone gives 0.08


def test_the_published_value_of_a_ragged_edge_counts():
    results = fit()  # one shallow tree might not look at that value
    low, blank, high = (
        results.append([[value, np.nan]]).filtered_marginal_probabilities["low"].iloc[-1]
        for value in (-2.5, np.nan, 1.0)
    )
    assert low > blank > high + 0.1


def test_scores_weights_and_summary(found):
    scores = found.scores()
    members = list(found.weights.index)
    assert list(scores.index) == ["ensemble", *members, "most common label", "nearest label"]
    assert_allclose(scores.loc["most common label"], [3 / 8, 0.5, 3 / 8 * 5 / 8])
    assert scores.loc["ensemble", "brier"] < 0.05
    assert not scores.equals(found.scores(filtered=True))
    assert_allclose(found.weights[["smoothing", "filtering"]].sum(), 1)
    lines = str(found.summary()).splitlines()
    assert [line.split()[0] for line in lines[4:7]] == ["ensemble", "most", "nearest"]
    assert len(lines) < 30


def test_spells_and_the_plot_follow_the_probabilities(found):
    likeliest = found.smoothed_marginal_probabilities.idxmax(axis=1)
    assert spell_labels(Y.index, found.spells()).tolist() == likeliest.tolist()
    assert len(found.plot_regimes(truth=TRUTH, endog="b", use_labels=False).axes) == 2


def test_a_filtered_row_uses_nothing_later(found):
    y = Y.copy()
    y.iloc[120:] = 1e4 * y.iloc[120:] + 50
    labels = LABELS.where(LABELS.index < Y.index[120], "low")
    expected = found.filtered_marginal_probabilities.iloc[:120]
    for other in found.apply(y, states=labels), found.apply(Y.iloc[:120], states=LABELS):
        assert_allclose(other.filtered_marginal_probabilities.iloc[:120], expected, atol=1e-12)


def test_append_and_apply_agree_and_decode_new_data(found):
    first = found.apply(Y.iloc[:150], states=LABELS)
    assert_same(first.append(Y.iloc[150:], states=LABELS), found)
    assert_same(first.append(Y.iloc[150:], states=LABELS, refit=True), found)
    y, truth, _ = simulate(seed=1)
    assert error(found.apply(y[["b", "a"]]), truth) < 0.08


def test_the_sequences_of_a_panel_are_independent(found):
    other, _, _ = simulate(60, seed=2)
    alone = found.apply(other)
    panel = found.apply(pd.concat({"first": Y, "second": other}))
    for name in "smoothed_marginal_probabilities", "filtered_marginal_probabilities":
        assert_allclose(getattr(panel, name).loc["second"], getattr(alone, name), atol=1e-9)


def test_the_seed_alone_decides_the_result(found, capsys):
    ensemble = PHMCLAREnsemble(Y, states=LABELS, classifiers=TREE)
    assert_same(pickle.loads(pickle.dumps(ensemble)).fit(n_jobs=2, disp=True), found)
    assert "100%" in capsys.readouterr().err
    assert not ensemble.fit(rng=1).weights.equals(found.weights)
    assert TREE[0].random_state is None
    assert not hasattr(TREE[0], "classes_")


def test_units_names_and_constant_columns_change_nothing(found):
    with pytest.warns(ValueWarning, match="'c' is constant"):
        other = fit(
            (Y * [1e6, 1e-4] + [0, 7]).assign(c=3.0),
            LABELS.map({"high": 1, "low": 0}),
            TREE,
        )
    expected = found.smoothed_marginal_probabilities[["low", "high"]]
    assert_allclose(other.smoothed_marginal_probabilities, expected, atol=1e-5)


def test_the_default_classifiers_are_refitted_after_loading(monkeypatch):
    monkeypatch.setattr(classifiers, "_N_TREES", 3)
    results = fit(classifiers=None)
    assert list(results.weights.index[-3:]) == ["logit", "random forest", "extra trees"]
    assert error(results, TRUTH) < 0.06  # a row alone gives 0.08
    named = {a for op, a, _ in pickletools.genops(pickle.dumps(results, 3)) if op.name == "GLOBAL"}
    assert named == {"phmclar_sm _restore_results"}
    new = [[-2.0, np.nan]]
    assert_same(reloaded(results).append(new), results.append(new))

    monkeypatch.setitem(sys.modules, "sklearn", None)
    assert_same(reloaded(results), results)
    with pytest.raises(ImportError, match=r"phmclar_sm\[ensemble\]"):
        PHMCLAREnsemble(Y, states=LABELS)
    with pytest.raises(ImportError, match=r"phmclar_sm\[ensemble\]"):
        reloaded(results).append(new)


def test_other_classifiers_must_be_given_again_after_loading(found, tmp_path):
    applied = found.apply(Y.iloc[:90])
    loaded = reloaded(applied)
    assert_same(loaded, applied)
    assert str(loaded.summary()) == str(applied.summary())
    assert_same(loaded.apply(Y, states=LABELS, classifiers=TREE), found)
    with pytest.raises(ValueError, match="pass 'ExtraTreeClassifier' again"):
        loaded.apply(Y)
    with pytest.raises(ValueError, match="must be those of the fit"):
        loaded.apply(Y, classifiers=[GaussianNB()])
    found.save(tmp_path / "found.pkl")
    assert_same(PHMCLARResults.load(tmp_path / "found.pkl"), found)


def test_it_finds_the_order_of_the_papers_generator_without_scikit_learn(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    data = GENERATOR.simulate(1000, rng=0).dropna()
    truth = data["state"].to_numpy(int)
    is_hidden = np.random.default_rng(0).random(1000) > 0.1
    results = fit(data["y"].to_numpy(), np.where(is_hidden, np.nan, truth))
    assert results.weights["smoothing"].idxmax() == "order 2"
    is_wrong = results.smoothed_marginal_probabilities.argmax(axis=1) != truth
    assert is_wrong[is_hidden].mean() < 0.085  # the true parameters get about 0.055


def test_it_is_calibrated_on_a_persistent_autoregression():
    process = PHMCLARProcess([[0.97, 0.03], [0.03, 0.97]], [0.3, -0.3], [0.5, 0.5], 1)
    data = process.simulate(3000, rng=0).dropna()
    results = fit(data["y"], data["state"].iloc[::20])
    confidence = results.smoothed_marginal_probabilities.max(axis=1).mean()
    assert confidence == pytest.approx(1 - error(results, data["state"]), abs=0.04)
    assert results.scores().loc["ensemble", "error"] < 0.25


def test_labels_that_the_series_cannot_predict_get_a_warning():
    labels = pd.Series(np.random.default_rng(1).choice(["p", "q"], 200, p=[0.7, 0.3]), Y.index)
    with pytest.warns(EstimationWarning, match="no better than the most common label") as caught:
        results = fit(states=labels.iloc[::3])
    assert caught[0].filename == __file__
    assert "no better" in str(results.summary())


@pytest.mark.filterwarnings("ignore:On held-out labels")
def test_one_label_for_each_regime_is_enough_though_each_fold_loses_one():
    results = fit(states=TRUTH.iloc[[10, 30]], classifiers=[GaussianNB(var_smoothing=1)])
    assert error(results, TRUTH) < 0.25
    assert "has one label" in str(results.summary())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"states": None}, "states has none"),
        ({"states": LABELS[LABELS == "low"]}, "at least two regimes"),
        ({"regimes": ["high", "low", "crash"]}, "labelled 'crash'"),
        ({"states": {Y.index[0]: "low", Y.index[1]: "high"}}, "has a value is labelled 'low'"),
        ({"states": [{"a", "b"}, "a", "b", "c"] * 50}, "only single labels.*2000-01"),
        ({"y": Y * 0}, "endog is constant"),
        ({"y": Y.assign(b=np.nan)}, "'b' is all NaN"),
        ({"classifiers": GaussianNB()}, "must be a list"),
        ({"classifiers": [GaussianNB]}, r"GaussianNB\(\) instead"),
        ({"classifiers": [KNeighborsClassifier(50)]}, "KNeighborsClassifier failed"),
        ({"classifiers": [LinearSVC()]}, "no probabilities"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit(**arguments)


def test_a_refit_warns_of_a_column_that_is_now_constant():
    with pytest.warns(ValueWarning, match="'b' is constant"):
        fit().apply(Y.assign(b=1.0), states=LABELS, refit=True)
