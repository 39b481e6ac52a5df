"""Forecasts continue a calendar as a person would."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import ValueWarning

from phmclar_sm import PHMCLARModel, PHMCLARProcess, spell_labels

PROCESS = PHMCLARProcess([[1]], [0], [[0.5]], [1])
MONTHS = pd.period_range("2013-01", periods=66, freq="M")
MINUTES = pd.date_range("2024-05-01 10:00", periods=66, freq="min")
FRIDAYS = pd.date_range("2023-01-06", periods=66, freq="W-FRI")
NOISE = np.random.default_rng(0).uniform(-1, 1, 66)


def on(index):
    y = pd.Series(np.sin(np.arange(len(index))), index)
    return PHMCLARModel(y, 1).smooth(PROCESS, cov_type="none")


def days_of_month(*days):
    dates = [(m.year, m.month, min(day, m.days_in_month)) for m in MONTHS for day in days]
    return pd.DatetimeIndex([datetime.datetime(*date) for date in dates])


def working_week(days):
    return pd.DatetimeIndex([d for d in pd.date_range("2024", periods=150) if d.weekday() in days])


REGULAR = {
    "the 30th, from February": days_of_month(30)[:-1],
    "the 29th": days_of_month(29),
    "15th and last": days_of_month(15, 31),
    "5th and 20th": days_of_month(5, 20),
    "dekads": days_of_month(1, 11, 21),
    "Sunday to Thursday": working_week([6, 0, 1, 2, 3]),
    "Monday to Saturday": working_week(range(6)),
    "three days a week": working_week([0, 2, 4]),
    "yyyymm": MONTHS.strftime("%Y%m").astype(int)[:-4],
    "yyyyq": pd.Index([10 * year + q for year in range(2000, 2010) for q in (1, 2, 3, 4)]),
    "yyyymmdd": working_week(range(5))[:45].strftime("%Y%m%d").astype(int),
    "early periods": pd.period_range("1500-01", periods=40, freq="M"),
    "early dates": pd.DatetimeIndex(np.arange("1500", "1540", dtype="M8[Y]").astype("M8[s]")),
    **{
        f"midnight skipped, to {end}": pd.date_range(end=end, periods=40).tz_localize(
            "America/Sao_Paulo", nonexistent="shift_forward"
        )
        for end in ("2018-11-06", "2018-11-07", "2018-11-10")
    },
}


def moved(index, days):
    return index[:-4].append(index[-4:-3] + pd.Timedelta(days=days)), index[-3:]


CASES = {name: (index[:-3], index[-3:]) for name, index in REGULAR.items()} | {
    "a holiday Thursday": moved(FRIDAYS, -1),
    "a part week": moved(FRIDAYS, -4),
    "a holiday Monday": moved(FRIDAYS + pd.Timedelta(days=3), 1),
    "a part month": moved(days_of_month(31), -17),
    "an early pay day": moved(days_of_month(1, 15)[:-1], -2),
    "jitter": ((MINUTES + pd.to_timedelta(NOISE, "s"))[:-3], MINUTES[-3:]),
    "a late logger": ((MINUTES + pd.to_timedelta(1 + NOISE, "s"))[:-3], MINUTES[-3:]),
    "a steady offset": tuple(
        part + pd.Timedelta(seconds=2) for part in (MINUTES[:-3], MINUTES[-3:])
    ),
}


@pytest.mark.parametrize(("past", "future"), CASES.values(), ids=CASES)
def test_the_next_dates(past, future):
    res = on(past)
    for each in res, pickle.loads(pickle.dumps(res)):
        assert list(each.forecast(3).index) == list(future)
        assert list(each.simulate(3, anchor="end").index) == list(future)
        assert list(each.predict(future[0], future[2]).index) == list(future)
        for add in each.append, each.extend:
            assert list(add([0.0]).forecast(2).index) == list(future[1:])
    panel = on(pd.MultiIndex.from_product([["a", "b"], past]))
    assert list(panel.forecast(3).loc["b"].index) == list(future)


@pytest.mark.parametrize("decimals", [2, 3, 15])
def test_decimal_years(decimals):
    years = 1990 + np.arange(66) / 12
    res = on(pd.Index(years[:62].round(decimals)))
    np.testing.assert_allclose(res.forecast(4).index, years[62:], rtol=1e-12)
    assert len(res.predict(1991, 1992)) == 13
    assert len(res.predict(1995.17, 1995.42)) == 4


def test_early_years_are_not_positions():
    years = pd.Index(range(150, 400))
    assert list(on(years.rename("Year")).predict(200, 201).index) == [200, 201]
    with pytest.warns(ValueWarning, match='name it "year"'):
        assert list(on(years).predict(200, 201).index) == [350, 351]
    dates = [datetime.date(year, 1, 1) for year in range(1400, 1440)]
    for index in dates, list(map(str, dates)):
        assert list(on(index).predict("1439", "1441").index.year) == [1439, 1440, 1441]


@pytest.mark.parametrize("times", [MONTHS, FRIDAYS], ids=["periods", "dates"])
def test_a_column_of_objects_serves_as_dates(times):
    data = pd.DataFrame({"y": NOISE, "x": NOISE**2, "date": pd.Series(list(times), dtype=object)})
    past, future = data[:60], data[60:]
    res = PHMCLARModel.from_formula("y ~ x", past, k_regimes=1, dates="date").fit()
    assert list(res.forecast(6, exog=future).index) == list(times[60:])
    given = res.forecast(6, exog=future[["x"]].to_numpy(), index=future["date"])
    assert list(given.index) == list(times[60:])
    assert spell_labels(data["date"], {"a": [(times[2], times[4])]}).count() == 3
