"""Finding the step of an index: of those that a person might mean, the one that fits best."""

from __future__ import annotations

import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandas import offsets

from . import calendar, steps

_PROBES = 2000  # pairs of rows on which to try each candidate step


def _commonest(values: Any) -> Any:
    return pd.Series(values).mode().iloc[0]


def _usual(values: Any) -> tuple[int, ...]:
    """The values that are at least a third as common as the commonest."""
    counts = pd.Series(values).value_counts()
    return tuple(sorted(map(int, counts.index[3 * counts >= counts.max()])))


def _duration(lengths: pd.TimedeltaIndex) -> pd.Timedelta:
    """The usual length; if they jitter, the round one nearby."""
    middle = lengths.sort_values()[len(lengths) // 2]
    if 2 * (lengths == middle).sum() > len(lengths):
        return middle
    slack = min(middle / 20, 2 * abs(lengths - middle).median())
    rounded = (middle.round(unit) for unit in ("h", "min", "s", "ms"))
    return next((length for length in rounded if abs(length - middle) <= slack), middle)


def _fraction(lengths: pd.Index) -> float:
    """The usual length; a whole fraction, such as 1/12, if only rounding tells them apart."""
    middle = np.sort(lengths)[len(lengths) // 2]
    near = lengths.to_numpy(float)[abs(lengths - middle) <= abs(middle) / 4]
    mean = float(near.mean())
    whole = 1 / round(1 / mean) if 0 < mean < 1 else mean
    return whole if abs(whole - mean) <= np.ptp(near) / np.sqrt(len(near)) else mean


def _named_by_pandas(run: pd.DatetimeIndex) -> list[Any]:
    run = run[1:-1] if len(run) > 9 else run  # either end may be a part period
    with warnings.catch_warnings():  # about returning an offset instead of text; either will do
        warnings.filterwarnings("ignore", "A future version of pandas will return a BaseOffset")
        inferred = pd.infer_freq(run) if len(run) > 2 else None
    return [pd.tseries.frequencies.to_offset(inferred)] if inferred else []


def _calendar_steps(before: pd.DatetimeIndex, after: pd.DatetimeIndex) -> list[Any]:
    """Steps that suit the days of the month and of the week on which the dates fall."""
    months = int(_commonest(12 * (after.year - before.year) + after.month - before.month))
    days = _commonest(after.normalize() - before.normalize()).days
    found: list[Any] = []
    if months:
        kinds = offsets.MonthBegin, offsets.MonthEnd, offsets.BMonthBegin, offsets.BMonthEnd
        found += [kind(months) for kind in kinds]
        found += [pd.DateOffset(months=months, day=_usual(before.day)[-1])]
        found += [pd.DateOffset(months=months)]
    if days % 7 == 0 < days:
        found += [offsets.Week(days // 7, weekday=int(_commonest(before.day_of_week)))]
    if days:
        found += [offsets.Day(days), offsets.BDay()]
    if 0 < days < 7 < len(before):
        week = np.isin(range(7), _usual(after.day_of_week))
        found += [offsets.CustomBusinessDay(weekmask="".join(map(str, week.astype(int))))]
    if 7 < days < 28 and len(before) > 7:
        found += [steps.MonthDays(_usual(np.where(after.is_month_end, 31, after.day)))]
    return found


def _fit(before: pd.Index, after: pd.Index, step: Any) -> float:
    """The share of pairs that are a step apart, plus the share that are exactly so."""
    expected = steps.following(before, step)
    return steps.same(expected, after, step).mean() + (expected == after).mean()


def _whole_step(before: pd.Index, after: pd.Index, run: pd.Index) -> Any:
    for form, (base, _) in steps.CODES.items():
        coded = steps.Coded(form)
        if base < 10_000 and (before // base == after // base).all():
            continue  # within one "year" they may as well be plain numbers
        with suppress(ValueError):
            if step := infer_step(*map(coded.decode, (before, after, run))):
                return steps.Coded(form, step)
    step = int(_commonest(after - before)) if len(before) else 1
    return step if step > 0 and 2 * (before + step == after).sum() >= len(before) else 1


def infer_step(before: pd.Index, after: pd.Index, run: pd.Index) -> Any:
    """The step that best explains pairs of consecutive times, or None if none explains half.

    ``run`` is some consecutive times of one sequence.
    """
    if isinstance(run, pd.PeriodIndex):
        return int(np.gcd.reduce(after.asi8 - before.asi8)) // run.freq.n or 1
    if run.dtype.kind == "i":
        return _whole_step(before, after, run)
    if not len(before) or not calendar.is_ordered(run):
        return None
    probes = np.linspace(0, len(before) - 1, min(len(before), _PROBES)).astype(int)
    before, after = before[probes], after[probes]
    if not isinstance(run, pd.DatetimeIndex):
        step = (_fraction if run.dtype.kind == "f" else _duration)(after - before)
        return step if steps.gaps(before, after, step).mean() <= 0.5 else None
    candidates = [
        *_named_by_pandas(calendar.wall(run)),
        *_calendar_steps(calendar.wall(before), calendar.wall(after)),
        pd.tseries.frequencies.to_offset(_duration(after - before)),
    ]
    fits = [_fit(before, after, step) for step in candidates]
    return candidates[int(np.argmax(fits))] if max(fits) >= 0.9 else None
