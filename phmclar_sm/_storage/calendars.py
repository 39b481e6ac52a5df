"""Recovering from the saved dates what version 1 files left out of their calendars.

They kept most offsets by name alone, and a machine's local zone as UTC.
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
from .._inputs.time.timeline import Timeline

# No past dates can tell the future holidays of these.
_WITH_HOLIDAYS = offsets.CustomBusinessHour, offsets.CBMonthBegin, offsets.CBMonthEnd


def _with_hours(step: Any, times: pd.DatetimeIndex) -> list[Any]:
    """Business hours that open at the earliest time seen, and close as the first night implies."""
    local = calendar.wall(times)
    clock, nights = local - local.normalize(), np.flatnonzero(np.diff(local.day))
    if len(nights):
        night, opens = nights[0], pd.Timestamp(0) + clock.min()
        closes = opens + clock[night] + pd.Timedelta(hours=step.n) - clock[night + 1]
        with suppress(ValueError):
            return [type(step)(step.n, start=opens.time(), end=closes.time())]
    return []


def _candidates(name: str, step: Any, times: pd.DatetimeIndex) -> list[Any]:
    """The offsets that may have been saved under a name."""
    if weeks := re.fullmatch(r"(\d*)W", name):  # which pandas reads as Sundays
        return [offsets.Week(int(weeks[1] or 1))]
    if "Easter" in name:
        return [offsets.Easter(max(times[-1].year - times[:-1].year.max(), 1))]
    if isinstance(step, offsets.BusinessHour):
        return [step, *_with_hours(step, times)]
    return [] if step is None else [step]


def _explains(line: Timeline, step: Any) -> bool:
    inside = np.diff(line.owners) == 0
    return bool((steps.following(line.times[:-1], step) == line.times[1:])[inside].all())


def recover(line: Timeline, state: dict[str, Any]) -> Timeline:
    """A timeline with the calendar that its dates settle, or else marked as doubtful."""
    if not isinstance(line.times, pd.DatetimeIndex) or state["step"] is None:
        return line
    found = _candidates(state["step"].get("freq", ""), line.step, line.times)
    zones = [line]
    if state["times"]["zone"] == 0:
        zones.append(replace(line, times=line.times.tz_convert(tzlocal())))
    for zoned in zones:
        for step in found:
            if _explains(zoned, step):
                return replace(zoned, step=step, doubtful=isinstance(step, _WITH_HOLIDAYS))
    lossy = isinstance(line.step, (offsets.BusinessHour, *_WITH_HOLIDAYS))
    if found and not lossy and state["times"]["freq"] is None:
        return replace(line, step=found[0])  # the dates had gaps to begin with
    return replace(line, step=found[-1] if found else line.inferred_step, doubtful=True)
