"""Tables as agencies publish them: newest first, with extra rows, or dated in several ways."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from statsmodels.tools.sm_exceptions import ValueWarning

from phmclar_sm import PHMCLARModel, spell_labels

MONTHS = pd.period_range("2006-01", periods=36, freq="M")
STARTS = MONTHS.to_timestamp()
ENDS = STARTS + pd.offsets.MonthEnd()
YYYYMM = MONTHS.strftime("%Y%m").astype(int)
YEARS = pd.Index(np.arange(1984, 2020), name="year")
Y = np.random.default_rng(0).integers(-20, 20, size=36) / 8  # exact in a CSV file
STATES = np.arange(36) // 12 % 2
PARAMS = [0.9, 0.2, 1, -1, 0.5, 0.2, 1, 2]


def smooth(y, **options):
    return PHMCLARModel(y, 2, initial="stationary", **options).smooth(PARAMS, cov_type="none")


@pytest.fixture(scope="module")
def llf():
    return smooth(Y, states=STATES).llf


@pytest.mark.parametrize(
    "index",
    [YEARS, YEARS.astype(str).rename(None), YYYYMM, MONTHS.strftime("%Y%b"), 1990 + YEARS / 12],
    ids=["years", "years as text", "201112", "2020Jan", "decimal years"],
)
def test_rows_newest_first_are_sorted(index, llf):
    y = pd.Series(Y, index)
    res = smooth(y[::-1], states=STATES[::-1])
    assert res.llf == llf
    assert res.forecast(2).equals(smooth(y, states=STATES).forecast(2))
    first = smooth(y.iloc[:30], states=STATES[:30])
    assert first.append(y.iloc[30:][::-1], states=STATES[30:][::-1]).llf == llf
    panel = smooth(pd.concat([y, y])[::-1], states=[*STATES[::-1]] * 2, groups=np.arange(72) // 36)
    assert panel.llf == pytest.approx(2 * llf)


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (YEARS.rename(None), "taken for years"),
        (STARTS.strftime("%m/%d/%Y"), "from row 01/01/2006 to row 12/01/2008"),
        (ENDS.strftime("%d.%m.%Y"), "from row 31.01.2006"),
    ],
)
def test_doubtful_rows_newest_first_are_sorted_with_a_warning(index, message, llf):
    with pytest.warns(ValueWarning, match=message):
        assert smooth(pd.Series(Y, index)[::-1], states=STATES[::-1]).llf == llf


def test_stacked_years_keep_their_order(llf):
    with pytest.warns(ValueWarning, match="groups="):
        assert smooth(pd.Series(Y, YEARS[:18].append(YEARS[:18])), states=STATES).llf == llf


@pytest.mark.parametrize("times", [MONTHS.strftime("%YM%m"), YYYYMM, YEARS])
@pytest.mark.parametrize(
    ("above", "below", "named"),
    [("Transform:,5,1\n", "", "Transform:"), ("", "Total,9,7\n,,\n1) Provisional,,\n", "Total")],
)
def test_rows_that_are_not_observations_are_left_out(times, above, below, named, llf):
    clean = pd.DataFrame({"y": Y, "s": STATES}, times)
    text = f"date,y,s\n{above}{clean.to_csv(header=False)}{below}"
    table = pd.read_csv(io.StringIO(text))
    indexed = table.set_index("date")
    for y, options in (
        (indexed["y"], {"states": indexed["s"]}),
        (table["y"], {"states": table["s"].dropna(), "dates": table["date"]}),
    ):
        with pytest.warns(ValueWarning, match=f"'{named}'.* left out"):
            res = smooth(y, **options)
        assert res.llf == llf
        assert res.forecast(1).index[0] == smooth(clean["y"]).forecast(1).index[0]


def test_a_total_that_pandas_added():
    y = pd.Series(Y, STARTS)
    y.loc["Total"] = y.sum()
    labels = spell_labels(y.index, {1: [("2007", "2007")]}, otherwise=0)
    with pytest.warns(ValueWarning, match="'Total'"):
        assert smooth(y, states=labels).llf == smooth(Y, states=STATES).llf


@pytest.mark.parametrize(
    ("index", "odd"), [(MONTHS.strftime("%YM%m"), "2007M13"), (np.arange(36), "baseline")]
)
def test_an_odd_time_is_named_and_kept(index, odd, llf):
    y = pd.Series(Y, [odd if row == 20 else time for row, time in enumerate(index)])
    with pytest.warns(ValueWarning, match=f"unlike its other times .'{odd}'"):
        res = smooth(y.iloc[:30], states=pd.Series(STATES, y.index))
    assert res.append(y.iloc[30:], states=STATES[30:]).llf == llf


@pytest.mark.parametrize("index", [MONTHS, ENDS.strftime("%Y%m%d").astype(int), YYYYMM])
def test_labels_are_read_as_bounds_are(index, llf):
    y = pd.Series(Y, index)
    for times in MONTHS, STARTS, YYYYMM, MONTHS.strftime("%b %Y"), ENDS.strftime("%d/%m/%Y"):
        assert smooth(y, states=pd.Series(STATES, times)[::-1]).llf == llf
    for years in (2006, 2007, 2008), ("2006", "2007", "2008"):
        assert smooth(y, states=dict(zip(years, [0, 1, 0]))).llf == llf
    few = smooth(y, states={200701: 1, 200802: 0})
    assert few.llf == smooth(pd.Series(Y), states={12: 1, 25: 0}).llf
    scenario = few.forecast(2, {200902: 0, 200901: 1})
    assert_array_equal(scenario, few.forecast(2, [1, 0]))


def test_row_numbers_are_not_taken_for_years():
    numbers = pd.RangeIndex(1990, 2026)
    with pytest.raises(ValueError, match="shares no index value"):
        smooth(pd.Series(Y, MONTHS), states=pd.Series(STATES, numbers))
    res = smooth(pd.Series(Y, MONTHS))
    assert_array_equal(res.forecast(2, pd.Series([1, 0], [2009, 2010])), res.forecast(2, [1, 0]))


def test_days_that_pandas_read_as_months_are_pointed_out():
    swapped = pd.to_datetime(STARTS.strftime("%d/%m/%Y"), format="%m/%d/%Y")
    with pytest.warns(ValueWarning, match="gap"), pytest.warns(ValueWarning, match="dayfirst=True"):
        smooth(pd.Series(Y, swapped))


def test_quarters_may_be_dated_by_any_of_their_days(llf):
    quarters = pd.period_range("2000Q1", periods=36, freq="Q")
    forms = quarters.to_timestamp(), quarters.to_timestamp(how="end"), quarters.asfreq("M")
    for own in quarters, *forms[:2]:
        for other in forms:
            assert smooth(pd.Series(Y, own), states=pd.Series(STATES, other)).llf == llf
