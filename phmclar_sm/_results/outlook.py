"""Forecasts, predictions and simulations, from the user's arguments to the user's index."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._common import checks
from .._common.arrays import Array, offsets_of, ranges
from .._common.warnings import warn
from .._forecasting.mixture import Mixture
from .._inputs.future import Future, future_columns, future_timeline, future_weights, read_future
from .._inputs.timeline import Timeline
from .filter_output import FilterOutput
from .prediction_results import Piece, Prediction


def _warn_of_overflow(values: Array) -> None:
    if not np.isfinite(values).all():
        warn(
            "The process is explosive, and overflows within these steps. Ask for fewer.",
            ValueWarning,
        )


def _ahead(filtered: FilterOutput, future: Future, method: str = "exact") -> Piece:
    horizon, shown = filtered.beyond(future)
    law = Mixture.ahead(horizon)
    _warn_of_overflow(law.variance)
    return Piece(law, shown, slice(None), horizon.plug_in() if method == "plugin" else None)


def forecast(
    filtered: FilterOutput,
    steps: Any,
    states: Any,
    exog: Any,
    exog_tvtp: Any,
    method: Any,
    index: Any,
) -> Prediction:
    """See ``PHMCLARResults.get_forecast``."""
    checks.choice(method, "method", "exact", "plugin")
    line = future_timeline(filtered.design, steps, index)
    future = read_future(filtered.design, line, states, exog, exog_tvtp)
    return Prediction(filtered.structure, line.index, [_ahead(filtered, future, method)])


def predict(
    filtered: FilterOutput,
    start: Any,
    end: Any,
    probabilities: Array | None,
    states: Any,
    exog: Any,
    exog_tvtp: Any,
) -> Prediction:
    """See ``PHMCLARResults.get_prediction``; ``probabilities`` replaces the predicted ones."""
    design = filtered.design
    line, first_modelled = design.data.timeline, design.starts - design.data.timeline.offsets[:-1]
    # Rows that `extend` keeps from the past are not the user's to count.
    hidden = (
        np.zeros_like(line.lengths) if design.data.history is None else design.data.history.rows
    )

    def bound(key: Any, name: str, inclusive: bool) -> Array:
        return line.rows_until(key, name, inclusive) + hidden * (line.is_position(key) and key >= 0)

    firsts = first_modelled if start is None else np.maximum(bound(start, "start", False), hidden)
    stops = line.lengths if end is None else bound(end, "end", True)
    if end is None and start is not None and (firsts >= stops).all():
        stops = firsts + 1
    counts = np.maximum(stops - firsts, 0) * design.live
    if not counts.any():
        raise ValueError(f"There is no modelled row from start={start!r} to end={end!r}.")
    steps = np.maximum(stops - line.lengths, 0) * (counts > 0)
    checks.count(int(steps.max()), "The number of steps", 0, checks.MAX_STEPS)

    positions, owners = ranges(firsts, counts), np.repeat(np.arange(len(counts)), counts)
    future = positions >= line.lengths[owners]
    inside = np.flatnonzero(~future & (positions >= first_modelled[owners]))
    rows = (offsets_of(design.ends - design.starts)[:-1] - first_modelled)[
        owners[inside]
    ] + positions[inside]
    pieces = [Piece(filtered.one_step(rows, probabilities), np.arange(len(rows)), inside)]
    whole = line.extended(steps)
    if steps.any():
        ahead = whole.select(ranges(whole.offsets[1:] - steps, steps))
        piece = _ahead(filtered, read_future(design, ahead, states, exog, exog_tvtp))
        wanted = (ahead.offsets[:-1] - line.lengths)[owners[future]] + positions[future]
        pieces.append(Piece(piece.law, piece.rows[wanted], np.flatnonzero(future)))
    elif any(value is not None for value in (states, exog, exog_tvtp)):
        raise ValueError(
            "future_states, exog and exog_tvtp describe rows past the sample, but end is inside it."
        )
    return Prediction(
        filtered.structure, whole.select(whole.offsets[owners] + positions).index, pieces
    )


def _replay(filtered: FilterOutput, steps: int, states: Any, exog: Any, exog_tvtp: Any) -> Future:
    """The first modelled rows again, with their own regressors unless others are given."""
    design, data = filtered.design, filtered.design.data
    counts = steps * (design.timeline.lengths > 0)
    extra = np.maximum(counts - design.timeline.lengths, 0)
    whole = _countable(design.timeline, extra.any()).extended(extra)
    line = whole.select(ranges(whole.offsets[:-1], counts))

    def columns(value: Any, name: str, own: Array) -> Array:
        if value is None and own.shape[1] and not extra.any():
            value = own[ranges(design.starts, counts)]
        return future_columns(value, name, line, data.names)

    weights = future_weights(states, "states", line, data.timeline, data.names)
    return Future(
        line,
        columns(exog, "exog", data.exog),
        columns(exog_tvtp, "exog_tvtp", data.drivers),
        weights,
    )


def _countable(line: Timeline, needed: Any = True) -> Timeline:
    """Number the rows instead if their dates cannot be continued; ``simulate`` has no index=."""
    if not needed:
        return line
    if line.step is None:
        return replace(line, times=pd.Index(line.positions), step=1)
    return replace(line, holidays=False)


def simulate(
    filtered: FilterOutput,
    steps: Any,
    repetitions: Any,
    anchor: Any,
    states: Any,
    exog: Any,
    exog_tvtp: Any,
    rng: Any,
) -> Any:
    """See ``PHMCLARResults.simulate``."""
    design, names = filtered.design, filtered.structure.names
    steps = checks.count(steps, "nsimulations", 1, checks.MAX_STEPS)
    paths = 1 if repetitions is None else checks.count(repetitions, "repetitions", 1)
    checks.size(steps * int(design.live.sum()) * max(paths, len(names.regimes)), "This simulation")
    if checks.choice(anchor, "anchor", "start", "end") == "start":
        future = _replay(filtered, steps, states, exog, exog_tvtp)
        horizon, shown = filtered.from_start(future)
    else:
        line = _countable(design.data.timeline).ahead(steps * design.live)
        future = read_future(design, line, states, exog, exog_tvtp, "states")
        horizon, shown = filtered.beyond(future, "states")
    values = horizon.simulate(paths, checks.generator(rng))[1][shown]
    _warn_of_overflow(values)
    if not names.pandas:
        return values[:, 0] if repetitions is None else values
    if repetitions is None:
        return pd.Series(values[:, 0], future.timeline.index, name=names.endog)
    return pd.DataFrame(
        values, future.timeline.index, pd.MultiIndex.from_product([[names.endog], range(paths)])
    )
