"""Forecasts whose rows stay on the workers."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from operator import attrgetter, methodcaller

import dask.dataframe as dd
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._common.arrays import Array
from .._common.typing import Output, Regressors, Scenario, SeriesValues, TimeLike, Times
from .._inputs.design import Design
from .._inputs.future import Future, future_timeline, read_future
from .._inputs.specification import Specification
from .._inputs.time.timeline import Timeline
from .._inputs.values.tables import FIRST
from .._parts.records import Params
from .._results.filter_output import FilterOutput
from .._results.forecasts import forecast
from .._results.prediction_results import Prediction
from ._remote import RemotePartitions
from ._timelines import join_timelines, take_sequences

_Extractor = Callable[[Prediction], Output]  # takes the wanted table from a partition's forecast


@dataclass(frozen=True)
class FutureArguments:
    """The arguments of ``get_forecast`` that describe the future rows, not yet checked."""

    steps: TimeLike
    index: Times | None
    future_states: Scenario | None
    exog: Regressors | None
    exog_tvtp: Regressors | None
    future_endog: SeriesValues | None

    @property
    def is_same_for_all_sequences(self) -> bool:
        """Whether they name no sequence or date, so that each partition can read them alone."""
        if (
            not isinstance(self.steps, int)
            or self.index is not None
            or self.future_endog is not None
        ):
            return False
        for value in self.future_states, self.exog, self.exog_tvtp:
            is_one_per_step = isinstance(value, list) and len(value) == self.steps
            if not (value is None or np.isscalar(value) or is_one_per_step):
                return False
        return True

    def read(self, past: Timeline, is_modelled: Array, spec: Specification) -> Future:
        """Build the future rows of the sequences in ``past`` that have a modelled row."""
        names = spec.names
        timeline = future_timeline(past, is_modelled, names, self.steps, self.index)
        return read_future(
            past,
            names,
            timeline,
            self.future_states,
            self.exog,
            self.exog_tvtp,
            endog=self.future_endog,
        )


PartitionFutures = list[tuple[RemotePartitions, Future | FutureArguments]]


def _sequence_ends(design: Design) -> tuple[Timeline, Array]:
    """Return the last time of each sequence, and whether it has a modelled row."""
    return design.dataset.timeline.last_rows(1), design.has_started


def split_future(
    designs: RemotePartitions, spec: Specification, arguments: FutureArguments
) -> PartitionFutures:
    """Pair each partition that has future rows with those rows, or with the arguments for them.

    Arguments that name sequences or dates must be checked against all the sequences. They are
    read once on the client, and the rows are then divided among the partitions.
    """
    partitions = [designs.select([position]) for position in range(len(designs.partitions))]
    if arguments.is_same_for_all_sequences:
        return [(partition, arguments) for partition in partitions]

    timelines, is_modelled = zip(*designs.map(_sequence_ends))
    past, positions = join_timelines(timelines)
    order = np.argsort(np.concatenate(positions))
    future = arguments.read(past, np.concatenate(is_modelled)[order], spec)
    pairs: PartitionFutures = []
    for partition, sequences, ends in zip(partitions, positions, timelines):
        timeline, rows = take_sequences(future.timeline, sequences, ends.keys)
        if len(rows):
            pairs.append((partition, future.select(timeline, rows)))
    return pairs


@dataclass(frozen=True)
class PartitionForecaster:
    """What a worker needs to forecast its partition.

    Attributes
    ----------
    spec : Specification
    params : Params
        The estimates.
    method : {"exact", "plugin"}
    draws : Params or None
        A batch of draws of the parameters, if their uncertainty is to be included.
    cumulative : bool
        Whether to forecast the running sums.
    """

    spec: Specification
    params: Params
    method: str
    draws: Params | None
    cumulative: bool

    def forecast_table(
        self,
        design: Design,
        future: Future | FutureArguments,
        extract: _Extractor,
        first_row_only: bool = False,
    ) -> pd.DataFrame:
        """Forecast one partition, and return a table with the sequence and time as columns."""
        if isinstance(future, FutureArguments):
            future = future.read(design.dataset.timeline, design.has_started, self.spec)
        filtered = FilterOutput(design, self.spec, self.params)
        prediction = forecast(filtered, future, self.method, self.draws, self.cumulative)
        if first_row_only:
            prediction = prediction._select_rows(np.arange(len(prediction.row_labels)) == 0)
        return pd.DataFrame(extract(prediction)).reset_index()


def mean_and_std(prediction: Prediction) -> pd.DataFrame:
    """Put the forecast means and standard deviations side by side."""
    std = prediction.se_mean
    if isinstance(std, pd.DataFrame):
        std = std.add_suffix("_se")
    return pd.concat([prediction.predicted_mean, std], axis=1)


def _by_level(compute: Callable[..., Output], q: ArrayLike, prediction: Prediction) -> pd.DataFrame:
    """Compute quantiles or shortfalls, with column names that are plain text, as Dask prefers."""
    table = pd.DataFrame(compute(prediction, q))
    if table.columns.nlevels == 1:
        return table.rename(columns=str)
    return table.set_axis([f"{name} {level}" for name, level in table.columns], axis=1)


class DistributedPrediction:
    """The forecast distribution that `DistributedResults.get_forecast` returns.

    Its attributes and methods mean what those of a forecast in memory do. Each gives a lazy Dask
    DataFrame whose first two columns are the sequence and the time.

    See Also
    --------
    phmclar_sm.PHMCLARResults.get_forecast : The forecast of a model in memory.
    """

    def __init__(self, futures: PartitionFutures, forecaster: PartitionForecaster) -> None:
        self._futures = futures
        self._forecaster = forecaster

    def _lazy_frame(self, extract: _Extractor) -> dd.DataFrame:
        """Apply ``extract`` lazily to the forecast of each partition."""
        forecast_table = self._forecaster.forecast_table
        tables = []
        for partition, future in self._futures:
            tables += partition.map_lazily(forecast_table, future, extract)
        # One row is computed now. It gives Dask the column types, and reveals bad arguments.
        partition, future = self._futures[0]
        (first_row,) = partition.map(forecast_table, future, extract, True)
        return dd.from_delayed(tables, meta=first_row.iloc[:0], verify_meta=False)

    @property
    def predicted_mean(self) -> dd.DataFrame:
        """The point forecast."""
        return self._lazy_frame(attrgetter("predicted_mean"))

    @property
    def se_mean(self) -> dd.DataFrame:
        """The standard deviation of the forecast distribution."""
        return self._lazy_frame(attrgetter("se_mean"))

    @property
    def regime_probabilities(self) -> dd.DataFrame:
        """The probability of each regime."""
        return self._lazy_frame(attrgetter("regime_probabilities"))

    def quantile(self, q: ArrayLike) -> dd.DataFrame:
        """Compute quantiles of the forecast distribution.

        Parameters
        ----------
        q : float or list of float
            Levels, strictly between 0 and 1.

        Returns
        -------
        dask.dataframe.DataFrame
            Its column names are text, such as ``"0.05"``, or ``"y1 0.05"`` for a vector series.

        See Also
        --------
        conf_int : The two quantiles that bound a prediction interval.
        """
        return self._lazy_frame(partial(_by_level, Prediction.quantile, q))

    def expected_shortfall(self, q: ArrayLike) -> dd.DataFrame:
        """Compute the mean of the forecast distribution below each quantile.

        Parameters
        ----------
        q : float or list of float
            Levels, strictly between 0 and 1.

        Returns
        -------
        dask.dataframe.DataFrame
            With the columns of `quantile`.

        See Also
        --------
        quantile : The value at risk.
        """
        return self._lazy_frame(partial(_by_level, Prediction.expected_shortfall, q))

    def conf_int(self, alpha: float = 0.05) -> dd.DataFrame:
        """Compute equal-tailed prediction intervals.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage.

        Returns
        -------
        dask.dataframe.DataFrame

        See Also
        --------
        summary_frame : The interval beside the mean and standard deviation.
        """
        return self._lazy_frame(methodcaller("conf_int", alpha))

    def summary_frame(self, alpha: float = 0.05, *, endog: Hashable = FIRST) -> dd.DataFrame:
        """Put the mean, standard deviation and prediction interval in one table.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage.
        endog : int or str, default 0
            Which series, by position or name.

        Returns
        -------
        dask.dataframe.DataFrame

        See Also
        --------
        quantile : Quantiles at any levels.
        """
        return self._lazy_frame(methodcaller("summary_frame", alpha, endog=endog))
