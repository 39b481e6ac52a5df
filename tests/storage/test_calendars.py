"""Saved fits forecast the dates that the original does."""

import copy
import datetime
import io
import pickle
import time
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from dateutil import relativedelta, tz
from pandas import offsets
from pandas.tseries.holiday import USFederalHolidayCalendar
from statsmodels.tools.sm_exceptions import ValueWarning

from phmclar_sm import PHMCLARModel, PHMCLARResults

FIXTURES = Path(__file__).parents[1] / "fixtures" / "calendars-v1"
CLASSES = sorted(
    {getattr(offsets, name) for name in offsets.__all__} - {offsets.BaseOffset, offsets.Tick},
    key=lambda kind: kind.__name__,
)
ARGUMENTS = {
    "weekday": [0, 4],
    "week": [1, 2],
    "month": [2, 11],
    "startingMonth": [1, 5],
    "day_of_month": [10, 20],
    "variation": ["last", "nearest"],
    "qtr_with_extra_week": [1, 4],
    "weekmask": ["Sun Mon Tue Wed Thu", "1111110"],
    "holidays": [list(pd.date_range("2020", "2026", freq="5D"))],
    "start": ["09:30", "07:00"],
    "end": ["16:30", "12:00"],
    "method": [2, 3],
}
ZONES = [
    None,
    "UTC",
    "America/New_York",
    ZoneInfo("Australia/Sydney"),
    tz.gettz("Europe/Paris"),
    tz.tzlocal(),
    tz.tzutc(),
    tz.tzoffset("IST", 19800),
    datetime.timezone(datetime.timedelta(hours=-3.5)),
]
SPECIAL = [
    offsets.Week(),
    offsets.BDay(offset=datetime.timedelta(days=1)),
    offsets.CDay(calendar=USFederalHolidayCalendar()),
    offsets.BusinessHour(start=["09:00", "13:00"], end=["11:30", "15:00"]),
    offsets.MonthEnd(normalize=True),
    pd.DateOffset(months=1, day=1, weekday=relativedelta.FR(3)),
    pd.DateOffset(days=1, hours=2),
]


def on(index):
    model = PHMCLARModel(pd.Series(np.sin(range(len(index))), index), 1)
    return model.smooth([0, 0.5, 1], cov_type="none")


def saved(res):
    file = io.BytesIO()
    res.save(file)
    return io.BytesIO(file.getvalue())


def assert_survives(step, zone):
    try:
        dates = pd.date_range("2020-01-06", periods=48, freq=step, tz=zone, unit="ns")[:24]
    except AttributeError:
        pytest.skip("This pandas cannot use this dateutil's zones.")
    res = on(dates[:12])
    twins = PHMCLARResults.load(saved(res)), pickle.loads(pickle.dumps(res)), copy.deepcopy(res)
    for each in res, *twins:
        found = each.forecast(12).index
        assert found.dtype == dates.dtype
        assert list(found) == list(dates[12:])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", CLASSES, ids=lambda kind: kind.__name__)
def test_any_offset_and_zone(kind, seed):
    rng = np.random.default_rng([seed, CLASSES.index(kind)])

    def draw(choices):
        return choices[rng.integers(len(choices))]

    takes = () if kind is pd.DateOffset else kind._attributes
    step = kind(draw([1, 2, 3]), **{k: draw(v) for k, v in ARGUMENTS.items() if k in takes})
    assert_survives(step, draw(ZONES))


@pytest.mark.parametrize("step", SPECIAL, ids=str)
def test_unusual_arguments(step):
    assert_survives(step, None)


@pytest.fixture
def move_to(monkeypatch):
    def move(zone):
        monkeypatch.setenv("TZ", zone)
        time.tzset()

    if not hasattr(time, "tzset"):
        pytest.skip("The local zone cannot be set.")
    yield move
    monkeypatch.undo()
    time.tzset()


def test_the_local_zone_travels_with_the_file(move_to):
    move_to("America/New_York")
    file = saved(on(pd.date_range("2020-02-01", periods=30, tz=tz.tzlocal())))
    move_to("Asia/Tokyo")
    expected = pd.date_range("2020-03-02", periods=20, tz="America/New_York")
    assert list(PHMCLARResults.load(file).forecast(20).index) == list(expected)


@pytest.mark.parametrize(
    ("name", "start", "step"),
    [
        ("market-hours", "2024-01-02 09:30", offsets.BusinessHour(start="09:30", end="16:00")),
        ("plain-weeks", "2020-01-01", offsets.Week()),
        ("easters", "1990-01-01", offsets.Easter()),
    ],
)
def test_an_old_file_recovers_its_offset(name, start, step):
    found = PHMCLARResults.load(FIXTURES / f"{name}.pkl").forecast(12).index
    assert list(found) == list(pd.date_range(start, periods=42, freq=step)[30:])


def test_an_old_file_recovers_the_local_zone_or_warns(move_to):
    move_to("America/New_York")
    found = PHMCLARResults.load(FIXTURES / "local-zone.pkl").forecast(300).index
    assert list(found) == list(pd.date_range("2020-03-31", periods=300, tz="America/New_York"))
    move_to("Asia/Tokyo")
    with pytest.warns(ValueWarning, match="left out part of its calendar"):
        PHMCLARResults.load(FIXTURES / "local-zone.pkl").forecast(1)


def test_an_old_file_warns_of_the_holidays_that_it_lost():
    res = PHMCLARResults.load(FIXTURES / "trading-month-ends.pkl")
    for each in res, PHMCLARResults.load(saved(res)):
        with pytest.warns(ValueWarning, match="left out part of its calendar"):
            assert each.forecast(1).index[0] == pd.Timestamp("2011-07-29")
        assert len(each.forecast(1, index=["2011-07-28"])) == 1
