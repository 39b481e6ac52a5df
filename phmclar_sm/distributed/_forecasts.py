"""Forecasts whose rows stay on the workers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter, methodcaller
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd

from .._common.arrays import Array, offsets_of, ranges
from .._inputs.design import Design
from .._inputs.future import Future, future_timeline, read_future
from .._inputs.specification import Specification
from .._inputs.time.timeline import Timeline
from .._parts.records import Params
from .._results.filter_output import FilterOutput
from .._results.forecasts import forecast
from .._results.prediction_results import Prediction
from ._source import Remote
from ._timelines import joined


@dataclass(frozen=True)
class Request:
    """The arguments of ``get_forecast`` that describe the future rows."""

    steps: Any
    index: Any
    columns: tuple[Any, Any, Any]  # the scenario, the regressors and the drivers

    @property
    def is_common(self) -> bool:
        """Whether every partition would read it alike."""
        plain = (
            c is None or np.isscalar(c) or (isinstance(c, list) and len(c) == self.steps)
            for c in self.columns
        )
        return isinstance(self.steps, int) and self.index is None and all(plain)

    def read(self, past: Timeline, live: Array, spec: Specification) -> Future:
        """The rows after some sequences."""
        line = future_timeline(past, live, spec.names, self.steps, self.index)
        return read_future(past, spec.names, line, *self.columns)


def _end(design: Design) -> tuple[Timeline, Array]:
    return design.data.timeline.last_rows(1), design.live


def by_partition(designs: Remote, spec: Specification, request: Request) -> list[Any]:
    """Each partition's future. What names sequences or dates is read once, on the client."""
    if request.is_common:
        return [request] * len(designs.parts)
    lines, lives = zip(*designs.map(_end))
    past, places = joined(lines)
    future = request.read(past, np.concatenate(lives)[np.argsort(np.concatenate(places))], spec)
    line, futures = future.timeline, []
    for own, keys in zip(places, (each.keys for each in lines)):
        rows = ranges(line.offsets[own], line.lengths[own])
        part = replace(
            line, times=line.times[rows], offsets=offsets_of(line.lengths[own]), keys=keys
        )
        futures.append(
            Future(part, future.exog[rows], future.drivers[rows], future.weights[rows])
            if len(rows)
            else None
        )
    return futures


def _table(
    design: Design, future: Any, fit: tuple[Specification, Params, str, Params | None], take: Any
) -> pd.DataFrame:
    spec, params, method, draws = fit
    if isinstance(future, Request):
        future = future.read(design.data.timeline, design.live, spec)
    return pd.DataFrame(take(forecast(FilterOutput(design, spec, params), future, method, draws)))


def _first_row(design: Design, future: Any, fit: Any, take: Any) -> pd.DataFrame:
    def first(prediction: Prediction) -> Any:
        return take(prediction._only(np.arange(len(prediction.row_labels)) == 0))

    return _table(design, future, fit, first)


def _moments(prediction: Prediction) -> pd.DataFrame:
    errors = prediction.se_mean
    return pd.concat(
        [prediction.predicted_mean, errors if errors.ndim == 1 else errors.add_suffix("_se")],
        axis=1,
    )


def _quantiles(q: Any, prediction: Prediction) -> pd.DataFrame:
    table = pd.DataFrame(prediction.quantile(q))
    return (
        table.rename(columns=str)
        if table.columns.nlevels == 1
        else table.set_axis([f"{name} {level}" for name, level in table.columns], axis=1)
    )


class DistributedPrediction:
    """A forecast on Dask.

    Each member is that of ``get_forecast`` in memory, as a lazy Dask DataFrame whose first two
    columns are the sequence and the time.
    """

    def __init__(self, designs: Remote, futures: list[Any], *fit: Any) -> None:
        wanted = [i for i, future in enumerate(futures) if future is not None]
        self._designs = replace(designs, parts=[designs.parts[i] for i in wanted])
        self._futures, self._fit = [futures[i] for i in wanted], fit

    def _frame(self, take: Callable[[Prediction], Any]) -> dd.DataFrame:
        def run(function: Any, number: int) -> Any:
            one = replace(self._designs, parts=[self._designs.parts[number]])
            return one.lazily(function, self._futures[number], self._fit, take)[0]

        tables = [run(_table, i).reset_index() for i in range(len(self._futures))]
        first = run(_first_row, 0).compute(scheduler=self._designs.client)
        return dd.from_delayed(tables, meta=first.iloc[:0].reset_index(), verify_meta=False)

    def _moments(self) -> dd.DataFrame:
        return self._frame(_moments)

    @property
    def predicted_mean(self) -> dd.DataFrame:
        """The point forecast."""
        return self._frame(attrgetter("predicted_mean"))

    @property
    def se_mean(self) -> dd.DataFrame:
        """The standard deviation of the series."""
        return self._frame(attrgetter("se_mean"))

    @property
    def regime_probabilities(self) -> dd.DataFrame:
        """The probability of each regime."""
        return self._frame(attrgetter("regime_probabilities"))

    def quantile(self, q: Any) -> dd.DataFrame:
        """Quantiles of the distribution, under titles that are text.

        Parameters
        ----------
        q : float or list of float
            Levels, strictly between 0 and 1.

        Returns
        -------
        dask.dataframe.DataFrame
        """
        return self._frame(partial(_quantiles, q))

    def conf_int(self, alpha: float = 0.05) -> dd.DataFrame:
        """Equal-tailed prediction intervals.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage.

        Returns
        -------
        dask.dataframe.DataFrame
        """
        return self._frame(methodcaller("conf_int", alpha))

    def summary_frame(self, alpha: float = 0.05, *, endog: int | str = 0) -> dd.DataFrame:
        """The mean, standard deviation and interval in one table.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage.
        endog : int or str, default 0
            Which series, by position or name.

        Returns
        -------
        dask.dataframe.DataFrame
        """
        return self._frame(methodcaller("summary_frame", alpha, endog=endog))
