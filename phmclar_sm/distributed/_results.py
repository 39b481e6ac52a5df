"""Results whose rows stay on the workers."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd

from .._estimation.label_recovery import Recovery
from .._inputs.design import Design
from .._inputs.future import future_timeline, read_future
from .._inputs.specification import Specification
from .._inputs.values import is_pandas
from .._parts.records import Params
from .._processes.conversion import to_process
from .._processes.process import PHMCLARProcess
from .._report.rendering import Summary
from .._report.summary import summarise
from .._results import forecasts
from .._results.estimates import Estimates, Provenance
from .._results.filter_output import FilterOutput
from .._samples.statistics import Statistics
from ._source import Remote


def _probabilities(filtered: FilterOutput, kind: str) -> pd.DataFrame:
    values = filtered.probabilities(kind)
    return pd.DataFrame(values, filtered.design.timeline.index, filtered.spec.regime_index)


def _path(filtered: FilterOutput) -> pd.DataFrame:
    path = pd.Categorical.from_codes(filtered.path(), filtered.spec.regime_index)
    return pd.DataFrame({"regime": path}, filtered.design.timeline.index)


def _forecast(
    filtered: FilterOutput, steps: Any, method: str, index: Any, *by_row: Any
) -> pd.DataFrame:
    def own(value: Any) -> Any:
        if not is_pandas(value) or value.index.nlevels == 1:
            return value
        return value[value.index.get_level_values(0).isin(filtered.design.data.timeline.keys)]

    states, exog, exog_tvtp = map(own, by_row)
    past, names = filtered.design.data.timeline, filtered.spec.names
    line = future_timeline(past, filtered.design.live, names, steps, index)
    future = read_future(past, names, line, states, exog, exog_tvtp)
    prediction = forecasts.forecast(filtered, future, method)
    return pd.concat([prediction.predicted_mean, prediction.se_mean], axis=1)


def _table(
    design: Design,
    spec: Specification,
    params: Params,
    make: Callable[..., Any],
    args: Any,
    rows: slice,
) -> pd.DataFrame:
    return make(FilterOutput(design, spec, params), *args).iloc[rows].reset_index()


class DistributedResults(Estimates):
    """The results of `phmclar_sm.distributed.fit`.

    Estimates, tests and criteria are as in `PHMCLARResults`. Output by row is a lazy Dask
    DataFrame whose first two columns are the sequence and the time.

    Attributes
    ----------
    params : Series
    llf : float
    nobs : int
    """

    def __init__(
        self,
        designs: Remote,
        statistics: Statistics,
        spec: Specification,
        params: Params,
        provenance: Provenance,
    ) -> None:
        self._designs, self._statistics = designs, statistics
        self._spec, self._params, self._provenance = spec, params, provenance
        assert provenance.retvals is not None
        self.params = self._by_name(self._vector)
        self.llf, self.nobs = float(provenance.retvals["llf_trace"][-1]), statistics.nobs

    @cached_property
    def _recovery(self) -> Recovery:
        source = self._designs.transform(lambda design: design.sample)
        return Recovery.of(source, self._statistics, self._spec.parts, self._params)

    @cached_property
    def process(self) -> PHMCLARProcess:
        """The parameters as a process, with the law of the presample values across sequences."""
        parts = self._designs.map(Design.presample_moments, self._spec.order)
        counts, means, covariances = map(np.array, zip(*parts))
        shares = counts / counts.sum() if counts.any() else np.full(len(counts), 1 / len(counts))
        gaps = means - shares @ means
        covariance = np.tensordot(shares, covariances, 1) + gaps.T * shares @ gaps
        return to_process(self._spec, self._params, (shares @ means, covariance))

    def summary(self, alpha: float = 0.05, title: str | None = None) -> Summary:
        """Tables of the fit and the parameters.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage of the intervals.
        title : str, optional
            The heading.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        return summarise(self, self._statistics, alpha, title, [], [])

    def _frame(self, make: Callable[..., pd.DataFrame], *args: Any) -> dd.DataFrame:
        designs, call = self._designs, (_table, self._spec, self._params, make, args)
        (empty,) = replace(designs, parts=designs.parts[:1]).map(*call, slice(0))
        return dd.from_delayed(designs.lazily(*call, slice(None)), meta=empty, verify_meta=False)

    @property
    def predicted_marginal_probabilities(self) -> dd.DataFrame:
        """Regime probabilities given the values and labels before each row."""
        return self._frame(_probabilities, "predicted")

    @property
    def filtered_marginal_probabilities(self) -> dd.DataFrame:
        """Regime probabilities given the values and labels up to and including each row."""
        return self._frame(_probabilities, "filtered")

    @property
    def smoothed_marginal_probabilities(self) -> dd.DataFrame:
        """Regime probabilities given all values and labels."""
        return self._frame(_probabilities, "smoothed")

    def viterbi(self) -> dd.DataFrame:
        """The most probable path of regimes.

        Returns
        -------
        dask.dataframe.DataFrame
            With the categorical column ``regime``.
        """
        return self._frame(_path)

    def forecast(
        self,
        steps: Any = 1,
        future_states: Any = None,
        *,
        exog: Any = None,
        exog_tvtp: Any = None,
        method: str = "exact",
        index: Any = None,
    ) -> dd.DataFrame:
        """Forecast every sequence.

        Parameters
        ----------
        steps, future_states, exog, exog_tvtp, method, index
            As in `PHMCLARResults.get_forecast`. What differs by sequence must be a pandas object
            with a (sequence, time) index.

        Returns
        -------
        dask.dataframe.DataFrame
            With the columns ``predicted_mean`` and ``mean_se``.
        """
        return self._frame(_forecast, steps, method, index, future_states, exog, exog_tvtp)
