"""Forecasts after the sample, and predictions inside it."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from statsmodels.tools.sm_exceptions import ValueWarning

from .._common import checks
from .._common.arrays import Array, offsets_of, ranges
from .._common.typing import Output, Regressors, Scenario, SeriesValues, TimeLike, Times
from .._common.warnings import warn
from .._forecasting.conditional import condition_on_values
from .._forecasting.mixture import Mixture
from .._forecasting.running_sums import RunningSums
from .._inputs.design import Design
from .._inputs.future import Future, future_timeline, read_future
from .._parts.records import Params
from .._report.plots.canvas import Canvas
from .._report.plots.forecast import plot_forecast
from .base import RowResults
from .continuation import forecast_paths, nowcast_ragged_edges
from .dynamic import dynamic_paths, read_dynamic
from .estimates import Estimates
from .filter_output import FilterOutput
from .prediction_results import Piece, Prediction

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_PATHS_PER_DRAW = 64  # of regimes, through assumed values; every draw's paths are kept


def warn_of_overflow(values: Array) -> None:
    """Warn if forecasts or simulated values are not finite, and say why."""
    if not np.isfinite(values).all():
        warn(
            "The process is explosive, and overflows within these steps. Ask for fewer.",
            ValueWarning,
        )


def check_method(method: str, future_endog: object) -> None:
    """Check the argument ``method``, and that it suits the assumed values."""
    checks.choice(method, "method", "exact", "plugin")
    if method == "plugin" and future_endog is not None:
        raise ValueError(
            'method="plugin" has no rule for future_endog, since it only feeds forecasts forward. '
            'Use method="exact".'
        )


def _forecast_pieces(
    filtered: FilterOutput, future: Future, cumulative: bool, draw: int | None = None
) -> list[Piece]:
    """Forecast the rows of ``future`` under one set of parameters.

    Sequences that have assumed values get pieces of their own, and the others share the last.
    ``draw`` is the number of these parameters, if they are one of many draws.
    """
    paths, future_rows = forecast_paths(filtered, future)
    n_steps = future.timeline.lengths
    n_skipped = np.diff(paths.offsets) - n_steps[n_steps > 0]
    pieces = []
    is_left = np.ones(len(future_rows), bool)
    if future.endog is not None:
        values = np.full((len(paths.terms), future.endog.shape[1]), np.nan)
        values[future_rows] = future.endog
        max_paths = None if draw is None else _MAX_PATHS_PER_DRAW
        conditionals = condition_on_values(
            paths, values, n_skipped, cumulative, max_paths, draw or 0
        )
        for mixture, rows in conditionals:
            positions = np.searchsorted(future_rows, rows)
            pieces.append(Piece(mixture, np.arange(len(rows)), positions))
            is_left[positions] = False
    if is_left.any():
        if cumulative:
            paths = RunningSums.from_paths(paths, n_skipped)
        pieces.append(
            Piece(Mixture.from_paths(paths), future_rows[is_left], np.flatnonzero(is_left))
        )
    return pieces


def _pooled_pieces(
    filtered: FilterOutput, future: Future, cumulative: bool, parameter_draws: Params
) -> list[Piece]:
    """Forecast the rows of ``future`` under each of a batch of parameters, and mix the results."""
    n_draws = len(parameter_draws)
    n_series = filtered.parts.emissions.n_series
    # Each draw keeps its paths as well as its moments, and pooling copies the moments.
    values_per_component = 9 + 3 * n_series**2  # roughly: three copies of a covariance, and more
    n_values = len(future.label_weights) * filtered.parts.n_regimes * values_per_component
    if future.endog is not None:
        n_values = max(n_values, len(future.endog) * _MAX_PATHS_PER_DRAW * n_series**2)
    checks.limit_array_size(n_draws * n_values, "This forecast, with parameter_uncertainty,")
    by_draw = []
    for i in range(n_draws):
        refiltered = FilterOutput(filtered.design, filtered.spec, parameter_draws[i])
        by_draw.append(_forecast_pieces(refiltered, future, cumulative, draw=i))
    pieces = []
    for same_rows in zip(*by_draw):
        mixtures = [piece.distribution for piece in same_rows]
        if mixtures[0].paths:
            pooled = Mixture.pool(mixtures)
        else:  # there is nothing to simulate from, so the quantiles need every component
            pooled = Mixture.pool_components(mixtures, filtered.params)
        pieces.append(replace(same_rows[0], distribution=pooled))
    return pieces


def forecast(
    filtered: FilterOutput,
    future: Future,
    method: str,
    parameter_draws: Params | None = None,
    cumulative: bool = False,
) -> Prediction:
    """Forecast the rows of ``future``, mixing over a batch of parameter draws if there is one."""
    check_method(method, future.endog)
    if parameter_draws is None:
        pieces = _forecast_pieces(filtered, future, cumulative)
    else:
        pieces = _pooled_pieces(filtered, future, cumulative, parameter_draws)
    warn_of_overflow(np.vstack([piece.distribution.variance for piece in pieces]))
    if method == "plugin":
        (piece,) = pieces
        probabilities, forecasts = zip(*(paths.plug_in() for paths in piece.distribution.paths))
        plug_in = np.mean(probabilities, axis=0), np.mean(forecasts, axis=0)
        pieces = [replace(piece, plug_in=plug_in)]
    return Prediction(filtered.spec, future.timeline.index, pieces)


def _read_range(
    design: Design, start: TimeLike | None, end: TimeLike | None, with_presample: bool
) -> tuple[Array, Array]:
    """Turn ``start`` and ``end`` into the positions ``starts:stops`` in each sequence.

    ``with_presample`` says whether the range begins with the presample if ``start`` is None.
    """
    timeline = design.dataset.timeline
    history = design.dataset.history
    # The earlier rows that `extend` keeps are not the user's to count.
    n_history_rows = np.zeros_like(timeline.lengths) if history is None else history.n_kept_rows

    def to_positions(key: Any, name: str, inclusive: bool) -> Array:
        positions = timeline.count_rows_until(key, name, inclusive)
        counts_from_first_row = timeline.is_position(key) and key >= 0
        return positions + n_history_rows if counts_from_first_row else positions

    if start is not None:
        starts = np.maximum(to_positions(start, "start", inclusive=False), n_history_rows)
    elif with_presample:
        starts = n_history_rows
    else:
        starts = design.starts - timeline.offsets[:-1]
    if end is not None:
        return starts, to_positions(end, "end", inclusive=True)
    if start is not None and (starts >= timeline.lengths).all():
        return starts, starts + 1
    return starts, timeline.lengths


def _predict(
    filtered: FilterOutput,
    start: TimeLike | None,
    end: TimeLike | None,
    dynamic: bool | TimeLike | None,
    probabilities: str,
    future_states: Scenario | None,
    exog: Regressors | None,
    exog_tvtp: Regressors | None,
) -> Prediction:
    """Predict a range of rows: one step ahead before each sequence's cut, and by forecasts after.

    ``get_prediction`` and ``predict`` describe the arguments, and ``dynamic.py`` defines a cut.
    """
    design = filtered.design
    timeline = design.dataset.timeline
    # statsmodels counts `dynamic` from the first row of the presample, and its helpers expect that.
    starts, stops = _read_range(design, start, end, with_presample=dynamic is not None)
    n_rows = np.where(design.has_started, np.maximum(stops - starts, 0), 0)
    if not n_rows.any():
        raise ValueError(f"There is no modelled row from start={start!r} to end={end!r}.")
    used_stops = np.where(n_rows > 0, stops, 0)
    n_future = np.maximum(used_stops - timeline.lengths, 0)
    checks.integer(int(n_future.max()), "The number of steps", 0, checks.MAX_STEPS)
    cuts = read_dynamic(dynamic, design, starts, stops)

    extended = timeline.extended(n_future)
    future = None
    if n_future.any():
        times = extended.select(ranges(extended.offsets[1:] - n_future, n_future))
        future = read_future(timeline, filtered.spec.names, times, future_states, exog, exog_tvtp)
    elif any(value is not None for value in (future_states, exog, exog_tvtp)):
        raise ValueError(
            "future_states, exog and exog_tvtp describe rows past the sample, but end is inside it."
        )

    # These have an entry for each row of the prediction.
    positions = ranges(starts, n_rows)
    sequences = np.repeat(np.arange(len(n_rows)), n_rows)
    past_cut = positions - cuts[sequences]
    past_presample = positions - (design.starts - timeline.offsets[:-1])[sequences]

    before_cut = np.flatnonzero((past_cut < 0) & (past_presample >= 0))
    modelled_rows = offsets_of(design.ends - design.starts)[sequences] + past_presample
    one_step = filtered.one_step(modelled_rows[before_cut], probabilities)
    pieces = [Piece(one_step, np.arange(len(before_cut)), before_cut)]
    for group in dynamic_paths(filtered, extended, future, cuts, used_stops):
        distribution = Mixture.from_paths(group.paths)
        warn_of_overflow(distribution.variance)
        in_group = np.flatnonzero(group.includes[sequences] & (past_cut >= 0))
        path_rows = group.cut_rows[sequences] + past_cut
        pieces.append(Piece(distribution, path_rows[in_group], in_group))
    index = extended.select(extended.offsets[sequences] + positions).index
    return Prediction(filtered.spec, index, pieces)


class Forecasts(RowResults, Estimates):
    """The methods of ``PHMCLARResults`` that forecast and predict."""

    def get_forecast(
        self,
        steps: int | TimeLike = 1,
        future_states: Scenario | None = None,
        *,
        exog: Regressors | None = None,
        exog_tvtp: Regressors | None = None,
        method: Literal["exact", "plugin"] = "exact",
        index: Times | None = None,
        parameter_uncertainty: bool = False,
        future_endog: SeriesValues | None = None,
        cumulative: bool = False,
    ) -> Prediction:
        """Forecast the distribution of the series after the sample, for every sequence.

        Parameters
        ----------
        steps : int or date, default 1
            How many steps, or the last date.
        future_states : optional
            A scenario, taken as certain: one label for all steps, a list with a label or None
            for each, or a Series or dict by date that may cover only some. Sets and soft weights
            work as in ``states``. A Series by (sequence, time) gives each sequence its own.
        exog, exog_tvtp : array_like, optional
            The future regressors and drivers, if the model has them.
        method : {"exact", "plugin"}
            "exact" is the conditional mean. "plugin" is Dama and Sinoquet's rule, which feeds point
            forecasts back as lags; it changes the point forecast and regime probabilities, while
            variances and quantiles stay those of the exact distribution.
        index : array_like, optional
            The future dates, if they cannot be inferred.
        parameter_uncertainty : bool, default False
            Whether to mix the forecast over 200 seeded draws of the parameters, each of which
            filters the sample anew. A parameter without a standard error keeps its estimate.
        future_endog : DataFrame, Series, dict or array_like, optional
            Assumed values of some series, which make this a conditional forecast. They inform the
            other series and the regimes, at earlier steps too. Values are placed by name and
            date, as in ``{"rate": {"2010Q1": 0.5}}``, and whatever is NaN or left out is forecast.
            An array needs a row for each step and a column for each series.
        cumulative : bool, default False
            Whether to forecast the running sum from the first step on, such as growth over a year
            or a ten-day return.

        Returns
        -------
        Prediction
            The means, variances, quantiles and regime probabilities.

        See Also
        --------
        forecast : The point forecasts alone.
        get_prediction : Predictions that may begin inside the sample.
        simulate : Random paths of the series.

        Notes
        -----
        Up to the last assumed value, a conditional forecast is a mixture over the paths of
        regimes. It is exact with normal errors and up to 4,096 paths, or 64 for each draw under
        `parameter_uncertainty`. Beyond that limit, which is lower for large systems, paths that
        differ only in their oldest regimes are merged, and the quantiles come from a seeded sample
        of whole paths. t errors are approximated as in `nowcast`.

        Examples
        --------
        >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.3, 0.7]], [1, -1], [0.5, 0.2], 1)
        >>> data = process.simulate(200, rng=0)
        >>> res = PHMCLARModel(data["y"], states=data["state"]).fit()

        Suppose that the third step is in regime 1. That makes it likelier on earlier steps too.

        >>> prediction = res.get_forecast(3, future_states=[None, None, 1])
        >>> prediction.regime_probabilities.round(2)
                 0     1
        time
        201   0.14  0.86
        202   0.14  0.86
        203   0.00  1.00

        Suppose instead that the series will be 3 at the second step.

        >>> res.get_forecast(3, future_endog={202: 3.0}).predicted_mean.round(1).tolist()
        [0.6, 3.0, 1.8]

        The sum over three steps falls below this with a probability of 5%:

        >>> round(res.get_forecast(3, cumulative=True).quantile(0.05).iloc[-1])
        -7
        """
        design = self._design
        names = self._spec.names
        cumulative = checks.flag(cumulative, "cumulative")
        parameter_draws = None
        if checks.flag(parameter_uncertainty, "parameter_uncertainty"):
            if design.dataset.history is not None:
                raise ValueError(
                    "parameter_uncertainty filters the whole sample anew, which extend does not "
                    "keep. Use append."
                )
            parameter_draws = self._parameter_draws()
        times = future_timeline(design.dataset.timeline, design.has_started, names, steps, index)
        future = read_future(
            design.dataset.timeline,
            names,
            times,
            future_states,
            exog,
            exog_tvtp,
            endog=future_endog,
        )
        return forecast(self._filter_output, future, method, parameter_draws, cumulative)

    def forecast(
        self,
        steps: int | TimeLike = 1,
        future_states: Scenario | None = None,
        *,
        exog: Regressors | None = None,
        exog_tvtp: Regressors | None = None,
        method: Literal["exact", "plugin"] = "exact",
        index: Times | None = None,
        parameter_uncertainty: bool = False,
        future_endog: SeriesValues | None = None,
        cumulative: bool = False,
    ) -> Output:
        """Compute point forecasts after the sample.

        Parameters
        ----------
        steps, future_states, exog, exog_tvtp, method, index, parameter_uncertainty
            As in `get_forecast`.
        future_endog, cumulative
            As in `get_forecast`.

        Returns
        -------
        Series, DataFrame or ndarray
            A row for each step of each sequence.

        See Also
        --------
        get_forecast : The whole distribution, with intervals and regime probabilities.
        predict : Point predictions that may begin inside the sample.

        Examples
        --------
        >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.3, 0.7]], [1, -1], [0.5, 0.2], 1)
        >>> data = process.simulate(200, rng=0)
        >>> res = PHMCLARModel(data["y"], states=data["state"]).fit()
        >>> res.forecast(2).round(2)
        time
        201   -1.05
        202   -0.50
        Name: predicted_mean, dtype: float64

        If both steps are in regime 1:

        >>> res.forecast(2, future_states=1).round(2)
        time
        201   -1.48
        202   -1.41
        Name: predicted_mean, dtype: float64
        """
        return self.get_forecast(
            steps,
            future_states,
            exog=exog,
            exog_tvtp=exog_tvtp,
            method=method,
            index=index,
            parameter_uncertainty=parameter_uncertainty,
            future_endog=future_endog,
            cumulative=cumulative,
        ).predicted_mean

    def nowcast(self) -> Prediction:
        """Compute the distribution of the last rows, in which some series are not yet published.

        It uses every value and label in those rows. A published value is kept, with no variance.

        Returns
        -------
        Prediction
            The rows after each sequence's last complete one; none if its last row is complete.

        See Also
        --------
        get_forecast : The distribution after the sample, which uses these rows too.

        Examples
        --------
        Consumption is known for the last quarter, and GDP is not.

        >>> import numpy as np
        >>> from statsmodels.datasets import macrodata
        >>> from phmclar_sm import PHMCLARModel
        >>> levels = macrodata.load_pandas().data[["realgdp", "realcons"]]
        >>> growth = 100 * np.log(levels).diff().dropna()
        >>> phase = (growth["realgdp"] < 0).map({False: "rise", True: "fall"}).iloc[:-1]
        >>> growth.iloc[-1, 0] = np.nan
        >>> res = PHMCLARModel(growth, states=phase).fit()
        >>> res.nowcast().se_mean.round(1)
             realgdp  realcons
        202      0.7       0.0
        """
        rows, distributions = nowcast_ragged_edges(self._filter_output)
        if not distributions:  # even an empty prediction needs parameters to be saved with
            distributions = [self._filter_output.one_step(rows)]
        offsets = offsets_of([len(distribution.weights) for distribution in distributions])
        pieces = [
            Piece(distribution, np.arange(stop - start), np.arange(start, stop))
            for distribution, start, stop in zip(distributions, offsets, offsets[1:])
        ]
        return Prediction(self._spec, self._design.dataset.timeline.select(rows).index, pieces)

    def get_prediction(
        self,
        start: int | TimeLike | None = None,
        end: int | TimeLike | None = None,
        *,
        dynamic: bool | int | TimeLike | None = None,
        future_states: Scenario | None = None,
        exog: Regressors | None = None,
        exog_tvtp: Regressors | None = None,
    ) -> Prediction:
        """Compute one-step distributions inside the sample, and forecasts past its end.

        Parameters
        ----------
        start, end : int or date, optional
            The first and last row; by default, the modelled ones. A number counts from zero at a
            sequence's first row, presample included, unless the index holds years. Presample
            rows are NaN.
        dynamic : bool, int or date, optional
            Where forecasts begin: True for `start`, a number of rows after `start`, or a date.
            From that row on, no value or label of the sample is used, only its regressors and
            drivers. If this is given, even as False, `start` defaults to the first row of the
            presample, as in statsmodels.
        future_states, exog, exog_tvtp : optional
            As in `get_forecast`, for all rows from the end of the sample to `end`.

        Returns
        -------
        Prediction
            The means, variances, quantiles and regime probabilities.

        See Also
        --------
        predict : The means alone.
        get_forecast : The distribution after the sample.

        Examples
        --------
        >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.3, 0.7]], [1, -1], [0.5, 0.2], 1)
        >>> data = process.simulate(200, rng=0)
        >>> res = PHMCLARModel(data["y"], states=data["state"]).fit()

        The last row of the sample, and two rows after it:

        >>> res.get_prediction(start=200, end=202).se_mean.round(2)
        time
        200    1.50
        201    1.26
        202    1.53
        Name: mean_se, dtype: float64
        """
        return _predict(
            self._filter_output, start, end, dynamic, "predicted", future_states, exog, exog_tvtp
        )

    def predict(
        self,
        start: int | TimeLike | None = None,
        end: int | TimeLike | None = None,
        probabilities: Literal["predicted", "filtered", "smoothed"] = "predicted",
        *,
        dynamic: bool | int | TimeLike | None = False,
        future_states: Scenario | None = None,
        exog: Regressors | None = None,
        exog_tvtp: Regressors | None = None,
    ) -> Output:
        """Compute one-step means inside the sample, and point forecasts past its end.

        Parameters
        ----------
        start, end
            As in `get_prediction`.
        probabilities : {"predicted", "filtered", "smoothed"}
            How to weight the regimes inside the sample. Only "predicted" never looks ahead.
        dynamic : bool, int or date, default False
            As in `get_prediction`, except that False changes nothing. `probabilities` applies
            to the rows before it.
        future_states, exog, exog_tvtp
            As in `get_prediction`.

        Returns
        -------
        Series, DataFrame or ndarray
            The rows from `start` to `end` of each sequence.

        See Also
        --------
        get_prediction : The whole distribution, with intervals and regime probabilities.
        forecast : Point forecasts after the sample.

        Examples
        --------
        >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.3, 0.7]], [1, -1], [0.5, 0.2], 1)
        >>> data = process.simulate(200, rng=0)
        >>> res = PHMCLARModel(data["y"], states=data["state"]).fit()
        >>> res.predict(start=199).round(2)
        time
        199   -0.76
        200   -0.53
        Name: predicted_mean, dtype: float64

        With ``dynamic=True``, both rows are forecast from row 198.

        >>> res.predict(start=199, dynamic=True).round(2)
        time
        199   -0.76
        200   -0.41
        Name: predicted_mean, dtype: float64
        """
        checks.choice(probabilities, "probabilities", "predicted", "filtered", "smoothed")
        if isinstance(dynamic, bool | np.bool_) and not dynamic:
            dynamic = None
        return _predict(
            self._filter_output, start, end, dynamic, probabilities, future_states, exog, exog_tvtp
        ).predicted_mean

    def plot_forecast(
        self,
        steps: int | TimeLike = 1,
        future_states: Scenario | None = None,
        *,
        sequence: Hashable | None = None,
        history: int | None = None,
        fig: Figure | None = None,
        figsize: tuple[float, float] | None = None,
        ax: Axes | Sequence[Axes] | None = None,
        legend: bool = True,
        endog: int | str | Sequence[int | str] | None = None,
        **kwargs: Any,
    ) -> Figure:
        """Plot a fan chart, above the filtered and then the forecast regime probabilities.

        Parameters
        ----------
        steps, future_states
            As in `get_forecast`.
        sequence, fig, figsize, ax, legend, endog
            As in `plot_regimes`.
        history : int, optional
            How many past rows to show.
        **kwargs
            Other arguments of `get_forecast`. Dots mark the values of ``future_endog``. With
            ``cumulative=True``, the past is a running sum too, which ends at zero.

        Returns
        -------
        matplotlib.figure.Figure

        See Also
        --------
        get_forecast : The numbers that the chart shows.
        plot_regimes : The regimes inside the sample.
        """
        history = None if history is None else checks.integer(history, "history", 1)
        prediction = self.get_forecast(steps, future_states, **kwargs)
        canvas = Canvas(ax, fig, figsize, legend)
        series = self._series_positions(endog)
        return plot_forecast(
            canvas,
            self._design,
            prediction,
            self._filter_output.reported_filtered_at,
            history,
            sequence,
            series,
            cumulative=bool(kwargs.get("cumulative")),
        )
