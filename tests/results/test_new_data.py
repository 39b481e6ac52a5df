"""append, extend and apply."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracle import random_case
from paper import GENERATOR
from statsmodels.tools.sm_exceptions import ValueWarning

from phmclar_sm import PHMCLARModel


def piece(case, rows):
    labels = (
        case.labels.iloc[rows].to_numpy()
        if isinstance(case.labels, pd.DataFrame)
        else case.labels[rows]
    )
    return {"endog": case.y[rows], "states": labels, **case.columns(rows)}


@pytest.mark.parametrize("missing", ["skip", "drop"])
@pytest.mark.parametrize("seed", range(25))
def test_adding_rows_equals_having_had_them(seed, missing):
    case = random_case(seed, rows=20)
    case.options |= {
        "missing": missing,
        "hold_back": case.p + seed % 2,
        "allowed_transitions": np.ones((case.k,) * 2),
    }
    n = len(case.y)
    if case.options["label_error"]:  # a new label would change what the earlier ones could be
        case.labels = [each if each in case.labels[: n - 8] else None for each in case.labels]
    case.y[[n - 9, n - 4, n - 2 - seed % 2]] = np.nan
    model = case.model()
    params = model.transform_params(np.random.default_rng(seed).normal(0, 0.3, model.k_params))
    whole, future = model.smooth(params), case.columns(slice(-3, None))
    appended = extended = PHMCLARModel(
        k_regimes=case.k, order=case.p, **piece(case, slice(n - 8)), **case.options
    ).smooth(params)
    total = extended.llf
    for rows in slice(n - 8, n - 3), slice(n - 3, n - 1), slice(n - 1, n):
        appended, extended = (
            appended.append(**piece(case, rows)),
            extended.extend(**piece(case, rows)),
        )
        total += extended.llf
    assert_allclose([appended.llf, total], whole.llf)
    assert_allclose(appended.smoothed_marginal_probabilities, whole.smoothed_marginal_probabilities)
    assert_allclose(
        extended.filtered_marginal_probabilities, whole.filtered_marginal_probabilities[-1:]
    )
    assert_allclose(extended.fittedvalues, whole.fittedvalues[-1:])
    assert len(extended.model.endog) < 15
    for res in appended, extended:
        assert_allclose(
            res.get_forecast(3, **future).summary_frame(),
            whole.get_forecast(3, **future).summary_frame(),
        )


def test_later_data_changes_nothing_earlier(gdp, fitted):
    changed = gdp.copy()
    changed.loc["1990Q1":, ["growth", "phase"]] = [50.0, "recession"]
    other = fitted.apply(changed["growth"], states=changed["phase"])
    for name in "filtered_marginal_probabilities", "fittedvalues", "quantile_resid":
        assert getattr(other, name).loc[:"1989Q4"].equals(getattr(fitted, name).loc[:"1989Q4"])
    assert other.fittedvalues["1990Q1"] == fitted.fittedvalues["1990Q1"]


def test_labels_may_arrive_late(gdp, fitted):
    y, labels = gdp["growth"], gdp["phase"]
    early = PHMCLARModel(y[:"2003Q4"], states=labels[:"2000Q4"]).smooth(fitted.params)
    with_rows = early.append(y["2004Q1":], states=labels["2001Q1":])
    afterwards = early.append(y["2004Q1":].to_numpy()).append([], states=labels["2001Q1":])
    for res in with_rows, afterwards:
        pd.testing.assert_frame_equal(
            res.smoothed_marginal_probabilities, fitted.smoothed_marginal_probabilities
        )
        pd.testing.assert_series_equal(res.bse, early.bse)
    revised = fitted.append([], states={"1975Q1": "expansion"})
    assert revised.smoothed_marginal_probabilities.loc["1975Q1", "expansion"] == 1
    assert_allclose(early.append(y["2004Q1":], states=labels, refit=True).params, fitted.params)


def test_panels_grow_unevenly_and_gain_sequences():
    data = GENERATOR.simulate(20, 4, rng=0)
    sequence, time = (data.index.get_level_values(level) for level in (0, 1))
    batch = np.select([(time < 10) & (sequence > 0), (time < 15) & (sequence < 3)], [0, 1], 2)
    batch[(sequence == 0) & (time > 0)] = 2
    batch[(sequence == 1) & (time > 9)] = 1
    whole = PHMCLARModel(data["y"], order=2, states=data["state"].iloc[::4]).smooth(GENERATOR)
    labels = data["state"].iloc[::4]
    appended = extended = PHMCLARModel(data["y"][batch == 0], order=2, states=labels).smooth(
        GENERATOR
    )
    with pytest.warns(ValueWarning, match="too short"):
        appended, extended = (
            appended.append(data["y"][batch == 1], states=labels),
            extended.extend(data["y"][batch == 1], states=labels),
        )
    appended, extended = (
        appended.append(data["y"][batch == 2], states=labels),
        extended.extend(data["y"][batch == 2], states=labels),
    )
    pd.testing.assert_frame_equal(
        appended.smoothed_marginal_probabilities, whole.smoothed_marginal_probabilities
    )
    new = extended.filtered_marginal_probabilities
    assert_allclose(new, whole.filtered_marginal_probabilities.loc[new.index])
    for res in appended, extended:
        pd.testing.assert_series_equal(res.forecast(2), whole.forecast(2))


def test_apply_takes_another_initial_law(gdp):
    res = PHMCLARModel(gdp["growth"], states=gdp["phase"], initial="estimated").fit()
    slump = gdp["growth"]["2008Q3":]
    assert res.apply(slump).filtered_marginal_probabilities["recession"].iloc[0] < 0.01
    for initial, law in (
        ("stationary", res.process.stationary_probabilities),
        ({"recession": 0.9, "expansion": 0.1}, [0.1, 0.9]),
    ):
        other = res.apply(slump, initial=initial)
        assert_allclose(other.predicted_marginal_probabilities.iloc[0], law)
        assert_allclose(other.bse, res.bse.iloc[:-1])


def test_new_rows_take_the_samples_kind_of_index(gdp, fitted):
    stamped = pd.Series([1.0, 2.0], pd.to_datetime(["2009-12-31", "2010-03-31"]))
    assert fitted.extend(stamped).fittedvalues.index.equals(fitted.forecast(2).index)
    for how in "start", "end":
        y = gdp["growth"].to_timestamp(how=how)
        res = fitted.apply(y.set_axis(y.index.normalize()))
        assert res.extend(stamped.to_period("Q")).fittedvalues.index.equals(res.forecast(2).index)
    with pytest.warns(ValueWarning, match="gap"):
        fitted.append(stamped.iloc[1:])


@pytest.mark.parametrize("method", ["append", "extend"])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"endog": pd.Series([1.0], pd.PeriodIndex(["2009Q3"], freq="Q"))}, "must come after"),
        ({"endog": pd.Series([1.0])}, "same kind"),
        ({"endog": [1.0], "states": ["boom"]}, "unknown label 'boom'"),
        ({"endog": [1.0], "exog": [1.0]}, "model has none"),
        ({"endog": [1.0], "groups": ["a"]}, "one sequence"),
        ({"endog": [np.inf]}, "infinite"),
    ],
)
def test_mistakes_are_named(fitted, method, arguments, message):
    with pytest.raises(ValueError, match=message):
        getattr(fitted, method)(**arguments)
