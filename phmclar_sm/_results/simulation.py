"""Random paths of the series, from a model's results."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from .._common import checks
from .._common.arrays import Array, ranges
from .._common.typing import Output, Regressors, Scenario, Seed
from .._inputs.design import Design
from .._inputs.future import Future, future_columns, future_label_weights, read_future
from .._inputs.time.timeline import Timeline
from .base import RowResults, wrap_series
from .continuation import forecast_paths, paths_from_start
from .forecasts import warn_of_overflow


def _extendable(timeline: Timeline) -> Timeline:
    """Make a timeline that can always be continued, since ``simulate`` takes no ``index``.

    Times without a regular step are replaced by row numbers, and future holidays are ignored.
    """
    if timeline.step is None:
        return replace(timeline, times=pd.Index(timeline.positions), step=1)
    return replace(timeline, holidays=False)


def _rows_from_start(
    design: Design,
    n_steps: int,
    states: Scenario | None,
    exog: Regressors | None,
    exog_tvtp: Regressors | None,
) -> Future:
    """Describe ``n_steps`` rows from each sequence's first modelled row.

    If they all lie inside the sample, their regressors and drivers default to the sample's.
    """
    data = design.dataset
    lengths = np.where(design.timeline.lengths > 0, n_steps, 0)
    n_past_sample = np.maximum(lengths - design.timeline.lengths, 0)
    is_inside = not n_past_sample.any()
    modelled = design.timeline if is_inside else _extendable(design.timeline)
    extended = modelled.extended(n_past_sample)
    times = extended.select(ranges(extended.offsets[:-1], lengths))

    def read(columns: Regressors | None, name: str, in_sample: Array) -> Array:
        if columns is None and in_sample.shape[1] and is_inside:
            columns = in_sample[ranges(design.starts, lengths)]
        return future_columns(columns, name, times, data.timeline, data.names)

    scenario = future_label_weights(states, "states", times, data.timeline, data.names)
    return Future(
        times, read(exog, "exog", data.exog), read(exog_tvtp, "exog_tvtp", data.drivers), scenario
    )


class Simulation(RowResults):
    """The ``simulate`` method of ``PHMCLARResults``."""

    def simulate(
        self,
        nsimulations: int,
        repetitions: int | None = None,
        anchor: Literal["start", "end"] = "start",
        states: Scenario | None = None,
        exog: Regressors | None = None,
        exog_tvtp: Regressors | None = None,
        rng: Seed = None,
    ) -> Output:
        """Draw paths of the series, for every sequence.

        Parameters
        ----------
        nsimulations : int
            Rows in each path.
        repetitions : int, optional
            The number of paths; if given, each is a column, within each series.
        anchor : {"start", "end"}
            Start from the observed presample and the initial distribution, or continue the sample.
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
            The simulated rows of each sequence. In an array, the paths are the last axis.

        See Also
        --------
        get_forecast : The distribution of the paths that continue the sample.
        PHMCLARProcess.simulate : New sequences, with their regimes.

        Examples
        --------
        >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.3, 0.7]], [1, -1], [0.5, 0.2], 1)
        >>> data = process.simulate(200, rng=0)
        >>> res = PHMCLARModel(data["y"], states=data["state"]).fit()

        The probability that the series is negative in any of the next four rows:

        >>> paths = res.simulate(4, repetitions=10_000, anchor="end", rng=0)
        >>> print((paths < 0).any().mean().round(1))
        0.9
        """
        design = self._design
        names = self._spec.names
        n_steps = checks.integer(nsimulations, "nsimulations", 1, checks.MAX_STEPS)
        n_paths = 1 if repetitions is None else checks.integer(repetitions, "repetitions", 1)
        n_values = n_steps * int(design.has_started.sum()) * len(names.series)
        checks.limit_array_size(n_values * max(n_paths, len(names.regimes)), "This simulation")
        if checks.choice(anchor, "anchor", "start", "end") == "start":
            future = _rows_from_start(design, n_steps, states, exog, exog_tvtp)
            paths, future_rows = paths_from_start(self._filter_output, future)
        else:
            timeline = design.dataset.timeline
            times = _extendable(timeline).future(np.where(design.has_started, n_steps, 0))
            future = read_future(timeline, names, times, states, exog, exog_tvtp, "states")
            paths, future_rows = forecast_paths(self._filter_output, future, "states")
        _, values = paths.simulate(n_paths, checks.random_generator(rng))
        values = values[future_rows]
        warn_of_overflow(values)
        if repetitions is None:
            return wrap_series(values[..., 0], names, lambda: future.timeline.index, names.endog)
        if not names.pandas:
            return values if names.vector_series else values[:, 0]
        columns = pd.MultiIndex.from_product([names.series, range(n_paths)])
        return pd.DataFrame(values.reshape(len(values), -1), future.timeline.index, columns)
