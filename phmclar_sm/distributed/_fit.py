"""The fit itself: the in-memory search and EM, over a remote source."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from .._common.arrays import Array
from .._estimation.covariance import Covariance, Derivatives
from .._inputs.design import Design
from .._inputs.options import read_options
from .._models import fitting
from .._models.constraints import check_fixed_labels, read_fixed, read_start
from .._models.refusals import check_labelling, check_labels
from .._results.estimates import LazyCovariance, Provenance
from .._samples.sample import Sample
from .._samples.statistics import SampleStatistics
from ._partitions import Columns, prepare, read_names
from ._results import DistributedResults
from ._source import current_client


def _sample(design: Design) -> Sample:
    return design.sample


def _take_keywords(kwargs: dict[str, Any], function: Callable[..., Any]) -> dict[str, Any]:
    parameters = inspect.signature(function).parameters.values()
    return {
        p.name: kwargs.pop(p.name)
        for p in parameters
        if p.kind is p.KEYWORD_ONLY and p.name in kwargs
    }


def fit(
    frame: Any,
    endog: Any,
    *,
    groups: Any,
    time: Any,
    states: Any = None,
    k_regimes: int | None = None,
    order: int = 1,
    client: Any = None,
    regimes: Any = None,
    exog: Any = None,
    exog_tvtp: Any = None,
    freq: Any = None,
    start_params: Any = None,
    cov_type: str = "approx",
    disp: bool = False,
    callback: Callable[[Array], object] | None = None,
    fixed_params: Any = None,
    **kwargs: Any,
) -> DistributedResults:
    """Fit a panel held in a Dask DataFrame.

    Rows may be unsorted, and a sequence may be split across partitions, but it must fit in one
    worker's memory. Workers keep their prepared partitions, and an iteration moves only
    parameters and sums. The search runs on a subsample of about 20,000 rows on the client.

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
        Values to hold, as in `PHMCLARModel.fit_constrained`.
    **kwargs
        The other options of `PHMCLARModel` and its ``fit``, except ``dates`` and ``n_jobs``.

    Returns
    -------
    DistributedResults
    """
    settings = fitting.read_settings(
        start_params is not None, **_take_keywords(kwargs, fitting.read_settings)
    )
    model_options = _take_keywords(kwargs, read_options)
    if kwargs:
        raise TypeError(f"fit() got an unexpected keyword argument {next(iter(kwargs))!r}.")
    columns = Columns(endog, groups, time, states, exog, exog_tvtp)
    frame = columns.select(frame)
    client, selective = (
        client or current_client(),
        str(model_options.get("labelling")) == "selective",
    )
    names, originals = read_names(frame, columns, k_regimes, regimes, selective, client)
    spec = read_options(names, order=order, **model_options)

    designs = prepare(frame, columns, spec, originals, freq, client)
    source = designs.transform(_sample)
    statistics = SampleStatistics.of(source)
    spec = spec.settled(statistics.n_sequences, statistics.in_labels)
    check_labelling(spec)
    designs.map(check_labels, spec)
    fitting.read_cov_type(
        cov_type, statistics.n_sequences, spec.layout.size, settings.series_weight
    )
    fixed = read_fixed(spec, {} if fixed_params is None else fixed_params)
    if fixed:
        designs.map(check_fixed_labels, spec, fixed)
    settings = replace(settings, fixed=fixed)
    start = read_start(spec, start_params, fixed)
    estimate, notes = fitting.estimate(source, statistics, spec, settings, start, disp, callback)

    weight = estimate.best_run.weight

    def covariance() -> Covariance:
        derivatives = Derivatives(source, statistics, spec.layout, estimate.params)
        return derivatives.covariance(cov_type, weight, fixed)

    lazy = LazyCovariance(cov_type, spec.layout.names, covariance)
    provenance = Provenance(
        lazy, fitting.retvals(estimate), notes, series_weight=weight, settings=settings
    )
    return DistributedResults(designs, source, statistics, spec, estimate.params, provenance)
