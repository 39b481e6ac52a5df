"""Forecasts after the sample, and predictions inside it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from statsmodels.tools.sm_exceptions import ValueWarning

from .._common import checks
from .._common.arrays import Array, offsets_of, ranges
from .._common.warnings import warn
from .._forecasting.mixture import Mixture
from .._inputs.future import Future, future_timeline, read_future
from .._report import plots
from .base import RowOutput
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


def _ahead(filtered: FilterOutput, future: Future, method: str = "exact") -> Piece:
    paths, shown = filtered.beyond(future)
    law = Mixture.ahead(paths)
    warn_of_overflow(law.variance)
    return Piece(law, shown, np.arange(len(shown)), paths.plug_in() if method == "plugin" else None)


def forecast(
    filtered: FilterOutput,
    steps: Any,
    states: Any,
    exog: Any,
    exog_tvtp: Any,
    method: Any,
    index: Any,
) -> Prediction:
    """See ``PHMCLARResults.get_forecast``."""
    checks.choice(method, "method", "exact", "plugin")
    line = future_timeline(filtered.design, steps, index)
    future = read_future(filtered.design, line, states, exog, exog_tvtp)
    return Prediction(filtered.spec, line.index, [_ahead(filtered, future, method)])


def _predict(
    filtered: FilterOutput,
    start: Any,
    end: Any,
    probabilities: Array | None,
    states: Any,
    exog: Any,
    exog_tvtp: Any,
) -> Prediction:
    """See ``PHMCLARResults.get_prediction``; ``probabilities`` replaces the predicted ones."""
    design = filtered.design
    line, first_modelled = design.data.timeline, design.starts - design.data.timeline.offsets[:-1]
    # Rows that `extend` keeps from the past are not the user's to count.
    hidden = (
        np.zeros_like(line.lengths) if design.data.history is None else design.data.history.rows
    )

    def bound(key: Any, name: str, inclusive: bool) -> Array:
        return line.rows_until(key, name, inclusive) + hidden * (line.is_position(key) and key >= 0)

    firsts = first_modelled if start is None else np.maximum(bound(start, "start", False), hidden)
    stops = line.lengths if end is None else bound(end, "end", True)
    if end is None and start is not None and (firsts >= stops).all():
        stops = firsts + 1
    counts = np.maximum(stops - firsts, 0) * design.live
    if not counts.any():
        raise ValueError(f"There is no modelled row from start={start!r} to end={end!r}.")
    steps = np.maximum(stops - line.lengths, 0) * (counts > 0)
    checks.count(int(steps.max()), "The number of steps", 0, checks.MAX_STEPS)

    positions, owners = ranges(firsts, counts), np.repeat(np.arange(len(counts)), counts)
    future = positions >= line.lengths[owners]
    inside = np.flatnonzero(~future & (positions >= first_modelled[owners]))
    rows = (offsets_of(design.ends - design.starts)[:-1] - first_modelled)[
        owners[inside]
    ] + positions[inside]
    pieces = [Piece(filtered.one_step(rows, probabilities), np.arange(len(rows)), inside)]
    whole = line.extended(steps)
    if steps.any():
        ahead = whole.select(ranges(whole.offsets[1:] - steps, steps))
        piece = _ahead(filtered, read_future(design, ahead, states, exog, exog_tvtp))
        wanted = (ahead.offsets[:-1] - line.lengths)[owners[future]] + positions[future]
        pieces.append(Piece(piece.law, piece.rows[wanted], np.flatnonzero(future)))
    elif any(value is not None for value in (states, exog, exog_tvtp)):
        raise ValueError(
            "future_states, exog and exog_tvtp describe rows past the sample, but end is inside it."
        )
    return Prediction(filtered.spec, whole.select(whole.offsets[owners] + positions).index, pieces)


class Forecasts(RowOutput):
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

        Returns
        -------
        Prediction
        """
        return forecast(self._filtered, steps, future_states, exog, exog_tvtp, method, index)

    def forecast(
        self,
        steps: Any = 1,
        future_states: Any = None,
        *,
        exog: Any = None,
        exog_tvtp: Any = None,
        method: str = "exact",
        index: Any = None,
    ) -> Any:
        """Point forecasts after the sample.

        Parameters
        ----------
        steps, future_states, exog, exog_tvtp, method, index
            As in `get_forecast`.

        Returns
        -------
        Series or ndarray
        """
        return forecast(
            self._filtered, steps, future_states, exog, exog_tvtp, method, index
        ).predicted_mean

    def get_prediction(
        self,
        start: Any = None,
        end: Any = None,
        *,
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
        future_states, exog, exog_tvtp : optional
            As in `get_forecast`, for all rows from the end of the sample to `end`.

        Returns
        -------
        Prediction
        """
        return _predict(self._filtered, start, end, None, future_states, exog, exog_tvtp)

    def predict(
        self,
        start: Any = None,
        end: Any = None,
        probabilities: str = "predicted",
        *,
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
        future_states, exog, exog_tvtp
            As in `get_prediction`.

        Returns
        -------
        Series or ndarray
        """
        weights = self._probabilities(probabilities)
        return _predict(
            self._filtered, start, end, weights, future_states, exog, exog_tvtp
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
        **kwargs: Any,
    ) -> Figure:
        """Plot a fan chart, above the regime probabilities.

        Parameters
        ----------
        steps, future_states
            As in `get_forecast`.
        sequence, fig, figsize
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
        return plots.forecast(
            self._design, prediction, self._filtered.filtered_at, history, sequence, fig, figsize
        )
