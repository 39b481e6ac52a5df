"""Results whose rows stay on the workers."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Literal

import dask.dataframe as dd
import numpy as np
import pandas as pd

from .._common import checks
from .._common.arrays import Array
from .._common.typing import Regressors, Scenario, SeriesValues, TimeLike, Times
from .._estimation.label_recovery import Recovery
from .._inputs.design import Design
from .._inputs.specification import Specification
from .._parts.records import Params
from .._results.estimates import LazyCovariance, Provenance
from .._results.filter_output import FilterOutput
from .._results.forecasts import check_method
from .._results.stored_estimates import StoredEstimates
from .._results.waiting_times import time_to
from .._samples.statistics import SampleStatistics
from ._forecasts import (
    DistributedPrediction,
    FutureArguments,
    PartitionForecaster,
    mean_and_std,
    split_future,
)
from ._remote import RemotePartitions


def _probability_table(filtered: FilterOutput, kind: str) -> pd.DataFrame:
    values = filtered.probabilities(kind)
    return pd.DataFrame(values, filtered.design.timeline.index, filtered.spec.regime_index)


def _subregime_table(filtered: FilterOutput) -> pd.DataFrame:
    values = filtered.subregime_probabilities("smoothed")
    return pd.DataFrame(values, filtered.design.timeline.index, filtered.spec.subregime_index)


def _viterbi_table(filtered: FilterOutput) -> pd.DataFrame:
    path = pd.Categorical.from_codes(filtered.viterbi_path(), filtered.spec.regime_index)
    return pd.DataFrame({"regime": path}, filtered.design.timeline.index)


def _pool_presample_moments(designs: RemotePartitions, order: int) -> tuple[Array, Array]:
    """Compute the mean and covariance of the presample values across all sequences.

    These are equation (16) of Dama and Sinoquet, pooled from the partitions' own moments: the
    total covariance is the mean of the covariances plus the covariance of the means.

    Returns
    -------
    mean : ndarray of shape (order * n_series,)
    covariance : ndarray of shape (order * n_series, order * n_series)
    """
    counts, means, covariances = map(np.array, zip(*designs.map(Design.presample_moments, order)))
    weights = counts / counts.sum() if counts.any() else np.full(len(counts), 1 / len(counts))
    mean = weights @ means
    deviations = means - mean
    return mean, np.tensordot(weights, covariances, 1) + deviations.T * weights @ deviations


class DistributedResults(StoredEstimates):
    """The results of `phmclar_sm.distributed.fit`.

    They add output by row to the estimates, tests and criteria of `StoredEstimates`. Such output
    is a lazy Dask DataFrame whose first two columns are the sequence and the time, and it needs
    the cluster to be still open.

    See Also
    --------
    phmclar_sm.PHMCLARResults : The results of a fit in memory.
    """

    def __init__(
        self,
        designs: RemotePartitions,
        samples: RemotePartitions,
        statistics: SampleStatistics,
        spec: Specification,
        params: Params,
        provenance: Provenance,
    ) -> None:
        presample = _pool_presample_moments(designs, spec.order)
        super().__init__(spec, params, provenance, statistics, presample)
        self._designs = designs
        self._samples = samples

    @cached_property
    def _label_recovery(self) -> Recovery:
        return Recovery.of(self._samples, self._statistics, self._spec.parts, self._params)

    def _detached(self) -> StoredEstimates:
        """Return the estimates without the rows, to summarise or save.

        Once the cluster has closed, standard errors and label recovery are NaN, unless they were
        computed before.
        """
        is_open = self._designs.is_open
        provenance = self._provenance
        if not (is_open or provenance.covariance.is_computed):
            unknown = LazyCovariance("none", provenance.covariance.names, lambda: self._covariance)
            note = "The cluster closed before the standard errors were asked for."
            provenance = replace(provenance, covariance=unknown, notes=[*provenance.notes, note])
        can_have_recovery = is_open or "_label_recovery" in vars(self)  # there once it is cached
        statistics = self._statistics
        recovery = (
            self._label_recovery if can_have_recovery else Recovery(statistics.n_single_labels)
        )
        stored = StoredEstimates(
            self._spec, self._params, provenance, statistics, self._presample_moments, recovery
        )
        stored.use_t = self.use_t
        return stored

    def _lazy_frame(self, make_table: Callable[..., pd.DataFrame], *args: object) -> dd.DataFrame:
        """Apply ``make_table(filter_output, *args)`` lazily to each partition."""
        # The function below is sent to the workers, so it must not refer to self.
        run_filter = partial(FilterOutput, spec=self._spec, params=self._params)

        def partition_table(design: Design, rows: slice) -> pd.DataFrame:
            return make_table(run_filter(design), *args).iloc[rows].reset_index()

        # The first partition is computed now, to give Dask the column types.
        (no_rows,) = self._designs.select([0]).map(partition_table, slice(0))
        tables = self._designs.map_lazily(partition_table, slice(None))
        return dd.from_delayed(tables, meta=no_rows, verify_meta=False)

    @property
    def predicted_marginal_probabilities(self) -> dd.DataFrame:
        """Regime probabilities given the values and labels before each row."""
        return self._lazy_frame(_probability_table, "predicted")

    @property
    def filtered_marginal_probabilities(self) -> dd.DataFrame:
        """Regime probabilities given the values and labels up to and including each row."""
        return self._lazy_frame(_probability_table, "filtered")

    @property
    def smoothed_marginal_probabilities(self) -> dd.DataFrame:
        """Regime probabilities given all values and labels."""
        return self._lazy_frame(_probability_table, "smoothed")

    @property
    def smoothed_subregime_probabilities(self) -> dd.DataFrame:
        """The probability of each kind of each regime, given all values and labels."""
        return self._lazy_frame(_subregime_table)

    def viterbi(self) -> dd.DataFrame:
        """Find the most probable path of regimes.

        Returns
        -------
        dask.dataframe.DataFrame
            With the categorical column ``regime``.

        See Also
        --------
        smoothed_marginal_probabilities : The probability of each regime, row by row.
        """
        return self._lazy_frame(_viterbi_table)

    def time_to(
        self,
        regime: Hashable | Iterable[Hashable],
        *,
        within: int | None = None,
        alpha: float = 0.05,
        exog_tvtp: Literal["hold"] | None = None,
    ) -> dd.DataFrame:
        """Compute the number of steps from each row until the chain first enters a regime.

        Parameters
        ----------
        regime, within, alpha, exog_tvtp
            As in `PHMCLARResults.time_to`.

        Returns
        -------
        dask.dataframe.DataFrame

        See Also
        --------
        get_forecast : The probability of each regime at each future step.
        """
        return self._lazy_frame(time_to, regime, within, alpha, exog_tvtp)

    def get_forecast(
        self,
        steps: TimeLike = 1,
        future_states: Scenario | None = None,
        *,
        exog: Regressors | None = None,
        exog_tvtp: Regressors | None = None,
        method: Literal["exact", "plugin"] = "exact",
        index: Times | None = None,
        parameter_uncertainty: bool = False,
        future_endog: SeriesValues | None = None,
        cumulative: bool = False,
    ) -> DistributedPrediction:
        """Forecast the distribution of every sequence after the sample.

        Parameters
        ----------
        steps, future_states, exog, exog_tvtp, method, index, parameter_uncertainty
            As in `PHMCLARResults.get_forecast`. Unless they are scalars or lists that apply to
            every sequence alike, all the future rows are first built on the client.
        future_endog, cumulative
            As in `PHMCLARResults.get_forecast`. Assumed values are always read on the client.

        Returns
        -------
        DistributedPrediction

        See Also
        --------
        forecast : Only the means and standard deviations.

        Examples
        --------
        >>> import dask.dataframe as dd
        >>> from phmclar_sm import PHMCLARProcess, distributed
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [2, -2], [0.3, 0.3], 1)
        >>> frame = dd.from_pandas(process.simulate(200, 3, rng=0).reset_index(), npartitions=2)
        >>> results = distributed.fit(frame, "y", groups="sequence", time="time", states="state")
        >>> intervals = results.get_forecast(1).conf_int().compute()
        >>> intervals.sort_values("sequence", ignore_index=True).round(1)
           sequence  time  lower y  upper y
        0         0   201     -2.2      4.4
        1         1   201     -2.3      4.2
        2         2   201     -2.0      4.6
        """
        check_method(method, future_endog)
        cumulative = checks.flag(cumulative, "cumulative")
        checks.flag(parameter_uncertainty, "parameter_uncertainty")
        arguments = FutureArguments(steps, index, future_states, exog, exog_tvtp, future_endog)
        futures = split_future(self._designs, self._spec, arguments)
        draws = self._parameter_draws() if parameter_uncertainty else None
        forecaster = PartitionForecaster(self._spec, self._params, method, draws, cumulative)
        return DistributedPrediction(futures, forecaster)

    def forecast(
        self, steps: TimeLike = 1, future_states: Scenario | None = None, **kwargs: Any
    ) -> dd.DataFrame:
        """Forecast the mean and standard deviation of every sequence.

        Parameters
        ----------
        steps, future_states, **kwargs
            As in `get_forecast`.

        Returns
        -------
        dask.dataframe.DataFrame
            With the columns ``predicted_mean`` and ``mean_se``; for a vector series, ``y1``, ...
            and then ``y1_se``, ...

        See Also
        --------
        get_forecast : Quantiles, intervals and regime probabilities too.

        Examples
        --------
        >>> import dask.dataframe as dd
        >>> from phmclar_sm import PHMCLARProcess, distributed
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [2, -2], [0.3, 0.3], 1)
        >>> frame = dd.from_pandas(process.simulate(200, 3, rng=0).reset_index(), npartitions=2)
        >>> results = distributed.fit(frame, "y", groups="sequence", time="time", states="state")
        >>> results.forecast(1).compute().sort_values("sequence", ignore_index=True).round(1)
           sequence  time  predicted_mean  mean_se
        0         0   201             2.1      1.6
        1         1   201             1.9      1.6
        2         2   201             2.4      1.6
        """
        return self.get_forecast(steps, future_states, **kwargs)._lazy_frame(mean_and_std)
