"""Forecasts after the sample, and predictions inside it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from statsmodels.tools.sm_exceptions import ValueWarning

from .._common import checks
from .._common.arrays import Array, offsets_of, ranges
from .._common.warnings import warn
from .._estimation.parameter_draws import DRAWS
from .._forecasting.mixture import Mixture
from .._forecasting.paths import Paths
from .._inputs.future import Future, future_timeline, read_future
from .._parts.records import Params
from .._report.plots.canvas import Canvas
from .._report.plots.forecast import plot_forecast
from .base import RowOutput
from .continuation import beyond, ragged_edge
from .dynamic import paths_from, read_dynamic
from .estimates import Estimates
from .filter_output import FilterOutput
from .prediction_results import Piece, Prediction

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def warn_of_overflow(values: Array) -> None:
    """Say why forecasts or simulated values are not finite."""
    if not np.isfinite(values).all():
        warn(
            "The process is explosive, and overflows within these steps. Ask for fewer.",
            ValueWarning,
        )


def _law(paths: Paths) -> Mixture:
    law = Mixture.ahead(paths)
    warn_of_overflow(law.variance)
    return law


def forecast(
    filtered: FilterOutput, future: Future, method: Any, draws: Params | None = None
) -> Prediction:
    """The distribution on rows after the sample, perhaps mixed over draws of the parameters."""
    checks.choice(method, "method", "exact", "plugin")
    paths, shown = beyond(filtered, future)
    if draws is None:
        law = Mixture.ahead(paths)
    else:
        checks.array_size(
            DRAWS * future.weights.size * len(filtered.spec.names.series) ** 2, "This forecast"
        )
        each = (FilterOutput(filtered.design, filtered.spec, draws[i]) for i in range(len(draws)))
        law = Mixture.pooled([Mixture.ahead(beyond(one, future)[0]) for one in each])
    warn_of_overflow(law.variance)
    plug_in = None
    if method == "plugin":
        chances, values = zip(*(one.plug_in() for one in law.paths))
        plug_in = np.mean(chances, axis=0), np.mean(values, axis=0)
    piece = Piece(law, shown, np.arange(len(shown)), plug_in)
    return Prediction(filtered.spec, future.timeline.index, [piece])


def _predict(
    filtered: FilterOutput,
    start: Any,
    end: Any,
    dynamic: Any,
    probabilities: str,
    states: Any,
    exog: Any,
    exog_tvtp: Any,
) -> Prediction:
    """See ``PHMCLARResults.get_prediction``; ``probabilities`` weights the regimes."""
    design = filtered.design
    line, first_modelled = design.data.timeline, design.starts - design.data.timeline.offsets[:-1]
    # Rows that `extend` keeps from the past are not the user's to count.
    hidden = (
        np.zeros_like(line.lengths) if design.data.history is None else design.data.history.rows
    )

    def bound(key: Any, name: str, inclusive: bool) -> Array:
        return line.rows_until(key, name, inclusive) + hidden * (line.is_position(key) and key >= 0)

    if start is None:  # statsmodels counts dynamic from the first row, and its helpers expect it
        firsts = first_modelled if dynamic is None else hidden
    else:
        firsts = np.maximum(bound(start, "start", False), hidden)
    stops = line.lengths if end is None else bound(end, "end", True)
    if end is None and start is not None and (firsts >= stops).all():
        stops = firsts + 1
    counts = np.maximum(stops - firsts, 0) * design.live
    if not counts.any():
        raise ValueError(f"There is no modelled row from start={start!r} to end={end!r}.")
    steps = np.maximum(stops - line.lengths, 0) * (counts > 0)
    checks.count(int(steps.max()), "The number of steps", 0, checks.MAX_STEPS)

    positions, owners = ranges(firsts, counts), np.repeat(np.arange(len(counts)), counts)
    cuts = read_dynamic(dynamic, design, firsts, stops)
    past_cut = positions - cuts[owners]
    inside = np.flatnonzero((past_cut < 0) & (positions >= first_modelled[owners]))
    rows = (offsets_of(design.ends - design.starts)[:-1] - first_modelled)[
        owners[inside]
    ] + positions[inside]
    pieces = [Piece(filtered.one_step(rows, probabilities), np.arange(len(rows)), inside)]
    whole, ahead = line.extended(steps), None
    if steps.any():
        after = whole.select(ranges(whole.offsets[1:] - steps, steps))
        ahead = read_future(line, filtered.spec.names, after, states, exog, exog_tvtp)
    elif any(value is not None for value in (states, exog, exog_tvtp)):
        raise ValueError(
            "future_states, exog and exog_tvtp describe rows past the sample, but end is inside it."
        )
    for chosen, paths, at_cut in paths_from(filtered, whole, ahead, cuts, stops * (counts > 0)):
        places = np.flatnonzero(chosen[owners] & (past_cut >= 0))
        pieces.append(Piece(_law(paths), at_cut[owners[places]] + past_cut[places], places))
    return Prediction(filtered.spec, whole.select(whole.offsets[owners] + positions).index, pieces)


class Forecasts(RowOutput, Estimates):
    """A part of ``PHMCLARResults``."""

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
    ) -> Prediction:
        """The distribution of the series after the sample, for every sequence.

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
            "exact" is the conditional mean. "plugin" is the paper's rule, which feeds point
            forecasts back as lags; it changes the point forecast and regime probabilities, while
            variances and quantiles stay those of the exact distribution.
        index : array_like, optional
            The future dates, if they cannot be inferred.
        parameter_uncertainty : bool, default False
            Whether to mix the forecast over 200 seeded draws of the parameters, each of which
            filters the sample anew. Those without a standard error are held.

        Returns
        -------
        Prediction
        """
        draws = None
        if checks.flag(parameter_uncertainty, "parameter_uncertainty"):
            if self._design.data.history is not None:
                raise ValueError(
                    "parameter_uncertainty filters the whole sample anew, which extend does not "
                    "keep. Use append."
                )
            draws = self._parameter_draws()
        past, live = self._design.data.timeline, self._design.live
        line = future_timeline(past, live, self._spec.names, steps, index)
        future = read_future(past, self._spec.names, line, future_states, exog, exog_tvtp)
        return forecast(self._filtered, future, method, draws)

    def forecast(
        self,
        steps: Any = 1,
        future_states: Any = None,
        *,
        exog: Any = None,
        exog_tvtp: Any = None,
        method: str = "exact",
        index: Any = None,
        parameter_uncertainty: bool = False,
    ) -> Any:
        """Point forecasts after the sample.

        Parameters
        ----------
        steps, future_states, exog, exog_tvtp, method, index, parameter_uncertainty
            As in `get_forecast`.

        Returns
        -------
        Series, DataFrame or ndarray
        """
        return self.get_forecast(
            steps,
            future_states,
            exog=exog,
            exog_tvtp=exog_tvtp,
            method=method,
            index=index,
            parameter_uncertainty=parameter_uncertainty,
        ).predicted_mean

    def nowcast(self) -> Prediction:
        """The distribution of the last rows, in which some series are not yet published.

        It uses every value and label in those rows. Published values stand, with no variance.

        Returns
        -------
        Prediction
            It has no rows if the last is complete.
        """
        rows, laws = ragged_edge(self._filtered)
        places = np.split(np.arange(len(rows)), np.cumsum([len(law.weights) for law in laws]))
        pieces = [Piece(law, np.arange(len(own)), own) for law, own in zip(laws, places)]
        none = Piece(self._filtered.one_step(rows[:0]), rows[:0], rows[:0])
        return Prediction(
            self._spec, self._design.data.timeline.select(rows).index, pieces or [none]
        )

    def get_prediction(
        self,
        start: Any = None,
        end: Any = None,
        *,
        dynamic: Any = None,
        future_states: Any = None,
        exog: Any = None,
        exog_tvtp: Any = None,
    ) -> Prediction:
        """One-step distributions inside the sample, and forecasts past its end.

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
        """
        return _predict(
            self._filtered, start, end, dynamic, "predicted", future_states, exog, exog_tvtp
        )

    def predict(
        self,
        start: Any = None,
        end: Any = None,
        probabilities: str = "predicted",
        *,
        dynamic: Any = False,
        future_states: Any = None,
        exog: Any = None,
        exog_tvtp: Any = None,
    ) -> Any:
        """The means of `get_prediction`.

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
        """
        checks.choice(probabilities, "probabilities", "predicted", "filtered", "smoothed")
        dynamic = None if dynamic is False else dynamic
        return _predict(
            self._filtered, start, end, dynamic, probabilities, future_states, exog, exog_tvtp
        ).predicted_mean

    def plot_forecast(
        self,
        steps: Any = 1,
        future_states: Any = None,
        *,
        sequence: Any = None,
        history: int | None = None,
        fig: Figure | None = None,
        figsize: Any = None,
        ax: Any = None,
        legend: bool = True,
        endog: Any = None,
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
            Other arguments of `get_forecast`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        history = None if history is None else checks.count(history, "history", 1)
        prediction = self.get_forecast(steps, future_states, **kwargs)
        canvas, series = Canvas(ax, fig, figsize, legend), self._chosen_series(endog)
        filtered_at = self._filtered.filtered_at
        return plot_forecast(
            canvas, self._design, prediction, filtered_at, history, sequence, series
        )
