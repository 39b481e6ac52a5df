"""Convert the steps and time zones of indexes to built-in Python values, and back.

As in ``plain``, the keys of the dicts are part of the saved format, and never change.
"""

from __future__ import annotations

import datetime
import os
from contextlib import suppress
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from dateutil import easter, relativedelta, tz

from ..time.steps import DaysOfMonth, IntegerDates, Step


def _offset_arguments(offset: pd.offsets.BaseOffset) -> dict[str, object]:
    """Return the arguments that rebuild an offset; its ``freqstr`` omits hours and holidays."""
    arguments = {"n": offset.n, "normalize": offset.normalize, **offset.kwds}
    business_days = arguments.pop("calendar", None)  # a numpy busdaycalendar
    if business_days is not None:
        arguments["weekmask"] = "".join(map(str, business_days.weekmask.astype(int)))
        arguments["holidays"] = list(map(str, business_days.holidays))
    if arguments.get("method") == easter.EASTER_WESTERN:  # pandas 2 has no such argument
        del arguments["method"]
    return arguments


def dump_step(step: object) -> Any:
    """Store a step. For a pandas offset, this recurses into the arguments that rebuild it."""
    class_name = type(step).__name__
    match step:
        case IntegerDates():
            return {"coded": step.date_format, "step": dump_step(step.step)}
        case DaysOfMonth():
            return {"month days": list(step.days)}
        case pd.offsets.BaseOffset() if type(step) is getattr(pd.offsets, class_name, None):
            arguments = {key: dump_step(value) for key, value in _offset_arguments(step).items()}
            return {"class": class_name, "with": arguments}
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
    return step  # built in already, or the user's own offset class, which only pickle can save


def load_step(state: Any) -> Any:
    """Rebuild a step, or an argument of an offset, that ``dump_step`` stored."""
    match state:
        case {"coded": date_format, "step": step}:
            return IntegerDates(date_format, load_step(step))
        case {"month days": days}:
            return DaysOfMonth(tuple(days))
        case {"class": class_name, "with": saved}:
            arguments = {key: load_step(value) for key, value in saved.items()}
            return getattr(pd.offsets, class_name)(**arguments)
        case {"duration": text}:
            return pd.Timedelta(text).as_unit(state.get("unit", "ns"))
        case {"timedelta": fields}:
            return datetime.timedelta(*fields)
        case {"time": text}:
            return datetime.time.fromisoformat(text)
        case {"weekday": fields}:
            return relativedelta.weekday(*fields)
        case list():
            return list(map(load_step, state))
        case dict():
            return _load_version_1_offset(state)
    return state


def _load_version_1_offset(state: dict[str, Any]) -> Step:
    """Rebuild what format version 1 kept of an offset; None if pandas cannot read its name."""
    match state:
        case {"offset": units, "n": n}:
            return pd.DateOffset(n, **units)
        case {"week": is_open, "closed": holidays, "n": n}:
            weekmask = "".join(str(int(flag)) for flag in is_open)
            return pd.offsets.CustomBusinessDay(n, weekmask=weekmask, holidays=holidays)
    with suppress(ValueError):
        return pd.tseries.frequencies.to_offset(state["freq"])
    return None


def _local_zone_name() -> str:
    """Return the name of this machine's time zone, such as "Europe/Paris", if it has one."""
    name = os.environ.get("TZ", "").lstrip(":") or "/etc/localtime"
    if os.path.isabs(name):  # usually a link into the time zone database
        name = os.path.realpath(name)
    return name.split("zoneinfo/")[-1]


def dump_zone(zone: datetime.tzinfo | None) -> Any:
    """Store a time zone by its name, or else by its fixed offset from UTC in seconds."""
    match zone:
        case tz.tzlocal():
            return {"local": _local_zone_name()}
        case tz.tzoffset():
            return {"tzoffset": [zone.tzname(None), zone.utcoffset(None).total_seconds()]}
        case tz.tzfile():  # dateutil keeps no other record of the name
            return "dateutil/" + zone._filename.split("zoneinfo/")[-1]
        case ZoneInfo(key=str(key)):
            return {"zoneinfo": key}
    pytz_name = getattr(zone, "zone", None)
    if pytz_name:
        return str(pytz_name)
    utc_offset = None if zone is None else zone.utcoffset(None)
    return zone if utc_offset is None else utc_offset.total_seconds()


def load_zone(state: Any) -> datetime.tzinfo | str:
    """Rebuild a time zone that ``dump_zone`` stored, in a form that ``tz_convert`` takes."""
    match state:
        case {"local": name}:  # the zone of the machine that saved it, which may not be this one
            if name != _local_zone_name():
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
