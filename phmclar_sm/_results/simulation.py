"""Random paths of the series."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._common import checks
from .._common.arrays import Array, ranges
from .._inputs.future import Future, future_columns, future_weights, read_future
from .._inputs.time.timeline import Timeline
from .base import RowOutput, by_series
from .continuation import beyond, from_start
from .filter_output import FilterOutput
from .forecasts import warn_of_overflow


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
        return future_columns(value, name, line, data.timeline, data.names)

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


class Simulation(RowOutput):
    """A part of ``PHMCLARResults``."""

    def simulate(
        self,
        nsimulations: int,
        repetitions: int | None = None,
        anchor: str = "start",
        states: Any = None,
        exog: Any = None,
        exog_tvtp: Any = None,
        rng: Any = None,
    ) -> Any:
        """Draw paths of the series, for every sequence.

        Parameters
        ----------
        nsimulations : int
            Rows in each path.
        repetitions : int, optional
            The number of paths; if given, each is a column, within each series.
        anchor : {"start", "end"}
            Start from the observed presample and the initial law, or continue the sample.
        states : optional
            A scenario for the simulated rows, like ``future_states`` in `get_forecast`. The
            sample's own labels are not imposed, unless you pass them here.
        exog, exog_tvtp : array_like, optional
            Regressors and drivers of the simulated rows. From the start, and no further than the
            sample, they default to its own.
        rng : int or numpy.random.Generator, optional
            The source of randomness.

        Returns
        -------
        Series, DataFrame or ndarray
        """
        filtered = self._filtered
        design, names = filtered.design, filtered.spec.names
        steps = checks.count(nsimulations, "nsimulations", 1, checks.MAX_STEPS)
        count = 1 if repetitions is None else checks.count(repetitions, "repetitions", 1)
        checks.array_size(
            steps * int(design.live.sum()) * max(count, len(names.regimes)) * len(names.series),
            "This simulation",
        )
        if checks.choice(anchor, "anchor", "start", "end") == "start":
            future = _replay(filtered, steps, states, exog, exog_tvtp)
            paths, shown = from_start(filtered, future)
        else:
            line = _countable(design.data.timeline).ahead(steps * design.live)
            future = read_future(
                design.data.timeline, names, line, states, exog, exog_tvtp, "states"
            )
            paths, shown = beyond(filtered, future, "states")
        values = paths.simulate(count, checks.generator(rng))[1][shown]
        warn_of_overflow(values)
        if repetitions is None:
            return by_series(values[..., 0], names, lambda: future.timeline.index, names.endog)
        if not names.pandas:
            return values if names.vector_series else values[:, 0]
        columns = pd.MultiIndex.from_product([names.series, range(count)])
        return pd.DataFrame(values.reshape(len(values), -1), future.timeline.index, columns)
