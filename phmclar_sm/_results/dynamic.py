"""Dynamic prediction: forecasts that begin inside the sample, and use no later value or label.

A *position* counts the rows of a sequence from zero, presample included, and goes on past the
sample. A sequence's *cut* is the position of its first forecast row.
"""

from collections.abc import Callable
from numbers import Integral
from typing import NamedTuple

import numpy as np
from statsmodels.tools.sm_exceptions import ValueWarning

from .._common.arrays import Array, ranges
from .._common.typing import TimeLike
from .._common.warnings import capture_warnings, warn
from .._forecasting.paths import FuturePaths
from .._inputs.design import Design, build_design
from .._inputs.future import Future
from .._inputs.time.timeline import Timeline
from .continuation import forecast_paths, paths_from_start
from .filter_output import FilterOutput

_MAX_OFFSET = 2**61  # adding this to a position cannot overflow

_PathBuilder = Callable[[FilterOutput, Future], tuple[FuturePaths, Array]]


class PathGroup(NamedTuple):
    """The forecasts of the sequences whose cuts are of one kind.

    Attributes
    ----------
    includes : (n_sequences,) of bool
        The sequences in the group.
    paths : FuturePaths
    cut_rows : (n_sequences,)
        The row of the paths at each included sequence's cut.
    """

    includes: Array
    paths: FuturePaths
    cut_rows: Array


def read_dynamic(
    dynamic: bool | TimeLike | None, design: Design, starts: Array, stops: Array
) -> Array:
    """Find each sequence's cut, for predictions at the positions ``starts:stops``.

    If no forecast begins inside the sample, the cut is the sequence's length.
    """
    timeline = design.dataset.timeline
    is_flag = isinstance(dynamic, bool | np.bool_)
    if dynamic is None or (is_flag and not dynamic):
        return timeline.lengths
    if is_flag:
        cuts = starts
    elif isinstance(dynamic, Integral) and timeline.is_count(int(dynamic), "an offset from start"):
        cuts = starts + max(min(int(dynamic), _MAX_OFFSET), -_MAX_OFFSET)
    else:
        cuts = timeline.count_rows_until(dynamic, "dynamic", False)
    if (cuts[design.has_started] < 0).any():
        raise ValueError(
            f"dynamic is {dynamic!r}, which is before the first row. A number counts from start."
        )
    if not is_flag and ((cuts >= stops) | (cuts > timeline.lengths))[design.has_started].all():
        warn(
            f"dynamic is {dynamic!r}, which is after end or past the sample, so it has no effect. "
            "A number counts from start.",
            ValueWarning,
        )
    return np.clip(cuts, design.starts - timeline.offsets[:-1], timeline.lengths)


def _rows_from_cuts(
    design: Design, extended: Timeline, past_sample: Future | None, cuts: Array, n_steps: Array
) -> Future:
    """Describe ``n_steps`` rows from each cut: the sample's, unlabelled, then those after it."""
    data = design.dataset
    positions = ranges(cuts, n_steps)
    sequences = np.repeat(np.arange(len(n_steps)), n_steps)
    steps_past_sample = positions - data.timeline.lengths[sequences]
    is_past = steps_past_sample >= 0
    rows = np.where(is_past, 0, data.timeline.offsets[sequences] + positions)
    exog = data.exog[rows]
    drivers = data.drivers[rows]
    scenario = np.ones((len(rows), len(data.names.regimes)))
    if past_sample is not None:
        future_rows = (past_sample.timeline.offsets[sequences] + steps_past_sample)[is_past]
        exog[is_past] = past_sample.exog[future_rows]
        drivers[is_past] = past_sample.drivers[future_rows]
        scenario[is_past] = past_sample.label_weights[future_rows]
    timeline = extended.select(extended.offsets[sequences] + positions)
    lacks_exog = np.isnan(exog).any(axis=1)
    if lacks_exog.any():
        raise ValueError(
            f"exog has no value for {timeline.describe_row(int(np.argmax(lacks_exog)))}. Every "
            "dynamic step needs one: fill it in, or begin dynamic after that row."
        )
    return Future(timeline, exog, drivers, scenario)


def dynamic_paths(
    filtered: FilterOutput,
    extended: Timeline,
    past_sample: Future | None,
    cuts: Array,
    stops: Array,
) -> list[PathGroup]:
    """Build the paths over the positions ``cuts:stops`` of each sequence.

    A cut is at the end of the sample, at its first modelled row, or in between. Each kind starts
    from a different origin, and so makes its own group.

    Parameters
    ----------
    extended : Timeline
        The dataset's timeline, continued up to ``stops``.
    past_sample : Future or None
        What the user says of the rows past the sample, if there are any.
    """
    design = filtered.design
    timeline = design.dataset.timeline
    n_steps = np.maximum(stops - cuts, 0)
    first_modelled = design.starts - timeline.offsets[:-1]
    at_end = (n_steps > 0) & (cuts == timeline.lengths)
    at_start = (n_steps > 0) & ~at_end & (cuts == first_modelled)
    in_between = (n_steps > 0) & ~at_end & ~at_start

    def group(includes: Array, build_paths: _PathBuilder, source: FilterOutput) -> PathGroup:
        lengths = np.where(includes, n_steps, 0)
        future = _rows_from_cuts(design, extended, past_sample, cuts, lengths)
        paths, future_rows = build_paths(source, future)
        # The appended entry is for any last sequences that have no rows.
        return PathGroup(includes, paths, np.append(future_rows, 0)[future.timeline.offsets[:-1]])

    groups = []
    if at_end.any():
        groups.append(group(at_end, forecast_paths, filtered))
    if at_start.any():
        groups.append(group(at_start, paths_from_start, filtered))
    if in_between.any():
        rows = ranges(timeline.offsets[:-1], np.where(in_between, cuts, timeline.lengths))
        with capture_warnings():  # the whole sample has raised these warnings already
            shortened = build_design(design.dataset.select(rows), filtered.spec)
            refiltered = FilterOutput(shortened, filtered.spec, filtered.params)
        groups.append(group(in_between, forecast_paths, refiltered))
    return groups
