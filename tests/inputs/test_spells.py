"""Labels from dated spells."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import ValueWarning

from phmclar_sm import spell_labels

MONTHS = pd.period_range("2000-01", periods=36, freq="M")
PANEL = pd.MultiIndex.from_product([["a", "b"], range(1, 5)], names=["unit", "cycle"])


@pytest.mark.parametrize("closed", ["both", "left", "right", "neither"])
def test_closed_is_as_in_pandas(closed):
    years = pd.Index(np.random.default_rng(0).permutation(np.arange(1990, 2010)))
    labels = spell_labels(years, {"war": [(1994, 1998)]}, otherwise="peace", closed=closed)
    assert list(labels.cat.categories) == ["peace", "war"]
    assert (labels == "war").equals(years.to_series().between(1994, 1998, closed))


@pytest.mark.parametrize(
    "index", [MONTHS, MONTHS.to_timestamp(), pd.date_range("2000", "2003", tz="Asia/Tokyo")]
)
@pytest.mark.parametrize(
    "bounds", [("2000-04", "2001"), (None, "2000-07"), ("2002-03", None), ("1990", "1991")]
)
def test_bounds_slice_the_index(index, bounds):
    expected = index.to_series().loc[slice(*bounds)].index
    periods = [bound and pd.Period(bound) for bound in bounds]
    table = pd.DataFrame([[*bounds, "x"]], columns=["start", "end", "label"])
    for spells in {"x": [bounds]}, {"x": [periods]}, table:
        assert list(spell_labels(index, spells).dropna().index) == list(expected)


def test_an_excluded_bound_is_excluded_whole():
    for index in MONTHS, MONTHS.to_timestamp():
        labels = spell_labels(index, {"x": [("2000Q1", "2000Q3")]}, closed="right")
        assert labels.dropna().index.equals(index[3:9])


def test_panels_have_their_own_spells_or_share_them():
    table = pd.DataFrame({"unit": ["b", "a"], "start": [3, None], "end": [None, 1], "label": "x"})
    assert "".join(spell_labels(PANEL, table, otherwise="o")) == "xoooooxx"
    assert "".join(spell_labels(PANEL, {"x": [(2, 3), (3, 3)]}, otherwise="o")) == "oxxooxxo"
    with pytest.raises(ValueError, match="first level"):
        spell_labels(PANEL, table.rename(columns={"unit": "engine"}))
    with pytest.warns(ValueWarning, match="'c'"):
        spell_labels(PANEL, table.replace("b", "c"))


@pytest.mark.parametrize(
    ("spells", "message"),
    [
        ({"a": [("2000", "2001")], "b": [("2001-12", None)]}, "'a' and 'b' overlap at 2001-12"),
        ({"a": [("2001-02", "2001-01")]}, "before its start"),
        ({"a": ("2000", "2001")}, "pairs"),
        ({"a": [("soon", None)]}, "'soon'"),
        ({"a": [(3, 5)]}, "is 3"),
        ({None: [("2000", "2001")]}, "spells holds None"),
        (pd.DataFrame({"peak": [], "trough": []}), "'start'"),
        ([("2000", "2001")], "dict or a DataFrame"),
    ],
)
def test_mistakes_are_named(spells, message):
    with pytest.raises((ValueError, TypeError), match=message):
        spell_labels(MONTHS, spells)


def test_spells_by_sequence_on_an_index_without_sequences_get_a_warning():
    spells = pd.DataFrame({"label": ["worn"], "start": [3], "end": [4], "unit": ["a"]})
    with pytest.warns(ValueWarning, match="every spell labels all of them"):
        spell_labels(PANEL.droplevel(0), spells)
