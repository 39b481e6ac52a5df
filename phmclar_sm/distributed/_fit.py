"""Fitting on Dask, by the same search and EM as in memory, with the sums taken on the workers."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import dask.dataframe as dd
from numpy.typing import ArrayLike

from .._common.typing import CovType, FloatArray, Frequency, RegimeNames
from .._estimation.covariance import Covariance, Derivatives
from .._inputs.design import Design
from .._inputs.options import read_options
from .._models import fitting
from .._models.constraints import check_fixed_labels, read_fixed, read_start
from .._models.refusals import check_labelling, check_labels
from .._processes.process import PHMCLARProcess
from .._results.estimates import LazyCovariance, Provenance
from .._samples.statistics import SampleStatistics
from ._preparation import ColumnArguments, ColumnNames, prepare_designs, read_names
from ._remote import current_client
from ._results import DistributedResults

if TYPE_CHECKING:
    from dask.distributed import Client


def _pop_keywords(kwargs: dict[str, Any], function: Callable[..., object]) -> dict[str, Any]:
    """Remove from ``kwargs``, and return, the keyword-only arguments of a function."""
    names = inspect.getfullargspec(function).kwonlyargs
    return {name: kwargs.pop(name) for name in names if name in kwargs}


def fit(
    frame: dd.DataFrame,
    endog: ColumnNames,
    *,
    groups: Hashable,
    time: Hashable,
    states: ColumnNames | None = None,
    k_regimes: int | None = None,
    order: int = 1,
    client: Client | None = None,
    regimes: RegimeNames | None = None,
    exog: ColumnNames | None = None,
    exog_tvtp: ColumnNames | None = None,
    freq: Frequency | None = None,
    start_params: ArrayLike | PHMCLARProcess | None = None,
    cov_type: CovType = "approx",
    disp: bool = False,
    callback: Callable[[FloatArray], object] | None = None,
    fixed_params: Mapping[str, float] | None = None,
    **kwargs: Any,
) -> DistributedResults:
    """Fit a panel held in a Dask DataFrame.

    Rows may be unsorted, and a sequence may be split across partitions, but it must fit in one
    worker's memory. Workers keep their prepared partitions, and an iteration moves only
    parameters and sufficient statistics. The search for starting values runs on the client, on a
    subsample of about 20,000 rows.

    Parameters
    ----------
    frame : dask.dataframe.DataFrame
        The data.
    endog : str or list of str
        The column of the series, or the columns of a vector series.
    groups, time : str
        The columns of the sequence and the time.
    states : str or list of str, optional
        The column of labels, or the columns of soft weights, named after their regimes.
    k_regimes, order
        As in `PHMCLARModel`.
    client : distributed.Client, optional
        Where to compute; by default, on Dask's current scheduler.
    regimes, freq
        As in `PHMCLARModel`.
    exog, exog_tvtp : str or list of str, optional
        The columns of regressors and of transition drivers.
    start_params, cov_type, disp, callback
        As in `PHMCLARModel.fit`.
    fixed_params : dict, optional
        The values of parameters to fix, by name, as in `PHMCLARModel.fit_constrained`.
    **kwargs
        The other options of `PHMCLARModel` and its ``fit``, except ``dates`` and ``n_jobs``.

    Returns
    -------
    DistributedResults
        The estimates, and lazy output by row.

    See Also
    --------
    phmclar_sm.PHMCLARModel : The same model, for data in memory.

    Examples
    --------
    >>> import dask.dataframe as dd
    >>> from phmclar_sm import PHMCLARProcess, distributed
    >>> process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [2, -2], [0.3, 0.3], 1)
    >>> table = process.simulate(100, 10, rng=0).reset_index()
    >>> frame = dd.from_pandas(table, npartitions=2)
    >>> results = distributed.fit(frame, "y", groups="sequence", time="time", states="state")
    >>> results.params[["const[0]", "const[1]"]].round(1)
    const[0]    2.0
    const[1]   -2.0
    dtype: float64

    Output by row stays on the workers until it is computed.

    >>> results.smoothed_marginal_probabilities.compute().shape
    (1000, 4)
    """
    fit_options = _pop_keywords(kwargs, fitting.read_settings)
    settings = fitting.read_settings(start_params is not None, **fit_options)
    model_options = _pop_keywords(kwargs, read_options)
    if kwargs:
        raise TypeError(f"fit() got an unexpected keyword argument {next(iter(kwargs))!r}.")
    columns = ColumnArguments(endog, groups, time, states, exog, exog_tvtp)
    frame = columns.select(frame)
    client = client or current_client()
    selective = str(model_options.get("labelling")) == "selective"
    names, originals = read_names(frame, columns, k_regimes, regimes, selective, client)
    spec = read_options(names, order=order, **model_options)

    designs = prepare_designs(frame, columns, spec, originals, freq, client)
    samples = designs.transform(attrgetter("sample"))
    statistics = SampleStatistics.from_source(samples)
    spec = spec.with_defaults_from_data(statistics.n_sequences, statistics.in_labels)
    check_labelling(spec)
    designs.map(check_labels, spec)
    fitting.read_cov_type(cov_type, statistics.n_sequences, spec.layout.size, settings)
    fixed = read_fixed(spec, {} if fixed_params is None else fixed_params)
    if fixed:
        designs.map(check_fixed_labels, spec, fixed)
    settings = replace(settings, fixed=fixed)
    start = read_start(spec, start_params, fixed)

    def sequence_keys() -> list[Hashable]:
        return [key for keys in designs.map(Design.modelled_keys) for key in keys]

    estimate, notes = fitting.estimate(
        samples, statistics, spec, settings, start, disp, callback, sequence_keys
    )
    series_weight = estimate.best_run.weight

    def compute_covariance() -> Covariance:
        shrinkage = settings.shrinkage_rows(spec.parts)
        derivatives = Derivatives(samples, statistics, spec.layout, estimate.params, shrinkage)
        return derivatives.covariance(cov_type, series_weight, fixed)

    covariance = LazyCovariance(cov_type, spec.layout.names, compute_covariance)
    provenance = Provenance(
        covariance, fitting.retvals(estimate), notes, series_weight=series_weight, settings=settings
    )
    return DistributedResults(designs, samples, statistics, spec, estimate.params, provenance)
