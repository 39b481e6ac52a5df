"""An index that names rows or sequences is used, through every entry point."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tools.sm_exceptions import ValueWarning

from phmclar_sm import PHMCLARModel

RNG = np.random.default_rng(0)
Y, X, STATES = RNG.normal(size=48), RNG.normal(size=48), RNG.integers(2, size=48)
PARAMS = [0.9, 0.2, 1, -1, 2, -3, 0.5, 0.2, 1, 2]
COUNT = np.arange(48)


def smooth(y, **options):
    return PHMCLARModel(y, 2, initial="stationary", **options).smooth(PARAMS, cov_type="none")


def dates(freq):
    return pd.date_range("2000-01-03", periods=48, freq=freq)


def nudged(index, rows, **by):
    return index.where(~np.isin(COUNT, rows), index + pd.Timedelta(**by))


ALIKE = {
    "trading month ends": (dates("BME"), dates("ME")),
    "month starts and ends": (dates("ME").to_period().to_timestamp(), dates("ME")),
    "quarter ends": (dates("BQE"), dates("QE")),
    "holiday weeks": (nudged(dates("W-FRI"), [5, 42], days=-1), dates("W-FRI")),
    "closing times": (dates("B") + pd.Timedelta(hours=16), dates("B")),
    "jitter": (nudged(dates("min"), COUNT[1::3], seconds=-1), dates("min")),
    "rounding": (pd.Index(COUNT * 0.1), pd.Index(COUNT / 10)),
    "decimal years": (pd.Index(1990 + COUNT / 12), pd.Index(1990 + COUNT / 12).round(3)),
    "numbers": (pd.Index(COUNT), pd.Index(COUNT)),
}


@pytest.mark.parametrize(("own", "other"), ALIKE.values(), ids=ALIKE)
def test_times_that_plainly_mean_the_same(own, other):
    y, given = pd.Series(Y, own), {"states": pd.Series(STATES, other), "exog": pd.Series(X, other)}
    whole, head = (smooth(Y[:n], states=STATES[:n], exog=X[:n]) for n in (48, 40))
    res = smooth(y.iloc[:40], **given)
    assert res.llf == head.llf
    assert res.apply(y, **given).llf == whole.llf
    for new in y.iloc[40:], Y[40:]:
        assert res.append(new, **given).llf == whole.llf
        assert res.llf + res.extend(new, **given).llf == pytest.approx(whole.llf)
    assert_array_equal(
        res.forecast(8, given["states"], exog=given["exog"]),
        head.forecast(8, STATES[40:], exog=X[40:]),
    )


def test_a_finer_regressor_is_not_taken_from_another_day():
    days = pd.bdate_range("2000", "2004")
    model = PHMCLARModel(pd.Series(Y, dates("ME")), 2, exog=pd.Series(days.day_of_year, days))
    assert_array_equal(np.isnan(model.exog[:, 0]), dates("ME").day_of_week > 4)


def test_labels_between_rows_are_counted():
    labels = pd.Series(STATES, dates("D")).where(COUNT != 5)
    weekend = labels[labels.index.day_of_week > 4].count()
    y = pd.Series(Y, dates("B"))
    with pytest.warns(ValueWarning, match=f"{weekend} label.* 2000-01-09"):
        smooth(y, states=labels, exog=X)
    with pytest.warns(ValueWarning, match=f"{weekend} label"):
        smooth(y, exog=X).append([], states=labels)


@pytest.mark.parametrize("index", [dates("MS"), pd.RangeIndex(48)])
def test_a_shifted_index_is_used_and_pointed_out(index):
    y, x = pd.Series(Y, index), pd.Series(X, index)
    with pytest.warns(ValueWarning, match=r"shift\(\)"):
        model = PHMCLARModel(y.iloc[1:], 2, exog=x.iloc[:-1])
    assert_array_equal(model.exog[:, 0], [*X[1:-1], np.nan])


@pytest.mark.parametrize("times", [range(16), dates("MS")[:16]])
@pytest.mark.parametrize("keys", [[0, 1, 2], [10, 20, 30], list("abc")])
@pytest.mark.parametrize("name", ["unit", None])
def test_the_future_by_sequence(times, keys, name):
    res = smooth(
        pd.Series(Y, pd.MultiIndex.from_product([keys, times], names=["unit", "t"])), exog=X
    )
    index = pd.Index(keys, name=name)[[2, 0, 1]]
    x, states = pd.Series([7.0, 8, 9], index), pd.Series([1, 0, None], index)
    assert_array_equal(
        res.forecast(1, states, exog=x), res.forecast(1, [0, None, 1], exog=[8, 9, 7])
    )
    assert_array_equal(
        res.forecast(2, states, exog=pd.concat([x, -x])),
        res.forecast(2, [0, 0, None, None, 1, 1], exog=[8, -8, 9, -9, 7, -7]),
    )


@pytest.mark.parametrize("index", [dates("MS"), pd.RangeIndex(48)])
def test_simulating_along_the_samples_own_rows(index):
    states, x = pd.Series(STATES, index), pd.Series(X, index)
    res = smooth(pd.Series(Y, index), exog=x)
    expected = res.simulate(47, states=STATES[1:], rng=0)
    assert_array_equal(res.simulate(47, states=states, exog=x, rng=0), expected)
    with pytest.warns(ValueWarning, match="shift"):
        short = res.simulate(20, states=states.iloc[:20], rng=0)
    assert_array_equal(short, res.simulate(20, states=[*STATES[1:20], None], rng=0))


def test_numbers_from_zero_count_steps():
    res = smooth(pd.Series(Y[:20]), exog=X[:20])
    assert_array_equal(res.forecast(3, exog=pd.Series(X[:3])), res.forecast(3, exog=X[:3]))
    with pytest.warns(ValueWarning, match="by position"):
        assert_array_equal(res.forecast(48, exog=pd.Series(X)), res.forecast(48, exog=X))


@pytest.mark.parametrize("formula", ["y ~ a + b", "y ~ np.exp(a) + b", None])
def test_one_row_by_column_name(formula):
    table = pd.DataFrame({"b": X, "a": X[::-1], "y": Y}, dates("MS"))
    old, new = table.iloc[:-1], table.iloc[-1:]
    if formula:
        model = PHMCLARModel.from_formula(formula, old, k_regimes=1)
    else:
        model = PHMCLARModel(old["y"], 1, exog=old[["a", "b"]])
    res = model.smooth(model.start_params)
    for row in table.iloc[-1], table.iloc[-1].to_dict():
        assert_allclose(res.forecast(1, exog=row), res.forecast(1, exog=new))
        assert res.extend(new["y"], exog=row).llf == res.extend(new["y"], exog=new).llf
