"""Replaying history, one forecast origin at a time."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import EstimationWarning, ValueWarning

from .._common import checks
from .._common.arrays import Array
from .._common.parallel import in_parallel, progress
from .._common.warnings import warn, warn_once_each
from .._inputs.dataset import Dataset
from .._inputs.specification import Specification
from .._inputs.time import calendar
from .._inputs.time.timeline import Timeline
from .._models.model import PHMCLARModel
from .._processes.conversion import read_vector
from .._processes.process import PHMCLARProcess
from .backtest_results import Backtest, quantile_column
from .replay import OriginForecasts, Replay

_INTERVAL = 0.025, 0.975


def _clock(line: Timeline) -> Array:
    """Sequences share a calendar if they have one, and are otherwise lined up at their starts."""
    if line.keys is None or line.row_numbers or not calendar.is_ordered(line.times):
        return line.positions
    return pd.factorize(line.times, sort=True)[0]


def _first_origin(line: Timeline, clock: Array, start: Any) -> int:
    if line.is_position(start):
        first = start if start >= 0 else clock.max() + 1 + start
    else:
        before = line.rows_until(start, "start", inclusive=False)
        first = clock[(line.offsets[:-1] + before)[before < line.lengths]].min(initial=len(clock))
    if not 0 <= first <= clock.max():
        raise ValueError(f"start is {start!r}, which is outside the sample.")
    return int(first)


def _warn_of_lagged_outcomes(data: Dataset, steps: int) -> None:
    """A regressor that is a lag of the series would hand later outcomes to a forecast."""
    columns, names = np.hstack([data.exog, data.drivers]), data.names.exog + data.names.drivers
    positions = data.timeline.positions
    for lag in range(1, min(steps, positions.max()) if names else 0):
        rows = np.flatnonzero(positions >= lag)
        gaps = columns[rows, :, None] - data.values[rows - lag, None]
        copies, _ = np.nonzero((gaps == 0).any(axis=0) & ~(np.abs(gaps) > 0).any(axis=0))
        if len(copies):
            warn(
                f"The column {names[copies[0]]!r} is lag {lag} of the series, so forecasts past "
                f"step {lag} see outcomes after their origin. Use order= for lags.",
                ValueWarning,
            )
            return


def _with_trend_as_regressor(model: PHMCLARModel) -> tuple[Dataset, Specification]:
    """The same model, whose trend then keeps its clock in a window."""
    design, spec, data = model._design, model._spec, model._design.data
    time = design.time(np.arange(len(data.y)), data.timeline.owners)
    names = replace(data.names, exog=("trend", *data.names.exog), formula=None)
    data = replace(data, exog=np.column_stack([time, data.exog]), names=names)
    return data, replace(spec, names=names, trend=spec.trend.replace("t", "") or "n")


def _read_delays(delays: Any, series: tuple[str, ...]) -> Array:
    if not isinstance(delays := {} if delays is None else delays, Mapping | pd.Series):
        raise TypeError(f"release_delay must be a dict of rows by series, not {delays!r}.")
    by_name = {str(name): rows for name, rows in delays.items()}
    if unknown := [name for name in by_name if name not in series]:
        raise ValueError(
            f"release_delay names {checks.listed(unknown)}, but the series are "
            f"{checks.listed(series)}."
        )
    return np.array(
        [checks.count(by_name.get(name, 0), "release_delay", 0, 2**60) for name in series]
    )


def _read_levels(quantiles: Any) -> tuple[float, ...]:
    levels = [] if quantiles is None else np.atleast_1d(quantiles).tolist()
    return tuple(dict.fromkeys(checks.fraction(level, "quantiles") for level in levels))


def _warn_of_arbitrary_names(said: OriginForecasts, replay: Replay) -> None:
    line = replay.data.timeline
    for i in np.flatnonzero(replay.spec.in_use & ~said.named.all(axis=0)):
        rows = said.rows[~said.named[:, i]]
        first, last = (
            line.describe(rows[pick(replay.clock[rows])]) for pick in (np.argmin, np.argmax)
        )
        warn(
            f"At {len(rows)} origin(s), from {first} to {last}, the fit had seen no label of "
            f"{replay.spec.names.regimes[i]!r}, so that name is arbitrary there. Start later, or "
            "leave those nowcasts out.",
            EstimationWarning,
        )


def _brier(said: OriginForecasts, data: Dataset, spec: Specification) -> float:
    k, codes = spec.parts.n_regimes, data.label_codes[said.rows]
    single = (np.count_nonzero(data.label_table, axis=1) == 1) & (
        np.arange(len(data.label_table)) > 0
    )
    scored, outcomes, chances = single[codes], data.label_table[codes], said.nowcasts
    named = data.label_table[np.unique(data.label_codes[single[data.label_codes]])].any(axis=0)
    if spec.labelling == "selective":
        scored |= (codes == 0) & data.reviewed[said.rows]
        outcomes, chances = (
            np.column_stack([by_regime, 1 - by_regime.sum(axis=1)])
            for by_regime in (outcomes * (codes > 0)[:, None], chances * said.rates)
        )
        warn(
            "Under selective labelling a blank row's regime is not known, so the Brier score is "
            "that of the record: the chance of each label, or of none, on every reviewed row. It "
            "scores the regimes themselves only if no spell was missed.",
            ValueWarning,
        )
    elif named.sum() == 1 < k:
        warn(
            f"Every single label names {checks.listed(spec.regime_index[named])}, so false alarms "
            "cannot be scored, and the Brier score is NaN. Label the others, or pass "
            'labelling="selective".',
            ValueWarning,
        )
        return np.nan
    errors = ((chances - outcomes) ** 2)[scored].sum(axis=1) / 2
    return float(errors.mean()) if len(errors) else np.nan


def _assemble(said: OriginForecasts, replay: Replay) -> Backtest:
    data, line, series, levels = (
        replay.data,
        replay.data.timeline,
        replay.data.names.vector_series,
        replay.levels[2:],
    )

    def index(at: Array, *inner: pd.Index) -> pd.Index:
        sequence = [] if line.keys is None else [line.keys[line.owner_of(at)]]
        parts = [*sequence, line.times[at].rename("origin"), *inner]
        return parts[0] if len(parts) == 1 else pd.MultiIndex.from_arrays(parts)

    order = np.lexsort((said.targets, said.origins))
    origins, targets = (
        np.repeat(rows[order], len(series) or 1) for rows in (said.origins, said.targets)
    )
    inner = [pd.Index(targets - origins, name="step")]
    inner += [pd.Index(series * len(order), name="series")] if series else []
    first, interval = ["mean", "mean_se"], ["mean_ci_lower", "mean_ci_upper"]
    last, quantiles = ["outcome", "crps"], list(map(quantile_column, levels))
    values = said.forecasts[order].reshape(len(origins), said.forecasts.shape[-1])
    table = pd.DataFrame(values, index(origins, *inner), first + last + interval + quantiles)
    table = table[first + interval + last + quantiles]
    table.insert(0, "date", line.times[targets])
    rows, order = np.sort(said.rows), np.argsort(said.rows)
    nowcasts = pd.DataFrame(said.nowcasts[order], index(rows), replay.spec.regime_index)
    brier, labels = _brier(said, data, replay.spec), data.label_codes[rows]
    return Backtest(
        table, nowcasts, brier, replay.steps, levels=levels, series=series, labels=labels
    )


def backtest(
    model: PHMCLARModel,
    start: Any,
    *,
    steps: int = 1,
    label_delay: int = 0,
    refit: int = 1,
    window: int | None = None,
    n_jobs: int | None = None,
    disp: bool = False,
    fit_kwargs: dict[str, Any] | None = None,
    release_delay: Any = None,
    quantiles: Any = None,
) -> Backtest:
    """Replay history, and forecast from each origin with what was known there.

    Every fit starts afresh from the rows up to its origin, so no later value or label reaches
    it. Forecasts do condition on the realised future regressors and drivers.

    Parameters
    ----------
    model : PHMCLARModel
        The model of the whole sample, with all its labels. Within its ``fix_params``, every fit
        holds those parameters.
    start : int or date
        The first origin. Every later row is one too.
    steps : int, default 1
        How far to forecast.
    label_delay : int, default 0
        An origin sees labels up to this many rows before it, counting each sequence's own.
    refit : int, default 1
        Fit at every this many origins, and filter in between. Zero fits only once.
    window : int, optional
        Fit on the last this many rows, presample included. By default, on all so far. A trend
        keeps its clock, and given `initial` probabilities apply only until the window moves.
    n_jobs : int, optional
        Processes to fit in; -1 is all processors.
    disp : bool, default False
        Whether to show a progress bar.
    fit_kwargs : dict, optional
        Arguments for every fit, such as ``{"series_weight": 0.1}``.
    release_delay : dict, optional
        By the name of a series, how many rows late it is published.
    quantiles : list of float, optional
        Levels to forecast too, for ``quantile_scores``.

    Returns
    -------
    Backtest
    """
    if not isinstance(model, PHMCLARModel):
        raise TypeError(
            f"backtest takes a PHMCLARModel, such as results.model, not {type(model).__name__}."
        )
    data, spec = model._design.data, model._spec
    if data.history is not None:
        raise ValueError(
            "This model holds only the rows given to extend. Use append, which keeps them all."
        )
    if not isinstance(fit_kwargs := {} if fit_kwargs is None else fit_kwargs, Mapping):
        raise TypeError(f"fit_kwargs must be a dict, not {fit_kwargs!r}.")
    steps, clock = checks.count(steps, "steps", 1, checks.MAX_STEPS), _clock(data.timeline)
    _warn_of_lagged_outcomes(data, steps)
    if window is not None and "t" in spec.trend:
        if isinstance(fit_kwargs.get("start_params"), PHMCLARProcess):
            fit_kwargs = {
                **fit_kwargs,
                "start_params": read_vector(spec, fit_kwargs["start_params"]),
            }
        data, spec = _with_trend_as_regressor(model)
    replay = Replay(
        data,
        replace(spec, missing="skip"),  # the model has dropped or refused what it would
        clock,
        steps,
        _INTERVAL + _read_levels(quantiles),
        min(checks.count(label_delay, "label_delay"), len(clock)),
        _read_delays(release_delay, data.names.series),
        None if window is None else checks.count(window, "window", 1),
        dict(fit_kwargs),
        model._fixed,
    )
    origins = range(_first_origin(data.timeline, clock, start), clock.max() + 1)
    every = checks.count(int(refit) if isinstance(refit, bool) else refit, "refit") or len(origins)
    spells = [origins[first : first + every] for first in range(0, len(origins), every)]

    found, notices = [], []
    with progress(disp, "Backtesting", " origins", total=len(origins)) as bar:
        for seen, held, count in in_parallel(replay.run, spells, n_jobs):
            found += seen
            notices += held
            bar.update(count)
    said = OriginForecasts(
        *(
            np.concatenate([getattr(each, f.name) for each in found])
            for f in fields(OriginForecasts)
        )
    )
    warn_once_each(notices, "the backtest's fits")
    _warn_of_arbitrary_names(said, replay)
    return _assemble(said, replay)
