"""Forecasts that begin inside the sample, and use no value or label from there on."""

from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ValueWarning

from .._common import checks
from .._common.arrays import Array, ranges
from .._common.warnings import capture_warnings, warn
from .._forecasting.paths import Paths
from .._inputs.design import Design, build_design
from .._inputs.future import Future
from .._inputs.time.timeline import Timeline
from .continuation import beyond, from_start
from .filter_output import FilterOutput


def read_dynamic(dynamic: Any, design: Design, firsts: Array, stops: Array) -> Array:
    """The position of each sequence's first forecast; its length if none is inside the sample."""
    line = design.data.timeline
    is_flag = isinstance(dynamic, bool | np.bool_)
    if dynamic is None or (is_flag and not dynamic):
        return line.lengths
    if is_flag:
        cuts = firsts
    elif checks.is_integer(dynamic):
        cuts = firsts + max(min(int(dynamic), 2**61), -(2**61))
    else:
        cuts = line.rows_until(dynamic, "dynamic", False)
    if (cuts[design.live] < 0).any():
        raise ValueError(
            f"dynamic is {dynamic!r}, which is before the first row. A number counts from start."
        )
    if not is_flag and ((cuts >= stops) | (cuts > line.lengths))[design.live].all():
        warn(
            f"dynamic is {dynamic!r}, which is after end or past the sample, so it has no effect. "
            "A number counts from start.",
            ValueWarning,
        )
    return np.clip(cuts, design.starts - line.offsets[:-1], line.lengths)


def _future(
    design: Design, whole: Timeline, ahead: Future | None, cuts: Array, counts: Array
) -> Future:
    """Rows from each cut on: the sample's, without values or labels, and then those ahead."""
    data, line = design.data, design.data.timeline
    positions, owners = ranges(cuts, counts), np.repeat(np.arange(len(counts)), counts)
    inside = positions < line.lengths[owners]
    rows = np.where(inside, line.offsets[owners] + positions, 0)
    future = Future(
        whole.select(whole.offsets[owners] + positions),
        data.exog[rows],
        data.drivers[rows],
        np.ones((len(rows), len(data.names.regimes))),
    )
    if ahead is not None:
        later = ((ahead.timeline.offsets[:-1] - line.lengths)[owners] + positions)[~inside]
        for name in "exog", "drivers", "weights":
            getattr(future, name)[~inside] = getattr(ahead, name)[later]
    return future


def _require_exog(future: Future, wanted: Array) -> Future:
    gaps = np.isnan(future.exog).any(axis=1)
    needed = gaps & wanted[future.timeline.owners]
    if needed.any():
        raise ValueError(
            f"exog has no value for {future.timeline.describe(int(np.argmax(needed)))}. Every "
            "dynamic step needs one: fill it in, or begin dynamic after that row."
        )
    future.exog[gaps] = 0  # rows that nobody reads
    return future


def paths_from(
    filtered: FilterOutput, whole: Timeline, ahead: Future | None, cuts: Array, stops: Array
) -> list[tuple[Array, Paths, Array]]:
    """Paths from each sequence's cut to its stop, by group of sequences.

    A group is a mask of sequences, its paths, and their row at each sequence's cut.
    """
    design, line = filtered.design, filtered.design.data.timeline
    counts, heads = np.maximum(stops - cuts, 0), line.offsets[:-1]
    after_sample = (counts > 0) & (cuts == line.lengths)
    at_start = (counts > 0) & ~after_sample & (heads + cuts == design.starts)
    within = (counts > 0) & ~after_sample & ~at_start
    groups = []

    def add(chosen: Array, run: Any, source: FilterOutput, begin: Array, steps: Array) -> None:
        future = _require_exog(_future(design, whole, ahead, begin, steps), chosen)
        paths, shown = run(source, future)
        groups.append((chosen, paths, np.append(shown, 0)[future.timeline.offsets[:-1]]))

    if after_sample.any():
        add(after_sample, beyond, filtered, cuts, counts * after_sample)
    if at_start.any():  # from_start takes every modelled sequence, so the others get one step
        steps = np.where(at_start, counts, design.starts < design.ends)
        add(at_start, from_start, filtered, design.starts - heads, steps)
    if within.any():
        known = design.data.select(ranges(heads, np.where(within, cuts, line.lengths)))
        with capture_warnings():  # the whole sample has had these warnings
            cut = FilterOutput(build_design(known, filtered.spec), filtered.spec, filtered.params)
        add(within, beyond, cut, cuts, counts * within)
    return groups
