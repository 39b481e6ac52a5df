"""Label recovery by regime, and the warnings that a fit's regimes are not the labelled ones."""

import pickle
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import EstimationWarning

from phmclar_sm import PHMCLARModel, PHMCLARProcess, distributed, select_order
from phmclar_sm._models import fit_warnings
from phmclar_sm._storage import formats

CYCLE = PHMCLARProcess(
    [[0.95, 0.05], [0.25, 0.75]], [0.3, -1.5], [0.2, 0.2], 0.6, regimes=["up", "down"]
)


def warnings_of(fit, *args, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit(*args, **options)
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("options", [{}, {"form": "mean"}, {"subregimes": {"expansion": 2}}])
def test_recovery_by_regime_is_that_of_the_fit_applied_without_labels(gdp, options):
    res = PHMCLARModel(gdp["growth"], states=gdp["phase"], **options).fit(search="none")
    chances = res.apply(gdp["growth"]).smoothed_marginal_probabilities[:"2006Q4"]
    if "form" in options:  # the label of the presample counts too
        assert res.label_recovery(by_regime=True)["labels"].sum() == len(chances) + 1
        return
    is_label = pd.get_dummies(gdp["phase"][chances.index])
    is_likeliest = chances.eq(chances.max(axis=1), axis=0)
    expected = {
        "labels": is_label.sum(),
        "recovered": (is_label & is_likeliest).sum() / is_label.sum(),
        "expected": (chances * is_likeliest).sum() / chances.sum(),
    }
    found = res.label_recovery(by_regime=True)
    assert list(found) == list(expected)
    assert list(found.index) == ["expansion", "recession"]
    assert_allclose(found, pd.DataFrame(expected))
    overall = found["labels"] @ found["recovered"] / len(chances)
    assert res.label_recovery()["recovered"] == pytest.approx(overall)


@pytest.mark.parametrize(
    ("process", "model"),
    [
        ({"label_error": 0.25}, {"label_error": 0.25}),
        ({"label_rate": [0.1, 0.6]}, {"labelling": "selective"}),
    ],
)
def test_a_right_model_recovers_what_it_expects_of_each_regime(process, model):
    truth = PHMCLARProcess([[0.95, 0.05], [0.2, 0.8]], [0.7, -0.7], [0.3, 0.3], 1, **process)
    data = truth.simulate(40_000, rng=0)
    res = PHMCLARModel(data["y"], states=data["label"], **model).smooth(truth)
    found = res.label_recovery(by_regime=True)
    assert_allclose(found["recovered"], found["expected"], atol=0.03)
    assert found["expected"][1] < found["expected"][0] - 0.2


def test_a_regime_without_labels_has_no_shares(gdp, fitted):
    some = fitted.apply(gdp["growth"], states=gdp["phase"][:"1959Q4"]).label_recovery(
        by_regime=True
    )
    assert some.isna().sum(axis=1).tolist() == [0, 2]
    assert fitted.apply(gdp["growth"]).label_recovery(by_regime=True)["labels"].tolist() == [0, 0]
    with pytest.raises(TypeError, match="by_regime"):
        fitted.label_recovery(by_regime="recession")


@pytest.fixture(scope="module")
def crash():
    """Mild downturns, and one crash so deep that it defines the regime."""
    data = PHMCLARProcess(
        [[0.98, 0.02], [0.15, 0.85]], [0.5, -0.5], None, 0.3, regimes=["up", "down"]
    ).simulate(600, rng=1)
    first = data.index[data["state"] == "down"][0]
    data.loc[first, "y"] = -40
    return data


def test_a_lost_regime_is_named_and_the_remedies_find_it(crash):
    def model(**options):
        return PHMCLARModel(crash["y"], order=0, states=crash["state"], **options)

    with pytest.warns(EstimationWarning, match="labels of regime 'down'.*subregimes=2"):
        res = model().fit()
    assert res.label_recovery()["recovered"] > 0.85
    assert res.label_recovery(by_regime=True)["recovered"]["down"] < 0.3
    assert "Of regime 'down' it finds" in " ".join(str(res.summary()).split())
    kinds = model(subregimes=2).fit(shrinkage="auto", search="none")
    weighted = model(dist="t").fit(series_weight=0.03, shrinkage="auto", search="none")
    for mended in kinds, weighted:
        assert mended.label_recovery(by_regime=True)["recovered"]["down"] > 0.7


@pytest.mark.parametrize(
    ("model", "fit", "in_use"),
    [
        ({}, {"shrinkage": 0.1}, ["shrinkage", "search"]),
        ({}, {"series_weight": 0.99}, ["series_weight", "dist"]),
        ({"subregimes": {"up": 2}}, {}, ["subregimes"]),
    ],
)
def test_a_lost_regime_gets_no_remedy_that_is_in_use(crash, model, fit, in_use):
    model = PHMCLARModel(crash["y"], order=0, states=crash["state"], **model)
    said = warnings_of(model.fit, search="none", **fit)
    assert "labels of regime 'down'" in said
    assert "PHMCLAREnsemble" in said
    assert not any(option in said for option in in_use)


@pytest.fixture(scope="module")
def countries():
    """Three labelled countries, two more of another level and scale, and one like the first."""
    data = CYCLE.simulate(160, 6, rng=0).reset_index()
    data["y"] = data["y"] * np.take([1, 1, 1, 3, 1, 3], data["sequence"]) + 2 * (
        data["sequence"] == 3
    )
    data["state"] = data["state"].where(data["sequence"] < 3)
    data["country"] = np.take(["it", "fr", "de", "cn", "es", "br"], data["sequence"])
    return data.set_index(["country", "time"])


@pytest.mark.parametrize("options", [{}, {"form": "mean"}])
def test_sequences_in_other_units_are_named_and_standardising_mends_them(countries, options):
    y = countries["y"]
    with pytest.warns(EstimationWarning, match=r"\(s\) 'br', 'cn' lie.*'down'.*Standardise each"):
        res = PHMCLARModel(y, states=countries["state"], **options).fit(search_reps=4)
    assert "Standardise" in str(res.summary())
    by_country = y.groupby(level=0)
    standard = (y - by_country.transform("mean")) / by_country.transform("std")
    res = PHMCLARModel(standard, states=countries["state"], **options).fit(search_reps=4)
    assert res.smoothed_marginal_probabilities["down"].groupby(level=0).mean().max() < 0.35


def test_unlike_sequences_do_not_count_against_an_order(countries, monkeypatch):
    def select():
        with pytest.warns(EstimationWarning, match="Standardise each"):
            return select_order(countries["y"], 2, [0, 1], states=countries["state"])

    best_order = select().table["bic"].idxmin()[1]
    find = fit_warnings.find_unlike_sequences

    def find_in_the_best_only(source, statistics, parts, params):
        is_best = parts.emissions.equations.order == best_order
        return find(source, statistics, parts, params) if is_best else None

    monkeypatch.setattr(fit_warnings, "find_unlike_sequences", find_in_the_best_only)
    assert select().order == best_order


def test_sequences_that_rightly_stay_in_one_regime_get_no_warning():
    process = PHMCLARProcess([[0.998, 0.002], [0.002, 0.998]], [0, 2], [0.5, 0.5], [1, 4])
    data = process.simulate(80, 30, rng=0)
    assert (data["state"].groupby(level=0).nunique().loc[10:] == 1).sum() > 10
    model = PHMCLARModel(data["y"], states=data["state"].loc[:9])
    assert not warnings_of(model.fit, search_reps=4)


@pytest.fixture(scope="module")
def calm_ending():
    """A cycle whose last 150 rows are a calmer kind of "up" than any before."""
    data = CYCLE.simulate(449, rng=0)
    data.loc[300:, "y"] = np.random.default_rng(0).normal(0.1, 0.1, 150)
    data.loc[300:, "state"] = "up"
    return data


def test_a_subregime_without_labels_is_named_and_both_remedies_mend_it(calm_ending):
    y, truth = calm_ending["y"], calm_ending["state"]

    def fit(y, labels, subregimes):
        return PHMCLARModel(y, order=0, states=labels, subregimes=subregimes).fit()

    def share_called_down(res):
        return res.smoothed_marginal_probabilities["down"].loc[300:].mean()

    message = r"sub-regime 'down.\d': about [0-4] of its 1[45]\d rows are labelled, against 66%"
    with pytest.warns(EstimationWarning, match=message):
        res = fit(y, truth.loc[:299], {"down": 2})
    assert share_called_down(res) > 0.9
    assert "hardly cover" in str(res.summary())
    assert fit_warnings.has_reliable_criteria(res._provenance.notes)

    assert share_called_down(fit(y.loc[:299], truth.loc[:299], {"down": 2}).apply(y)) < 0.1
    assert share_called_down(fit(y, truth.drop(range(300, 400)), 2)) < 0.1


def test_subregimes_of_a_label_that_is_never_given_get_no_warning(calm_ending):
    only_down = calm_ending["state"].where(calm_ending["state"] == "down")
    options = {"labelling": "selective", "subregimes": {"up": 2}}
    model = PHMCLARModel(calm_ending["y"], order=0, states=only_down, **options)
    assert "hardly cover" not in warnings_of(model.fit)


def test_dask_warns_alike_and_files_keep_the_recovery(countries):
    frame = dd.from_pandas(countries.reset_index(), 3)
    with pytest.warns(EstimationWarning, match="'br', 'cn' lie|'cn', 'br' lie"):
        spread = distributed.fit(
            frame,
            "y",
            groups="country",
            time="time",
            states="state",
            search="none",
            cov_type="none",
        )
    res = PHMCLARModel(countries["y"], states=countries["state"]).smooth(spread.params)
    expected = res.label_recovery(by_regime=True)
    for each in spread, pickle.loads(pickle.dumps(spread)), pickle.loads(pickle.dumps(res)):
        pd.testing.assert_frame_equal(each.label_recovery(by_regime=True), expected)

    state = formats._dump_stored(spread)
    del state["recovery"]["by_label"]  # as in the files of release 1.1.0
    older = formats._load_stored(state).label_recovery(by_regime=True)
    assert older["labels"].equals(expected["labels"])
    assert older[["recovered", "expected"]].isna().all(axis=None)


@pytest.mark.parametrize(
    ("model", "fit", "offered", "withheld"),
    [
        ({}, {}, ['shrinkage="auto"', "switching_variance"], ["fewer regimes", "errors"]),
        ({"dist": "t"}, {}, ['shrinkage="auto") with normal errors'], ["dist"]),
        ({"dist": "t"}, {"shrinkage": "auto"}, ["normal errors"], ["shrinkage"]),
        ({"k_regimes": 3}, {}, ["fewer regimes"], []),
        ({}, {"shrinkage": "auto"}, [], ["regime"]),
        ({"dist": "t", "switching_variance": False}, {}, [], ["regime"]),
    ],
)
def test_a_collapse_gets_remedies_that_are_not_in_use_and_that_work(model, fit, offered, withheld):
    is_stuck = np.arange(100) // 30 == 1
    y = np.where(is_stuck, 0, np.random.default_rng(0).normal(3, size=100))
    said = warnings_of(
        PHMCLARModel(y, states=1 * is_stuck, **model).fit, search="none", maxiter=100, **fit
    )
    assert [text for text in offered + withheld if text in said] == offered


def test_the_rows_that_shrinkage_adds_count_against_too_few():
    y = np.random.default_rng(0).normal(size=100)
    y[50] = 8
    model = PHMCLARModel(y, states=1 * (y == 8), switching_variance=False)
    with pytest.warns(EstimationWarning, match='too few rows.*shrinkage="auto"'):
        model.fit()
    assert "shrinkage" not in warnings_of(model.fit, shrinkage=0.01) != ""
    assert not warnings_of(model.fit, shrinkage="auto")
