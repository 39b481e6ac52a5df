"""Recover from the saved dates what files of format version 1 left out of their calendars.

Those files kept most pandas offsets by name alone, without opening hours or holidays. They saved
the machine's local time zone as UTC.
"""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from dateutil.tz import tzlocal
from pandas import offsets

from .._inputs.time import calendar, steps
from .._inputs.time.steps import Step
from .._inputs.time.timeline import Timeline

# Past dates cannot reveal the future holidays of these offsets.
_OFFSETS_WITH_HOLIDAYS = offsets.CustomBusinessHour, offsets.CBMonthBegin, offsets.CBMonthEnd


def _infer_opening_hours(step: offsets.BusinessHour, times: pd.DatetimeIndex) -> list[Step]:
    """List the offset with the opening hours that the times imply, if they imply valid ones.

    Business opens at the earliest time of day seen. A step that crosses a night is spent partly
    before closing and partly after opening, which gives the closing time.
    """
    local = calendar.local_times(times)
    time_of_day = local - local.normalize()
    last_rows_of_days = np.flatnonzero(np.diff(local.day))
    if len(last_rows_of_days):
        row = last_rows_of_days[0]
        opens = pd.Timestamp(0) + time_of_day.min()
        closes = opens + time_of_day[row] + pd.Timedelta(hours=step.n) - time_of_day[row + 1]
        with suppress(ValueError):
            return [type(step)(step.n, start=opens.time(), end=closes.time())]
    return []


def _candidate_steps(saved_name: str, loaded_step: Step, times: pd.DatetimeIndex) -> list[Step]:
    """List the offsets that may have been saved under a name, which loaded as ``loaded_step``."""
    weeks = re.fullmatch(r"(\d*)W", saved_name)
    if weeks:  # saved from weeks with no fixed weekday, but pandas reads "W" as Sundays
        return [offsets.Week(int(weeks[1] or 1))]
    if "Easter" in saved_name:
        n_years = times[-1].year - times[:-1].year.max()
        return [offsets.Easter(max(n_years, 1))]
    if isinstance(loaded_step, offsets.BusinessHour):
        return [loaded_step, *_infer_opening_hours(loaded_step, times)]
    return [] if loaded_step is None else [loaded_step]


def recover_calendar(timeline: Timeline, state: dict[str, Any]) -> Timeline:
    """Restore the step and time zone of a timeline that was loaded from the saved ``state``.

    The first zone and step that reproduce all the saved dates are taken. Where something may
    still be lost, the timeline is marked ``calendar_incomplete``, so that forecasts warn.
    """
    if not isinstance(timeline.times, pd.DatetimeIndex) or state["step"] is None:
        return timeline
    candidates = _candidate_steps(state["step"].get("freq", ""), timeline.step, timeline.times)
    in_each_zone = [timeline]
    if state["times"]["zone"] == 0:  # UTC, or else the local zone
        in_each_zone.append(replace(timeline, times=timeline.times.tz_convert(tzlocal())))
    for zoned in in_each_zone:
        earlier, later = zoned.consecutive_times()
        for step in candidates:
            if (steps.next_times(earlier, step) == later).all():
                return replace(
                    zoned, step=step, calendar_incomplete=isinstance(step, _OFFSETS_WITH_HOLIDAYS)
                )
    if not candidates:
        return replace(timeline, step=timeline.inferred_step, calendar_incomplete=True)
    lost_arguments = isinstance(timeline.step, (offsets.BusinessHour, *_OFFSETS_WITH_HOLIDAYS))
    if not lost_arguments and state["times"]["freq"] is None:
        return replace(timeline, step=candidates[0])  # the dates had gaps to begin with
    return replace(timeline, step=candidates[-1], calendar_incomplete=True)
