"""Results whose rows stay on the workers."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd

from .._common import checks
from .._common.arrays import Array
from .._estimation.label_recovery import Recovery
from .._inputs.design import Design
from .._inputs.specification import Specification
from .._parts.records import Params
from .._results.estimates import LazyCovariance, Provenance
from .._results.filter_output import FilterOutput
from .._results.regimes import time_to
from .._results.stored_estimates import StoredEstimates
from .._samples.statistics import SampleStatistics
from ._forecasts import DistributedPrediction, Request, by_partition
from ._source import Remote


def _probabilities(filtered: FilterOutput, kind: str) -> pd.DataFrame:
    values = filtered.probabilities(kind)
    return pd.DataFrame(values, filtered.design.timeline.index, filtered.spec.regime_index)


def _path(filtered: FilterOutput) -> pd.DataFrame:
    path = pd.Categorical.from_codes(filtered.path(), filtered.spec.regime_index)
    return pd.DataFrame({"regime": path}, filtered.design.timeline.index)


def _presample(designs: Remote, order: int) -> tuple[Array, Array]:
    counts, means, covariances = map(np.array, zip(*designs.map(Design.presample_moments, order)))
    shares = counts / counts.sum() if counts.any() else np.full(len(counts), 1 / len(counts))
    gaps = means - shares @ means
    return shares @ means, np.tensordot(shares, covariances, 1) + gaps.T * shares @ gaps


def _table(
    design: Design,
    spec: Specification,
    params: Params,
    make: Callable[..., Any],
    args: Any,
    rows: slice,
) -> pd.DataFrame:
    return make(FilterOutput(design, spec, params), *args).iloc[rows].reset_index()


class DistributedResults(StoredEstimates):
    """The results of `phmclar_sm.distributed.fit`.

    They add output by row to ``StoredEstimates``. It is a lazy Dask DataFrame whose first two
    columns are the sequence and the time, and it needs the cluster to be still open.
    """

    def __init__(
        self,
        designs: Remote,
        source: Remote,
        statistics: SampleStatistics,
        spec: Specification,
        params: Params,
        provenance: Provenance,
    ) -> None:
        super().__init__(spec, params, provenance, statistics, _presample(designs, spec.order))
        self._designs, self._source = designs, source

    @cached_property
    def _recovery(self) -> Recovery:
        return Recovery.of(self._source, self._statistics, self._spec.parts, self._params)

    def _stored(self) -> StoredEstimates:
        provenance, is_open = self._provenance, self._designs.is_open
        if not (is_open or provenance.covariance.is_ready):
            none = LazyCovariance("none", provenance.covariance.names, lambda: self._covariance)
            note = "The cluster closed before the standard errors were asked for."
            provenance = replace(provenance, covariance=none, notes=[*provenance.notes, note])
        known = is_open or "_recovery" in vars(self)
        recovery = self._recovery if known else Recovery(self._statistics.n_single_labels)
        fit = self._spec, self._params, provenance
        stored = StoredEstimates(*fit, self._statistics, self._presample, recovery)
        stored.use_t = self.use_t
        return stored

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

    def time_to(
        self, regime: Any, *, within: int | None = None, alpha: float = 0.05
    ) -> dd.DataFrame:
        """From each row, the steps until the chain is first in a regime.

        Parameters
        ----------
        regime, within, alpha
            As in `PHMCLARResults.time_to`.

        Returns
        -------
        dask.dataframe.DataFrame
        """
        return self._frame(time_to, regime, within, alpha)

    def get_forecast(
        self,
        steps: Any = 1,
        future_states: Any = None,
        *,
        exog: Any = None,
        exog_tvtp: Any = None,
        method: str = "exact",
        index: Any = None,
        parameter_uncertainty: bool = False,
    ) -> DistributedPrediction:
        """The distribution of every sequence after the sample.

        Parameters
        ----------
        steps, future_states, exog, exog_tvtp, method, index, parameter_uncertainty
            As in `PHMCLARResults.get_forecast`. Unless they are the same plain values for every
            sequence, the future rows are laid out on the client.

        Returns
        -------
        DistributedPrediction
        """
        checks.choice(method, "method", "exact", "plugin")
        uncertain = checks.flag(parameter_uncertainty, "parameter_uncertainty")
        request = Request(steps, index, (future_states, exog, exog_tvtp))
        futures = by_partition(self._designs, self._spec, request)
        draws = self._parameter_draws() if uncertain else None
        return DistributedPrediction(
            self._designs, futures, self._spec, self._params, method, draws
        )

    def forecast(self, steps: Any = 1, future_states: Any = None, **kwargs: Any) -> dd.DataFrame:
        """Forecast every sequence.

        Parameters
        ----------
        steps, future_states, **kwargs
            As in `get_forecast`.

        Returns
        -------
        dask.dataframe.DataFrame
            With the columns ``predicted_mean`` and ``mean_se``; for a vector series, ``y1``, ...
            and then ``y1_se``, ...
        """
        return self.get_forecast(steps, future_states, **kwargs)._moments()
