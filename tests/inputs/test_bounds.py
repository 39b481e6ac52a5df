"""A bound means the same period however it and the index are written, at every entry point."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import ValueWarning

from phmclar_sm import PHMCLARModel, PHMCLARProcess, backtest, spell_labels

PROCESS = PHMCLARProcess([[1]], [0], [[0.5]], [1])
MONTHS = pd.period_range("2006-01", "2010-12", freq="M")
QUARTERS = pd.period_range("2006Q1", "2010Q4", freq="Q")
DAYS = pd.date_range("2007-01-01", "2009-07-31")


def ends(periods):
    return periods.to_timestamp(how="end").normalize()


MONTHLY = {
    "periods": MONTHS,
    "starts": MONTHS.to_timestamp(),
    "ends": ends(MONTHS),
    "last trading days": pd.date_range("2006", "2011", freq="BME", tz="Asia/Tokyo"),
    "200712": MONTHS.strftime("%Y%m").astype(int),
    "20071231": ends(MONTHS).strftime("%Y%m%d").astype(int),
    "2007.92": pd.Index(2006 + np.arange(60) / 12).round(2),
    "2007M12": MONTHS.strftime("%YM%m"),
}
QUARTERLY = {
    "periods": QUARTERS,
    "starts": QUARTERS.to_timestamp(),
    "ends": ends(QUARTERS),
    "last months": QUARTERS.asfreq("M").to_timestamp(),
    "20074": QUARTERS.strftime("%Y%q").astype(int),
    "200712": QUARTERS.asfreq("M").strftime("%Y%m").astype(int),
    "2007.75": pd.Index(2006 + np.arange(20) / 4),
    "Q4 2007": QUARTERS.strftime("Q%q %Y"),
}
DECEMBER_TO_MAY = [
    ("2007-12", "2009-05"),
    ("2007-12-01", "2009-05-01"),
    ("2007-12-31", "2009-05-31"),
    ("2007M12", "May 2009"),
    ("12/2007", "15 May 2009"),
    (pd.Timestamp("2007-12-01"), datetime.date(2009, 5, 1)),
    (np.datetime64("2007-12"), pd.Period("2009-05")),
]


def on(index):
    y = pd.Series(np.sin(np.arange(len(index))), index)
    return PHMCLARModel(y, 1).smooth(PROCESS, cov_type="none")


def rows(index, start, end, closed="both"):
    labels = spell_labels(index, {"r": [(start, end)]}, closed=closed)
    return list(np.flatnonzero(labels.notna()))


@pytest.mark.parametrize(
    ("index", "first", "last"),
    [pytest.param(index, 23, 40, id=f"months as {name}") for name, index in MONTHLY.items()]
    + [pytest.param(index, 7, 13, id=f"quarters as {name}") for name, index in QUARTERLY.items()],
)
def test_a_bound_is_the_row_that_holds_it(index, first, last):
    res = on(index)
    expected = res.predict().iloc[first - 1 : last]
    assert res.predict("2007-12", "2009-05-01").equals(expected)
    assert rows(index, "2007-12-01", "2009-05-01", "right") == list(range(first + 1, last + 1))
    per_year = len(index) // 5
    assert rows(index, "2008", "2009") == list(range(2 * per_year, 4 * per_year))
    assert len(res.forecast("2011-06-01")) == per_year // 2


@pytest.mark.parametrize(("start", "end"), DECEMBER_TO_MAY)
def test_spellings_of_a_bound(start, end):
    for name in "periods", "ends":
        assert rows(MONTHLY[name], start, end) == list(range(23, 41))


@pytest.mark.parametrize("name", ["periods", "200712", "20071231", "2007.92"])
def test_integers_that_are_dates(name):
    index = MONTHLY[name]
    for start, end in (200712, 200905), ("200712", 200905.0), (20071201, 20090501):
        assert rows(index, start, end) == list(range(23, 41))
    res = on(index)
    if name in ("periods", "200712"):
        assert len(res.predict(200712, 200905)) == 18
    assert len(res.forecast(201106)) == 6
    assert res.predict("2008", dynamic=200812).equals(res.predict("2008", dynamic="2008-12"))


def test_backtests_start_at_the_same_row():
    for name, start in ("ends", "2010-10-01"), ("periods", 201010), ("200712", "2010Q4"):
        assert len(backtest(on(MONTHLY[name]).model, start, refit=0).nowcasts) == 3


def test_an_integer_that_could_be_a_year_is_pointed_out():
    res = on(DAYS)
    with pytest.warns(ValueWarning, match='2008 is taken as a position.*"2008"'):
        assert res.predict(end=2008).index[-1] == DAYS[0] + pd.Timedelta(days=2008)
    with pytest.warns(ValueWarning, match="number of steps"):
        assert len(res.forecast(2012)) == 2012
    assert len(res.predict(end=1000)) == 1000
    with pytest.warns(ValueWarning, match='write "2008Q3"'):
        assert rows(QUARTERS, 200803, "2008Q2") == [8, 9]


def test_years_as_the_index():
    years = pd.Index(range(1990, 2010))
    assert rows(years, "1994Q3", pd.Timestamp("1996-02-01")) == [4, 5, 6]
    assert list(on(years).predict(1980, "1992-06").index) == [1990, 1991, 1992]


def test_fiscal_periods_are_named_as_pandas_prints_them():
    index = pd.period_range("2006Q1", periods=12, freq="Q-MAR")
    assert rows(index, "2006Q3", "2007") == list(range(2, 8))
    assert rows(index, "2005-04-01", "2005-07") == [0, 1]


def test_a_day_covers_its_hours():
    hours = pd.date_range("2020-01-01", periods=72, freq="h")
    day = datetime.date(2020, 1, 2)
    assert rows(hours, day, day) == list(range(24, 48))
    assert rows(hours, "2020-01-02 03:00", pd.Timestamp("2020-01-02 05:00")) == [27, 28, 29]
    closes = DAYS + pd.Timedelta(hours=16)
    assert rows(closes, DAYS[3], DAYS[5]) == [3, 4, 5]


def test_the_ends_of_time_are_open_bounds():
    for index in DAYS[:9], MONTHS[:9], MONTHLY["last trading days"][:9]:
        for start, end in (pd.Timestamp.min, pd.Timestamp.max), ("1000", datetime.date.max):
            assert rows(index, start, end) == list(range(9))


def test_durations():
    res = on(pd.to_timedelta(np.arange(20), "min"))
    assert len(res.predict(np.timedelta64(5, "m"), "00:21:00")) == 17


def test_the_order_of_day_and_month():
    expected = rows(DAYS, "2007-12-01", "2009-06-30")
    assert rows(DAYS, "01/12/2007", "30/06/2009") == expected
    assert rows(DAYS, "12/01/2007", "06/30/2009") == expected
    with pytest.warns(ValueWarning, match="read as 2007-01-12, but could be 2007-12-01"):
        assert rows(DAYS, "01/12/2007", None)[0] == DAYS.get_loc("2007-01-12")
    with pytest.warns(ValueWarning, match="read as 2007-12-01"):
        assert on(DAYS).predict("01.12.2007").index[0] == pd.Timestamp("2007-12-01")
    with pytest.warns(ValueWarning, match="which was read as"):
        rows(DAYS, "01/12/07", None)


def test_spells_that_meet_within_a_row_leave_it_to_the_one_with_its_date():
    spells = {"up": [(None, "2007-11")], "down": [("2007-12", None)]}
    for name, n_up in ("starts", 8), ("ends", 7), ("200712", 7):
        for each in spells, dict(reversed(spells.items())):
            assert (spell_labels(QUARTERLY[name], each) == "up").sum() == n_up


@pytest.mark.parametrize(
    ("index", "bound", "message"),
    [
        (MONTHS, "Dec-07", "not a date"),
        (MONTHS, 200713, "not a date"),
        (pd.Index(np.arange(60) / 10), pd.Timestamp("2007-12-01"), "numbers, not dates"),
        (pd.Index(np.arange(60)), pd.Period("2007-12"), "numbers, not dates"),
        (pd.Index(MONTHS.year + MONTHS.month / 100), "2007-10", "not fractions of a year"),
        (MONTHS.strftime("%b-%y"), "2007-12", "not dates"),
        (pd.Index(list("abd")), "c", "not dates"),
    ],
)
@pytest.mark.filterwarnings("ignore:The index of endog")
def test_a_bound_that_cannot_be_placed_is_refused(index, bound, message):
    with pytest.raises(ValueError, match=message):
        rows(index, bound, None)
    if not isinstance(bound, int):
        with pytest.raises(ValueError, match=message):
            on(index).predict(bound)


@pytest.mark.parametrize(
    ("periods", "spelling"),
    [
        *[(MONTHS, text) for text in ("%YM%m", "%Y-M%m", "%Y%b", "%Y %b", "%B %Y", "%m/%Y")],
        *[(QUARTERS, text) for text in ("Q%q %Y", "%Y:Q%q", "%qQ%Y", "Q%q-%Y")],
        (pd.period_range("2020-10-05", periods=20, freq="W"), "%G-W%V"),
    ],
)
def test_agencies_periods_are_forecast(periods, spelling):
    source = periods.to_timestamp() if "%G" in spelling else periods
    text = source.strftime(spelling)
    res = pickle.loads(pickle.dumps(on(text[:-3])))
    assert res.forecast(3).index.equals(periods[-3:])
    assert res.append(pd.Series([0.0], text[-3:-2])).forecast(2).index.equals(periods[-2:])


def test_months_as_integers_within_one_year():
    for index in pd.RangeIndex(202003, 202013), pd.Index(np.arange(202003, 202013)):
        assert list(on(index).forecast(2).index) == [202101, 202102]
