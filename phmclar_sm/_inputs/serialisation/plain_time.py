"""Steps and time zones as built-in values."""

from __future__ import annotations

import datetime
import os
from contextlib import suppress
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from dateutil import easter, relativedelta, tz

from ..time.steps import Coded, MonthDays


def _arguments(offset: Any) -> dict[str, Any]:
    """What builds an offset again. Its ``freqstr`` leaves out hours, holidays and more."""
    arguments = {"n": offset.n, "normalize": offset.normalize, **offset.kwds}
    if (days := arguments.pop("calendar", None)) is not None:
        arguments["weekmask"] = "".join(map(str, days.weekmask.astype(int)))
        arguments["holidays"] = list(map(str, days.holidays))
    if arguments.get("method") == easter.EASTER_WESTERN:  # pandas 2 has no such argument
        del arguments["method"]
    return arguments


def dump_step(step: Any) -> Any:
    """The step of a timeline, or an argument of one."""
    kind = type(step).__name__
    match step:
        case Coded():
            return {"coded": step.form, "step": dump_step(step.step)}
        case MonthDays():
            return {"month days": list(step.days)}
        case pd.offsets.BaseOffset() if type(step) is getattr(pd.offsets, kind, None):
            return {"class": kind, "with": {k: dump_step(v) for k, v in _arguments(step).items()}}
        case pd.Timedelta():
            return {"duration": step.isoformat(), "unit": step.unit}
        case datetime.timedelta():
            return {"timedelta": [step.days, step.seconds, step.microseconds]}
        case datetime.time():
            return {"time": step.isoformat()}
        case relativedelta.weekday():
            return {"weekday": [step.weekday, step.n]}
        case tuple():
            return list(map(dump_step, step))
        case np.generic():
            return step.item()
    return step  # pickle may know an offset class of the user's; files refuse it


def load_step(state: Any) -> Any:
    """The inverse of ``dump_step``."""
    match state:
        case {"coded": form, "step": step}:
            return Coded(form, load_step(step))
        case {"month days": days}:
            return MonthDays(tuple(days))
        case {"class": kind, "with": arguments}:
            return getattr(pd.offsets, kind)(**{k: load_step(v) for k, v in arguments.items()})
        case {"duration": text}:
            return pd.Timedelta(text).as_unit(state.get("unit", "ns"))
        case {"timedelta": parts}:
            return datetime.timedelta(*parts)
        case {"time": text}:
            return datetime.time.fromisoformat(text)
        case {"weekday": parts}:
            return relativedelta.weekday(*parts)
        case list():
            return list(map(load_step, state))
        case dict():
            return _load_first_version(state)
    return state


def _load_first_version(state: dict[str, Any]) -> Any:
    """As much of an offset as version 1 kept; None if pandas cannot read its name."""
    match state:
        case {"offset": units, "n": n}:
            return pd.DateOffset(n, **units)
        case {"week": week, "closed": closed, "n": n}:
            mask = "".join(str(int(day)) for day in week)
            return pd.offsets.CustomBusinessDay(n, weekmask=mask, holidays=closed)
    with suppress(ValueError):
        return pd.tseries.frequencies.to_offset(state["freq"])
    return None


def _local_name() -> str:
    """The name of this machine's zone, where the system tells it."""
    name = os.environ.get("TZ", "").lstrip(":") or "/etc/localtime"
    return (os.path.realpath(name) if os.path.isabs(name) else name).split("zoneinfo/")[-1]


def dump_zone(zone: Any) -> Any:
    """A time zone, or None."""
    match zone:
        case tz.tzlocal():
            return {"local": _local_name()}
        case tz.tzoffset():
            return {"tzoffset": [zone.tzname(None), zone.utcoffset(None).total_seconds()]}
        case tz.tzfile():  # dateutil keeps no other record of the name
            return "dateutil/" + zone._filename.split("zoneinfo/")[-1]
        case ZoneInfo(key=str(key)):
            return {"zoneinfo": key}
    if name := getattr(zone, "zone", None):  # pytz
        return str(name)
    fixed = zone and zone.utcoffset(None)
    return zone if fixed is None else fixed.total_seconds()


def load_zone(state: Any) -> Any:
    """The inverse of ``dump_zone``, as ``tz_convert`` takes it."""
    match state:
        case {"local": name}:  # on another machine, the zone that was local then
            if name != _local_name():
                with suppress(KeyError, ValueError, OSError):
                    return ZoneInfo(name)
            return tz.tzlocal()
        case {"tzoffset": [name, seconds]}:
            return tz.tzoffset(name, seconds)
        case {"zoneinfo": key}:
            return ZoneInfo(key)
        case float(seconds):
            return datetime.timezone(datetime.timedelta(seconds=seconds))
    return state
