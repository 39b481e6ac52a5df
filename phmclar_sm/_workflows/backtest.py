"""Out-of-sample evaluation: forecasting from past origins with what was known at each."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.tools.sm_exceptions import EstimationWarning, ValueWarning

from .._common import checks
from .._common.arrays import Array
from .._common.blas import one_blas_thread
from .._common.parallel import map_on_workers, progress_bar
from .._common.typing import TimeLike
from .._common.warnings import warn, warn_once_per_category
from .._ensemble.model import PHMCLAREnsemble
from .._inputs.dataset import Dataset
from .._inputs.specification import Specification
from .._models.model import PHMCLARModel
from .._processes.conversion import read_vector
from .._processes.process import PHMCLARProcess
from .backtest_results import Backtest
from .backtest_tables import tabulate
from .ensemble_nowcasts import EnsembleNowcaster
from .information_sets import InformationSets, schedule_labels
from .origin_forecasts import OriginForecaster, OriginForecasts
from .origins import split_into_blocks
from .releases import DelayedReleases, Releases, read_releases


@one_blas_thread()
def backtest(
    model: PHMCLARModel | PHMCLAREnsemble,
    start: TimeLike,
    *,
    steps: int = 1,
    label_delay: int = 0,
    refit: int = 1,
    window: int | None = None,
    n_jobs: int | None = None,
    disp: bool = False,
    fit_kwargs: Mapping[str, object] | None = None,
    release_delay: Mapping[str, int] | pd.Series | None = None,
    quantiles: ArrayLike | None = None,
    vintages: pd.Series | pd.DataFrame | None = None,
    announced: pd.Series | None = None,
    stride: int = 1,
) -> Backtest:
    """Forecast from each past origin, using only what was known there.

    Every fit starts afresh from the rows up to its origin, so no later value or label reaches
    it. Forecasts do condition on the realised future regressors and drivers.

    Parameters
    ----------
    model : PHMCLARModel or PHMCLAREnsemble
        The model of the whole sample, with all its labels. Inside a ``model.fix_params`` block,
        those parameters are fixed in every fit. An ensemble gives only nowcasts, and takes neither
        `steps` nor `quantiles`.
    start : int or date
        The first forecast origin. Every later row is an origin too; or with `vintages`, every
        vintage that ends on this row or a later one.
    steps : int, default 1
        How many steps ahead to forecast.
    label_delay : int, default 0
        How many rows late a label becomes known, counted within each sequence.
    refit : int, default 1
        The number of origins from one fit to the next. In between, the latest estimates filter
        the new rows. Zero fits only once.
    window : int, optional
        How many of the latest rows each fit uses, presample included; by default, all so far.
        A time trend still counts from the start of the whole sample. Probabilities given as
        ``initial`` apply only until the first row leaves the window.
    n_jobs : int, optional
        The number of processes to fit in; -1 is all processors.
    disp : bool, default False
        Whether to show a progress bar.
    fit_kwargs : dict, optional
        Arguments for every fit, such as ``{"series_weight": 0.1}``.
    release_delay : dict, optional
        How many rows late each series is published, by its name.
    quantiles : list of float, optional
        Levels of quantiles to forecast as well, for `Backtest.quantile_scores`.
    vintages : Series or DataFrame, optional
        The series as they were published, in the model's units and columns, indexed by (vintage,
        time), or for a panel by (vintage, sequence, time). The vintage is the date of publication.
        Each vintage is an origin, placed at its last row that has a value; if two end on the same
        row, the first stands. The model's own data are then only the outcomes and the labels.
        Regressors and drivers are read from the columns of the same name, and otherwise from the
        model, with a warning. It cannot be combined with `release_delay`.
    announced : Series, optional
        The time at which each row's label became known, indexed as the labels are. An origin sees
        the labels announced by the date of its vintage, or without vintages by the time of its
        row. A period stands for its end, and a label with no announcement is never seen. It
        cannot be combined with `label_delay`.
    stride : int, default 1
        Use only every nth origin, beginning with the first. `refit` counts those that are used.

    Returns
    -------
    Backtest
        The forecasts and nowcasts, with methods to score and plot them.

    See Also
    --------
    select_order : Compare models in sample, by an information criterion.
    PHMCLARResults.get_forecast : Forecast from the end of the sample.

    Examples
    --------
    Labels arrive four rows late, and the model is refitted at every 25th origin.

    >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess, backtest
    >>> process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [2, -2], [0.3, 0.3], 1)
    >>> data = process.simulate(200, rng=0)
    >>> model = PHMCLARModel(data["y"], states=data["state"])
    >>> result = backtest(model, start=150, steps=2, label_delay=4, refit=25)
    >>> result.forecasts.loc[150, ["date", "mean", "outcome"]].round(2)
          date  mean  outcome
    step
    1      151  2.08     4.48
    2      152  1.51     3.97
    >>> result.scores().round(2)
          rmse  crps  coverage  brier  count
    step
    1     2.15  1.18      0.94    0.0     50
    2     2.60  1.51      1.00    0.0     49
    """
    if not isinstance(model, PHMCLARModel | PHMCLAREnsemble):
        raise TypeError(
            "backtest takes a PHMCLARModel or a PHMCLAREnsemble, such as results.model, not "
            f"{type(model).__name__}."
        )
    data = model._dataset
    if data.history is not None:
        raise ValueError(
            "This model holds only the rows given to extend. Use append, which keeps them all."
        )
    steps = checks.integer(steps, "steps", 1, checks.MAX_STEPS)
    quantile_levels = _read_quantile_levels(quantiles)
    fit_options = _read_fit_kwargs(fit_kwargs)
    window = None if window is None else checks.integer(window, "window", 1)
    if isinstance(model, PHMCLAREnsemble) and (steps != 1 or quantile_levels):
        raise ValueError(
            "An ensemble has no forecasts of values, so its backtest takes neither steps nor "
            "quantiles. Leave them out, or use PHMCLARModel."
        )

    drops_rows = False
    if isinstance(model, PHMCLARModel) and model._spec.missing == "drop":
        drops_rows = True
        if vintages is None:  # a row that the model dropped may have been complete in a vintage
            data = model._design.dataset
    releases = read_releases(data, start, release_delay, vintages, drops_rows)
    information = InformationSets(
        releases, schedule_labels(releases, label_delay, announced), window
    )
    blocks = split_into_blocks(releases.origins(), stride, refit)

    if isinstance(model, PHMCLAREnsemble):
        nowcaster = EnsembleNowcaster(information, model._classifiers, fit_options)
        output = _run_blocks(nowcaster, blocks, n_jobs, disp)
        return tabulate(output, releases.data, steps, quantile_levels, selective=False)

    _warn_of_lagged_outcomes(data, steps, releases)
    forecaster = _model_forecaster(model, information, steps, quantile_levels, fit_options)
    output = _run_blocks(forecaster, blocks, n_jobs, disp)
    _warn_of_arbitrary_names(output, releases, model._spec)
    selective = model._spec.labelling == "selective"
    return tabulate(output, releases.data, steps, quantile_levels, selective)


def _model_forecaster(
    model: PHMCLARModel,
    information: InformationSets,
    steps: int,
    quantile_levels: tuple[float, ...],
    fit_options: dict[str, Any],
) -> OriginForecaster:
    """Set up the fits and forecasts of a model."""
    # The model has already dropped or refused its own missing values. Delays will add others.
    spec = replace(model._spec, missing="skip")
    same_first_row = information.window is None and isinstance(
        information.releases, DelayedReleases
    )
    if "t" in spec.trend and not same_first_row:
        # Turn the time trend into a regressor, so that it does not restart where a fit's rows do.
        if isinstance(fit_options.get("start_params"), PHMCLARProcess):
            # A process with a trend would no longer match the model, but its parameters will.
            fit_options["start_params"] = read_vector(spec, fit_options["start_params"])
        first_rows = model._design.dataset.timeline.offsets[:-1]
        first_times = model._design.time_trend(first_rows, np.arange(len(first_rows)))
        information = replace(information, releases=information.releases.with_trend(first_times))
        spec = replace(spec, names=information.data.names, trend="c" if "c" in spec.trend else "n")
    return OriginForecaster(information, spec, steps, quantile_levels, fit_options, model._fixed)


def _ignore_progress(n_origins: int) -> None:
    """Stand in for the progress bar, which a worker cannot reach."""


def _run_blocks(
    forecaster: OriginForecaster | EnsembleNowcaster,
    blocks: list[Array],
    n_jobs: int | None,
    disp: bool,
) -> OriginForecasts:
    """Run every block of origins, show the progress and the fits' warnings, and join the output."""
    outputs, notices = [], []
    with progress_bar(disp, "Backtesting", " origins", total=sum(map(len, blocks))) as bar:
        on_workers = checks.worker_count(n_jobs) > 1
        run = partial(
            forecaster.run_block, on_progress=_ignore_progress if on_workers else bar.update
        )
        for (block_outputs, block_notices), block in zip(
            map_on_workers(run, blocks, n_jobs), blocks
        ):
            outputs += block_outputs
            notices += block_notices
            if on_workers:
                bar.update(len(block))
    warn_once_per_category(notices, "the backtest's fits")
    return OriginForecasts(*map(np.concatenate, zip(*outputs)))


def _read_fit_kwargs(fit_kwargs: object) -> dict[str, Any]:
    """Copy the arguments of the fits, and replace a random generator by one seed drawn from it.

    A generator changes with use, so fits that shared it would depend on the order they ran in.
    """
    if not isinstance(fit_kwargs, Mapping | None):
        raise TypeError(f"fit_kwargs must be a dict, not {fit_kwargs!r}.")
    options = dict(fit_kwargs or {})
    rng = options.get("rng")
    if isinstance(rng, np.random.Generator | np.random.BitGenerator | np.random.RandomState):
        options["rng"] = int(checks.random_generator(rng).integers(2**62))
    return options


def _read_quantile_levels(quantiles: ArrayLike | None) -> tuple[float, ...]:
    """Check the levels, and drop repeats."""
    levels = [] if quantiles is None else np.atleast_1d(quantiles).tolist()
    return tuple(dict.fromkeys(checks.fraction(level, "quantiles") for level in levels))


def _warn_of_lagged_outcomes(data: Dataset, steps: int, releases: Releases) -> None:
    """Warn if a regressor or driver is a lag of a series, and so reveals values too early.

    At step h, lag l is the value h - l rows after the origin. That is unknown there if l is less
    than h plus the series' delay. With vintages, the origin's own value is revised later too.
    """
    names = data.names.exog + data.names.drivers
    if not names:
        return
    delays = np.ones(len(data.names.series), int)
    if isinstance(releases, DelayedReleases):
        delays = releases.delays
    columns = np.hstack([data.exog, data.drivers])
    positions = data.timeline.positions
    for lag in range(1, min(steps + delays.max(), positions.max())):
        rows = np.flatnonzero(positions >= lag)
        # Shape (n_rows, n_columns, n_series). A NaN counts neither as equal nor as different.
        distances = np.abs(columns[rows, :, None] - data.values[rows - lag, None])
        is_lag = (distances == 0).any(axis=0) & ~(distances > 0).any(axis=0)
        leaks = np.argwhere(is_lag & (lag < steps + delays))
        if len(leaks):
            column, series = leaks[0]
            n_safe_steps = lag - delays[series]
            affected = (
                f"forecasts past step {n_safe_steps}" if n_safe_steps > 0 else "all forecasts"
            )
            warn(
                f"The column {names[column]!r} is lag {lag} of the series, so {affected} see "
                "values that were not known at their origin. Use order= for lags.",
                ValueWarning,
            )
            return


def _warn_of_arbitrary_names(
    output: OriginForecasts, releases: Releases, spec: Specification
) -> None:
    """Warn of origins at which a regime had no label yet, so that nothing tied it to its name."""
    timeline = releases.data.timeline
    for regime in np.flatnonzero(spec.in_use & ~output.had_labels.all(axis=0)):
        rows = output.nowcast_rows[~output.had_labels[:, regime]]
        times = releases.time_ranks[rows]
        first = timeline.describe_row(rows[times.argmin()])
        last = timeline.describe_row(rows[times.argmax()])
        warn(
            f"At {len(set(times))} origin(s), from {first} to {last}, the fit had seen no label of "
            f"{spec.names.regimes[regime]!r}, so that name is arbitrary there. Start later, or "
            "leave those nowcasts out.",
            EstimationWarning,
        )
