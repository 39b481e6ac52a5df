"""Out-of-sample evaluation: forecasting from past origins with what was known at each."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.tools.sm_exceptions import EstimationWarning, ValueWarning

from .._common import checks
from .._common.arrays import Array
from .._common.parallel import map_on_workers, progress_bar
from .._common.typing import TimeLike
from .._common.warnings import warn, warn_once_per_category
from .._inputs.dataset import Dataset
from .._inputs.specification import Specification
from .._models.model import PHMCLARModel
from .._processes.conversion import read_vector
from .._processes.process import PHMCLARProcess
from .backtest_results import Backtest
from .backtest_tables import tabulate
from .information_sets import InformationSets
from .origin_forecasts import OriginForecaster, OriginForecasts
from .origins import choose_origins, rank_times, split_into_blocks

_MAX_DELAY = 2**60  # leaves room for arithmetic on row numbers in 64 bits


def backtest(
    model: PHMCLARModel,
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
) -> Backtest:
    """Forecast from each past origin, using only what was known there.

    Every fit starts afresh from the rows up to its origin, so no later value or label reaches
    it. Forecasts do condition on the realised future regressors and drivers.

    Parameters
    ----------
    model : PHMCLARModel
        The model of the whole sample, with all its labels. Inside a ``model.fix_params`` block,
        those parameters are fixed in every fit.
    start : int or date
        The first forecast origin. Every later row is an origin too.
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
    if not isinstance(model, PHMCLARModel):
        raise TypeError(
            f"backtest takes a PHMCLARModel, such as results.model, not {type(model).__name__}."
        )
    data = model._design.dataset
    spec = model._spec
    if data.history is not None:
        raise ValueError(
            "This model holds only the rows given to extend. Use append, which keeps them all."
        )
    if not isinstance(fit_kwargs, Mapping | None):
        raise TypeError(f"fit_kwargs must be a dict, not {fit_kwargs!r}.")
    fit_options: dict[str, Any] = dict(fit_kwargs or {})
    steps = checks.integer(steps, "steps", 1, checks.MAX_STEPS)
    _warn_of_lagged_outcomes(data, steps)
    if window is not None and "t" in spec.trend:
        if isinstance(fit_options.get("start_params"), PHMCLARProcess):
            # A process with a trend would no longer match the model, but its parameters will.
            fit_options["start_params"] = read_vector(spec, fit_options["start_params"])
        data, spec = _with_trend_as_regressor(model)

    quantile_levels = _read_quantile_levels(quantiles)
    time_ranks = rank_times(data.timeline)
    information = InformationSets(
        data,
        time_ranks,
        label_delay=min(checks.integer(label_delay, "label_delay"), len(time_ranks)),
        release_delays=_read_release_delays(release_delay, data.names.series),
        window=None if window is None else checks.integer(window, "window", 1),
    )
    # The model has already dropped or refused its own missing values. Delays will add others.
    spec = replace(spec, missing="skip")
    forecaster = OriginForecaster(
        information, spec, steps, quantile_levels, fit_options, model._fixed
    )
    origins = choose_origins(data.timeline, time_ranks, start)
    blocks = split_into_blocks(origins, refit)

    outputs, notices = [], []
    with progress_bar(disp, "Backtesting", " origins", total=len(origins)) as bar:
        runs = map_on_workers(forecaster.run_block, blocks, n_jobs)
        for (block_outputs, block_notices), block in zip(runs, blocks):
            outputs += block_outputs
            notices += block_notices
            bar.update(len(block))
    output = OriginForecasts(*map(np.concatenate, zip(*outputs)))
    warn_once_per_category(notices, "the backtest's fits")
    _warn_of_arbitrary_names(output, information, spec)
    return tabulate(output, forecaster)


def _read_quantile_levels(quantiles: ArrayLike | None) -> tuple[float, ...]:
    """Check the levels, and drop repeats."""
    levels = [] if quantiles is None else np.atleast_1d(quantiles).tolist()
    return tuple(dict.fromkeys(checks.fraction(level, "quantiles") for level in levels))


def _read_release_delays(release_delay: object, series: tuple[str, ...]) -> Array:
    """Return the publication delay of each series in rows, shape (n_series,)."""
    if release_delay is None:
        release_delay = {}
    if not isinstance(release_delay, Mapping | pd.Series):
        raise TypeError(f"release_delay must be a dict of rows by series, not {release_delay!r}.")
    delays = {str(name): delay for name, delay in release_delay.items()}
    unknown = [name for name in delays if name not in series]
    if unknown:
        raise ValueError(
            f"release_delay names {checks.listed(unknown)}, but the series are "
            f"{checks.listed(series)}."
        )
    return np.array(
        [checks.integer(delays.get(name, 0), "release_delay", 0, _MAX_DELAY) for name in series]
    )


def _with_trend_as_regressor(model: PHMCLARModel) -> tuple[Dataset, Specification]:
    """Turn the time trend into a regressor, so that it does not restart in each window."""
    data = model._design.dataset
    time = model._design.time_trend(np.arange(len(data.y)), data.timeline.sequence_numbers)
    names = replace(data.names, exog=("trend", *data.names.exog), formula=None)
    data = replace(data, exog=np.column_stack([time, data.exog]), names=names)
    return data, replace(model._spec, names=names, trend="c" if "c" in model._spec.trend else "n")


def _warn_of_lagged_outcomes(data: Dataset, steps: int) -> None:
    """Warn if a regressor or driver is a lag of the series, and so reveals later outcomes."""
    names = data.names.exog + data.names.drivers
    if not names:
        return
    columns = np.hstack([data.exog, data.drivers])
    positions = data.timeline.positions
    for lag in range(1, min(steps, positions.max())):
        rows = np.flatnonzero(positions >= lag)
        # Shape (n_rows, n_columns, n_series). A NaN counts neither as equal nor as different.
        distances = np.abs(columns[rows, :, None] - data.values[rows - lag, None])
        is_lag = (distances == 0).any(axis=0) & ~(distances > 0).any(axis=0)
        if is_lag.any():
            name = names[np.argmax(is_lag.any(axis=1))]
            warn(
                f"The column {name!r} is lag {lag} of the series, so forecasts past "
                f"step {lag} see outcomes after their origin. Use order= for lags.",
                ValueWarning,
            )
            return


def _warn_of_arbitrary_names(
    output: OriginForecasts, information: InformationSets, spec: Specification
) -> None:
    """Warn of origins at which a regime had no label yet, so that nothing tied it to its name."""
    timeline = information.data.timeline
    for regime in np.flatnonzero(spec.in_use & ~output.had_labels.all(axis=0)):
        rows = output.nowcast_rows[~output.had_labels[:, regime]]
        first = timeline.describe_row(rows[information.time_ranks[rows].argmin()])
        last = timeline.describe_row(rows[information.time_ranks[rows].argmax()])
        warn(
            f"At {len(rows)} origin(s), from {first} to {last}, the fit had seen no label of "
            f"{spec.names.regimes[regime]!r}, so that name is arbitrary there. Start later, or "
            "leave those nowcasts out.",
            EstimationWarning,
        )
