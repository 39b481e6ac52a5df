"""Replaying history, one forecast origin at a time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from statsmodels.tools.sm_exceptions import ValueWarning

from .._common import checks
from .._common.arrays import Array, ranges
from .._common.pickling import Versioned
from .._common.warnings import Notice, holding, warn, warn_once_each
from .._forecasting.mixture import Mixture
from .._inputs import calendar
from .._inputs.dataset import Dataset
from .._inputs.future import Future
from .._inputs.specification import Specification
from .._inputs.timeline import Timeline
from .._models.fitting import progress
from .._models.model import PHMCLARModel
from .._parts.records import Params
from .._results.continuation import beyond
from .._results.filter_output import FilterOutput
from .._samples.sample import compact_labels

_INTERVAL = np.array([0.025, 0.975])
_COLUMNS = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper", "outcome", "crps"]


class Backtest(Versioned):
    """What `backtest` found.

    Attributes
    ----------
    forecasts : DataFrame
        By origin and step, and first by sequence in a panel: the ``date`` forecast, ``mean``,
        ``mean_se``, the 95% interval ``mean_ci_lower`` and ``mean_ci_upper``, the ``outcome``,
        and the ``crps``. Steps past the end of the data are left out.
    nowcasts : DataFrame
        The regime probabilities at each origin, as seen from it; one column for each regime.
    """

    def __init__(
        self, forecasts: pd.DataFrame, nowcasts: pd.DataFrame, brier: float, steps: int
    ) -> None:
        self.forecasts, self.nowcasts = forecasts, nowcasts
        self._brier, self._steps = brier, steps

    def scores(self) -> pd.DataFrame:
        """Accuracy by step.

        Returns
        -------
        DataFrame
            ``rmse``, mean ``crps`` and ``coverage`` of the 95% interval over the ``count``
            forecasts with an outcome. ``brier``, the same on every row, scores the nowcasts
            against the model's single labels: half the squared error summed over regimes, which
            for two regimes is the usual binary score.
        """
        table = self.forecasts.dropna(subset=["mean", "outcome"])
        inside = table["outcome"].between(table["mean_ci_lower"], table["mean_ci_upper"])
        errors = {
            "rmse": (table["outcome"] - table["mean"]) ** 2,
            "crps": table["crps"],
            "coverage": inside,
        }
        by_step = pd.DataFrame(errors).groupby("step")
        steps = pd.RangeIndex(1, self._steps + 1, name="step")
        scores = by_step.mean().reindex(steps)
        count = by_step.size().reindex(steps, fill_value=0)
        return scores.assign(rmse=np.sqrt(scores["rmse"]), brier=self._brier, count=count)


@dataclass(frozen=True, eq=False)
class _Origin:
    """What was said at one origin, by row of the whole dataset."""

    rows: Array
    nowcasts: Array
    origins: Array
    targets: Array
    forecasts: Array


@dataclass(frozen=True, eq=False)
class _Replay:
    """All the data. Fitting sees only the copies that ``_known`` cuts from it."""

    data: Dataset
    spec: Specification
    clock: Array  # each row's rank in time, common to all sequences
    steps: int
    label_delay: int
    window: int | None

    def _known(self, opening: int, origin: int) -> tuple[PHMCLARModel, Array]:
        rows = np.flatnonzero((self.clock >= opening) & (self.clock <= origin))
        data = self.data.select(rows)
        codes = np.where(self.clock[rows] <= origin - self.label_delay, data.codes, 0)
        return PHMCLARModel._from_dataset(
            replace(data, **compact_labels(codes, data.table)), self.spec
        ), rows

    def _look_ahead(self, model: PHMCLARModel, rows: Array, origin: int, params: Params) -> _Origin:
        design, data = model._design, self.data
        filtered = FilterOutput(design, model._spec, params)
        design.refuse_impossible(filtered.posterior.llf_obs, "the fitted transitions.")
        lasts = rows[design.ends - 1]
        current = design.live & (self.clock[lasts] == origin)
        counts = current * np.minimum(self.steps, data.timeline.offsets[1:] - 1 - lasts)
        targets = ranges(lasts + 1, counts)
        table = np.empty((0, len(_COLUMNS)))
        if len(targets):
            hidden = np.ones((len(targets), model.k_regimes))
            future = Future(
                data.timeline.select(targets), data.exog[targets], data.drivers[targets], hidden
            )
            paths, shown = beyond(filtered, future)
            law, outcomes = Mixture.ahead(paths), data.y[targets]
            limits, crps = law.quantiles_and_crps(shown, _INTERVAL, outcomes[:, None])
            table = np.column_stack(
                [law.mean[shown], np.sqrt(law.variance[shown]), limits[:, 0], outcomes, crps]
            )
        nowcasts = filtered.filtered_at(design.ends[current] - 1)
        return _Origin(lasts[current], nowcasts, np.repeat(lasts, counts), targets, table)

    def run(self, origins: range) -> tuple[list[_Origin], list[Notice]]:
        """Fit at the first origin, and keep that fit for the others."""
        opening = 0 if self.window is None else origins[0] - self.window + 1
        found, params = [], None
        with holding() as notices:
            for origin in origins:
                try:
                    with holding():  # sequences that have only just begun are no cause for alarm
                        model, rows = self._known(opening, origin)
                    params = model.fit()._params if params is None else params
                    found.append(self._look_ahead(model, rows, origin, params))
                except ValueError as error:
                    place = self.data.timeline.describe(int(np.argmax(self.clock == origin)))
                    raise ValueError(
                        f"The backtest fails at origin {place}; "
                        f"a later start or longer window may help. {error}"
                    ) from None
        return found, notices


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
        gaps = columns[rows] - data.y[rows - lag, None]
        copies = np.flatnonzero((gaps == 0).any(axis=0) & ~(np.abs(gaps) > 0).any(axis=0))
        if len(copies):
            warn(
                f"The column {names[copies[0]]!r} is lag {lag} of the series, so forecasts past "
                f"step {lag} see outcomes after their origin. Use order= for lags.",
                ValueWarning,
            )
            return


def _assemble(found: list[_Origin], data: Dataset, regimes: pd.Index, steps: int) -> Backtest:
    line = data.timeline
    rows, nowcasts, origins, targets, forecasts = (
        np.concatenate([getattr(origin, name) for origin in found])
        for name in ("rows", "nowcasts", "origins", "targets", "forecasts")
    )

    def levels(at: Array) -> list[pd.Index]:
        sequence = [] if line.keys is None else [line.keys[line.owner_of(at)]]
        return [*sequence, line.times[at].rename("origin")]

    index = pd.MultiIndex.from_arrays([*levels(origins), pd.Index(targets - origins, name="step")])
    table = pd.DataFrame(forecasts, index, _COLUMNS)
    table.insert(0, "date", line.times[targets])
    index = levels(rows)[0] if line.keys is None else pd.MultiIndex.from_arrays(levels(rows))
    codes = data.codes[rows]
    single = (codes > 0) & (np.count_nonzero(data.table[codes], axis=1) == 1)
    errors = ((nowcasts - data.table[codes]) ** 2)[single].sum(axis=1) / 2
    return Backtest(
        table.iloc[np.lexsort((targets, origins))],
        pd.DataFrame(nowcasts, index, regimes).iloc[np.argsort(rows)],
        float(errors.mean()) if len(errors) else np.nan,
        steps,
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
) -> Backtest:
    """Replay history, and forecast from each origin with what was known there.

    Every fit starts afresh from the rows up to its origin, so no later value or label reaches
    it. Forecasts do condition on the realised future regressors and drivers.

    Parameters
    ----------
    model : PHMCLARModel
        The model of the whole sample, with all its labels.
    start : int or date
        The first origin. Every later row is one too.
    steps : int, default 1
        How far to forecast.
    label_delay : int, default 0
        An origin sees labels up to this many rows before it.
    refit : int, default 1
        Fit at every this many origins, and filter in between. Zero fits only once.
    window : int, optional
        Fit on the last this many rows, presample included. By default, on all so far.
    n_jobs : int, optional
        Processes to fit in; -1 is all processors.
    disp : bool, default False
        Whether to show a progress bar.

    Returns
    -------
    Backtest
    """
    if not isinstance(model, PHMCLARModel):
        raise TypeError(
            f"backtest takes a PHMCLARModel, such as results.model, not {type(model).__name__}."
        )
    data = model._design.data
    if data.history is not None:
        raise ValueError(
            "This model holds only the rows given to extend. Use append, which keeps them all."
        )
    clock = _clock(data.timeline)
    replay = _Replay(
        data,
        model._spec,
        clock,
        checks.count(steps, "steps", 1, checks.MAX_STEPS),
        checks.count(label_delay, "label_delay"),
        None if window is None else checks.count(window, "window", 1),
    )
    _warn_of_lagged_outcomes(data, steps)
    origins = range(_first_origin(data.timeline, clock, start), clock.max() + 1)
    every = checks.count(int(refit) if isinstance(refit, bool) else refit, "refit") or len(origins)
    spells = [origins[first : first + every] for first in range(0, len(origins), every)]

    found, notices = [], []
    run = Parallel(checks.workers(n_jobs), return_as="generator")
    with progress(disp, "Backtesting", " origins", total=len(origins)) as bar:
        for seen, held in run(delayed(replay.run)(spell) for spell in spells):
            found += seen
            notices += held
            bar.update(len(seen))
    warn_once_each(notices, "the backtest's fits")
    return _assemble(found, data, model._spec.regime_index, steps)
