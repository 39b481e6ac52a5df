"""Any row order and index form gives the same fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from phmclar_sm import PHMCLARModel

RNG = np.random.default_rng(0)
STATES = np.arange(72) // 6 % 2
X = RNG.normal(size=72)
Y = RNG.normal(size=72) + 3 * STATES + X
LABELS = np.where(RNG.random(72) < 0.6, STATES, np.nan)


def forms(count):
    """The same months, as people write them."""
    months = pd.period_range("2000-01", periods=count, freq="M")
    starts = months.to_timestamp()
    ends = starts + pd.offsets.BMonthEnd(), starts + pd.offsets.MonthEnd()
    zoned = starts.tz_localize("Asia/Tokyo")
    return [months, starts, *ends, zoned, months.astype(str), pd.Index(starts.date)]


def assert_same_fit(model, keys):
    groups = np.arange(72) // 24 if keys else None
    res, expected = model.fit(), PHMCLARModel(Y, states=LABELS, exog=X, groups=groups).fit()
    assert_allclose(res.params, expected.params, atol=1e-9)
    assert_allclose(res.llf_obs, expected.llf_obs, atol=1e-9)
    assert_allclose(res.forecast(2, exog=[1, 2]), expected.forecast(2, exog=[1, 2]), atol=1e-9)


@pytest.mark.parametrize("keys", [None, ["a", "b", "c"], [5, 10, 200]])
@pytest.mark.parametrize("seed", range(6))
def test_each_input_in_its_own_order_and_form(seed, keys):
    rng, choices = np.random.default_rng(seed), forms(24 if keys else 72)

    def disguised(values):
        index = choices[rng.integers(len(choices))]
        index = pd.MultiIndex.from_product([keys, index]) if keys else index
        return pd.Series(values, index).sample(frac=1, random_state=rng)

    model = PHMCLARModel(disguised(Y), states=disguised(LABELS).dropna(), exog=disguised(X))
    assert_same_fit(model, keys)


@pytest.mark.parametrize("form", range(7))
def test_a_shuffled_table_through_each_entry_point(form):
    times = forms(24)[form][np.arange(72) % 24]
    table = pd.DataFrame({"y": Y, "x": X, "s": LABELS, "g": np.arange(72) // 24, "t": times})
    table = table.sample(frac=1, random_state=form)
    by_name = PHMCLARModel.from_formula("y ~ x", table, states="s", groups="g", dates="t")
    assert_same_fit(by_name, keys=True)
    for columns in table, {name: column.array for name, column in table.items()}:
        y, x, s, g, t = (columns[name] for name in table)
        assert_same_fit(PHMCLARModel(y, states=s, exog=x, groups=g, dates=t), keys=True)
